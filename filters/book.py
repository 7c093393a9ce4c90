"""This module aggregates holdings' risks x as sqrt(xᵀ C x) for correlations C, then thins the tail towards normal."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.kernels.jit import kernel
from filters.tails import NORMAL_FREEDOM, ReturnShape
from filters.types import Floats

# How far the tail of a widely spread book goes from its members' towards the normal distribution's: little if they
# move together, as in a long book, and most of the way if what is left is their own moves, as in a hedged one.
_THINNING_TOGETHER, _THINNING_APART = 0.1, 0.8


class BookRisk(NamedTuple):
    """This is a book's risk, with losses positive and in the holdings' unit. A lone holding keeps its own figures."""

    deviation: float  # the standard deviation
    value_at_risk: float
    expected_shortfall: float
    marginals: Floats  # times a holding's own value at risk, this gives its share of the book's (Euler allocation)


def combine(figures: Floats, correlate: Callable[[Floats], Floats], chance: float) -> BookRisk:
    """Combine the holdings' risks. `figures` has each one's standard deviation, value at risk and shortfall.

    A short's are negative, and from its own tail. `correlate` multiplies such a table by the correlation matrix.
    """
    marginals = np.zeros(len(figures))
    figures = np.ascontiguousarray(figures)
    return BookRisk(*combined(figures, correlate(figures), normal_losses(chance), marginals), marginals)


@kernel
def combined(
    figures: Floats, products: Floats, normal: tuple[float, float], marginals: Floats
) -> tuple[float, float, float]:
    """Do `combine`, given the correlation matrix times the figures. It fills in `marginals`, which start as zeros."""
    totals, own_squares = np.zeros(3), np.zeros(3)
    for holding in range(len(figures)):
        for column in range(3):
            totals[column] += figures[holding, column] * products[holding, column]
            own_squares[column] += figures[holding, column] ** 2
    total_at_risk = totals[1]
    for column in range(3):
        # Correlations that were measured over different bars can make a close hedge look better than perfect.
        totals[column] = math.sqrt(max(totals[column], 1e-6 * own_squares[column]))
        if totals[column] == 0:
            return 0.0, 0.0, 0.0
    deviation, value_at_risk, shortfall = totals[0], totals[1], totals[2]
    diversity = 1.0  # less the Herfindahl index of the shares of risk, so 0 if one holding has it all
    for holding in range(len(figures) if total_at_risk else 0):
        marginals[holding] = products[holding, 1] / total_at_risk
        diversity -= (figures[holding, 1] * marginals[holding]) ** 2
    apart = min(own_squares[0] / deviation**2, 1.0)  # 1 if the holdings are uncorrelated or hedge each other
    thinning = (_THINNING_TOGETHER + (_THINNING_APART - _THINNING_TOGETHER) * apart) * max(diversity, 0.0)
    return (
        deviation,
        value_at_risk + thinning * (normal[0] * deviation - value_at_risk),
        shortfall + thinning * (normal[1] * deviation - shortfall),
    )


@cache
def normal_losses(chance: float) -> tuple[float, float]:
    return ReturnShape(1.0, NORMAL_FREEDOM).losses(chance)
