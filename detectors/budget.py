"""This module adjusts thresholds so that a symbol keeps to its alert budget."""

import math

from filters.kernels.jit import shared
from filters.kernels.records import Record

_PRIOR_ALERTS = 6.0  # the starting thresholds count as much as this many alerts of the symbol's own
_MEMORY = 40.0  # in alerts allowed
_AIM = 0.8  # of the budget
_MOST_EASING = 2.5  # thresholds fall no further than this, so a quiet market gets silence
_MOST_SAVED, _MOST_OWED = 4.0, 20.0  # in alerts
_DEBT_TO_HALVE = 1.0


class Calibration(Record):
    """This record learns how many more alerts a symbol raises than a typical market would at the same thresholds.

    Alerts are taken as a Poisson process whose rate is that factor times the typical one, and the factor has a gamma
    posterior. Thresholds are then set for the typical rate at which this symbol just meets its budget.
    That learning is slow by design, so a symbol that has overspent is also held back until it has paid its debt.
    """

    raised: float = _PRIOR_ALERTS
    typical: float = _PRIOR_ALERTS
    debt: float = -_MOST_SAVED / 2


@shared
def typical_rate(own: Calibration, budget: float) -> float:
    restraint = math.pow(0.5, max(own.debt, 0.0) / _DEBT_TO_HALVE)
    return _AIM * budget * min(own.typical / own.raised, _MOST_EASING) * restraint


@shared
def unspent_rate(own: Calibration, budget: float) -> float:
    """Return the typical rate, as if the symbol had never overspent its budget. It is for the largest move in weeks."""
    return _AIM * budget * min(max(own.typical / own.raised, 1.0), _MOST_EASING)


@shared
def pass_bars(own: Calibration, bars: int, budget: float) -> None:
    own.typical += bars * typical_rate(own, budget)
    own.debt = max(own.debt - bars * budget, -_MOST_SAVED)
    kept = max(1 - bars * budget / _MEMORY, 0.5)
    # Forgetting never takes the count below the prior's, so that one alert after a long calm is no upset.
    if own.raised * kept >= _PRIOR_ALERTS:
        own.raised *= kept
        own.typical *= kept
    own.typical = min(own.typical, _MOST_EASING * own.raised)


@shared
def count_alert(own: Calibration) -> None:
    own.raised += 1
    own.debt = min(own.debt + 1, _MOST_OWED)
