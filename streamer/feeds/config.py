"""The `[[feeds]]` tables of the configuration. It imports no client library."""

import difflib
from typing import Annotated, Any, ClassVar, TypeAlias, cast, get_args

import msgspec

from filters import plugins
from streamer.common.errors import InputError
from streamer.files.tapes.options import DateOrder
from streamer.net.endpoints import BrokerConfig, ConfigTable, Name, Seconds


class Fields(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a JSON message keeps each value, as a dotted path such as "data.0.p"."""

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


class VenueConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type"):
    """The keys that every exchange and broker has."""

    symbols: Annotated[tuple[Name, ...], msgspec.Meta(min_length=1)]
    url: str | None = None
    silent_after: Seconds = 20.0


class CandleVenueConfig(VenueConfig, frozen=True, kw_only=True):
    """The keys of a venue that also serves candles."""

    warm_start: bool = True
    candles_url: str | None = None  # with `url` set, candles come from here or not at all


class CoinbaseConfig(CandleVenueConfig, frozen=True, tag="coinbase"):
    """The keys of a feed of the type `coinbase`."""


class KrakenConfig(CandleVenueConfig, frozen=True, tag="kraken"):
    """The keys of a feed of the type `kraken`."""


class BinanceConfig(CandleVenueConfig, frozen=True, tag="binance"):
    """The keys of a feed of the type `binance`."""


class AlpacaConfig(VenueConfig, frozen=True, kw_only=True, tag="alpaca"):
    """The keys of a feed of the type `alpaca`."""

    key: str = "${APCA_API_KEY_ID}"
    secret: str = "${APCA_API_SECRET_KEY}"


class WebsocketConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="websocket"):
    """The keys of a feed of the type `websocket`."""

    url: str
    headers: dict[str, str] = msgspec.field(default_factory=dict)
    subscribe: str | tuple[str, ...] = ()  # sent on connecting; one with {symbol} in it, once for each symbol
    probe: str | None = None  # sent when all is quiet, to draw an answer
    silent_after: Seconds | None = None
    symbols: tuple[Name, ...] = ()  # none: all that come
    fields: Fields = Fields()
    timezone: str | None = None  # of times that state none


class MqttConfig(BrokerConfig, frozen=True, kw_only=True, tag_field="type", tag="mqtt"):
    """The keys of a feed of the type `mqtt`."""

    topic: Name = "ticks/#"
    symbols: tuple[Name, ...] = ()
    fields: Fields = Fields()
    timezone: str | None = None


class TapeConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type"):
    """The keys of a feed that reads a whole tape."""

    symbols: tuple[Name, ...] = ()
    timezone: str | None = None
    time_column: str | None = None  # these four are worked out from the file if left out
    price_column: str | None = None
    symbol_column: str | None = None
    date_order: DateOrder | None = None


class FileConfig(TapeConfig, frozen=True, kw_only=True, tag="file"):
    """The keys of a feed of the type `file`."""

    path: Name
    poll: Seconds = 1.0


class NatsConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="nats"):
    """A partition of the cluster that `[cluster]` describes."""

    symbols: ClassVar[tuple[str, ...]] = ()


class PluginFeedConfig(ConfigTable, frozen=True, kw_only=True, tag_field="type", tag="plugin"):
    """A feed that another package adds. Its table is written with its name as the type, and its options beside that."""

    name: Name
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    symbols: tuple[Name, ...] = ()
    timezone: str | None = None


FeedConfig: TypeAlias = (
    CoinbaseConfig
    | KrakenConfig
    | BinanceConfig
    | AlpacaConfig
    | WebsocketConfig
    | MqttConfig
    | FileConfig
    | NatsConfig
    | PluginFeedConfig
)


def parse_shorthand(written: str) -> FeedConfig:
    """A feed from the command line: "coinbase:BTC-USD,ETH-USD", "file:closes.csv" or "mqtt://host/ticks/#"."""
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
    venues = [str(venue.__struct_config__.tag) for venue in get_args(FeedConfig) if issubclass(venue, VenueConfig)]
    symbols = tuple(filter(None, map(str.strip, rest.split(","))))
    if kind in venues and symbols:
        return cast(FeedConfig, msgspec.convert({"type": kind, "symbols": symbols}, FeedConfig))
    if kind in venues:
        raise InputError(f"Name the symbols to watch, as in {kind}:SYMBOL,SYMBOL.")
    if kind in plugins.installed("feed"):
        return PluginFeedConfig(name=kind, symbols=symbols)
    venues += plugins.installed("feed")
    if close := difflib.get_close_matches(kind, venues, n=1):
        raise InputError(f"There is no feed called {kind!r}: did you mean {close[0]}?")
    raise InputError(
        f"Cannot read {written.partition(':')[0]!r} as a feed: write VENUE:SYMBOL with one of {', '.join(venues)}, "
        "or file:PATH, or an mqtt:// or ws:// URL."
    )


def merge_venues(configs: list[FeedConfig]) -> list[FeedConfig]:
    """Join feeds that differ only in their symbols, since venues limit how many connections one client may hold."""
    merged: dict[object, FeedConfig] = {}
    for position, config in enumerate(configs):
        if not isinstance(config, VenueConfig):
            merged[position] = config
            continue
        key = msgspec.structs.replace(config, symbols=())
        earlier = merged.get(key, key)
        merged[key] = msgspec.structs.replace(config, symbols=(*earlier.symbols, *config.symbols))
    return list(merged.values())
