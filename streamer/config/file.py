"""The configuration file holds the monitor's settings, and all that the daemon needs besides."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from streamer.common.errors import InputError, as_input_error
from streamer.config.merging import merged
from streamer.config.plugin_tables import with_plugins_named
from streamer.config.strict_toml import convert, read_toml, within
from streamer.feeds.config import FeedConfig, VenueConfig, symbol_patterns
from streamer.files.factor_models import read_factor_model
from streamer.monitor.settings import GroupSettings, Settings
from streamer.net.endpoints import ConfigTable, Name, Seconds
from streamer.schema.formats import CONFIGURATION
from streamer.sinks.config import SinkConfig

_VENUE_BAR = "1m"
_LIKELY_PERCENT = 10
_PATH_KEYS = ("state_dir", "schedule", "actions", "folder", "path", "ca_file", "cert_file", "key_file")
_KEYS_WITH_PATHS = ("history", "recording", "feeds", "sinks", "cluster")
_PATHS_IN_NAMED_TABLES = {"groups": "model", "portfolios": "positions"}


class HttpConfig(ConfigTable, frozen=True, kw_only=True):
    """The `[http]` table says where the daemon serves its page and API, and to whom."""

    listen: str | None = None  # none: 127.0.0.1:9480, or any free port if that is taken
    token: Name | None = None
    public_url: Name | None = None  # of the page, for links in messages; none: where it listens
    allowed_hosts: tuple[Name, ...] = ()  # names, besides loopback's, by which the desk's routes may be reached
    metric_symbols: Annotated[int, msgspec.Meta(ge=0)] | None = None  # /metrics has only the wildest; none: all


class DigestConfig(ConfigTable, frozen=True, kw_only=True):
    """The `[digest]` table says when the daily summary is sent."""

    at: Name = "08:00"
    timezone: Name | None = None  # none: the configuration's, or UTC


class HeartbeatConfig(ConfigTable, frozen=True, kw_only=True):
    """The `[heartbeat]` table names a URL that the daemon requests regularly while all is well."""

    url: str
    every: Name = "1m"


class HistoryTape(ConfigTable, frozen=True, kw_only=True):
    """This is an entry of `history` that is written as a table."""

    path: Name
    symbol: Name | None = None  # the name of a lone series, or the one symbol to keep


class RecordingConfig(ConfigTable, frozen=True, kw_only=True):
    """The `[recording]` table says where the daemon records its input, and how much it keeps."""

    folder: Name
    file_megabytes: Annotated[float, msgspec.Meta(gt=0, le=1e6)] = 64.0
    files: Annotated[int, msgspec.Meta(ge=1)] = 32


class ClusterConfig(ConfigTable, frozen=True, kw_only=True):
    """The `[cluster]` table says how several processes share the symbols through NATS."""

    urls: Annotated[tuple[Name, ...], msgspec.Meta(min_length=1)]
    partitions: Annotated[int, msgspec.Meta(ge=1, le=1000)]
    name: Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9_-]{1,32}\Z")] = "volmon"
    replicas: Annotated[int, msgspec.Meta(ge=1, le=5)] = 3
    hold_seconds: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 15.0
    keep_hours: Annotated[float, msgspec.Meta(ge=1, le=24 * 365)] = 24.0
    username: Name | None = None
    password: Name | None = None
    ca_file: Name | None = None


class Config(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """This is the whole configuration. Every command works from the one that `resolve_config` gives."""

    version: int = CONFIGURATION.version
    state_dir: Name | None = None  # none: nothing outlasts the process
    checkpoint_seconds: Seconds = 10.0
    queue_size: Annotated[int, msgspec.Meta(ge=100)] = 500_000
    history: tuple[Name | HistoryTape, ...] = ()
    log_format: Literal["text", "json"] = "text"
    http: HttpConfig = HttpConfig()
    recording: RecordingConfig | None = None
    feeds: tuple[FeedConfig, ...] = ()
    sinks: tuple[SinkConfig, ...] = ()  # none: the terminal
    cluster: ClusterConfig | None = None  # none: one process does it all
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    keep_alerts: Name = "400d"  # how long the alert log keeps a notice
    digest: DigestConfig | None = None
    heartbeat: HeartbeatConfig | None = None
    prices: dict[str, str] = msgspec.field(default_factory=dict)  # every portfolio's `prices` are laid over these
    retire_after: Name = "2w"  # how long a symbol may have no price before it is retired, or "never"


def load_config(path: Path | str | None, overrides: Mapping[str, Any] = {}) -> Config:
    """Read a TOML configuration, lay `overrides` over it, and check the whole.

    A relative path in the file starts from the file's own folder.
    """
    written = read_toml(Path(path)) if path else {}
    with as_input_error(f"{path}: "):
        written = with_plugins_named(CONFIGURATION.upgrade(written, written.pop("version", 1)))
    try:
        config = checked_config(merged(_anchored(written, Path(path or "").parent), overrides))
    except (ValueError, TypeError, AttributeError) as error:
        # A value of the wrong type can stop the merge itself. Checking each part alone names it, and its source.
        with as_input_error(f"{path}: "):
            checked_config(written)
        with as_input_error():
            if not isinstance(error, ValueError):
                checked_config({key: value for key, value in overrides.items() if value and key != "each_portfolio"})
        raise InputError(str(error)) from None
    groups = {name: _with_model_read(group) for name, group in config.groups.items()}
    return with_default_bar(msgspec.structs.replace(config, groups=groups))


def checked_config(document: dict[str, Any]) -> Config:
    """Return plain data as a configuration, or a ValueError that names the bad key. No file that it names is read."""
    config = convert(with_plugins_named(document), Config)
    for symbol, own in config.symbols.items():
        convert(own, Settings, within("symbols", symbol))
    for levels in (config.above, *(own.get("above", ()) for own in config.symbols.values())):
        highest = max((level for level in levels if not isinstance(level, str)), default=0)
        if highest >= _LIKELY_PERCENT:
            raise ValueError(f"above takes fractions: for {highest:g}%, write {highest / 100:g}")
    return config


def _with_model_read(group: GroupSettings) -> GroupSettings:
    """Return the group with its model in place of the model's path."""
    if not isinstance(group.model, str):
        return group
    return msgspec.structs.replace(group, model=read_factor_model(Path(group.model).expanduser()))


def with_default_bar(config: Config) -> Config:
    """A venue sends trades and not closes, so its symbols get bars of a minute if no length is given."""
    venues = [feed for feed in config.feeds if isinstance(feed, VenueConfig)]
    if config.bar or not venues:
        return config
    if len(venues) == len(config.feeds):
        return msgspec.structs.replace(config, bar=_VENUE_BAR)
    traded = {
        symbol: {"bar": config.values_of(symbol).get("bar", _VENUE_BAR)} | config.symbols.get(symbol, {})
        for v in venues
        for symbol in symbol_patterns(v)
    }
    return msgspec.structs.replace(config, symbols=config.symbols | traded)


def _anchored(written: Any, folder: Path) -> Any:
    """Return `written`, with each relative path in it starting from `folder`."""
    if isinstance(written, dict):
        anchored = {key: _anchored(written[key], folder) for key in written.keys() & {*_PATH_KEYS, *_KEYS_WITH_PATHS}}
        for key, path_key in _PATHS_IN_NAMED_TABLES.items():
            for name, table in written.get(key, {}).items():
                own = {path_key: _anchored(table[path_key], folder)} if path_key in table else {}
                anchored.setdefault(key, {})[name] = table | own
        return written | anchored
    if isinstance(written, list):
        return [_anchored(item, folder) for item in written]
    if not (written and isinstance(written, str)):
        return written
    if "\0" in written:
        raise InputError(f"{written!r} cannot be the name of a file.")
    return str(folder / (Path.home() / written[2:] if written.startswith("~/") else written))
