"""These priors are for returns divided by their own standard deviation, so that a fit does not depend on units."""

import math
from dataclasses import dataclass

import numpy as np

from filters.factor.mixture import PHI, SIGMA
from filters.types import Floats


@dataclass(frozen=True)
class Priors:
    """Each prior is a normal's mean and standard deviation, except that of the jump probability, which is a beta."""

    loading: tuple[float, float] = (0.0, 1.5)
    level: tuple[float, float] = (-1.5, 2.0)
    atanh_phi: tuple[float, float] = (2.0, 0.6)  # nineteen times in twenty, phi is between 0.68 and 0.997
    log_sigma: tuple[float, float] = (math.log(0.18), 0.5)
    gamma: tuple[float, float] = (0.0, 0.5)
    log_jump_size: tuple[float, float] = (math.log(2.5), 0.5)
    jump_probability: tuple[float, float] = (2.0, 100.0)

    @property
    def dynamics(self) -> tuple[Floats, Floats]:
        """The means and the standard deviations of the four unbounded parameters of a log variance, as columns."""
        table = np.array([self.level, self.atanh_phi, self.log_sigma, self.gamma])
        return table[:, :1], table[:, 1:]


def natural(unbounded: Floats) -> Floats:
    """Convert each series' (level, atanh phi, log sigma, gamma) to (level, phi, sigma, gamma)."""
    dynamics = unbounded.copy()
    dynamics[..., PHI, :] = np.tanh(unbounded[..., PHI, :])
    dynamics[..., SIGMA, :] = np.exp(unbounded[..., SIGMA, :])
    return dynamics


def normal_log_density(value: Floats, mean: Floats | float, spread: Floats | float) -> Floats:
    return np.asarray(-(((value - mean) / spread) ** 2) / 2 - np.log(spread * math.sqrt(2 * math.pi)))
