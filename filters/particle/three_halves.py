"""In the 3/2 model, the variance moves faster the higher it is.

dv = kappa v (theta - v) dt + xi v^1.5 dW        dS / S = mu dt + sqrt(v) dB        corr(dW, dB) = rho

In y = 1 / sqrt(v) the noise is constant: dy = (lift / y - kappa theta y / 2) dt - xi dW / 2, with lift = kappa / 2 +
3 xi² / 8. A drift-implicit Euler step in y stays positive and stable, however long the step is. Particles move given
the return, so their weight is the return's density given the variance before it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.base import DAY
from filters.kernels.jit import kernel, vector_kernel
from filters.kernels.maths import clip, exp, f32, log, sqrt
from filters.kernels.random import Streams, fill_antithetic
from filters.particle import layout as at
from filters.particle.diffusion import ATANH_RHO, LOG_KAPPA, LOG_THETA, LOG_XI, Diffusion, convexity, correlation
from filters.particle.engine import Sums, Weighing, advance, weigh
from filters.particle.fitting import fit_three_halves
from filters.particle.priors import Given, Prior
from filters.results import Fit, Simulation
from filters.types import Floats, Integers, Singles

# The next y is b + sqrt(b² + OFFSET), where b = DAMPING y - LEVERAGE residual + NOISE z.
DAMPING, OFFSET, LEVERAGE, NOISE, ROWS = range(at.MODEL_ROWS, at.MODEL_ROWS + 5)

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(20)


@vector_kernel
def _derive(cloud: Singles, numbers: Floats, bars: f32) -> None:
    for i in range(cloud.shape[1]):
        kappa, xi, rho = exp(cloud[LOG_KAPPA, i]), exp(cloud[LOG_XI, i]), correlation(cloud[ATANH_RHO, i])
        damping = f32(1) / (f32(2) + kappa * exp(cloud[LOG_THETA, i]) * bars)
        shock = f32(0.5) * xi * sqrt(bars) * damping
        cloud[DAMPING, i], cloud[OFFSET, i] = damping, (kappa + f32(0.75) * xi * xi) * bars * damping
        cloud[LEVERAGE, i], cloud[NOISE, i] = rho * shock, sqrt(f32(1) - rho * rho) * shock


@vector_kernel
def _observe(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> Weighing:
    ito = convexity(numbers)
    root = sqrt(bars)
    for i in range(cloud.shape[1]):
        variance = cloud[at.VARIANCE, i]
        cloud[at.PRECISION, i] = f32(1) / sqrt(variance * bars)
        cloud[at.RESIDUAL, i] = (move - (cloud[at.DRIFT, i] - ito * variance) * bars) * cloud[at.PRECISION, i]
    weighing = weigh(cloud, numbers, move, bars)
    fill_antithetic(streams, cloud[at.DRAWS])
    for i in range(cloud.shape[1]):
        b = cloud[DAMPING, i] * cloud[at.PRECISION, i] * root
        b += cloud[NOISE, i] * cloud[at.DRAWS, i] - cloud[LEVERAGE, i] * cloud[at.RESIDUAL, i]
        y = b + sqrt(b * b + cloud[OFFSET, i])
        cloud[at.VARIANCE, i] = clip(f32(1) / (y * y), at.LEAST_VARIANCE, at.MOST_VARIANCE)
    for i in range(cloud.shape[1]):
        cloud[at.LOG_VARIANCE, i] = log(cloud[at.VARIANCE, i])
    return weighing


@vector_kernel
def _expect(cloud: Singles, numbers: Floats) -> Sums:
    sum_v = sum_v2 = drift = f32(0)
    for i in range(cloud.shape[1]):
        weight, variance = cloud[at.WEIGHT, i], cloud[at.VARIANCE, i]
        sum_v += weight * variance
        sum_v2 += weight * variance * variance
        drift += weight * cloud[at.DRIFT, i]
    return sum_v, sum_v2, drift - convexity(numbers) * sum_v


@kernel
def _advance(place: Integers, table: Floats) -> None:
    advance(place, table, _derive, _observe, _expect)


class ThreeHalves(Diffusion):
    """This filter's parameters are annual. It starts near the variance `v0`.

    >>> model = ThreeHalves(seed=1)
    >>> calm = model.run([0.01, -0.01] * 150).volatility[-1]
    >>> bool(model.update(-0.06).volatility > calm)
    True
    """

    name = "three-halves"
    _kernel = _advance
    _rows = ROWS
    _typical_kappa = Prior(math.log(0.01), 0.7, power=-1)
    _typical_theta = Prior(math.log(3), 0.7, power=1)
    _typical_xi = Prior(math.log(0.2), 0.4, power=-0.5)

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
        particles: int = 1000,
        resampler: str = "systematic",
        resample_below: float = 2 / 3,
    ) -> None:
        super().__init__(step, seed, particles, resampler, resample_below)
        self._set_parameters(mu, kappa, theta, xi, rho, v0)

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        price_noise, variance_noise = np.random.default_rng(seed).standard_normal((2, bars)) * math.sqrt(self.step)
        shocks = self._xi / 2 * (self._rho * price_noise + math.sqrt(1 - self._rho**2) * variance_noise)
        damping = 1 / (2 + self._kappa * self._theta * self.step)
        offset = (self._kappa + 0.75 * self._xi**2) * self.step * damping
        ys = [self._v0**-0.5]
        for shock in shocks.tolist():
            b = damping * (ys[-1] - shock)
            ys.append(b + math.sqrt(b * b + offset))
        path = np.array(ys) ** -2
        drift = (self._mu - self._convexity * path[:-1]) * self.step
        return Simulation(drift + np.sqrt(path[:-1]) * price_noise, path[1:])

    @classmethod
    def fit(cls, returns: ArrayLike, variance: ArrayLike | None = None, **options: Any) -> Fit:
        """Fit by maximum likelihood, to log returns alone or with the annualised `variance` observed after each."""
        return fit_three_halves(returns, variance, options)

    def _long_run_variance(self) -> float:
        return self._theta * self._kappa / (self._kappa + self._xi**2 / 2)

    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        """Return E[v]. As 1 / v is a CIR process, that is the mean reciprocal of a scaled noncentral chi-square."""
        if bar == 1:
            return np.asarray(cloud[at.VARIANCE])
        kappa, xi_squared = np.exp(cloud[LOG_KAPPA]), np.exp(2 * cloud[LOG_XI])
        speed = kappa * np.exp(cloud[LOG_THETA])
        scale = -np.expm1(-speed * (bar - 1)) * xi_squared / (4 * speed)
        centrality = np.exp(-speed * (bar - 1)) / (cloud[at.VARIANCE] * scale)
        return np.asarray(_mean_reciprocal(4 + 4 * kappa / xi_squared, centrality) / scale)


def _mean_reciprocal(degrees: Floats, centrality: Floats) -> Floats:
    """Return E[1 / X] of a noncentral chi-square: the integral of its Laplace transform, by Gauss-Laguerre."""
    rate = degrees - 2 + centrality
    t = np.outer(2 / rate, _NODES)
    return np.asarray(np.exp(centrality[:, None] / 2 * (t + np.expm1(-t))) @ _WEIGHTS / rate)
