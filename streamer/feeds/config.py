"""These are the `[[feeds]]` tables of the configuration. The module imports no client library."""

import os
import re
from typing import Annotated, Any, ClassVar, TypeAlias, cast, get_args

import msgspec

from filters import plugins
from filters.suggestions import nearest_name
from streamer.common.errors import InputError
from streamer.common.globs import is_glob
from streamer.files.tapes.base.options import DateOrder
from streamer.net.endpoints import BrokerConfig, ConfigTable, Name, Seconds


class Fields(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each field says where a JSON message keeps a value, as a dotted path such as "data.0.p"."""

    records: str = ""  # the record or list of records; empty: the message itself
    where: dict[str, str | int | bool] = {}  # a record without these values is not a price
    symbol: str = "symbol"  # empty: the feed's only symbol, or else the last level of the MQTT topic
    time: str = "time"  # empty: the time of arrival
    price: str = "price"
    bid: str = ""  # with `ask`, in place of `price`
    ask: str = ""
    id: str = "id"
    open: str = "open"
    high: str = "high"
    low: str = "low"


class SymbolsConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type"):
    """A source that is asked for named symbols has these keys."""

    symbols: Annotated[tuple[Name, ...], msgspec.Meta(min_length=1)]
    url: str | None = None

    @property
    def spelt_symbols(self) -> tuple[str, ...]:
        """Return the symbols as the source spells them."""
        return tuple(symbol.upper() for symbol in self.symbols)


class VenueConfig(SymbolsConfig, frozen=True, kw_only=True):
    """Every exchange and broker has these keys. A symbol may be a selector."""

    warm_start: bool = True


class BuiltInVenueConfig(VenueConfig, frozen=True, kw_only=True):
    """A venue whose protocol volmon speaks itself has these keys."""

    silent_after: Seconds = 20.0
    candles_url: str | None = None  # with `url` set, candles come from here or not at all


class CcxtConfig(VenueConfig, frozen=True, kw_only=True, tag="ccxt"):
    """A feed of the type `ccxt` has these keys."""

    exchange: Name
    poll: Seconds | None = None  # none: by websocket where there is one
    options: dict[str, Any] = msgspec.field(default_factory=dict)

    @property
    def spelt_symbols(self) -> tuple[str, ...]:
        return self.symbols


class ClosesConfig(SymbolsConfig, frozen=True, kw_only=True):
    """A source of daily closes has these keys."""

    poll: Seconds = 3600.0


class YahooConfig(ClosesConfig, frozen=True, tag="yahoo"):
    """A feed of the type `yahoo` has these keys."""


class FredConfig(ClosesConfig, frozen=True, tag="fred"):
    """A feed of the type `fred` has these keys."""


class EcbConfig(ClosesConfig, frozen=True, tag="ecb"):
    """A feed of the type `ecb` has these keys."""


class CoinbaseConfig(BuiltInVenueConfig, frozen=True, tag="coinbase"):
    """A feed of the type `coinbase` has these keys."""


class KrakenConfig(BuiltInVenueConfig, frozen=True, tag="kraken"):
    """A feed of the type `kraken` has these keys."""

    @property
    def spelt_symbols(self) -> tuple[str, ...]:
        return tuple(symbol if is_tokenised_stock(symbol) else symbol.upper() for symbol in self.symbols)


class BinanceConfig(BuiltInVenueConfig, frozen=True, tag="binance"):
    """A feed of the type `binance` has these keys."""


class AlpacaConfig(BuiltInVenueConfig, frozen=True, kw_only=True, tag="alpaca"):
    """A feed of the type `alpaca` has these keys."""

    key: str = "${APCA_API_KEY_ID}"
    secret: str = "${APCA_API_SECRET_KEY}"


class WebsocketConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="websocket"):
    """A feed of the type `websocket` has these keys."""

    url: str
    headers: dict[str, str] = msgspec.field(default_factory=dict)
    subscribe: str | tuple[str, ...] = ()  # sent on connecting; one with {symbol} in it, once for each symbol
    probe: str | None = None  # sent when all is quiet, to draw an answer
    silent_after: Seconds | None = None
    symbols: tuple[Name, ...] = ()  # none: all that come
    fields: Fields = Fields()
    timezone: str | None = None  # of times that state none


class MqttConfig(BrokerConfig, frozen=True, kw_only=True, tag_field="type", tag="mqtt"):
    """A feed of the type `mqtt` has these keys."""

    topic: Name = "ticks/#"
    symbols: tuple[Name, ...] = ()
    fields: Fields = Fields()
    timezone: str | None = None


class TapeConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type"):
    """A feed that reads a whole tape has these keys."""

    symbols: tuple[Name, ...] = ()
    timezone: str | None = None
    time_column: str | None = None  # these four are worked out from the file if left out
    price_column: str | None = None
    symbol_column: str | None = None
    date_order: DateOrder | None = None
    roll_column: str | None = None


class FileConfig(TapeConfig, frozen=True, kw_only=True, tag="file"):
    """A feed of the type `file` has these keys."""

    path: Name
    poll: Seconds = 1.0


class UrlConfig(TapeConfig, frozen=True, kw_only=True, tag="url"):
    """A feed of the type `url` has these keys."""

    url: str
    headers: dict[str, str] = msgspec.field(default_factory=dict)
    poll: Seconds = 3600.0


class NatsConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="nats"):
    """This feed is one partition of the cluster that `[cluster]` describes."""

    symbols: ClassVar[tuple[str, ...]] = ()


class PluginFeedConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="plugin"):
    """Another package adds this feed. A user writes its name as the type, with its options beside that."""

    name: Name
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    symbols: tuple[Name, ...] = ()
    timezone: str | None = None


FeedConfig: TypeAlias = (
    CoinbaseConfig
    | KrakenConfig
    | BinanceConfig
    | AlpacaConfig
    | CcxtConfig
    | YahooConfig
    | FredConfig
    | EcbConfig
    | UrlConfig
    | WebsocketConfig
    | MqttConfig
    | FileConfig
    | NatsConfig
    | PluginFeedConfig
)


_NAMED_SOURCES = [str(each.__struct_config__.tag) for each in get_args(FeedConfig) if issubclass(each, SymbolsConfig)]


def top_count(written: str) -> int:
    """Return the number in a selector such as "top50", and 0 for anything else."""
    return int(selector[1]) if (selector := re.fullmatch(r"top([1-9]\d{0,3})", written, re.IGNORECASE)) else 0


def is_tokenised_stock(written: str) -> bool:
    """Return whether this is the name of a share on Kraken, which ends in a small x, as in AAPLx/USD."""
    return bool(re.fullmatch(r"[^a-z]+x/[^a-z]+", written))


def is_selector(written: str) -> bool:
    return is_glob(written) or bool(top_count(written))


def may_send_ticks(feed: FeedConfig) -> bool:
    """Return whether the feed may send either ticks or the closes of bars, which only the user can tell."""
    return isinstance(feed, MqttConfig | WebsocketConfig)


def listed_symbols(config: FeedConfig) -> tuple[str, ...]:
    """Return all that the feed will bring, or none if that is not known beforehand."""
    if isinstance(config, VenueConfig) and any(map(is_selector, config.symbols)):
        return ()
    return config.spelt_symbols if isinstance(config, SymbolsConfig) else config.symbols


def symbol_patterns(config: FeedConfig) -> tuple[str, ...]:
    """Return names and globs that cover what the feed will bring."""
    if isinstance(config, VenueConfig):
        return tuple("*" if top_count(symbol) else symbol for symbol in config.spelt_symbols)
    return listed_symbols(config)


def names_a_past(written: str) -> bool:
    """Return whether this is the shorthand of a feed whose past can be fetched."""
    kind, colon, _ = written.partition(":")
    return bool(colon) and kind.lower() in (*_NAMED_SOURCES, "http", "https")


def parse_shorthand(written: str) -> FeedConfig:
    """Read a feed from the command line: "coinbase:BTC-USD,ETH-USD", "file:closes.csv" or "mqtt://host/ticks/#"."""
    kind, _, rest = written.partition(":")
    kind = kind.lower()
    if kind in ("mqtt", "mqtts"):
        address, _, topic = rest.removeprefix("//").partition("/")
        return MqttConfig(url=f"{kind}://{address}", topic=topic or MqttConfig().topic)
    if kind in ("ws", "wss"):
        return WebsocketConfig(url=written)
    if kind == "nats":
        if rest:
            raise InputError("Write the feed as nats alone: its servers go in the [cluster] table of --config.")
        return NatsConfig()
    if kind == "file" and rest:
        return FileConfig(path=rest.removeprefix("//"))
    if kind in ("http", "https"):
        return UrlConfig(url=written)
    venues = list(_NAMED_SOURCES)
    table = {"type": kind}
    if kind == "ccxt":
        exchange, _, rest = rest.partition(":")
        table["exchange"] = exchange.lower()
    symbols = tuple(filter(None, map(str.strip, rest.split(","))))
    if kind == "ccxt" and not (symbols and table["exchange"]):
        raise InputError("Name the exchange and the symbols to watch, as in ccxt:okx:BTC/USDT,ETH/USDT.")
    if kind in venues and symbols:
        return cast(FeedConfig, msgspec.convert(table | {"symbols": symbols}, FeedConfig))
    if kind in venues:
        raise InputError(f"Name the symbols to watch, as in {kind}:SYMBOL,SYMBOL.")
    if kind in plugins.installed("feed"):
        return PluginFeedConfig(name=kind, symbols=symbols)
    if os.path.isfile(written):  # noqa: PTH113  (unlike Path.is_file, it takes a name of any length)
        raise InputError(f"To follow that file, write file:{written}. To go through its past, use volmon replay.")
    venues += plugins.installed("feed")
    if close := nearest_name(kind, venues):
        raise InputError(f"There is no feed called {kind!r}: did you mean {close}?")
    raise InputError(
        f"Cannot read {written.partition(':')[0]!r} as a feed: write VENUE:SYMBOL with one of {', '.join(venues)}, "
        "or file:PATH, or an https://, mqtt:// or ws:// URL."
    )


def merge_venues(configs: list[FeedConfig]) -> list[FeedConfig]:
    """Join feeds that differ only in their symbols, since venues limit how many connections one client may hold."""
    merged: dict[object, FeedConfig] = {}
    for position, config in enumerate(configs):
        if not isinstance(config, SymbolsConfig):
            merged[position] = config
            continue
        key = msgspec.json.encode(bare := msgspec.structs.replace(config, symbols=()))
        earlier = merged.get(key, bare)
        merged[key] = msgspec.structs.replace(config, symbols=(*earlier.symbols, *config.symbols))
    return list(merged.values())
