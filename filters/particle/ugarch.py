"""uGARCH (Mundnich 2013) is GARCH whose variance is driven by a noise of its own, and so is hidden.

v' = omega + alpha v eta² + beta v,  eta ~ N(0, eta_spread²)        return ~ N(mu, v')
"""

import math
from typing import NamedTuple

import numpy as np

from filters import columns
from filters.base import DAY
from filters.checks import whole
from filters.kernels.jit import kernel, vector_kernel
from filters.kernels.maths import f32
from filters.kernels.random import Streams, fill_normal
from filters.particle import layout as at
from filters.particle import priors
from filters.particle import ugarch_kernels as step_of
from filters.particle.engine import Weighing, advance
from filters.particle.garch_start import TYPICAL_ALPHA, TYPICAL_PERSISTENCE, garch_start
from filters.particle.model import ParticleFilter
from filters.particle.priors import Given, Prior, middle, prior_of
from filters.particle.ugarch_kernels import GAIN, RISE, derive, expect, settle
from filters.results import Simulation
from filters.types import Floats, Integers, Singles, State

_START_SPREAD = 0.4  # the standard deviation of the first log variance
_ANNUAL_VARIANCE = 0.04  # typical of markets


class Cloud(NamedTuple):
    """A cloud has the particles' annualised variances, and their weights, which sum to 1."""

    variances: Floats
    weights: Floats


@vector_kernel
def _observe(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> Weighing:
    fill_normal(streams, cloud[RISE])
    for i in range(cloud.shape[1]):
        cloud[RISE, i] *= cloud[RISE, i] * cloud[GAIN, i]
    return settle(cloud, numbers, move, bars)


@kernel
def _advance(place: Integers, table: Floats) -> None:
    advance(place, table, derive, _observe, expect)


class UGarch(ParticleFilter):
    """Parameters are per bar. Those of `omega`, `alpha` and `beta` left out start from a fit on `warm_up` moves.

    >>> model = UGarch(seed=1)
    >>> calm = model.run([0.01, -0.01] * 150).volatility[-1]
    >>> bool(model.update(-0.06).volatility > calm)
    True
    """

    name = "ugarch"
    _kernel = _advance
    _rows = step_of.ROWS
    _memory = 500

    def __init__(
        self,
        *,
        step: float = DAY,
        seed: int = 0,
        mu: Given = None,
        omega: Given = None,
        alpha: Given = None,
        beta: Given = None,
        eta_spread: float = 0.7,
        warm_up: int = 150,
        particles: int = 1000,
        resampler: str = "systematic",
        resample_below: float = 0.6,
    ) -> None:
        super().__init__(step, seed, particles, resampler, resample_below)
        self._given = mu, omega, alpha, beta
        self._eta_variance = priors.POSITIVE("eta_spread", eta_spread) ** 2
        self._squares = np.zeros(whole("warm_up", warm_up, 10, 100_000))
        self._seen = 0
        self._numbers[step_of.ETA_VARIANCE] = eta_spread**2
        self._numbers[step_of.BETA_IS_LEARNED] = beta is None
        self._numbers[step_of.WARM_UP] = warm_up
        self._configure(self._priors(TYPICAL_ALPHA, TYPICAL_PERSISTENCE - TYPICAL_ALPHA))
        if (persistence := self._eta_variance * middle(alpha, 0) + middle(beta, 0)) >= step_of.MOST_PERSISTENCE:
            raise ValueError(f"alpha * eta_spread² + beta must be below 1, but is {persistence:g}")
        self._warming = omega is None or alpha is None or beta is None
        if not self._warming:
            self._start(middle(omega, 0) / (1 - persistence), _START_SPREAD)

    def clouds(self) -> tuple[Cloud, Cloud]:
        """Return the last step's prior and posterior. Before the first step, and after `restore`, they are equal."""
        if self._numbers[at.UNIT] == 0:
            raise ValueError("there are no particles until the warm-up is over")
        posterior = self._cloud_of(at.VARIANCE, at.WEIGHT, at.UNIT)
        if not self._cloud[step_of.PRIOR_WEIGHT].any():
            return posterior, posterior
        return self._cloud_of(step_of.PRIOR_VARIANCE, step_of.PRIOR_WEIGHT, at.PRIOR_UNIT), posterior

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        mu, omega, alpha, beta = self._given
        gain = self._eta_variance * middle(alpha, TYPICAL_ALPHA)
        decay = middle(beta, max(TYPICAL_PERSISTENCE - gain, 0))
        gain = min(gain, (1 - decay) * 0.9) if alpha is None else gain
        intercept = middle(omega, _ANNUAL_VARIANCE * self.step * (1 - gain - decay))
        etas, noise = np.random.default_rng(seed).standard_normal((2, bars))
        variance = intercept / (1 - gain - decay)
        variances = np.empty(bars)
        for bar, eta in enumerate(etas.tolist()):
            variances[bar] = variance = intercept + (gain * eta**2 + decay) * variance
        return Simulation(middle(mu, 0) + np.sqrt(variances) * noise, variances / self.step)

    def save(self) -> State:
        return super().save() | {"squares": self._squares.copy(), "seen": self._seen}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._squares[:], self._seen = state["squares"], state["seen"]
        self._warming = bool(self._numbers[at.OPENING])
        self._cloud[step_of.PRIOR_WEIGHT] = 0

    def _advance(self, observations: Floats, table: Floats) -> None:
        used = 0
        while self._warming and used < len(observations):
            self._warm_up(*observations[used, : columns.BARS + 1].tolist())
            used += 1
        super()._advance(observations[used:], table[used:])

    def _warm_up(self, move: float, bars: float) -> None:
        """Keep each move's square, spread over the bars for which the price stood still before it."""
        self._numbers[at.STILL] += bars
        if abs(move) < 1e-30:
            return
        self._squares[self._seen] = min(abs(move), 1e30) ** 2 / max(self._numbers[at.STILL], 1e-9)
        self._seen = self._seen + 1
        self._numbers[at.STILL] = 0
        if self._seen == len(self._squares):
            fit = garch_start(self._squares)
            self._set_priors(self._priors(fit.alpha, fit.beta))
            self._start(fit.long_run_variance, _START_SPREAD)
            self._warming = False

    def _priors(self, fitted_alpha: float, fitted_beta: float) -> list[Prior]:
        mu, omega, alpha, beta = self._given
        gap = 1 - fitted_alpha * min(self._eta_variance, 1) - fitted_beta
        return [
            prior_of("mu", mu, priors.ANY, lambda x: x, priors.TYPICAL_DRIFT),
            prior_of("omega", omega, priors.POSITIVE, np.log, Prior(math.log(gap), 0.4, power=1)),
            prior_of("alpha", alpha, priors.NOT_NEGATIVE, np.log, Prior(math.log(fitted_alpha), 0.3)),
            prior_of("beta", beta, priors.FRACTION, lambda x: np.log1p(-x), Prior(math.log1p(-fitted_beta), 0.3)),
        ]

    def _cloud_of(self, variances: int, weights: int, unit: int) -> Cloud:
        scaled = self._cloud[variances].astype(np.float64) * (self._numbers[unit] / self.step)
        return Cloud(scaled, self._cloud[weights] / self._cloud[weights].sum(dtype=np.float64))

    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        derive(self._cloud, self._numbers, f32(1))
        omega, gain, beta = self._cloud[step_of.OMEGA : step_of.BETA + 1].astype(np.float64)
        carried = (gain + beta) ** bar
        return np.asarray(carried * cloud[at.VARIANCE] + omega * (1 - carried) / (1 - gain - beta))
