"""This module makes the GARCH(1,1) fit that uGARCH starts from: v' = omega + alpha r² + beta v.

The likelihood of a few hundred returns often peaks on a bound, such as beta = 0. So instead of maximising it, this
takes the posterior mean over an 11 by 11 grid, under a prior of typical values. It needs no search, and cannot fail.
"""

from typing import NamedTuple

import numpy as np

from filters.types import Floats

TYPICAL_ALPHA, TYPICAL_PERSISTENCE = 0.1, 0.93  # the prior's medians; the persistence is alpha + beta
_LOG_ALPHA_SD, _LOGIT_PERSISTENCE_SD = 0.5, 0.9  # its standard deviations


class GarchStart(NamedTuple):
    alpha: float
    beta: float
    long_run_variance: float


def garch_start(squares: Floats) -> GarchStart:
    """Fit squared returns, not all zero, by variance targeting: their mean is the long-run variance."""
    long_run = float(squares.mean())
    z_persistence, z_alpha = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-2.5, 2.5, 11)] * 2))  # prior z-scores
    persistence = 1 / (1 + (1 / TYPICAL_PERSISTENCE - 1) * np.exp(_LOGIT_PERSISTENCE_SD * z_persistence))
    alpha = np.minimum(TYPICAL_ALPHA * np.exp(_LOG_ALPHA_SD * z_alpha), persistence)
    beta = persistence - alpha
    variance = np.ones_like(alpha)  # at each grid point, in multiples of `long_run`
    deviance = z_persistence**2 + z_alpha**2  # -2 log posterior, up to a constant: the prior's part, then each return's
    for square in (squares / long_run).tolist():
        deviance += np.log(variance) + square / variance
        variance = 1 - persistence + alpha * square + beta * variance
    weights = np.exp((deviance.min() - deviance) / 2)
    weights /= weights.sum()
    return GarchStart(float(weights @ alpha), float(weights @ beta), long_run)
