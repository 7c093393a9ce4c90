"""This module simulates the six markets of Mundnich (2013), table 4.1: GARCH(1,1) that changes after bar 250."""

import numpy as np

from filters.base import DAY
from filters.results import Simulation

# Each set's alpha and beta after the change.
GARCH_SETS = {
    "garch0": (0.10, 0.85),
    "garch1": (0.12, 0.80),
    "garch2": (0.14, 0.75),
    "garch3": (0.16, 0.70),
    "garch4": (0.18, 0.65),
    "garch5": (0.20, 0.60),
}
_MU = 9e-4
_OMEGA = 1e-5
_FIRST_VARIANCE = 5e-5
_BEFORE = (0.20, 0.60)
_CHANGE = 250


def simulate_garch_set(name: str, bars: int = 500, seed: int = 0, step: float = DAY) -> Simulation:
    """Return a fresh path of one of `GARCH_SETS`. The variance beside each return is the one it was drawn with."""
    variance = _FIRST_VARIANCE
    variances = np.empty(bars)
    noise = np.random.default_rng(seed).standard_normal(bars)
    for bar, z in enumerate(noise.tolist()):
        alpha, beta = _BEFORE if bar + 1 < _CHANGE else GARCH_SETS[name]
        variances[bar] = variance
        variance = _OMEGA + (alpha * z * z + beta) * variance
    return Simulation(_MU + np.sqrt(variances) * noise, variances / step)
