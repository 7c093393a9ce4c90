"""The present bar, set beside the recent past. Every detector reads this."""

import math
from array import array
from dataclasses import dataclass, field

from filters import Estimate
from filters.stale import STALE_RUN
from filters.types import State

WINDOW = 60  # bars of returns that make "the recent past"
WEEKS = 20  # bars
_LATE_MEMORY = 3  # bars
_BELIEF_MEMORY = 10  # bars; the slow belief, against which the filter's present one is measured
_LEAST_BARS, _LEAST_ESTIMATES = 40, 10
# The recent past never counts as calmer than a share of the variance that is typical between alerts.
_LEAST_LULL, _MOST_LULL = 0.25, 0.7


@dataclass(slots=True)
class RecentBars:
    """After `see`, the `usual_` numbers describe the bars before this one, and the others describe this one.

    Your own detector may read `move`, `square`, `usual_square`, `late_square`, `last_variance` and `next_variance`.
    """

    # It runs for every symbol and bar, which is why it compares in line where `min` and `max` would read better.

    move: float = 0.0
    square: float = 0.0
    late_square: float = 0.0  # of the last few bars before this one
    usual_square: float = 0.0
    next_variance: float = 0.0
    last_variance: float = 0.0
    mean: float = 0.0  # of the log variance
    doubt: float = 0.0
    usual_mean: float = 0.0
    usual_doubt: float = 0.0
    turbulence: float = 0.0
    usual_turbulence: float = 0.0
    _squares: "array[float]" = field(default_factory=lambda: array("d", [0.0] * WINDOW))
    _total: float = 0.0
    _typical_log_variance: float = 0.0
    _lull: float = 0.0
    _bars: int = 0
    _estimates: int = 0
    _unmoved: int = 0

    def see(self, move: float, estimate: Estimate) -> bool:
        """Take in a bar, and say whether there is enough past to judge it by."""
        self._see_move(move)
        if not estimate.ready:
            return False
        if seen := self._estimates:
            rate = 1 / (seen if seen < _BELIEF_MEMORY else _BELIEF_MEMORY)
            shift = self.mean - self.usual_mean
            self.usual_mean += rate * shift
            self.usual_doubt = (1 - rate) * (self.usual_doubt + rate * shift * shift) + rate * self.doubt
            self.usual_turbulence += rate * (self.turbulence - self.usual_turbulence)
        self._estimates = seen + 1
        self.last_variance, self.next_variance = self.next_variance, estimate.next_variance
        spread = estimate.posterior_spread
        self.mean, self.doubt, self.turbulence = estimate.posterior_mean, spread * spread, estimate.turbulence
        return self._bars > _LEAST_BARS and seen >= _LEAST_ESTIMATES

    def largest_square(self) -> float:
        """Of the returns of the last few weeks, before this one."""
        return max(self._squares[(self._bars - age) % WINDOW] for age in range(2, WEEKS + 2))

    def review(self, bars: int, spacing: float) -> None:
        """Once in so many `bars`, follow the variance that is typical between alerts that come `spacing` bars apart.

        Someone who wants one alert a day does not want it for the end of a quiet hour.
        """
        rate = bars / min(self._estimates, max(spacing, WINDOW)) if self._lull else 1.0
        self._typical_log_variance += rate * (math.log(max(self.last_variance, 1e-100)) - self._typical_log_variance)
        self._lull = max(_MOST_LULL * (1 - 2 * WINDOW / spacing), _LEAST_LULL) * math.exp(self._typical_log_variance)
        self.usual_square = max(self.usual_square, self._lull)

    def save(self) -> State:
        return {name: getattr(self, name) for name in RecentBars.__slots__} | {"_squares": self._squares.tolist()}

    def restore(self, state: State) -> None:
        for name in RecentBars.__slots__:
            setattr(self, name, state[name])
        self._squares = array("d", state["_squares"])

    def _see_move(self, move: float) -> None:
        square = move * move
        self._unmoved = 0 if square else self._unmoved + 1
        if self._unmoved >= STALE_RUN:  # a price that stands still is not a calm one
            self.move = self.square = 0.0
            return
        bars, squares = self._bars, self._squares
        usual = self._total / (WINDOW if bars >= WINDOW else bars or 1)
        self.usual_square = usual if usual > self._lull else self._lull
        self.late_square += (self.square - self.late_square) / _LATE_MEMORY
        slot = bars % WINDOW
        leaving, squares[slot] = squares[slot], square
        self._total += square - leaving
        if slot == 0 or leaving > self._total:  # rounding must not build up, nor outlive a huge return
            self._total = math.fsum(squares)
        self._bars, self.move, self.square = bars + 1, move, square
