"""A configuration, checked through and made into the parts that it describes. Nothing is opened or connected."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamer.common.errors import InputError
from streamer.config.assembly import build_monitor, tape_options
from streamer.config.file import Config
from streamer.feeds.base import Feed
from streamer.feeds.config import FileConfig
from streamer.feeds.creation import create_feed
from streamer.monitor.columns import columns_for
from streamer.net.listening import parse_address
from streamer.net.secrets import expand
from streamer.sinks.base import Sink
from streamer.sinks.config import SinkConfig, TerminalConfig, create_sink

_ANY_SYMBOL = ""  # one with no settings of its own

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ConfiguredFeed:
    """A feed, and what the daemon knows of it from the configuration."""

    name: str  # unique within a daemon
    feed: Feed
    symbols: tuple[str, ...] = ()  # none: whatever comes
    prompt: bool = True  # ticks are handed over as they happen, so a silence means that there were none
    recipe: object = None  # all that the feed was made from: while it stays equal, a reload leaves the feed alone


class DaemonSetup:
    """A daemon's monitor, feeds and sinks. Making it raises InputError for whatever is wrong with `config`.

    `sources` take the place of the configuration's feeds.
    """

    def __init__(self, config: Config, sources: Iterable[ConfiguredFeed] = ()) -> None:
        self.config = config
        self.monitor = build_monitor(config)
        self.columns = columns_for(self.monitor.settings)
        self.sources = list(sources) or list(self._sources())
        if not self.sources:
            raise InputError("Nothing to watch: name a feed, as in coinbase:BTC-USD, or give --config with [[feeds]].")
        self.sinks = _sinks(config.sinks or (TerminalConfig(),))
        self.token = config.http.token and expand(config.http.token)
        if config.http.listen is not None:
            parse_address(config.http.listen)
        if config.state_dir is not None:
            _check_folder("state", config.state_dir)
        if config.recording is not None:
            _check_folder("recording", config.recording.folder)
        self.listed = {symbol for source in self.sources for symbol in source.symbols}
        self.open_feeds = {source.name for source in self.sources if not source.symbols}
        for symbol in config.symbols.keys() - self.listed if not self.open_feeds else ():
            log.warning("The settings of %r are not used: no feed lists that symbol.", symbol)
        self.bar_grid = self._common_bar([_ANY_SYMBOL, *config.symbols])  # 0: no bars are built

    def wants(self, symbol: str) -> bool:
        """Whether some feed may bring `symbol`."""
        return bool(self.open_feeds) or symbol in self.listed

    def _sources(self) -> Iterator[ConfiguredFeed]:
        names: set[str] = set()
        for config in self.config.feeds:
            recipe = (config, self._common_bar(config.symbols or [_ANY_SYMBOL]) or None, tape_options(self.config))
            feed = create_feed(*recipe)
            name, count = feed.name, 1
            while name in names:
                name = f"{feed.name} {(count := count + 1)}"
            names.add(name)
            yield ConfiguredFeed(name, feed, config.symbols, not isinstance(config, FileConfig), recipe)

    def _common_bar(self, symbols: Iterable[str]) -> int:
        return math.gcd(*filter(None, map(self.monitor.bar_length, symbols)))


def _check_folder(purpose: str, folder: str) -> None:
    """A folder that is missing will be made, unless a file is in the way."""
    for path in (Path(folder), *Path(folder).parents):
        if path.is_file():
            raise InputError(f"Cannot make the {purpose} folder {folder}: {path} is a file.")


def _sinks(configs: Iterable[SinkConfig]) -> list[tuple[SinkConfig, Sink]]:
    sinks: dict[str, tuple[SinkConfig, Sink]] = {}
    for config in configs:
        sink = create_sink(config)
        if sink.name in sinks:
            raise InputError(f"The sink {sink.name} is configured twice.")
        sinks[sink.name] = config, sink
    return list(sinks.values())
