"""This module runs a GARCH-type model with fixed parameters. A shock e is the return less mu, and z = e / sqrt(v).

GARCH and GJR:  v' = omega + sum(alpha e²) + sum(gamma e² [e < 0]) + sum(beta v)
EGARCH:      ln v' = omega + sum(alpha (|z| - sqrt(2 / pi))) + sum(gamma z) + sum(beta ln v)
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters import columns
from filters.recursive import kernels
from filters.recursive.errors import Errors
from filters.recursive.kernels import ARCH, ASYM, LEVEL
from filters.recursive.stepping import Running
from filters.types import Floats

_QUADRATURE = (np.arange(1000) + 0.5) / 1000  # evenly spaced probabilities, for averaging over the innovations


@dataclass(frozen=True)
class Recursion:
    """These are the parameters. `lags` has the past terms that `weights` multiply, and methods advance it in place."""

    omega: float
    weights: Floats  # 3 rows by the number of lags: the alphas (ARCH), gammas (ASYM) and betas (LEVEL)
    mu: float
    errors: Errors  # the distribution of the innovation z
    floor: float  # the lowest variance
    logarithmic: bool  # true for EGARCH, whose "level" is ln v; in the others it is v

    @cached_property
    def _ar_coefficients(self) -> Floats:
        """The weight of each past level in the expected next one: alpha + gamma / 2 + beta, or beta for EGARCH."""
        alphas, gammas, betas = self.weights
        return np.asarray(betas if self.logarithmic else alphas + gammas / 2 + betas)

    @property
    def persistence(self) -> float:
        """The share of a shock that survives each bar in the long run: the largest root of the AR polynomial."""
        return float(np.abs(np.roots([1.0, *-self._ar_coefficients])).max())

    @property
    def long_run_variance(self) -> float | None:
        """The variance to which the recursion reverts, or None if it is integrated or nearly so."""
        reversion = 1 - float(self._ar_coefficients.sum())
        if reversion < 1e-3:
            return None
        return math.exp(min(self.omega / reversion, 400)) if self.logarithmic else self.omega / reversion

    @cached_property
    def _band(self) -> float:
        """The factor b for which (volatility / b, volatility * b) is a 90% confidence band.

        The recursion is read as a steady-state Kalman filter of a hidden log variance, whose gain K is the weight of
        the newest squared return. Its error variance is K R, where R = 2 is the variance of a squared normal.
        """
        alpha, gamma = self.weights[ARCH].max(), self.weights[ASYM].max()
        gain = alpha * kernels.MEAN_ABS_NORMAL / 2 if self.logarithmic else alpha + gamma / 2
        if not self.weights[LEVEL].any():  # an N-bar window behaves like an EWMA with gain 2/N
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
        """Filter rows of (return, bars spanned). Return two rows: each return's forecast variance, and the next's."""
        variances = np.empty((2, len(observations)))
        kernels.track(observations, self.mu, self.omega, self.weights, self.logarithmic, self.floor, lags, variances)
        return variances

    def score(self, observations: Floats, variances: Floats) -> Floats:
        log_densities = np.empty(len(observations))
        kernels.score(observations, self.mu, self.errors.nu, variances, log_densities)
        return log_densities

    def running(self, lags: Floats) -> Running:
        """Return the parameters as a record for the kernels of `stepping`. The caller sets its remaining fields."""
        return Running(
            *(self.omega, self.mu, self.errors.nu, self.floor, self._band, *self.errors.tail, self.logarithmic),
            order=lags.shape[1],
            weights=self.weights.ctypes.data,
            lags=lags.ctypes.data,
        )

    def fill_estimates(self, variances: Floats, step: float, table: Floats) -> None:
        kernels.describe(variances, self.mu, step, self._band, self.errors.tail, table)

    def convexity(self, bars: int) -> Floats:
        """Return EGARCH's Jensen correction, E[v] over the v that zero shock terms give, after 0 to `bars` shocks."""
        responses = np.zeros((bars + self.weights.shape[1], 2))  # impulse responses of ln v to the two shock terms
        responses[: self.weights.shape[1]] = self.weights[[ARCH, ASYM]].T
        for bar in range(bars):
            responses[bar + 1 : bar + 1 + self.weights.shape[1]] += np.outer(self.weights[LEVEL], responses[bar])
        return np.cumprod([1.0, *(np.exp(response @ self._shock_terms).mean() for response in responses[:bars])])

    @cached_property
    def _shock_terms(self) -> Floats:
        z = np.clip(self.errors.quantile(_QUADRATURE), -kernels.LARGEST_SHOCK, kernels.LARGEST_SHOCK)
        return np.array([np.abs(z) - kernels.MEAN_ABS_NORMAL, z])  # EGARCH's two, at equally likely innovations

    def simulate(self, lags: Floats, bars: int, seed: int) -> tuple[Floats, Floats]:
        """Simulate returns, and the variance of the bar after each."""
        out = kernels.drive(self.errors.draw(bars, seed), self.omega, self.weights, self.logarithmic, self.floor, lags)
        return out[0] + self.mu, out[1]
