"""This module makes log variances a linear state-space model: log(move²) = h + log χ², a mixture of seven normals.

The mixture is that of Kim, Shephard and Chib (1998). Within a component the shock e is taken as linear in log e²
(Omori, Chib, Shephard and Nakajima, 2007), which keeps the asymmetric model linear too. Arrays are bars by series.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.kernels.jit import kernel, vector_kernel
from filters.kernels.maths import clip, exp, f32, log
from filters.kernels.random import Streams, fill_uniform
from filters.types import Floats, Singles

WEIGHTS = np.array([0.00730, 0.10556, 0.00002, 0.04395, 0.34001, 0.24566, 0.25750])
MEANS = np.array([-11.40039, -5.24321, -9.83726, 1.50746, -0.65098, 0.52478, -2.35859])
VARIANCES = np.array([5.79596, 2.61369, 5.17950, 0.16735, 0.64009, 0.34023, 1.26261])

_LOG_HEIGHTS = np.log(WEIGHTS / np.sqrt(VARIANCES))
_PRECISIONS = 1 / VARIANCES
_SHOCKS = np.exp(MEANS / 2 + VARIANCES / 8)  # the mean of |e| in each component
_BLOCK = 256  # moves in a batch

LEVEL, PHI, SIGMA, GAMMA = range(4)  # the rows of `dynamics`


class Linear(NamedTuple):
    """Given the components, `seen` is h plus noise of `precision`, and e is `shock` (1 + (`seen` - h) / 2)."""

    seen: Floats
    precision: Floats  # 0 where the move is missing
    shock: Floats


def linearise(moves: Floats, paths: Floats, dynamics: Floats, streams: Streams) -> Linear:
    """Draw a component for each move, given the log variances before and after it."""
    level, phi, sigma, gamma = dynamics
    changes, pushes, uniforms = np.zeros((3, *moves.shape), np.float32)
    if asymmetric := int(np.flatnonzero(gamma).max(initial=-1)) + 1:
        deviations = paths[:, :asymmetric] - level[:asymmetric]
        changes[:-1, :asymmetric] = (deviations[1:] - phi[:asymmetric] * deviations[:-1]) / sigma[:asymmetric]
        pushes[:-1, :asymmetric] = np.sign(moves[:-1, :asymmetric]) * (gamma / sigma)[:asymmetric]
    fill_uniform(streams, uniforms.ravel())
    drawn = _draw_components(moves.ravel(), paths.ravel(), changes.ravel(), pushes.ravel(), uniforms.ravel())
    return Linear(*drawn.reshape(3, *moves.shape))


@vector_kernel
def _draw_components(moves: Floats, paths: Floats, changes: Singles, pushes: Singles, uniforms: Singles) -> Floats:
    """Return the rows of a `Linear`. The moves are taken in batches, so that the inner loops vectorise."""
    drawn = np.empty((3, len(moves)))
    seen, precision, shock = drawn[0], drawn[1], drawn[2]
    weights = np.empty((7, _BLOCK), np.float32)
    logs, gaps, tops = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    totals = np.empty(_BLOCK, np.float32)
    for start in range(0, len(moves), _BLOCK):
        move, path, change, push = moves[start:], paths[start:], changes[start:], pushes[start:]
        size = min(_BLOCK, len(move))
        for i in range(size):
            logs[i] = log(clip(f32(move[i] * move[i]), 1e-12, 1e30))
            gaps[i] = logs[i] - f32(path[i])
            tops[i], totals[i] = f32(-1e30), f32(0)
        for part in range(7):
            weight, height, mean = weights[part], f32(_LOG_HEIGHTS[part]), f32(MEANS[part])
            sharpness, typical = f32(_PRECISIONS[part]), f32(_SHOCKS[part])
            for i in range(size):
                off = gaps[i] - mean
                noise = change[i] + push[i] * typical * (f32(1) + f32(0.5) * off)
                weight[i] = height - f32(0.5) * (off * off * sharpness + noise * noise)
                tops[i] = weight[i] if weight[i] > tops[i] else tops[i]
        for part in range(7):
            weight = weights[part]
            for i in range(size):
                totals[i] += exp(weight[i] - tops[i])
                weight[i] = totals[i]
        for i in range(size):
            mark = uniforms[start + i] * totals[i]
            chosen = 0
            known = not math.isnan(move[i])
            for part in range(6):
                chosen += weights[part, i] < mark
            seen[start + i] = logs[i] - MEANS[chosen]
            precision[start + i] = _PRECISIONS[chosen] * known
            shock[start + i] = math.copysign(_SHOCKS[chosen], move[i]) * known
    return drawn


@vector_kernel
def kalman(linear: Linear, dynamics: Floats, means: Floats, variances: Floats) -> Floats:
    """Run the Kalman filter into `means` and `variances`. Return each series' log-likelihood, up to a constant."""
    seen, precision, shock = linear
    bars, count = seen.shape
    mean, var, product, total = np.zeros(count), np.empty(count), np.ones(count), np.zeros(count)
    level, phi, noise, gamma = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for series in range(count):
        level[series], phi[series] = dynamics[LEVEL, series], dynamics[PHI, series]
        noise[series], gamma[series] = dynamics[SIGMA, series] ** 2, dynamics[GAMMA, series]
        var[series] = (noise[series] + gamma[series] ** 2) / (1 - phi[series] ** 2)
    for bar in range(bars):
        for series in range(count):
            deviation = seen[bar, series] - level[series]
            widening = 1 + var[series] * precision[bar, series]
            error = deviation - mean[series]
            narrowing = 1 / widening
            pull = error * precision[bar, series] * narrowing
            product[series] *= widening
            total[series] -= error * pull / 2
            filtered, remaining = mean[series] + var[series] * pull, var[series] * narrowing
            means[bar, series], variances[bar, series] = filtered, remaining
            leverage = gamma[series] * shock[bar, series]
            slope = phi[series] + leverage / 2
            mean[series] = slope * filtered - leverage * (1 + deviation / 2)
            var[series] = slope**2 * remaining + noise[series]
        if bar % 32 == 31 or bar == bars - 1:  # a log is slow, so it is taken of a product of 32 terms
            for series in range(count):
                total[series] -= math.log(product[series]) / 2
                product[series] = 1.0
    return total


@kernel
def draw_paths(
    linear: Linear, dynamics: Floats, means: Floats, variances: Floats, normals: Singles, paths: Floats
) -> None:
    """Draw the log variances into `paths` from what `kalman` left: forward filtering, backward sampling."""
    bars, count = paths.shape
    for bar in range(bars - 1, -1, -1):
        for series in range(count):
            level, mean, var = dynamics[LEVEL, series], means[bar, series], variances[bar, series]
            if bar + 1 < bars:
                leverage = dynamics[GAMMA, series] * linear.shock[bar, series]
                slope, noise = dynamics[PHI, series] + leverage / 2, dynamics[SIGMA, series] ** 2
                expected = level + slope * mean - leverage * (1 + (linear.seen[bar, series] - level) / 2)
                share = var / (slope**2 * var + noise)
                mean += share * slope * (paths[bar + 1, series] - expected)
                var = share * noise
            paths[bar, series] = level + mean + math.sqrt(var) * normals[bar, series]
