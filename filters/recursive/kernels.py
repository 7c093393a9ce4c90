"""These kernels run the GARCH-type recursion that is behind GARCH, GJR, EGARCH, EWMA and the rolling window.

    level' = omega + sum(alpha * arch) + sum(gamma * asymmetry) + sum(beta * level)

The level is the variance, arch is the squared shock e², and asymmetry is e² after a fall and else 0. In the logarithmic
form (EGARCH) they are the log variance, |z| - sqrt(2 / pi) and z = e / sqrt(variance). `lags` has a row of each, newest
first, and `weights` has the alphas, gammas and betas in the same places. The newest level belongs to the bar to come.
"""

import math

import numpy as np

from filters import columns
from filters.kernels.jit import inlined, kernel
from filters.kernels.special import normal_cdf, student_cdf
from filters.types import Floats

ARCH, ASYM, LEVEL = range(3)  # the rows of `lags` and of `weights`: arch, asymmetry and level
MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)
LARGEST_SHOCK = 15.0  # in the logarithmic form, where one absurd return would otherwise be exponentiated
_LONGEST_GAP = 2000  # the most bars of a gap that are stepped through; the variance has settled by then
_CEILING = 1e200  # on variances and squares, to keep them finite


@inlined
def _variance(level: float, logarithmic: bool) -> float:
    return math.exp(level) if logarithmic else level


@inlined
def _level_bounds(floor: float, logarithmic: bool) -> tuple[float, float]:
    return (math.log(floor), math.log(_CEILING)) if logarithmic else (floor, _CEILING)


@inlined
def _terms_of(shock: float, variance: float, logarithmic: bool) -> tuple[float, float]:
    if logarithmic:
        z = min(max(shock / math.sqrt(variance), -LARGEST_SHOCK), LARGEST_SHOCK)
        return abs(z) - MEAN_ABS_NORMAL, z
    square = min(shock * shock, _CEILING)
    return square, square * (shock < 0)


@inlined
def _mean_terms(variance: float, logarithmic: bool) -> tuple[float, float]:
    return (0.0, 0.0) if logarithmic else (variance, variance / 2)


@inlined
def _push(
    lags: Floats, weights: Floats, omega: float, new: tuple[float, float], share: float, bounds: tuple[float, float]
) -> float:
    """Shift `lags` by one bar with `new` (arch, asymmetry), or `share` of the way for less. Return the new level."""
    level: float = omega + weights[ARCH, 0] * new[0] + weights[ASYM, 0] * new[1] + weights[LEVEL, 0] * lags[LEVEL, 0]
    for lag in range(lags.shape[1] - 1, 0, -1):
        level += weights[ARCH, lag] * lags[ARCH, lag - 1] + weights[ASYM, lag] * lags[ASYM, lag - 1]
        level += weights[LEVEL, lag] * lags[LEVEL, lag]
        for row in range(3):
            lags[row, lag] = (1 - share) * lags[row, lag] + share * lags[row, lag - 1]
    level = min(max(level, bounds[0]), bounds[1])
    if share < 1:
        new = (1 - share) * lags[ARCH, 0] + share * new[0], (1 - share) * lags[ASYM, 0] + share * new[1]
        level = (1 - share) * lags[LEVEL, 0] + share * level
    lags[ARCH, 0], lags[ASYM, 0], lags[LEVEL, 0] = new[0], new[1], level
    return level


@kernel
def track(
    observations: Floats,
    mu: float,
    omega: float,
    weights: Floats,
    logarithmic: bool,
    floor: float,
    lags: Floats,
    out: Floats,
) -> None:
    """Fill `out[0]` with each return's variance as forecast, and `out[1]` with the next bar's once it is known.

    A NaN return is a bar that was not seen. A return over several bars is scaled to a shock in the last of them.
    """
    bounds = _level_bounds(floor, logarithmic)
    variance = _variance(lags[LEVEL, 0], logarithmic)
    for t in range(len(observations)):
        bars = observations[t, columns.BARS]
        shock = observations[t, columns.RETURN] - mu * bars
        total = variance
        if bars != 1:
            unseen = min(bars - 1, _LONGEST_GAP)
            total = 0.0
            while unseen > 0:
                share = min(unseen, 1.0)
                total, unseen, bars = total + share * variance, unseen - share, bars - share
                level = _push(lags, weights, omega, _mean_terms(variance, logarithmic), share, bounds)
                variance = _variance(level, logarithmic)
            total += bars * variance
            shock *= math.sqrt(variance / total)
        terms = _mean_terms(variance, logarithmic) if math.isnan(shock) else _terms_of(shock, variance, logarithmic)
        variance = _variance(_push(lags, weights, omega, terms, min(bars, 1.0), bounds), logarithmic)
        out[0, t], out[1, t] = total, variance


@kernel
def drive(errors: Floats, omega: float, weights: Floats, logarithmic: bool, floor: float, lags: Floats) -> Floats:
    """Simulate from innovations of unit variance. Return two rows: each shock, and the variance that follows it."""
    out = np.empty((2, len(errors)))
    bounds = _level_bounds(floor, logarithmic)
    variance = _variance(lags[LEVEL, 0], logarithmic)
    for t in range(len(errors)):
        shock = errors[t] * math.sqrt(variance)
        terms = _terms_of(shock, variance, logarithmic)
        variance = _variance(_push(lags, weights, omega, terms, 1.0, bounds), logarithmic)
        out[0, t], out[1, t] = shock, variance
    return out


@kernel
def score(observations: Floats, mu: float, nu: float, variances: Floats, out: Floats) -> None:
    """Work out each return's log density, under Student-t errors of unit variance, or normal if `nu` is infinite."""
    normal = math.isinf(nu)
    constant = -0.5 * math.log(2 * math.pi)
    if not normal:
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    for t in range(len(observations)):
        shock = observations[t, columns.RETURN] - mu * observations[t, columns.BARS]
        square = min(shock * shock / variances[t], _CEILING)
        surprise = square if normal else (nu + 1) * math.log(1 + square / (nu - 2))
        out[t] = constant - 0.5 * (surprise + math.log(variances[t]))


@kernel
def describe(variances: Floats, mu: float, step: float, band: float, tail: tuple[float, float], table: Floats) -> None:
    """Fill each row's volatility, band and risk. `tail` is the value at risk and shortfall at unit variance."""
    for t in range(len(variances)):
        annual, deviation = variances[t] / step, math.sqrt(variances[t])
        table[t, columns.VARIANCE] = annual
        table[t, columns.VOLATILITY_LOW] = math.sqrt(annual) / band
        table[t, columns.VOLATILITY_HIGH] = math.sqrt(annual) * band
        table[t, columns.NEXT_VARIANCE] = variances[t]
        table[t, columns.VALUE_AT_RISK] = tail[0] * deviation - mu
        table[t, columns.EXPECTED_SHORTFALL] = tail[1] * deviation - mu
        table[t, columns.POSTERIOR_MEAN] = math.log(annual)
        table[t, columns.PRIOR_SPREAD] = table[t, columns.POSTERIOR_SPREAD] = 0.0


@kernel
def review(observations: Floats, mu: float, nu: float, step: float, variances: Floats, table: Floats) -> None:
    """Fill each row's log score, PIT and prior mean, from the `variances` that were forecast for the returns."""
    for t in range(len(observations)):
        bars = observations[t, columns.BARS]
        score(observations[t : t + 1], mu, nu, variances[t : t + 1], table[t, columns.LOG_SCORE :])
        error = (observations[t, columns.RETURN] - mu * bars) / math.sqrt(variances[t])
        table[t, columns.PIT] = normal_cdf(error) if math.isinf(nu) else student_cdf(nu, error / math.sqrt(1 - 2 / nu))
        table[t, columns.PRIOR_MEAN] = math.log(variances[t] / (bars * step))
