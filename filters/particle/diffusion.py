"""This is the base of Heston's model and the 3/2 model, which have five annual parameters and correlated noises."""

import math
from typing import ClassVar

import numpy as np

from filters.kernels.jit import inlined
from filters.kernels.maths import clip, exp, f32
from filters.particle import layout as at
from filters.particle import priors
from filters.particle.model import ParticleFilter
from filters.particle.priors import Given, Prior, middle, prior_of
from filters.types import Floats

LOG_KAPPA, LOG_THETA, LOG_XI, ATANH_RHO = range(at.DRIFT + 1, at.DRIFT + 5)  # rows of the cloud
CONVEXITY = at.MODEL_SETTINGS  # Itô's correction: a log return drifts by mu less this share of its variance

_ANNUAL_VARIANCE = 0.04  # typical of markets
_RHO = -0.5  # typical of markets
UNKNOWN_START_SD, _KNOWN_START_SD = 0.7, 0.16  # standard deviations of the first log variance, without and with `v0`


@inlined
def correlation(atanh: f32) -> f32:
    return clip(f32(1) - f32(2) / (exp(f32(2) * atanh) + f32(1)), -0.9995, 0.9995)  # tanh


@inlined
def convexity(numbers: Floats) -> f32:
    return f32(numbers[CONVEXITY] * min(math.sqrt(numbers[at.UNIT]), 1e6))  # Itô's correction, in the cloud's units


class Diffusion(ParticleFilter):
    """Given `mu`, a log return drifts by `mu - v/2` a year. Left out, the log return's own drift is learned."""

    continuous_time = True
    _typical_kappa: ClassVar[Prior]
    _typical_theta: ClassVar[Prior]
    _typical_xi: ClassVar[Prior]

    def _set_parameters(self, mu: Given, kappa: Given, theta: Given, xi: Given, rho: Given, v0: float | None) -> None:
        step = self.step
        # Per bar the variance is `step` times as large, and each parameter changes by its power of that.
        kappa_per_bar, xi_per_bar = step ** (1 + self._typical_kappa.power), step ** (0.5 + self._typical_xi.power)
        self._numbers[CONVEXITY] = self._convexity = 0.0 if mu is None else 0.5
        self._configure([
            prior_of("mu", mu, priors.ANY, lambda x: x * step, priors.TYPICAL_DRIFT),
            prior_of("kappa", kappa, priors.POSITIVE, lambda x: np.log(x * kappa_per_bar), self._typical_kappa),
            prior_of("theta", theta, priors.POSITIVE, lambda x: np.log(x * step), self._typical_theta),
            prior_of("xi", xi, priors.POSITIVE, lambda x: np.log(x * xi_per_bar), self._typical_xi),
            prior_of("rho", rho, priors.CORRELATION, np.arctanh, priors.TYPICAL_CORRELATION),
        ])  # fmt: skip
        self._mu = middle(mu, 0.0)
        self._rho = middle(rho, _RHO)
        self._theta = middle(theta, self._typical_theta.value_at(_ANNUAL_VARIANCE))
        level = self._theta * step / self._typical_theta.value_at(1)
        self._kappa = middle(kappa, self._typical_kappa.value_at(level) / kappa_per_bar)
        self._xi = middle(xi, self._typical_xi.value_at(level) / xi_per_bar)
        self._v0 = self._long_run_variance() if v0 is None else priors.POSITIVE("v0", v0)
        if v0 is not None or np.isscalar(theta):  # the first returns place the variance better than a range does
            self._start(self._v0 * step, UNKNOWN_START_SD if v0 is None else _KNOWN_START_SD)

    def _long_run_variance(self) -> float:
        return self._theta
