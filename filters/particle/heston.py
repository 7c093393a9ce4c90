"""This module filters Heston's model, as Bosschaart, Spoor and Steenhuisen (2011) do.

dv = kappa (theta - v) dt + xi sqrt(v) dW        dS / S = mu dt + sqrt(v) dB        corr(dW, dB) = rho
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.base import DAY
from filters.particle import layout as at
from filters.particle.diffusion import LOG_KAPPA, LOG_THETA, Diffusion
from filters.particle.fitting import fit_heston
from filters.particle.heston_kernels import PROPOSAL, PROPOSALS, ROWS, advance_heston
from filters.particle.model import choice
from filters.particle.priors import Given, Prior
from filters.results import Fit, Simulation
from filters.types import Floats


class Heston(Diffusion):
    """This particle filter's parameters are annual. It starts near the variance `v0`, and particles move by `proposal`.

    >>> model = Heston(seed=1)
    >>> calm = model.run([0.01, -0.01] * 150).volatility[-1]
    >>> bool(model.update(-0.06).volatility > calm)
    True
    """

    name = "heston"
    _kernel = advance_heston
    _rows = ROWS
    _typical_kappa = Prior(math.log(0.02), 0.7)
    _typical_theta = Prior(0.0, 0.7, power=1)
    _typical_xi = Prior(math.log(0.16), 0.4, power=0.5)

    def __init__(
        self,
        *,
        step: float = DAY,
        seed: int = 0,
        mu: Given = None,
        kappa: Given = None,
        theta: Given = None,
        xi: Given = None,
        rho: Given = None,
        v0: float | None = None,
        proposal: str = "transition",
        particles: int = 1000,
        resampler: str = "systematic",
        resample_below: float = 0.5,
    ) -> None:
        super().__init__(step, seed, particles, resampler, resample_below)
        self._numbers[PROPOSAL] = choice("proposal", proposal, PROPOSALS)
        self._set_parameters(mu, kappa, theta, xi, rho, v0)

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        random = np.random.default_rng(seed)
        kappa, theta, xi, rho, step = self._kappa, self._theta, self._xi, self._rho, self.step
        reversion = -math.expm1(-kappa * step)
        scale, degrees = xi**2 * reversion / (4 * kappa), 4 * kappa * theta / xi**2
        path = np.full(bars + 1, self._v0)  # the variance, by exact steps of its CIR process
        for bar in range(bars):
            path[bar + 1] = scale * random.noncentral_chisquare(degrees, path[bar] * (1 - reversion) / scale)
        end_weight = math.tanh(kappa * step / 2) / (kappa * step / 2)
        integral = step * (end_weight * (path[:-1] + path[1:]) / 2 + (1 - end_weight) * theta)  # of v over each bar
        leverage = rho / xi * (np.diff(path) + kappa * (integral - theta * step))
        noise = np.sqrt((1 - rho**2 * end_weight) * integral) * random.standard_normal(bars)
        return Simulation(self._mu * step - self._convexity * integral + leverage + noise, path[1:])

    @classmethod
    def fit(cls, returns: ArrayLike, **options: Any) -> Fit:
        """Fit by maximum likelihood, to log returns (not percent) that are `step` years long."""
        return fit_heston(returns, options)

    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        kappa, theta = np.exp(cloud[LOG_KAPPA]), np.exp(cloud[LOG_THETA])
        decay = -np.expm1(-kappa) / kappa * np.exp(-kappa * (bar - 1))
        return np.asarray(theta + decay * (cloud[at.VARIANCE] - theta))
