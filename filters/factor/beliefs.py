"""This module updates every log variance from one bar, at a cost that is linear in the number of assets.

A joint particle filter collapses as assets are added. Here each log variance keeps a normal belief of its own, updated
on a small grid against what all the other series leave unexplained (expectation propagation). A series is a factor or
an asset's residual. `mean` and `doubt` are the mean and the variance of the belief about its log variance.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.factor.gaussian import condition, solve_lower, solve_upper
from filters.kernels.jit import kernel
from filters.types import Floats

# The grid, in standard deviations. It reaches further up than down, because one return can only prove a variance high.
_LOWEST, _SPACING, _POINTS = -4.5, 0.75, 19
_GRID = _LOWEST + _SPACING * np.arange(_POINTS)
_PRIOR = np.exp(-(_GRID**2) / 2)
_ROUNDS = 4  # of expectation propagation in each bar


class Reading(NamedTuple):
    """These arrays receive what `read_bar` finds. An array by series has the factors first."""

    mean: Floats  # by series: of the log variance, after the bar
    doubt: Floats  # by series: the variance of that belief
    variances: Floats  # by series: the fixed variance that would give the same expected factors
    shock: Floats  # by series: the expected standardised move
    shock_doubt: Floats  # by series: its variance
    jumped: Floats  # by series: the probability of a jump
    expected: Floats  # by asset: the return that the other assets imply
    surprise: Floats  # by asset: the return less `expected`, in standard deviations
    factors: Floats  # the expected factor returns
    covariance: Floats  # of the factor returns

    @classmethod
    def blank(cls, assets: int, factors: int) -> "Reading":
        by_series = (np.zeros(assets + factors) for _ in range(6))
        by_asset = (np.zeros(assets) for _ in range(2))
        return cls(*by_series, *by_asset, np.zeros(factors), np.zeros((factors, factors)))  # type: ignore[call-arg]


@kernel
def read_bar(
    returns: Floats, loadings: Floats, mean: Floats, doubt: Floats, chance: Floats, size: Floats, reading: Reading
) -> float:
    """Fill `reading` from beliefs (`mean`, `doubt`) and jumps (`chance`, `size`). NaN returns are missing.

    Returns the normal log density of the bar under the covariance that the beliefs forecast.
    """
    assets, factors = loadings.shape
    root, column = np.empty((factors, factors)), np.empty(factors)
    variances, f_mean = reading.variances, reading.factors
    for series in range(factors + assets):
        reading.mean[series], reading.doubt[series], reading.jumped[series] = mean[series], doubt[series], 0.0
        variances[series] = math.exp(mean[series] + doubt[series] / 2)
        if series >= factors:
            variances[series] += chance[series - factors] * size[series - factors] ** 2
            reading.expected[series - factors] = reading.surprise[series - factors] = math.nan
    log_score = condition(returns, loadings, variances, root, f_mean)
    for _ in range(_ROUNDS):
        _moments(root, f_mean, reading.covariance, column)
        for factor in range(factors):
            f_var = reading.covariance[factor, factor]
            known = max(1 - f_var / variances[factor], 1e-12)  # dividing by this takes the factor's own prior out
            _weigh(factor, f_mean[factor] / known, f_var / known, mean[factor], doubt[factor], 0.0, 0.0, reading)
        condition(returns, loadings, variances, root, f_mean)
        _moments(root, f_mean, reading.covariance, column)
        for asset in range(assets):
            if math.isnan(returns[asset]):
                continue
            series = factors + asset
            fitted = 0.0
            f_var = 0.0
            for row in range(factors):
                fitted += loadings[asset, row] * f_mean[row]
                for other in range(factors):
                    f_var += loadings[asset, row] * reading.covariance[row, other] * loadings[asset, other]
            # Dividing by this gives the leave-one-out residual, as if the factors were inferred without this asset.
            others = max(1 - f_var / variances[series], 1e-12)
            gap, noise = (returns[asset] - fitted) / others, f_var / others
            reading.expected[asset] = returns[asset] - gap
            reading.surprise[asset] = gap / math.sqrt(noise + math.exp(mean[series] + doubt[series] / 2))
            _weigh(series, gap, noise, mean[series], doubt[series], chance[asset], size[asset] ** 2, reading)
        condition(returns, loadings, variances, root, f_mean)
    _moments(root, f_mean, reading.covariance, column)
    return log_score


@kernel
def _moments(root: Floats, whitened: Floats, covariance: Floats, column: Floats) -> None:
    """Turn what `condition` left into the factors' mean, in place, and their covariance."""
    solve_upper(root, whitened)
    for factor in range(len(root)):
        for row in range(len(root)):
            column[row] = 1.0 if row == factor else 0.0
        solve_lower(root, column)
        solve_upper(root, column)
        for row in range(len(root)):
            covariance[row, factor] = column[row]


@kernel
def _weigh(
    series: int, seen: float, noise: float, mean: float, doubt: float, chance: float, jump: float, reading: Reading
) -> None:
    """Fill one series of `reading` from its move, `seen` with noise of variance `noise`. `jump` is a variance too."""
    spread = math.sqrt(doubt)
    deviation, growth = math.exp((mean + spread * _LOWEST) / 2), math.exp(spread * _SPACING / 2)
    # Measured from the least surprise on the grid, the weights cannot all underflow.
    least = seen**2 / (noise + jump * (chance > 0) + math.exp(mean + spread * _GRID[-1]))
    total = sum_z = sum_z2 = precision = shock = square = jumped = 0.0
    for point in range(_POINTS):
        for jumps in range(2 if chance > 0 else 1):
            inverse = 1 / (noise + deviation**2 + jumps * jump)
            weight = _PRIOR[point] * math.sqrt(inverse) * math.exp((least - seen**2 * inverse) / 2)
            weight *= chance if jumps else 1 - chance
            standardised = seen * deviation * inverse
            total += weight
            sum_z += weight * _GRID[point]
            sum_z2 += weight * _GRID[point] ** 2
            precision += weight * inverse
            shock += weight * standardised
            square += weight * (standardised**2 + 1 - deviation**2 * inverse)
            jumped += weight * jumps
        deviation *= growth
    reading.mean[series] = mean + spread * sum_z / total
    reading.doubt[series] = doubt * max(sum_z2 / total - (sum_z / total) ** 2, 0.05)
    reading.variances[series] = max(total / precision - noise, math.exp(mean + spread * _LOWEST))
    reading.shock[series] = shock / total
    reading.shock_doubt[series] = max(square / total - (shock / total) ** 2, 0.0)
    reading.jumped[series] = jumped / total
