"""This module runs and describes the recursion for one set of parameter values."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters import columns
from filters.recursive import kernels
from filters.recursive.errors import Errors
from filters.recursive.kernels import LEVEL, SIGN, SIZE
from filters.recursive.stepping import Running
from filters.types import Floats

_QUADRATURE = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Recursion:
    """These are the values in the equation of `kernels`. A method that is given `lags` advances them in place."""

    omega: float
    weights: Floats
    mu: float
    errors: Errors
    floor: float  # the lowest variance
    logarithmic: bool

    @cached_property
    def _carried(self) -> Floats:
        """The weight of each past level in the expected next one."""
        sizes, signs, levels = self.weights
        return np.asarray(levels if self.logarithmic else sizes + signs / 2 + levels)

    @property
    def persistence(self) -> float:
        """The share of a shock that survives each bar, in the long run."""
        return float(np.abs(np.roots([1.0, *-self._carried])).max())

    @property
    def long_run_variance(self) -> float | None:
        """None when the pull towards it is too weak for it to mean anything."""
        pull = 1 - float(self._carried.sum())
        if pull < 1e-3:
            return None
        return math.exp(min(self.omega / pull, 400)) if self.logarithmic else self.omega / pull

    @cached_property
    def _band(self) -> float:
        """The ratio of the band's edges to the volatility.

        Read as a steady Kalman filter of a hidden log variance, a recursion that gives the newest squared return a
        weight K is wrong with variance K R, where R = 2 is the variance of a squared normal error.
        """
        size, sign = self.weights[SIZE].max(), self.weights[SIGN].max()
        gain = size * kernels.MEAN_SIZE / 2 if self.logarithmic else size + sign / 2
        if not self.weights[LEVEL].any():  # a flat window lags as much as fading weights that start twice as high
            gain *= 2
        return math.exp(columns.BAND_SPREADS * math.sqrt(2 * min(max(gain, 0.01), 1)) / 2)

    def start(self, variance: float) -> Floats:
        """Return the lags after a past in which every variance and squared shock was `variance`."""
        variance = max(variance, self.floor)
        lags = np.empty_like(self.weights)
        lags.T[:] = (0, 0, math.log(variance)) if self.logarithmic else (variance, variance / 2, variance)
        lags[LEVEL, 0] = self.omega + np.vdot(self.weights, lags)
        return lags

    def track(self, observations: Floats, lags: Floats) -> Floats:
        """Return two rows: each return's variance as forecast, and the next bar's once it is known."""
        variances = np.empty((2, len(observations)))
        kernels.track(observations, self.mu, self.omega, self.weights, self.logarithmic, self.floor, lags, variances)
        return variances

    def score(self, observations: Floats, variances: Floats) -> Floats:
        scores = np.empty(len(observations))
        kernels.score(observations, self.mu, self.errors.nu, variances, scores)
        return scores

    def running(self, lags: Floats) -> Running:
        """Return what the kernels of `stepping` need of it. The caller adds what else they are to use."""
        return Running(
            *(self.omega, self.mu, self.errors.nu, self.floor, self._band, *self.errors.tail, self.logarithmic),
            order=lags.shape[1],
            weights=self.weights.ctypes.data,
            lags=lags.ctypes.data,
        )

    def describe(self, variances: Floats, step: float, table: Floats) -> None:
        kernels.describe(variances, self.mu, step, self._band, self.errors.tail, table)

    def convexity(self, bars: int) -> Floats:
        """Return how far the mean variance lies above the one with no news, after 0, 1, ... `bars` random shocks."""
        responses = np.zeros((bars + self.weights.shape[1], 2))  # of the level, to a unit of size and of sign
        responses[: self.weights.shape[1]] = self.weights[[SIZE, SIGN]].T
        for bar in range(bars):
            responses[bar + 1 : bar + 1 + self.weights.shape[1]] += np.outer(self.weights[LEVEL], responses[bar])
        return np.cumprod([1.0, *(np.exp(response @ self._typical_news).mean() for response in responses[:bars])])

    @cached_property
    def _typical_news(self) -> Floats:
        errors = np.clip(self.errors.quantile(_QUADRATURE), -kernels.LARGEST_SHOCK, kernels.LARGEST_SHOCK)
        return np.array([np.abs(errors) - kernels.MEAN_SIZE, errors])

    def simulate(self, lags: Floats, bars: int, seed: int) -> tuple[Floats, Floats]:
        """Simulate returns, and the variance of the bar after each."""
        out = kernels.drive(self.errors.draw(bars, seed), self.omega, self.weights, self.logarithmic, self.floor, lags)
        return out[0] + self.mu, out[1]
