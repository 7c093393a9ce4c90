"""In the stochastic volatility model, the log variance per bar is an AR(1) process.

h' = level + phi (h - level) + sigma z        return ~ N(mu, exp(h'))
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.base import DAY
from filters.kernels.jit import kernel, vector_kernel
from filters.kernels.maths import clip, exp, f32, one_minus_exp, sqrt
from filters.kernels.random import Streams, fill_antithetic
from filters.particle import layout as at
from filters.particle import priors
from filters.particle.engine import Sums, Weighing, advance, weigh
from filters.particle.fitting import fit_sv
from filters.particle.model import ParticleFilter
from filters.particle.priors import Given, Prior, middle, prior_of
from filters.results import Fit, Simulation
from filters.types import Floats, Integers, Singles

LEVEL, LOG_RATE, LOG_SIGMA = range(at.DRIFT + 1, at.DRIFT + 4)  # the rate is -log(phi)
INTERCEPT, SLOPE, NOISE, ROWS = range(at.MODEL_ROWS, at.MODEL_ROWS + 4)  # h' = INTERCEPT + SLOPE h + NOISE z

_PHI, _SIGMA = 0.97, 0.2  # typical of markets
_ANNUAL_VARIANCE = 0.04  # typical of markets


@vector_kernel
def _derive(cloud: Singles, numbers: Floats, bars: f32) -> None:
    for i in range(cloud.shape[1]):
        rate = exp(cloud[LOG_RATE, i])
        pull = one_minus_exp(rate * bars)  # 1 - phi**bars
        cloud[INTERCEPT, i], cloud[SLOPE, i] = pull * cloud[LEVEL, i], f32(1) - pull
        cloud[NOISE, i] = exp(cloud[LOG_SIGMA, i]) * sqrt(pull * (f32(2) - pull) / one_minus_exp(f32(2) * rate))


@vector_kernel
def _observe(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> Weighing:
    fill_antithetic(streams, cloud[at.DRAWS])
    per_bar = f32(1) / sqrt(bars)
    for i in range(cloud.shape[1]):
        h = cloud[INTERCEPT, i] + cloud[SLOPE, i] * cloud[at.LOG_VARIANCE, i] + cloud[NOISE, i] * cloud[at.DRAWS, i]
        h = clip(h, -at.LOG_LIMIT, at.LOG_LIMIT)
        deviation = exp(f32(0.5) * h)
        precision = per_bar / deviation
        cloud[at.LOG_VARIANCE, i], cloud[at.VARIANCE, i] = h, deviation * deviation
        cloud[at.RESIDUAL, i], cloud[at.PRECISION, i] = (move - cloud[at.DRIFT, i] * bars) * precision, precision
    return weigh(cloud, numbers, move, bars)


@vector_kernel
def _expect(cloud: Singles, numbers: Floats) -> Sums:
    sum_v = sum_v2 = drift = f32(0)
    for i in range(cloud.shape[1]):
        weight, sigma2 = cloud[at.WEIGHT, i], cloud[NOISE, i] * cloud[NOISE, i]
        variance = exp(cloud[INTERCEPT, i] + cloud[SLOPE, i] * cloud[at.LOG_VARIANCE, i] + f32(0.5) * sigma2)
        sum_v += weight * variance
        sum_v2 += weight * variance * variance * (f32(1) + sigma2 * (f32(1) + f32(0.5) * sigma2))
        drift += weight * cloud[at.DRIFT, i]
    return sum_v, sum_v2, drift


@kernel
def _advance(place: Integers, table: Floats) -> None:
    advance(place, table, _derive, _observe, _expect)


class StochasticVolatility(ParticleFilter):
    """The log variance per bar has mean `level`, persistence `phi` and noise `sigma`. `mu` is the drift per bar.

    >>> model = StochasticVolatility(seed=1)
    >>> calm = model.run([0.01, -0.01] * 150).volatility[-1]
    >>> bool(model.update(-0.06).volatility > calm)
    True
    """

    name = "sv"
    _kernel = _advance
    _rows = ROWS

    def __init__(
        self,
        *,
        step: float = DAY,
        seed: int = 0,
        level: Given = None,
        phi: Given = None,
        sigma: Given = None,
        mu: Given = 0.0,
        particles: int = 1000,
        resampler: str = "systematic",
        resample_below: float = 0.5,
    ) -> None:
        super().__init__(step, seed, particles, resampler, resample_below)
        self._configure([
            prior_of("mu", mu, priors.ANY, lambda x: x, priors.TYPICAL_DRIFT),
            prior_of("level", level, priors.ANY, lambda x: x, Prior(0.0, 0.8, power=1)),
            prior_of("phi", phi, priors.FRACTION, lambda x: np.log(-np.log(x)), Prior(math.log(1 - _PHI), 0.7)),
            prior_of("sigma", sigma, priors.NOT_NEGATIVE, np.log, Prior(math.log(_SIGMA), 0.4)),
        ])  # fmt: skip
        self._mu, self._phi, self._sigma = middle(mu, 0.0), middle(phi, _PHI), middle(sigma, _SIGMA)
        self._level = middle(level, math.log(_ANNUAL_VARIANCE * step))
        self._spread = self._sigma / math.sqrt(1 - self._phi**2)
        if level is not None:
            spread = min(self._spread, 4.0)
            self._start(math.exp(min(self._level + spread**2 / 2, 700)), spread)

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        random = np.random.default_rng(seed)
        offset = self._spread * random.standard_normal()
        log_variances = np.empty(bars)
        for bar, shock in enumerate(random.standard_normal(bars)):
            offset = self._phi * offset + self._sigma * shock
            log_variances[bar] = self._level + offset
        variances = np.exp(log_variances)
        return Simulation(self._mu + np.sqrt(variances) * random.standard_normal(bars), variances / self.step)

    @classmethod
    def fit(cls, returns: ArrayLike, **options: Any) -> Fit:
        """Fit by maximum likelihood. The drift is 0 unless `mu` is given, and is estimated if `mu` is None."""
        return fit_sv(returns, options)

    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        rate = np.exp(cloud[LOG_RATE])
        mean = cloud[LEVEL] + np.exp(-rate * bar) * (cloud[at.LOG_VARIANCE] - cloud[LEVEL])
        h_variance = np.exp(2 * cloud[LOG_SIGMA]) * np.expm1(-2 * rate * bar) / np.expm1(-2 * rate)
        return np.asarray(np.exp(mean + h_variance / 2))
