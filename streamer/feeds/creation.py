"""Each `[[feeds]]` table is made into its feed here."""

import dataclasses
import functools
import pkgutil
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.common.times import DAY, time_zone
from streamer.feeds import config as tables
from streamer.feeds.base import Feed, RunContext
from streamer.files.tapes.base.options import TapeOptions

# Each is imported only when it is used. A built-in venue's module also has its source of candles, as in KrakenCandles.
_CLASSES: dict[type[tables.FeedConfig], str] = {
    tables.CoinbaseConfig: "venues.coinbase:Coinbase",
    tables.KrakenConfig: "venues.kraken:Kraken",
    tables.BinanceConfig: "venues.binance:Binance",
    tables.AlpacaConfig: "venues.alpaca:Alpaca",
    tables.CcxtConfig: "venues.ccxt:CcxtFeed",
    tables.YahooConfig: "polled.yahoo:Yahoo",
    tables.FredConfig: "polled.official:Fred",
    tables.EcbConfig: "polled.official:Ecb",
    tables.UrlConfig: "polled.address:Address",
    tables.WebsocketConfig: "venues.generic:Generic",
    tables.MqttConfig: "transport.mqtt:MqttFeed",
    tables.FileConfig: "polled.file:FileFeed",
}
_PLAIN_RUN = RunContext()


def create_feed(
    config: tables.FeedConfig, bar: int | None, zones: TapeOptions, context: RunContext = _PLAIN_RUN
) -> Feed:
    """Check `config`, raising InputError, and make its feed without connecting.

    A venue gets `bar`, in nanoseconds, to choose its candles. Any other feed gets `zones`, unless it names its own.
    """
    if isinstance(config, tables.NatsConfig):
        raise InputError("A nats feed needs a [cluster] table in the configuration, and must be the only feed.")
    if context.once and not isinstance(config, tables.SymbolsConfig | tables.TapeConfig):
        raise InputError(f"--once cannot be used with {config.__struct_config__.tag}, which has no past to fetch.")
    if not isinstance(config, tables.SymbolsConfig) and config.timezone:
        zones = dataclasses.replace(zones, timezone=time_zone(config.timezone).key, own_zones={})
    if isinstance(config, tables.PluginFeedConfig):
        from streamer.feeds.plugin import plugin_feed

        return plugin_feed(config, zones, intraday=0 < (bar or 0) < DAY)
    kind = _load(_CLASSES[type(config)])
    feed: Feed
    match config:
        case tables.BuiltInVenueConfig():
            feed = _built_in_venue(config, _CLASSES[type(config)], bar, context)
        case tables.CcxtConfig():
            source = _load("venues.ccxt:CcxtSource")(config)
            feed = _load("venues.venue_feed:VenueFeed")(
                config, functools.partial(kind, config, source), source, bar, context
            )
        case tables.ClosesConfig():
            feed = _load("polled.feed:PolledFeed")(kind(config), config.poll, context)
        case tables.UrlConfig():
            feed = _load("polled.feed:PolledFeed")(kind(config, zones), config.poll, context)
        case tables.FileConfig():
            feed = kind(config, zones, context)
        case tables.WebsocketConfig():
            feed = _load("transport.websocket:WebsocketFeed")(kind(config, zones))
        case _:
            feed = kind(config, zones)
    return feed


def _built_in_venue(config: tables.BuiltInVenueConfig, name: str, bar: int | None, context: RunContext) -> Feed:
    from streamer.feeds.transport.websocket import WebsocketFeed
    from streamer.feeds.venues.venue_feed import VenueFeed

    def connection(symbols: Sequence[str]) -> Feed:
        return WebsocketFeed(_load(name)(replace(config, symbols=tuple(symbols))))

    if config.url and not config.candles_url:  # whoever overrides the address expects no request to the venue itself
        if context.once or any(map(tables.is_selector, config.symbols)):
            raise InputError("A feed with its own url needs a candles_url too, for selectors and for --once.")
        return connection(config.symbols)
    return VenueFeed(config, connection, _load(f"{name}Candles")(config), bar, context)


def _load(name: str) -> Any:
    return pkgutil.resolve_name(f"streamer.feeds.{name}")
