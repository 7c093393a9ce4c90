"""The configuration file: the monitor's settings, and all that the daemon needs besides."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from streamer.endpoints import Discreet
from streamer.errors import InputError
from streamer.feeds.config import FeedConfig, Name, Seconds
from streamer.settings import Settings
from streamer.sinks.config import SinkConfig
from streamer.strict_toml import convert, read_toml, within

_PATH_KEYS = ("state_dir", "history", "folder", "path", "ca_file", "cert_file", "key_file")


class HttpConfig(Discreet, frozen=True, kw_only=True):
    listen: str | None = None  # none: 127.0.0.1:9480, or any free port if that is taken
    token: Name | None = None


class RecordingConfig(Discreet, frozen=True, kw_only=True):
    folder: Name
    file_megabytes: Annotated[float, msgspec.Meta(gt=0, le=1e6)] = 64.0
    files: Annotated[int, msgspec.Meta(ge=1)] = 32


class Config(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    version: Literal[1] = 1
    state_dir: Name | None = None  # none: nothing outlasts the process
    checkpoint_seconds: Seconds = 10.0
    queue_size: Annotated[int, msgspec.Meta(ge=100)] = 500_000
    history: tuple[Name, ...] = ()
    log_format: Literal["text", "json"] = "text"
    http: HttpConfig = HttpConfig()
    recording: RecordingConfig | None = None
    feeds: tuple[FeedConfig, ...] = ()
    sinks: tuple[SinkConfig, ...] = ()  # none: the terminal

    def settings(self) -> Settings:
        """The part that the monitor reads."""
        return Settings(**{key: getattr(self, key) for key in Settings.__struct_fields__})


def load_config(path: Path | str) -> Config:
    """Read and check a TOML configuration. A relative path in it starts from the file's own folder."""
    path = Path(path)
    document = read_toml(path)
    try:
        config = convert(document, Config)
        for symbol, own in config.symbols.items():
            convert(own, Settings, within("symbols", symbol))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    for table in (document, document.get("recording", {}), *document.get("feeds", ()), *document.get("sinks", ())):
        table |= {key: _anchored(table[key], path.parent) for key in _PATH_KEYS if key in table}
    return msgspec.convert(document, Config)


def _anchored(written: Any, folder: Path) -> Any:
    if isinstance(written, list):
        return [_anchored(item, folder) for item in written]
    if "\0" in written:
        raise InputError(f"{written!r} cannot be the name of a file.")
    return str(folder / (Path.home() / written[2:] if written.startswith("~/") else written))
