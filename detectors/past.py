"""The present bar, set beside the recent past. Every detector reads this."""

import copy
import math

from filters import Estimate
from filters.types import State

WINDOW = 60  # bars of returns that make "the recent past"
_LATE_MEMORY = 3  # bars
_BELIEF_MEMORY = 10  # bars; the slow belief, against which the filter's present one is measured
_LEAST_BARS, _LEAST_ESTIMATES = 40, 10
_STALE_RUN = 3
# The recent past never counts as calmer than a share of the variance that is typical between alerts.
_LEAST_LULL, _MOST_LULL = 0.25, 0.7


class Past:
    """After `see`, the `usual_` numbers describe the bars before this one, and the others describe this one."""

    def __init__(self) -> None:
        self.move = self.square = self.usual_square = 0.0
        self.late_square = 0.0  # of the last few bars before this one
        self.next_variance = self.last_variance = 0.0
        self.mean = self.doubt = self.usual_mean = self.usual_doubt = 0.0  # of the log variance
        self.turbulence = self.usual_turbulence = 0.0
        self._squares = [0.0] * WINDOW
        self._total = self._typical_log_variance = 0.0
        self._bars = self._estimates = self._unmoved = 0

    def see(self, move: float, estimate: Estimate, spacing: float) -> bool:
        """Take in a bar, and say whether there is enough past to judge it by. Alerts may come `spacing` bars apart."""
        self._see_move(move)
        if not estimate.ready:
            return False
        if self._estimates:
            self._absorb_belief(spacing)
        self._estimates += 1
        self.last_variance, self.next_variance = self.next_variance, estimate.next_variance
        self.mean, self.doubt = estimate.posterior_mean, estimate.posterior_spread**2
        self.turbulence = estimate.turbulence
        if self._bars <= _LEAST_BARS or self._estimates <= _LEAST_ESTIMATES:
            return False
        # Someone who wants one alert a day does not want it for the end of a quiet hour.
        lull = max(_MOST_LULL * (1 - 2 * WINDOW / spacing), _LEAST_LULL)
        self.usual_square = max(self.usual_square, lull * math.exp(self._typical_log_variance))
        return True

    def save(self) -> State:
        return {name: copy.copy(value) for name, value in vars(self).items()}

    def restore(self, state: State) -> None:
        for name in vars(self):
            setattr(self, name, copy.copy(state[name]))

    def _see_move(self, move: float) -> None:
        square, slot = move * move, self._bars % WINDOW
        self._unmoved = 0 if square else self._unmoved + 1
        if self._unmoved >= _STALE_RUN:  # a price that stands still is not a calm one
            self.move = self.square = 0.0
            return
        self.usual_square = self._total / min(self._bars or 1, WINDOW)
        self.late_square += (self.square - self.late_square) / _LATE_MEMORY
        leaving, self._squares[slot] = self._squares[slot], square
        self._total += square - leaving
        if slot == 0 or leaving > self._total:  # rounding must not build up, nor outlive a huge return
            self._total = math.fsum(self._squares)
        self._bars += 1
        self.move, self.square = move, square

    def _absorb_belief(self, spacing: float) -> None:
        rate = 1 / min(self._estimates, _BELIEF_MEMORY)
        shift = self.mean - self.usual_mean
        self.usual_mean += rate * shift
        self.usual_doubt = (1 - rate) * (self.usual_doubt + rate * shift * shift) + rate * self.doubt
        self.usual_turbulence += rate * (self.turbulence - self.usual_turbulence)
        change = math.log(max(self.next_variance, 1e-100)) - self._typical_log_variance
        self._typical_log_variance += change / min(self._estimates, max(spacing, WINDOW))
