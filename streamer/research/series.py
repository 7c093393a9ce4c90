"""This module collects whole series of returns from tapes, exactly as the monitor would hand them to a model."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import msgspec
import numpy as np

from filters.types import Floats
from streamer.common.errors import InputError, warn
from streamer.config.assembly import build_monitor
from streamer.monitor.monitor import Monitor
from streamer.research.replay import replay
from streamer.research.summary import left_out
from streamer.research.tape_input import TapeInput


@dataclass(frozen=True)
class ReturnSeries:
    """This holds one symbol's cleaned returns."""

    returns: Floats  # of the price
    moves: Floats  # the same for a model: each scaled to one bar, with the time-of-day pattern taken out
    step: float  # a bar, in trading years
    last_price: float
    times: Floats = field(default_factory=lambda: np.empty(0))  # of the returns, in nanoseconds
    length: int | None = None  # of a bar, in nanoseconds; None if prices come at irregular times


def collect_series(tapes: TapeInput) -> dict[str, ReturnSeries]:
    """Return each symbol's bars, without bad prints and splits. What was left out is logged."""
    tapes.settings.only_bar()
    monitor = build_monitor(msgspec.structs.replace(tapes.settings, model="ewma", parameters={"decay": 0.94}))
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for output in replay(tapes.events(), monitor):
        for row in output.rows:
            rows[row.symbol].extend((row.log_return, row.move, row.price, row.time))
    if dropped := left_out(monitor):
        warn(dropped)
    if not rows:
        raise InputError("the tape gives no returns: a symbol needs at least two prices")
    return {symbol: _series(symbol, rows[symbol], monitor) for symbol in monitor.symbols}


def _series(symbol: str, rows: "array[float]", monitor: Monitor) -> ReturnSeries:
    if not rows:
        return ReturnSeries(np.empty(0), np.empty(0), 1.0, np.nan)
    returns, moves, prices, times = np.reshape(rows, (-1, 4)).T
    used = np.isfinite(moves)
    if not used.all():
        warn(f"{symbol}: stale prices or splits left out: {np.count_nonzero(~used)}.")
    status = monitor.status(symbol)
    return ReturnSeries(returns[used], moves[used], status.bar_years, float(prices[-1]), times[used], status.bar_length)
