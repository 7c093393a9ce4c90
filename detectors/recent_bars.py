"""This module keeps what every detector reads: figures of the present bar, and the same of the recent past."""

import math
from datetime import datetime
from typing import Annotated, Any, NamedTuple

from filters.kernels.jit import shared
from filters.kernels.plain import as_plain, fill
from filters.kernels.records import Record
from filters.stale import STALE_RUN
from filters.types import State

WINDOW = 60  # bars of returns that make "the recent past"
WEEKS = 20  # bars that make "the last few weeks"
_LATE_MEMORY = 3  # bars, for the EWMA `late_square`
_BELIEF_MEMORY = 10  # bars, for the EWMAs `usual_mean`, `usual_doubt` and `usual_turbulence`
_LEAST_BARS, _LEAST_ESTIMATES = 40, 10  # needed before a bar is judged
# The recent past never counts as calmer than a share of the variance that is typical between alerts.
_LEAST_LULL, _MOST_LULL = 0.25, 0.7


class PriceBar(NamedTuple):
    """This is the bar that a detector is judging, in the market's own units. A number that the input lacks is NaN.

    `time` is in UTC, and a bare date has no zone. While a long bar is still open, only its `price` is known.

    >>> bar = PriceBar("ACME", datetime(2024, 1, 2), price=101.0, high=103.0, low=99.0)
    >>> bar.high - bar.low, bar.volume
    (4.0, nan)
    """

    symbol: str = ""
    time: datetime = datetime.min
    price: float = math.nan
    open: float = math.nan
    high: float = math.nan
    low: float = math.nan
    volume: float = math.nan


UNKNOWN_BAR = PriceBar()


class RecentBars(Record):
    """This is a detector's input. The `usual_` numbers describe the earlier bars, and the others describe this one.

    Your own detector may read `move`, `square`, `usual_square`, `late_square`, `last_variance` and `next_variance`.
    One with a `storm_scale` reads `quarter_size`, `hour_size`, `coming_size` and `hour_move` instead.
    Both kinds may read `bar`, which is a `PriceBar`.

    >>> import filters
    >>> recent, model = RecentBars(), filters.create("ewma")
    >>> for move in [0.01, -0.01] * 50 + [-0.05]:
    ...     _ = recent.see(move, model.update(move))
    >>> round(recent.move / math.sqrt(recent.usual_square))
    -5
    """

    bar = UNKNOWN_BAR  # It has no annotation because it is not a field of the record: only Python reads it.

    move: float  # the log return
    square: float
    late_square: float  # of the last few bars before this one
    usual_square: float  # the mean squared return of the WINDOW bars before this one
    next_variance: float  # the model's forecast for the next bar
    last_variance: float  # what it had forecast for this bar
    mean: float  # of the log variance
    doubt: float  # the variance of the filter's distribution for the log variance
    usual_mean: float
    usual_doubt: float
    turbulence: float  # the probability of the wildest regime
    usual_turbulence: float
    # The volatility of the last 15 minutes, of the last hour and expected of the next hour, over normal.
    quarter_size: float = math.nan
    hour_size: float = math.nan
    coming_size: float = math.nan
    hour_move: float = math.nan  # the last hour's net move, in standard deviations
    total: float  # the sum of `squares`
    typical_log_variance: float
    lull: float  # the least that `usual_square` can be
    bars: int
    estimates: int
    unmoved: int  # returns of zero in a row
    squares: Annotated[list[float], WINDOW]

    def see(self, move: float, estimate: Any) -> bool:
        """Take in a bar, and say whether there is enough past to judge it by."""
        return see_bar(self, move, estimate)

    def largest_square(self) -> float:
        """Return the largest squared return of the last few weeks, before this one."""
        return largest_square(self)

    def review(self, bars: int, spacing: float) -> None:
        """Once in so many `bars`, follow the variance that is typical between alerts that come `spacing` bars apart."""
        follow_typical_variance(self, bars, spacing)

    def save(self) -> State:
        return dict(as_plain(self.as_array()))

    def restore(self, state: State) -> None:
        fill(self.as_array(), {name.lstrip("_"): value for name, value in state.items()})


@shared
def see_bar(recent: RecentBars, move: float, estimate: Any) -> bool:
    """Take in one bar. `estimate` has the fields of a `filters.Estimate`."""
    _see_move(recent, move)
    if not estimate.variance >= 0:
        return False
    count = recent.estimates
    if count:
        rate = 1 / min(count, _BELIEF_MEMORY)
        shift = recent.mean - recent.usual_mean
        recent.usual_mean += rate * shift
        recent.usual_doubt = (1 - rate) * (recent.usual_doubt + rate * shift * shift) + rate * recent.doubt
        recent.usual_turbulence += rate * (recent.turbulence - recent.usual_turbulence)
    recent.estimates = count + 1
    recent.last_variance = recent.next_variance
    recent.next_variance = estimate.next_variance
    recent.mean = estimate.posterior_mean
    recent.doubt = estimate.posterior_spread * estimate.posterior_spread
    recent.turbulence = estimate.turbulence
    return recent.bars > _LEAST_BARS and count >= _LEAST_ESTIMATES


@shared
def largest_square(recent: RecentBars) -> float:
    largest = 0.0
    for age in range(2, WEEKS + 2):
        largest = max(largest, recent.squares[(recent.bars - age) % WINDOW])
    return largest


@shared
def follow_typical_variance(recent: RecentBars, bars: int, spacing: float) -> None:
    """Average the variance over the time between budgeted alerts, so that the end of a short calm is no rise."""
    rate = bars / min(recent.estimates, max(spacing, WINDOW)) if recent.lull else 1.0
    recent.typical_log_variance += rate * (math.log(max(recent.last_variance, 1e-100)) - recent.typical_log_variance)
    recent.lull = max(_MOST_LULL * (1 - 2 * WINDOW / spacing), _LEAST_LULL) * math.exp(recent.typical_log_variance)
    recent.usual_square = max(recent.usual_square, recent.lull)


@shared
def _see_move(recent: RecentBars, move: float) -> None:
    square = move * move
    recent.unmoved = 0 if square else recent.unmoved + 1
    if recent.unmoved >= STALE_RUN:  # a price that stands still is not a calm one
        recent.move = recent.square = 0.0
        return
    recent.usual_square = max(recent.total / min(max(recent.bars, 1), WINDOW), recent.lull)
    recent.late_square += (recent.square - recent.late_square) / _LATE_MEMORY
    index = recent.bars % WINDOW
    leaving = recent.squares[index]
    recent.squares[index] = square
    recent.total += square - leaving
    if index == 0 or leaving > recent.total:  # rounding must not build up, nor outlive a huge return
        recent.total = 0.0
        for earlier in range(WINDOW):
            recent.total += recent.squares[earlier]
    recent.bars += 1
    recent.move = move
    recent.square = square
