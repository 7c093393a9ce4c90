"""From a `[[feeds]]` table to its feed."""

import dataclasses
import pkgutil

from streamer.common.errors import InputError
from streamer.common.times import DAY, time_zone
from streamer.feeds import config as tables
from streamer.feeds.base import Feed, RunContext
from streamer.files.tapes.options import TapeOptions

# Each is a feed or a websocket protocol, and is imported only when it is used.
_CLASSES: dict[type[tables.FeedConfig], str] = {
    tables.CoinbaseConfig: "streamer.feeds.venues.coinbase:Coinbase",
    tables.KrakenConfig: "streamer.feeds.venues.kraken:Kraken",
    tables.BinanceConfig: "streamer.feeds.venues.binance:Binance",
    tables.AlpacaConfig: "streamer.feeds.venues.alpaca:Alpaca",
    tables.WebsocketConfig: "streamer.feeds.venues.generic:Generic",
    tables.MqttConfig: "streamer.feeds.mqtt:MqttFeed",
}


def create_feed(config: tables.FeedConfig, bar: int | None, zones: TapeOptions, context: RunContext) -> Feed:
    """Check `config`, raising InputError, and make its feed without connecting.

    A venue gets `bar`, in nanoseconds, to choose its candles. Any other feed gets `zones`, unless it names its own.
    """
    if isinstance(config, tables.NatsConfig):
        raise InputError("A nats feed needs a [cluster] table in the configuration, and must be the only feed.")
    if not isinstance(config, tables.VenueConfig) and config.timezone:
        zones = dataclasses.replace(zones, timezone=time_zone(config.timezone).key, own_zones={})
    if isinstance(config, tables.FileConfig):
        from streamer.feeds.file import FileFeed

        return FileFeed(config, zones, context)
    if isinstance(config, tables.PluginFeedConfig):
        from streamer.feeds.plugin import plugin_feed

        return plugin_feed(config, zones, intraday=0 < (bar or 0) < DAY)
    made = pkgutil.resolve_name(_CLASSES[type(config)])(
        config, bar if isinstance(config, tables.VenueConfig) else zones
    )
    if isinstance(config, tables.VenueConfig | tables.WebsocketConfig):
        from streamer.feeds.websocket import WebsocketFeed

        made = WebsocketFeed(made)
    feed: Feed = made
    return feed
