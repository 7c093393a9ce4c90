"""The demo's feed plays a real crisis from the bundled tapes, or a simulated storm on one-minute bars."""

import asyncio
import logging
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamer
from streamer.common.times import DAY, HOUR, MINUTE, format_time
from streamer.feeds.base import FeedReceiver
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import load_closes
from streamer.market.observations import Batch, Tick

_START, _END, _STORM_DAY = np.array(["2015-01-15", "2016-06-25", "2024-01-22"], "datetime64[ns]").astype(int).tolist()
_OPENING_BARS = 160
_LONGEST_OPENING = 20.0  # seconds
_SIMULATED = {"SIM-A": 12.0, "SIM-B": 4.0, "SIM-C": 1.0}  # with how many times wilder each becomes

log = logging.getLogger(__name__)


class DemoTape(NamedTuple):
    """A demo's tape holds ticks by their time. Those before `start` are history."""

    name: str
    about: str
    ticks: dict[int, list[Tick]]
    start: int
    dated: bool
    opens_on_event: bool = False  # so its first bar stays on show for a while


class DemoFeed:
    """This sends a tape's history, and then its other bars at a set pace."""

    def __init__(self, tape: DemoTape, bars_a_second: float) -> None:
        self.name = tape.name
        self._tape = tape
        self._pause = 1 / bars_a_second

    async def run(self, receiver: FeedReceiver) -> None:
        _, about, ticks, start, dated, opens_on_event = self._tape
        times = sorted(ticks)
        receiver.health("connected")
        log.info("Warming up on %s from %s.", about, format_time(times[0], True))
        past = [tick for time in times if time < start for tick in ticks[time]]
        receiver.history(Batch.of(past, dated=dated, history=True))
        await receiver.caught_up()
        first, last = format_time(start, dated), format_time(times[-1], dated)
        log.info("Playing %s to %s, %g %s a second.", first, last, 1 / self._pause, "days" if dated else "minutes")
        for time in (time for time in times if time >= start):
            receiver.ticks(ticks[time], dated=dated)
            await receiver.caught_up()  # or bars would pile up behind a compile, and be shown all at once
            is_held = opens_on_event and time == start
            await asyncio.sleep(min(_OPENING_BARS * self._pause, _LONGEST_OPENING) if is_held else self._pause)
        log.info("That was the last day. To watch a live market: volmon run coinbase:BTC-USD")


def franc_crisis() -> DemoTape:
    """Return ten currencies from the day of the franc's leap to that of Brexit, with all earlier years as history."""
    ticks: defaultdict[int, list[Tick]] = defaultdict(list)
    for symbol, closes in load_closes([_bundled("ecb_eur_fx.csv")], TapeOptions()).items():
        for time, price in zip(closes.time.tolist(), closes.price.tolist(), strict=True):
            if time < _END:
                ticks[time].append(Tick(symbol, time, price))
    return DemoTape("demo", "the ECB's daily euro exchange rates", ticks, _START, True, opens_on_event=True)


def simulated_storm() -> DemoTape:
    """Simulate ten days of three coins. Then two of them fall, 90 minutes in, and settle over some hours."""
    times = np.arange(_STORM_DAY - 10 * DAY, _STORM_DAY + 10 * HOUR, MINUTE)
    since = (times - _STORM_DAY) / HOUR - 1.5
    storm = np.where(since >= 0, np.exp(-np.abs(since) / 0.75), 0.0)
    usual = 0.0005 * (1 + 0.3 * np.sin(2 * np.pi * (times % DAY) / DAY))
    ticks: defaultdict[int, list[Tick]] = defaultdict(list)
    for seed, (symbol, wildness) in enumerate(_SIMULATED.items()):
        moves = (
            usual * (1 + (wildness - 1) * storm) * (np.random.default_rng(seed).standard_normal(len(times)) - storm / 2)
        )
        for time, price in zip(times.tolist(), np.round(100 * np.exp(moves.cumsum()), 4).tolist(), strict=True):
            ticks[time].append(Tick(symbol, time, price))
    return DemoTape(
        "demo (simulated prices)", "simulated one-minute prices, of no real market,", ticks, _STORM_DAY, False
    )


def _bundled(name: str) -> Path:
    """Return the path of a bundled tape. A wheel holds the tapes inside the package, and a checkout beside it."""
    package = Path(streamer.__file__).parent
    inside = package / "replay_data" / name
    return inside if inside.exists() else package.parent / "replay_data" / name
