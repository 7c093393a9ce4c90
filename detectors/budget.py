"""Thresholds that hold a symbol to its alert budget."""

import math

from filters.types import State

_PRIOR_ALERTS = 6.0  # the starting thresholds count as much as this many alerts of the symbol's own
_MEMORY = 40.0  # in alerts allowed
_AIM = 0.8  # of the budget, which is a ceiling
_MOST_EASING = 2.5  # thresholds fall no further than this, so a quiet market gets silence
_MOST_SAVED, _MOST_OWED = 4.0, 20.0  # in alerts
_DEBT_TO_HALVE = 1.0


class Calibration:
    """Learns how many more alerts this symbol raises than a typical market would at the same thresholds.

    Alerts are taken as a Poisson process whose rate is that factor times the typical one, and the factor has a gamma
    posterior. Thresholds are then set for the typical rate at which this symbol just meets its budget.
    That learning is slow by design, so a symbol that has overspent is also held back until it has paid its debt.
    """

    def __init__(self) -> None:
        self._raised = self._typical = _PRIOR_ALERTS
        self._debt = -_MOST_SAVED / 2

    def typical_rate(self, budget: float) -> float:
        restraint = math.pow(0.5, max(self._debt, 0.0) / _DEBT_TO_HALVE)
        return _AIM * budget * min(self._typical / self._raised, _MOST_EASING) * restraint

    def unspent_rate(self, budget: float) -> float:
        """The same, had the symbol never raised more than its share. It is for the largest move in weeks."""
        return _AIM * budget * min(max(self._typical / self._raised, 1.0), _MOST_EASING)

    def pass_bars(self, bars: int, budget: float) -> None:
        self._typical += bars * self.typical_rate(budget)
        self._debt = max(self._debt - bars * budget, -_MOST_SAVED)
        kept = max(1 - bars * budget / _MEMORY, 0.5)
        # Forgetting never takes the count below the prior's, so that one alert after a long calm is no upset.
        if self._raised * kept >= _PRIOR_ALERTS:
            self._raised, self._typical = self._raised * kept, self._typical * kept
        self._typical = min(self._typical, _MOST_EASING * self._raised)

    def count_alert(self) -> None:
        self._raised += 1
        self._debt = min(self._debt + 1, _MOST_OWED)

    def save(self) -> State:
        return {"raised": self._raised, "typical": self._typical, "debt": self._debt}

    def restore(self, state: State) -> None:
        self._raised, self._typical, self._debt = state["raised"], state["typical"], state["debt"]
