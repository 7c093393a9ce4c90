"""A real crisis from the bundled tapes, as a feed."""

import asyncio
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

import streamer
from streamer.common.times import format_time
from streamer.feeds.base import FeedReceiver
from streamer.files.tapes.options import TapeOptions
from streamer.files.tapes.reading import load_closes
from streamer.market.observations import Batch, Tick

_SYMBOLS = ("CHF", "GBP", "JPY", "USD")
_WARM_UP, _START, _END = np.array(["2010-01-01", "2014-12-15", "2016-08-01"], "datetime64[ns]").astype(int).tolist()

log = logging.getLogger(__name__)


class DemoFeed:
    """Sends five years of exchange rates as history, and then the days of 2015 and 2016 at a set pace."""

    name = "demo"

    def __init__(self, days_a_second: float) -> None:
        self._pause = 1 / days_a_second
        self._days: defaultdict[int, list[Tick]] = defaultdict(list)
        for symbol, closes in load_closes([_bundled("ecb_eur_fx.csv")], TapeOptions(symbols=_SYMBOLS)).items():
            for time, price in zip(closes.time.tolist(), closes.price.tolist(), strict=True):
                if _WARM_UP <= time < _END:
                    self._days[time].append(Tick(symbol, time, price))

    async def run(self, receiver: FeedReceiver) -> None:
        receiver.health("connected")
        log.info("Warming up on the ECB's daily euro exchange rates from %s.", _date(_WARM_UP))
        past = [tick for day in sorted(self._days) if day < _START for tick in self._days[day]]
        receiver.history(Batch.of(past, dated=True, history=True))
        await receiver.caught_up()
        log.info("Playing %s to %s, %g days a second.", _date(_START), _date(_END), 1 / self._pause)
        for day in sorted(day for day in self._days if day >= _START):
            receiver.ticks(self._days[day], dated=True)
            await asyncio.sleep(self._pause)
        await receiver.caught_up()
        log.info("That was the last day. To watch a live market: volmon run coinbase:BTC-USD")


def _date(time: int) -> str:
    return format_time(time, True)


def _bundled(name: str) -> Path:
    """A wheel holds the tapes inside the package, and a checkout beside it."""
    package = Path(streamer.__file__).parent
    inside = package / "replay_data" / name
    return inside if inside.exists() else package.parent / "replay_data" / name
