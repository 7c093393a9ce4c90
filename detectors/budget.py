"""This module adjusts thresholds so that a symbol keeps to its alert budget."""

import math

from filters.kernels.jit import shared
from filters.kernels.records import Record

_PRIOR_ALERTS = 6.0  # the starting thresholds count as much as this many alerts of the symbol's own
_MEMORY = 40.0  # in alerts allowed
_AIM = 0.8  # the share of the budget that thresholds aim to spend
_MOST_EASING = 2.5  # thresholds ease to at most this multiple of the rate, so that a quiet market gets silence
_MOST_SAVED, _MOST_OWED = 4.0, 20.0  # in alerts
_DEBT_TO_HALVE = 1.0  # each so many alerts over the budget halve the rate that is aimed at


class Calibration(Record):
    """This record learns how many more alerts a symbol raises than a typical market would at the same thresholds.

    Alerts are taken as a Poisson process whose rate is that factor times the typical one, and the factor has a gamma
    posterior. Thresholds are then set for the typical rate at which this symbol just meets its budget.
    That learning is slow by design, so a symbol that has overspent is also held back until it has paid its debt.
    """

    raised: float = _PRIOR_ALERTS  # the alerts that this symbol raised: the gamma's shape
    typical: float = _PRIOR_ALERTS  # those that a typical market would have raised: the gamma's rate
    debt: float = -_MOST_SAVED / 2  # alerts beyond the budget; it is negative when some are saved


@shared
def typical_rate(state: Calibration, budget: float) -> float:
    """Return the alerts a bar, in a typical market, for which to set the thresholds. `budget` is in alerts a bar."""
    restraint = math.pow(0.5, max(state.debt, 0.0) / _DEBT_TO_HALVE)
    return _AIM * budget * min(state.typical / state.raised, _MOST_EASING) * restraint


@shared
def unspent_rate(state: Calibration, budget: float) -> float:
    """Return the typical rate, as if the symbol had never overspent its budget. It is for the largest move in weeks."""
    return _AIM * budget * min(max(state.typical / state.raised, 1.0), _MOST_EASING)


@shared
def pass_bars(state: Calibration, bars: int, budget: float) -> None:
    state.typical += bars * typical_rate(state, budget)
    state.debt = max(state.debt - bars * budget, -_MOST_SAVED)
    decay = max(1 - bars * budget / _MEMORY, 0.5)
    # Forgetting never takes the count below the prior's, so that one alert after a long calm is no upset.
    if state.raised * decay >= _PRIOR_ALERTS:
        state.raised *= decay
        state.typical *= decay
    state.typical = min(state.typical, _MOST_EASING * state.raised)


@shared
def count_alert(state: Calibration) -> None:
    state.raised += 1
    state.debt = min(state.debt + 1, _MOST_OWED)
