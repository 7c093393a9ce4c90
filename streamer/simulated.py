"""A simulated market as a tape that replay reads with no flags."""

import itertools
from collections.abc import Iterator

import numpy as np

import filters
from filters.base import DAY as TRADING_DAY
from filters.particle.garch_sets import GARCH_SETS, simulate_garch_set
from filters.types import Integers
from streamer.errors import InputError
from streamer.settings import Settings
from streamer.times import DAY, format_time, parse_duration

FIRST_PRICE = 100.0
_FIRST_DAY, _LAST_DAY = np.datetime64("2000-01-03"), np.datetime64("2199-12-31")


def simulated_tape(settings: Settings, bars: int | None) -> Iterator[str]:
    """The lines of a CSV file. The first close has no return, and so no true variance."""
    length = parse_duration(settings.bar or "1d")
    if not length or DAY % length:
        raise InputError(f"a simulated bar must divide a day, as 1s, 5m and 1d do, but {settings.bar} does not")
    bars = bars or (500 if settings.model in GARCH_SETS else 2520)
    times = _times(bars + 1, length)
    market = _market(settings, bars, TRADING_DAY if length == DAY else length / (365 * DAY))
    levels = np.append(0.0, market.returns.cumsum())
    if not np.all(np.abs(levels) < 500):
        raise InputError("the simulated price runs out of range: parameters are per bar, for returns such as 0.01")
    columns = zip(times, FIRST_PRICE * np.exp(levels), itertools.chain([""], market.variance), strict=True)
    rows = (f"{format_time(int(time), length == DAY)},{price},{variance}\n" for time, price, variance in columns)
    return itertools.chain(["time,close,true_variance\n"], rows)


def _times(count: int, length: int) -> Integers:
    days = np.busday_offset(_FIRST_DAY, np.arange(count) // (DAY // length), weekmask=[1] * 5 + [length < DAY] * 2)
    if days[-1] > _LAST_DAY:
        raise InputError(f"{count - 1:,} bars would run past {_LAST_DAY}: ask for fewer, or for a shorter --bar")
    times: Integers = days.astype(np.int64) * DAY + np.arange(count) % (DAY // length) * length
    return times


def _market(settings: Settings, bars: int, step: float) -> filters.Simulation:
    if settings.model in GARCH_SETS and settings.parameters:
        raise InputError(f"{settings.model} is a fixed test market and takes no --param")
    try:
        if settings.model in GARCH_SETS:
            return simulate_garch_set(settings.model, bars, settings.seed, step)
        return filters.create(settings.model, step=step, **settings.parameters).simulate(bars, settings.seed)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None
