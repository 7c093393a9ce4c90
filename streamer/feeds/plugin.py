"""A user or a plug-in can supply a feed as anything that `async for` gets prices from."""

import asyncio
from collections.abc import AsyncIterable, Callable
from functools import partial
from typing import TypeAlias

from filters import plugins
from streamer.common.errors import InputError, as_input_error, check_call
from streamer.feeds.base import FeedReceiver
from streamer.feeds.config import PluginFeedConfig
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.pushed import PushedTicks, Time

Price: TypeAlias = tuple[str, Time, float]

_TICKS_AT_A_TIME = 1000  # a source that never waits must not starve the event loop, nor overrun the queue


class IteratedFeed:
    """This reads `(symbol, time, price)` from what `open_prices` gives. That is called again after an exception."""

    def __init__(self, name: str, open_prices: Callable[[], AsyncIterable[Price]], ticks: PushedTicks) -> None:
        self.name = name
        self._open_prices = open_prices
        self._ticks = ticks

    async def run(self, receiver: FeedReceiver) -> None:
        count = 0
        async for price in self._open_prices():
            if not count:
                receiver.health("connected")
            try:
                tick, dated = self._ticks.tick(*price)
            except (InputError, TypeError) as error:
                receiver.discarded("malformed")
                if not count:  # the fault is in the program, and not in one message
                    return receiver.health("failed", f"A feed must give (symbol, time, price): {error}")
            else:
                receiver.ticks([tick], dated=dated)
            if not (count := count + 1) % _TICKS_AT_A_TIME:
                await asyncio.sleep(0)
                await receiver.caught_up()
        return await receiver.caught_up()


def plugin_feed(config: PluginFeedConfig, zones: TapeOptions, intraday: bool) -> IteratedFeed:
    with as_input_error():
        function = plugins.load("feed", config.name)
    check_call(f"the feed {config.name!r}", function, config.symbols, **config.options)
    ticks = PushedTicks(zones, lambda _: intraday)
    return IteratedFeed(config.name, partial(function, config.symbols, **config.options), ticks)
