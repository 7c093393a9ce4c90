"""The risk of several holdings together, from each one's own risk and their correlations."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.tails import NORMAL_FREEDOM, ReturnShape
from filters.types import Floats

# How far the tail of a widely spread book goes from its members' towards the normal distribution's: little if they
# move together, as in a long book, and most of the way if what is left is their own moves, as in a hedged one.
_THINNING_TOGETHER, _THINNING_APART = 0.1, 0.8


class BookRisk(NamedTuple):
    """Losses are positive, in the holdings' own unit. A book of one holding has exactly that holding's figures."""

    deviation: float
    value_at_risk: float
    expected_shortfall: float
    marginals: Floats  # the share of the value at risk that each unit of a holding's own makes up


def combine(figures: Floats, correlate: Callable[[Floats], Floats], chance: float) -> BookRisk:
    """`figures` has a row for each holding: its standard deviation, value at risk and expected shortfall.

    A short's are negative, and from its own tail. `correlate` multiplies such a table by the correlation matrix.
    """
    products = correlate(figures)
    # Correlations that were measured over different bars can make a close hedge look better than perfect.
    squares = np.maximum((figures * products).sum(axis=0), 1e-6 * (figures**2).sum(axis=0))
    if not squares.all():
        return BookRisk(0.0, 0.0, 0.0, np.zeros(len(figures)))
    deviation, *losses = np.sqrt(squares).tolist()
    marginals = products[:, 1] / (figures[:, 1] @ products[:, 1] or math.inf)
    apart = min(float((figures[:, 0] ** 2).sum()) / deviation**2, 1.0)
    thinning = _THINNING_TOGETHER + (_THINNING_APART - _THINNING_TOGETHER) * apart
    thinning *= max(1 - float(((figures[:, 1] * marginals) ** 2).sum()), 0.0)
    normal = _normal_losses(chance)
    value_at_risk, shortfall = (
        loss + thinning * (z * deviation - loss) for loss, z in zip(losses, normal, strict=True)
    )
    return BookRisk(deviation, value_at_risk, shortfall, marginals)


def shape_losses(shapes: Floats, chance: float, short: np.ndarray) -> Floats:
    """Do `ReturnShape.losses` for an array whose last axis holds shapes. In the result it holds the two losses."""
    from scipy.special import gammaln, stdtrit

    variance, freedom, skew, mean = (shapes[..., field] for field in range(4))
    side = np.where(short, -1.0, 1.0)
    peak_density = np.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2)) / np.sqrt(freedom * math.pi)
    shift = 4 * skew * peak_density * freedom / (freedom - 1)
    deviation = np.sqrt(variance)
    scale = deviation / np.sqrt(freedom / (freedom - 2) * (1 + 3 * skew**2) - shift**2)
    stretch = 1 + side * skew
    tail = chance / stretch
    distances = np.empty((*variance.shape, 2))
    distances[..., 0] = quantile = -stdtrit(freedom, tail)
    spread = 1 + quantile**2 / freedom
    distances[..., 1] = peak_density * spread ** ((1 - freedom) / 2) / tail * freedom / (freedom - 1)
    return np.asarray((stretch * scale)[..., None] * distances - (side * (mean * deviation + shift * scale))[..., None])


@cache
def _normal_losses(chance: float) -> tuple[float, float]:
    return ReturnShape(1.0, NORMAL_FREEDOM).losses(chance)
