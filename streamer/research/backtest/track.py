"""A track holds one symbol's whole replay as columns."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.types import Floats, Integers
from streamer.common.times import format_time

Mask: TypeAlias = NDArray[np.bool_]

_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 60, 500


@dataclass(frozen=True, kw_only=True)
class PricePath:
    """This has all of an intraday symbol's bars, the stalled ones too, without splits and bad prints."""

    bar_length: int  # 0 for prices at irregular times
    time: Integers
    offset: Integers  # of the market's clocks from UTC
    log_return: Floats
    weight: Floats  # under 1 for a return across an outage, to scale it down to an hour
    stalled: Mask
    hour_variance: Floats  # the forecast for the next hour of trading


@dataclass(frozen=True, kw_only=True)
class Track:
    """A track has an entry for each of a symbol's bars with a return. A forecast is at the bar that it was made on."""

    symbol: str
    dated: bool
    bars_per_year: float
    bars_per_day: float
    budget: float  # alerts per bar
    time: Integers
    price: Floats
    log_return: Floats
    scale: Floats  # how much larger than an average bar's this return was bound to be; NaN on a stalled bar
    ahead: Floats  # the variance of the next bar over that of an average one
    volatility: Floats
    volatility_low: Floats
    volatility_high: Floats
    hour_volatility: Floats
    normal: Floats
    next_variance: Floats
    value_at_risk: Floats
    log_score: Floats
    pit: Floats
    firing: Mask
    bad_print: Mask
    history: int  # the bars of a warm start, on which no alert could fire
    trials: list[Integers]  # for each trial, the bars on which an alert would have fired or escalated
    path: PricePath | None = None  # None unless it is intraday
    absolute: bool = False  # returns and volatilities are in the series' own units

    def __len__(self) -> int:
        return len(self.time)

    @property
    def intraday(self) -> bool:
        return self.bars_per_day > 1

    @property
    def moves(self) -> Floats:
        """The returns that alerts are judged by. Intraday ones are without the time-of-day pattern."""
        return self.log_return / self.scale if self.intraday else self.log_return

    def first_scored(self, warm_up: int | None) -> int:
        """By default scoring starts after 500 bars, or after a third of a shorter tape."""
        if warm_up is None:
            warm_up = min(max(len(self) // 3, _SHORTEST_WARM_UP), _LONGEST_WARM_UP)
        return max(warm_up, self.history)

    def time_of(self, bar: int) -> str:
        return format_time(int(self.time[bar]), self.dated)

    def bars_at(self, times: Integers) -> Integers:
        """Return the last bar at or before each time; -1 before the first."""
        return np.searchsorted(self.time, times, side="right") - 1

    def bars_before(self, time: int) -> int:
        return int(np.searchsorted(self.time, time))
