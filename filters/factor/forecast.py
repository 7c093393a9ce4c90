"""This module keeps a covariance forecast in factor form, so that only the full matrix is quadratic in assets."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.columns import TAIL
from filters.tails import ReturnShape
from filters.types import Floats


class Risk(NamedTuple):
    """This is the risk of a portfolio's next bar. Losses are positive and at 99%."""

    variance: float
    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True, slots=True)
class CovarianceForecast:
    """This forecast is for the next bar, and is not annualised. An asset that is still warming up has NaN."""

    loadings: Floats  # B in the covariance B diag(factor_variances) Bᵀ + diag(residual_variances)
    factor_variances: Floats
    residual_variances: Floats  # jumps included
    unsteadiness: Floats  # the variance of each factor's variance, then of each residual's

    @property
    def variances(self) -> Floats:
        return self.loadings**2 @ self.factor_variances + self.residual_variances

    def matrix(self) -> Floats:
        return (self.loadings * self.factor_variances) @ self.loadings.T + np.diag(self.residual_variances)

    def average_correlation(self) -> float:
        """Return the mean over all pairs of assets that have a forecast."""
        variances = self.variances
        known = variances > 0
        if (count := int(known.sum())) < 2:
            return math.nan
        scaled = self.loadings[known] * np.sqrt(self.factor_variances / variances[known, None])
        return float((scaled.sum(axis=0) ** 2).sum() - (scaled**2).sum()) / (count * (count - 1))

    def risk(self, weights: ArrayLike) -> Risk:
        """Return the risk of a weighted sum of log returns, from a Student-t of the same variance and kurtosis."""
        weights = np.asarray(weights, np.float64)
        if weights.shape != self.residual_variances.shape or not np.isfinite(weights).all():
            raise ValueError(f"weights must be {len(self.residual_variances)} finite numbers, one for each asset")
        held = np.flatnonzero(weights)
        if not held.size:
            return Risk(0.0, 0.0, 0.0)
        squares = np.concatenate([weights[held] @ self.loadings[held], weights[held]]) ** 2
        variance = float(squares @ np.concatenate([self.factor_variances, self.residual_variances[held]]))
        factors = len(self.factor_variances)
        of_held = np.concatenate([self.unsteadiness[:factors], self.unsteadiness[factors + held]])
        unsteadiness = float(squares**2 @ of_held)
        if not unsteadiness > 0:
            return Risk(variance, math.nan, math.nan)
        freedom = min(4 + 2 * variance**2 / unsteadiness, 1000.0)  # a t's excess kurtosis is 6 / (freedom - 4)
        return Risk(variance, *ReturnShape(variance, freedom).losses(TAIL))
