"""A configuration is checked here and made into the parts that it describes. Nothing is opened or connected."""

import logging
import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.times import DAY, parse_duration, time_zone
from streamer.config.assembly import budget_policy, build_monitor, feed_bar, run_context, tape_options
from streamer.config.file import Config
from streamer.config.unmatched import warn_of_ending_calendars
from streamer.daemon.heartbeat import Heartbeat
from streamer.feeds.base import Feed
from streamer.feeds.config import (
    ClosesConfig,
    MqttConfig,
    PluginFeedConfig,
    SymbolsConfig,
    TapeConfig,
    listed_symbols,
    may_send_ticks,
)
from streamer.feeds.creation import create_feed
from streamer.monitor.columns import columns_for
from streamer.monitor.settings.resolved import NO_OBJECTS, OwnObjects
from streamer.net.endpoints import split_url
from streamer.net.listening import parse_address
from streamer.net.secrets import expand
from streamer.sinks.base import Sink
from streamer.sinks.config import SinkConfig, TerminalConfig, create_sinks
from streamer.sinks.quiet_hours import minute_of_day
from streamer.sinks.routes import Route, naming_key

_ANY_SYMBOL = ""  # one with no settings of its own
CALENDAR_NOTICE = 180 * DAY  # a daemon runs for months

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ConfiguredFeed:
    """This holds a feed and what the configuration says of it."""

    name: str  # unique within a daemon
    feed: Feed
    symbols: tuple[str, ...] = ()  # none: whatever comes
    real_time: bool = True  # ticks are handed over as they happen, so a silence means that there were none
    recipe: object = None  # all that the feed was made from: while it stays equal, a reload leaves the feed alone
    selectors: tuple[str, ...] = ()  # its symbols as written, which may be patterns
    has_past: bool = False  # When it starts, it brings the history of any symbol that is new.


class ConfiguredSink(NamedTuple):
    """This holds a sink, the table that it was made from, and the route in that table."""

    config: SinkConfig
    sink: Sink
    route: Route


class OwnParts(NamedTuple):
    """A program adds these parts to a daemon's configuration. A sink here replaces the default terminal sink."""

    feeds: Sequence[ConfiguredFeed] = ()
    sinks: Sequence[ConfiguredSink] = ()
    objects: OwnObjects = NO_OBJECTS


_NOTHING = OwnParts()


class DaemonSetup:
    """A setup holds a daemon's monitor, feeds and sinks. Making it raises InputError if `config` is wrong.

    `sources` take the place of the configuration's feeds.
    """

    def __init__(
        self, config: Config, sources: Iterable[ConfiguredFeed] = (), own: OwnParts = _NOTHING, *, once: bool = False
    ) -> None:
        self.config = config
        self.context = run_context(config, once=once)
        if once and (config.cluster or not config.state_dir):
            raise InputError("--once needs --state-dir, to know what it has told, and cannot be part of a cluster.")
        self.sinks = [*(configured_sinks(config) if config.sinks or not own.sinks else ()), *own.sinks]
        # The default budget always runs, because the page shows its events even if no sink takes them.
        budgets = {budget_policy(config).default} | {each.route.budget for each in self.sinks}
        self.monitor = build_monitor(config, own.objects, budgets=list(filter(None, budgets)))
        self.columns = columns_for(self.monitor.settings)
        self.sources = list(sources) or [*self._sources(), *own.feeds]
        if not self.sources:
            raise InputError("Nothing to watch: name a feed, as in coinbase:BTC-USD, or give --config with [[feeds]].")
        self.digest_time = _digest_time(config)
        self.heartbeat = Heartbeat(config.heartbeat) if config.heartbeat else None
        with naming_key("keep_alerts"):
            self.retention = parse_duration(config.keep_alerts)
        with naming_key("retire_after"):
            self.retire_after = None if config.retire_after == "never" else parse_duration(config.retire_after)
        with naming_key("http.public_url"):
            self.public_url = split_url(config.http.public_url, ("http", "https")) if config.http.public_url else None
        self.token = config.http.token and expand(config.http.token)
        if config.http.listen is not None:
            parse_address(config.http.listen)
        if config.state_dir is not None:
            _check_folder("state", config.state_dir)
        if config.recording is not None:
            _check_folder("recording", config.recording.folder)
        self.listed = {symbol for source in self.sources for symbol in source.symbols}
        self.feeds_of_any_symbol = {source.name for source in self.sources if not source.symbols}
        self._warn_of_idle_routes()
        warn_of_ending_calendars(self.calendar_ends(), time.time_ns() + CALENDAR_NOTICE)
        self.bar_grid = self._common_bar([_ANY_SYMBOL, *config.symbols])  # 0: no bars are built

    def wants(self, symbol: str) -> bool:
        """Return whether some feed may bring `symbol`."""
        return bool(self.feeds_of_any_symbol) or symbol in self.listed

    def calendar_ends(self) -> list[tuple[str, int]]:
        """Return the code of each calendar in use, and the time at which its known sessions end."""
        grids = (each.grid for name in (_ANY_SYMBOL, *self.config.symbols) for each in self.monitor.settings_of(name))
        return sorted({(grid.calendar.code, grid.calendar.end) for grid in grids if grid.calendar})

    def renew_feeds(self, names: Collection[str]) -> None:
        """Make these feeds of the configuration anew, since one that has run may have closed its client for good."""
        fresh = {source.name: source for source in self._sources() if source.name in names}
        self.sources = [fresh.get(source.name, source) for source in self.sources]

    def keep_sinks_of(self, old: "DaemonSetup") -> None:
        """Go on with each of its sinks whose table is unchanged."""
        for place, new in enumerate(self.sinks):
            same = (each.sink for each in old.sinks if (each.config, each.sink.name) == (new.config, new.sink.name))
            kept = next(same, new.sink)
            self.sinks[place] = new._replace(sink=kept)

    def _warn_of_idle_routes(self) -> None:
        config = self.config
        for pattern in config.symbols if not self.feeds_of_any_symbol else ():
            if not any(matches(pattern, symbol) for symbol in self.listed):
                log.warning("The settings of %r are not used: no feed lists that symbol.", pattern)
        names = {*self.listed, *config.groups, *(source.name for source in self.sources)}
        for place, route in enumerate(dict.fromkeys(each.route for each in self.sinks)):  # A table's sinks share one.
            for warning in route.idle_parts(None if self.feeds_of_any_symbol else names, bool(config.digest)):
                log.warning("Warning: sinks[%d].%s.", place, warning)
        if config.digest and not any("digest" in each.route.kinds for each in self.sinks):
            log.warning('Warning: no sink gets the digest. Add a chat sink, or "digest" to the kinds of another.')

    def _sources(self) -> Iterator[ConfiguredFeed]:
        names: set[str] = set()
        for table in self.config.feeds:
            bar = feed_bar(self.monitor, table)
            recipe = table, bar, tape_options(self.config), self.context
            feed = create_feed(*recipe)
            name = feed.name
            count = 1
            while name in names:
                name = f"{feed.name} {(count := count + 1)}"
            names.add(name)
            if may_send_ticks(table) and not bar:
                log.warning('Each price from %s counts as a bar. If they are ticks, give --bar 1m or bar = "1m".', name)
            real_time = not isinstance(table, TapeConfig | ClosesConfig | PluginFeedConfig)
            if isinstance(table, MqttConfig) and not table.client_id:
                log.warning("Warning: %s has no client_id, so what is published while volmon is away is lost.", name)
            has_past = isinstance(table, SymbolsConfig | TapeConfig)
            yield ConfiguredFeed(name, feed, listed_symbols(table), real_time, recipe, table.symbols, has_past)

    def _common_bar(self, symbols: Iterable[str]) -> int:
        return math.gcd(*filter(None, map(self.monitor.bar_length, symbols)))


def _check_folder(purpose: str, folder: str) -> None:
    """A folder that is missing will be made, unless a file is in the way."""
    for path in (Path(folder), *Path(folder).parents):
        if path.is_file():
            raise InputError(f"Cannot make the {purpose} folder {folder}: {path} is a file.")


def configured_sinks(config: Config) -> list[ConfiguredSink]:
    sinks: dict[str, ConfiguredSink] = {}
    for place, table in enumerate(config.sinks or (TerminalConfig(),)):
        with naming_key(f"sinks[{place}]", "."):
            route = Route(table, config.timezone, budget_policy(config))
        for sink in create_sinks(table):
            if sink.name in sinks:
                raise InputError(f"The sink {sink.name} is configured twice.")
            sinks[sink.name] = ConfiguredSink(table, sink, route)
    return list(sinks.values())


def _digest_time(config: Config) -> tuple[int, tzinfo] | None:
    """Return the minute of the day, and its zone."""
    if config.digest is None:
        return None
    with naming_key("digest.at"):
        minute = minute_of_day(config.digest.at)
    with naming_key("digest.timezone"):
        return minute, time_zone(config.digest.timezone or config.timezone or "UTC")
