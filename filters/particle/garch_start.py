"""This module makes the GARCH(1,1) fit that uGARCH starts from.

The likelihood of a few hundred returns often peaks at a silly corner, such as beta = 0. So this is no maximum, but the
posterior mean over a grid, under a prior of what is typical of markets: it needs no search, and cannot fail.
"""

from typing import NamedTuple

import numpy as np

from filters.types import Floats

TYPICAL_ALPHA, TYPICAL_PERSISTENCE = 0.1, 0.93


class GarchStart(NamedTuple):
    alpha: float
    beta: float
    long_run_variance: float
    last_variance: float


def garch_start(squares: Floats) -> GarchStart:
    """Fit squared returns, not all zero, with their mean as the long-run variance."""
    level = float(squares.mean())
    first, second = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-2.5, 2.5, 11)] * 2))
    persistence = 1 / (1 + (1 / TYPICAL_PERSISTENCE - 1) * np.exp(0.9 * first))
    alpha = np.minimum(TYPICAL_ALPHA * np.exp(0.5 * second), persistence)
    beta = persistence - alpha
    variance = np.ones_like(alpha)
    cost = first**2 + second**2
    for square in (squares / level).tolist():
        cost += np.log(variance) + square / variance
        variance = 1 - persistence + alpha * square + beta * variance
    weights = np.exp((cost.min() - cost) / 2)
    weights /= weights.sum()
    return GarchStart(float(weights @ alpha), float(weights @ beta), level, level * float(weights @ variance))
