"""Log variances as a linear state-space model: log(move²) = h + log χ², with log χ² a mixture of seven normals.

The mixture is that of Kim, Shephard and Chib (1998). Within a component the shock e is taken as linear in log e²
(Omori, Chib, Shephard and Nakajima, 2007), which keeps the asymmetric model linear too. Arrays are bars by series.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.kernels.jit import kernel, vector_kernel
from filters.types import Floats

WEIGHTS = np.array([0.00730, 0.10556, 0.00002, 0.04395, 0.34001, 0.24566, 0.25750])
MEANS = np.array([-11.40039, -5.24321, -9.83726, 1.50746, -0.65098, 0.52478, -2.35859])
VARIANCES = np.array([5.79596, 2.61369, 5.17950, 0.16735, 0.64009, 0.34023, 1.26261])

_LOG_HEIGHTS = np.log(WEIGHTS / np.sqrt(VARIANCES))
_PRECISIONS = 1 / VARIANCES
_SHOCKS = np.exp(MEANS / 2 + VARIANCES / 8)  # the mean of |e| in each component

LEVEL, PHI, SIGMA, GAMMA = range(4)  # the rows of `dynamics`


class Linear(NamedTuple):
    """Given the components: `seen` is h plus noise of `precision`, and e is `shock` (1 + (`seen` - h) / 2)."""

    seen: Floats
    precision: Floats  # 0 where the move is missing
    shock: Floats


@kernel
def draw_components(moves: Floats, paths: Floats, dynamics: Floats, uniforms: Floats, linear: Linear) -> None:
    """Draw a component for each move, and fill `linear`."""
    bars, count = moves.shape
    weights = np.empty(7)
    for bar in range(bars):
        for series in range(count):
            move, level, gamma = moves[bar, series], dynamics[LEVEL, series], dynamics[GAMMA, series]
            if math.isnan(move):
                linear.seen[bar, series] = linear.precision[bar, series] = linear.shock[bar, series] = 0.0
                continue
            seen = math.log(move**2 + 1e-12)
            gap, sign = seen - paths[bar, series], math.copysign(1.0, move)
            for part in range(7):
                weights[part] = _LOG_HEIGHTS[part] - (gap - MEANS[part]) ** 2 * _PRECISIONS[part] / 2
            if gamma != 0 and bar + 1 < bars:
                change = paths[bar + 1, series] - level - dynamics[PHI, series] * (paths[bar, series] - level)
                for part in range(7):
                    shock = sign * _SHOCKS[part] * (1 + (gap - MEANS[part]) / 2)
                    weights[part] -= ((change + gamma * shock) / dynamics[SIGMA, series]) ** 2 / 2
            top, total, chosen = weights[0], 0.0, 0
            for part in range(1, 7):
                top = max(top, weights[part])
            for part in range(7):
                total += math.exp(weights[part] - top)
                weights[part] = total
            for part in range(6):
                chosen += weights[part] < uniforms[bar, series] * total
            linear.seen[bar, series] = seen - MEANS[chosen]
            linear.precision[bar, series] = _PRECISIONS[chosen]
            linear.shock[bar, series] = sign * _SHOCKS[chosen]


@vector_kernel
def kalman(linear: Linear, dynamics: Floats, means: Floats, doubts: Floats) -> Floats:
    """Each series' log-likelihood, up to a constant. Leaves the filtered moments of h - level in the last two."""
    seen, precision, shock = linear
    bars, count = seen.shape
    mean, doubt, product, total = np.zeros(count), np.empty(count), np.ones(count), np.zeros(count)
    for series in range(count):
        doubt[series] = (dynamics[SIGMA, series] ** 2 + dynamics[GAMMA, series] ** 2) / (1 - dynamics[PHI, series] ** 2)
    for bar in range(bars):
        for series in range(count):
            deviation = seen[bar, series] - dynamics[LEVEL, series]
            widening = 1 + doubt[series] * precision[bar, series]
            error, narrowing = deviation - mean[series], 1 / widening
            pull = error * precision[bar, series] * narrowing
            product[series] *= widening
            total[series] -= error * pull / 2
            filtered, remaining = mean[series] + doubt[series] * pull, doubt[series] * narrowing
            means[bar, series], doubts[bar, series] = filtered, remaining
            push = dynamics[GAMMA, series] * shock[bar, series]
            slope = dynamics[PHI, series] + push / 2
            mean[series] = slope * filtered - push * (1 + deviation / 2)
            doubt[series] = slope**2 * remaining + dynamics[SIGMA, series] ** 2
        if bar % 32 == 31 or bar == bars - 1:
            for series in range(count):
                total[series] -= math.log(product[series]) / 2
                product[series] = 1.0
    return total


@kernel
def draw_paths(linear: Linear, dynamics: Floats, means: Floats, doubts: Floats, normals: Floats, paths: Floats) -> None:
    """The simulation smoother: draw the log variances backwards from what `kalman` left."""
    bars, count = paths.shape
    for bar in range(bars - 1, -1, -1):
        for series in range(count):
            level, mean, doubt = dynamics[LEVEL, series], means[bar, series], doubts[bar, series]
            if bar + 1 < bars:
                push = dynamics[GAMMA, series] * linear.shock[bar, series]
                slope, noise = dynamics[PHI, series] + push / 2, dynamics[SIGMA, series] ** 2
                expected = level + slope * mean - push * (1 + (linear.seen[bar, series] - level) / 2)
                share = doubt / (slope**2 * doubt + noise)
                mean += share * slope * (paths[bar + 1, series] - expected)
                doubt = share * noise
            paths[bar, series] = level + mean + math.sqrt(doubt) * normals[bar, series]
