"""These kernels run the one recursion that is behind every model in this package.

    level' = omega + sum(alpha * size) + sum(gamma * sign) + sum(beta * level)

The level is the variance, with size e² and sign e² for a fall only. In the logarithmic form it is the log variance,
with size |z| - sqrt(2 / pi) and sign z. `lags` holds the recent sizes, signs and levels, newest first, and `weights`
the alphas, gammas and betas beside them. The newest level belongs to the bar to come.
"""

import math

import numpy as np

from filters import columns
from filters.kernels.jit import inlined, kernel
from filters.kernels.special import normal_cdf, student_cdf
from filters.types import Floats

SIZE, SIGN, LEVEL = range(3)
MEAN_SIZE = math.sqrt(2 / math.pi)
LARGEST_SHOCK = 15.0  # in the logarithmic form, where one absurd return would otherwise be exponentiated
_LONGEST_GAP = 2000  # the most bars of a gap that are stepped through; the variance has settled by then
_CEILING = 1e200


@inlined
def _variance(level: float, logarithmic: bool) -> float:
    return math.exp(level) if logarithmic else level


@inlined
def _edges(floor: float, logarithmic: bool) -> tuple[float, float]:
    return (math.log(floor), math.log(_CEILING)) if logarithmic else (floor, _CEILING)


@inlined
def _news(shock: float, variance: float, logarithmic: bool) -> tuple[float, float]:
    if logarithmic:
        z = min(max(shock / math.sqrt(variance), -LARGEST_SHOCK), LARGEST_SHOCK)
        return abs(z) - MEAN_SIZE, z
    size = min(shock * shock, _CEILING)
    return size, size * (shock < 0)


@inlined
def _no_news(variance: float, logarithmic: bool) -> tuple[float, float]:
    return (0.0, 0.0) if logarithmic else (variance, variance / 2)


@inlined
def _push(
    lags: Floats, weights: Floats, omega: float, news: tuple[float, float], share: float, edges: tuple[float, float]
) -> float:
    """Move `share` of the way to the next bar, and return the new level."""
    level: float = omega + weights[SIZE, 0] * news[0] + weights[SIGN, 0] * news[1] + weights[LEVEL, 0] * lags[LEVEL, 0]
    for lag in range(lags.shape[1] - 1, 0, -1):
        level += weights[SIZE, lag] * lags[SIZE, lag - 1] + weights[SIGN, lag] * lags[SIGN, lag - 1]
        level += weights[LEVEL, lag] * lags[LEVEL, lag]
        for row in range(3):
            lags[row, lag] = (1 - share) * lags[row, lag] + share * lags[row, lag - 1]
    level = min(max(level, edges[0]), edges[1])
    if share < 1:
        news = (1 - share) * lags[SIZE, 0] + share * news[0], (1 - share) * lags[SIGN, 0] + share * news[1]
        level = (1 - share) * lags[LEVEL, 0] + share * level
    lags[SIZE, 0], lags[SIGN, 0], lags[LEVEL, 0] = news[0], news[1], level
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

    A NaN return is a bar that was not seen. A return that spans several bars is news about the last of them.
    """
    edges = _edges(floor, logarithmic)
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
                level = _push(lags, weights, omega, _no_news(variance, logarithmic), share, edges)
                variance = _variance(level, logarithmic)
            total += bars * variance
            shock *= math.sqrt(variance / total)
        news = _no_news(variance, logarithmic) if math.isnan(shock) else _news(shock, variance, logarithmic)
        variance = _variance(_push(lags, weights, omega, news, min(bars, 1.0), edges), logarithmic)
        out[0, t], out[1, t] = total, variance


@kernel
def drive(errors: Floats, omega: float, weights: Floats, logarithmic: bool, floor: float, lags: Floats) -> Floats:
    """Return two rows: the shock that each unit error makes, and the variance that follows it."""
    out = np.empty((2, len(errors)))
    edges = _edges(floor, logarithmic)
    variance = _variance(lags[LEVEL, 0], logarithmic)
    for t in range(len(errors)):
        shock = errors[t] * math.sqrt(variance)
        variance = _variance(_push(lags, weights, omega, _news(shock, variance, logarithmic), 1.0, edges), logarithmic)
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
    """Fill what each row says of the present and of the next bar. `tail` is a unit error's quantile and shortfall."""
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
    """Fill what each row says of its own forecast."""
    for t in range(len(observations)):
        bars = observations[t, columns.BARS]
        score(observations[t : t + 1], mu, nu, variances[t : t + 1], table[t, columns.LOG_SCORE :])
        error = (observations[t, columns.RETURN] - mu * bars) / math.sqrt(variances[t])
        table[t, columns.PIT] = normal_cdf(error) if math.isinf(nu) else student_cdf(nu, error / math.sqrt(1 - 2 / nu))
        table[t, columns.PRIOR_MEAN] = math.log(variances[t] / (bars * step))
