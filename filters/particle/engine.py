"""This is the particle filter's step (sequential importance resampling). A model supplies three kernels to `advance`.

- `derive(cloud, numbers, bars)` works out each particle's coefficients for a step of that length.
- `observe(cloud, streams, numbers, move, bars)` moves the particles, fills RESIDUAL and PRECISION, and calls `weigh`.
- `expect(cloud, numbers)` gives weighted sums of the next return's variance, its square, and the return's mean.

`cloud` has a column for each particle, and `numbers` has the filter's scalars; `layout` names the places in both.
No cloud can follow a market that leaps far outside it. So a rival model runs beside it: a Student-t whose variance is
an EWMA of squared returns. When a CUSUM finds the rival a million times likelier, the cloud restarts at that variance.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numba import carray

from filters import columns
from filters.kernels.addresses import pointer
from filters.kernels.jit import inlined, kernel, vector_kernel
from filters.kernels.maths import exp, f32, normal_tail
from filters.kernels.random import LANES, Streams
from filters.particle import layout as at
from filters.particle.renewal import renew, restart
from filters.particle.tails import tail_losses
from filters.types import Floats, Integers, Singles

Weighing: TypeAlias = tuple[float, float, float, float]
Sums: TypeAlias = tuple[f32, f32, f32]
Derive: TypeAlias = Callable[[Singles, Floats, f32], None]
Observe: TypeAlias = Callable[[Singles, Streams, Floats, f32, f32], Weighing]
Expect: TypeAlias = Callable[[Singles, Floats], Sums]

OPENING_MOVES = 10  # a model that is not told the scale of returns takes it from this many
_RIVAL_ODDS = 1e-6  # the rival's weight in the forecast density; its inverse is the CUSUM's threshold
_RIVAL_HANDICAP = 0.25  # in log density a bar: a cloud that is merely imperfect is left alone
_RIVAL_GAIN = 0.2  # the weight of the newest square in its EWMA
_RESTART_SPREAD = 0.7  # the standard deviation of the log variance after a restart
_LEVEL_BARS = 250  # the memory of numbers[LEVEL]
_SMALLEST_MOVE, _LARGEST_MOVE = 1e-40, 1e40


def place_of(cloud: Singles, streams: Streams, numbers: Floats) -> Integers:
    """Return the addresses of a filter's arrays. A kernel is called much faster with these than with the arrays."""
    return np.array([cloud.ctypes.data, *cloud.shape, streams.ctypes.data, numbers.ctypes.data], np.int64)


@inlined
def advance(place: Integers, table: Floats, derive: Derive, observe: Observe, expect: Expect) -> None:
    """Step the filter at a `place_of` by each row. A row holds (return, bars), and is overwritten by the estimate."""
    cloud = carray(pointer(place[0]), (place[1], place[2]), np.float32)
    streams = carray(pointer(place[3]), 4 * LANES, np.uint32)
    numbers = carray(pointer(place[4]), at.NUMBERS, np.float64)
    for index in range(table.shape[0]):
        row = table[index]
        move = min(max(row[columns.RETURN], -_LARGEST_MOVE), _LARGEST_MOVE)
        bars = row[columns.BARS]
        filtering = _begin(cloud, streams, numbers, move, bars, row)
        if numbers[at.UNIT] == 0:
            continue
        if filtering:
            span = f32(min(max(bars, 1e-9), 1e9))
            if numbers[at.DERIVED_FOR] != span:
                derive(cloud, numbers, span)
                numbers[at.DERIVED_FOR] = span
            in_units = f32(min(max(move / math.sqrt(numbers[at.UNIT]), -1e9), 1e9))
            _check_rival(cloud, streams, numbers, move, bars, observe(cloud, streams, numbers, in_units, span), row)
        if numbers[at.DERIVED_FOR] != 1:
            derive(cloud, numbers, f32(1))
            numbers[at.DERIVED_FOR] = 1
        _report(cloud, numbers, expect(cloud, numbers), row)


@vector_kernel
def weigh(cloud: Singles, numbers: Floats, move: f32, bars: f32) -> Weighing:
    """Multiply the weights by the likelihood. Return the density in units, the PIT, and prior ln v's mean and sd."""
    deviation = math.sqrt(numbers[at.EXPECTED] * bars)
    rescale = f32(deviation / numbers[at.TOTAL_WEIGHT])  # keeps the new weights' sum near 1
    unseen = f32(0 if move else _unseen_variance(numbers) * bars)
    origin = cloud[at.LOG_VARIANCE, 0]
    old_total = total = pit_sum = log_sum = log_square_sum = f32(0)
    for i in range(cloud.shape[1]):
        weight, z, precision = cloud[at.WEIGHT, i], cloud[at.RESIDUAL, i], cloud[at.PRECISION, i]
        exponent = f32(-0.5) * (z * z + unseen * precision * precision)
        bell = exp(exponent) if exponent > f32(-40) else f32(0)
        tail = normal_tail(z, bell)
        offset = cloud[at.LOG_VARIANCE, i] - origin
        old_total += weight
        pit_sum += weight * (tail if z < f32(0) else f32(1) - tail)
        log_sum += weight * offset
        log_square_sum += weight * offset * offset
        weight *= bell * precision * rescale
        weight = weight if weight > f32(1e-18) else f32(0)  # denormal numbers are slow
        total += weight
        cloud[at.WEIGHT, i] = weight
    numbers[at.TOTAL_WEIGHT] = total
    mean = float(log_sum / old_total)
    spread = math.sqrt(max(float(log_square_sum / old_total) - mean * mean, 0.0))
    return float(total) / (deviation * math.sqrt(2 * math.pi)), float(pit_sum / old_total), float(origin + mean), spread


@inlined
def _unseen_variance(numbers: Floats) -> float:
    """Return the variance that a zero return is taken to hide: a move under one tick, or a stale price.

    Taken at its word, a run of zeros would drive the variance to nothing, and the next tick would look like a crash.
    """
    return float(min(0.01 + 0.05 * numbers[at.STILL], 0.25) * numbers[at.RECENT] / numbers[at.UNIT])


@kernel
def _begin(cloud: Singles, streams: Streams, numbers: Floats, move: float, bars: float, row: Floats) -> bool:
    """Prepare the particles for a return. Return False while the first returns are only setting the scale."""
    for column in range(row.size):
        row[column] = math.nan
    numbers[at.PRIOR_UNIT] = numbers[at.UNIT]
    if numbers[at.OPENING] == 0:
        numbers[at.UNRENEWED] += bars
        if numbers[at.SAMPLE_SIZE] < numbers[at.LEAST_SAMPLE]:
            renew(cloud, streams, numbers)
        return True
    if numbers[at.UNIT] > 0:
        density, row[columns.PIT] = _rival(move, numbers[at.RECENT] * bars)
        row[columns.LOG_SCORE] = math.log(max(density, 1e-300))
    moves = OPENING_MOVES - numbers[at.OPENING] + 1
    if _update_ewma(numbers, move, bars, 1 / moves):
        numbers[at.OPENING] -= 1
        restart(cloud, streams, numbers, numbers[at.RECENT], math.sqrt(2 / moves), False)
    return False


@kernel
def _check_rival(
    cloud: Singles, streams: Streams, numbers: Floats, move: float, bars: float, weighing: Weighing, row: Floats
) -> None:
    """Score the return, and start afresh if the rival has become far likelier than the cloud."""
    density, pit, prior_mean, prior_spread = weighing
    density = density / math.sqrt(numbers[at.UNIT]) if density < math.inf else 0.0
    rival, rival_pit = _rival(move, numbers[at.RECENT] * bars)
    row[columns.LOG_SCORE] = math.log(max((1 - _RIVAL_ODDS) * density + _RIVAL_ODDS * rival, 1e-300))
    row[columns.PIT] = (1 - _RIVAL_ODDS) * min(pit, 1.0) + _RIVAL_ODDS * rival_pit if move and pit >= 0 else rival_pit
    row[columns.PRIOR_MEAN], row[columns.PRIOR_SPREAD] = prior_mean + _log_annual_unit(numbers), prior_spread
    evidence = math.log(rival / density) if density > 0 else math.inf
    numbers[at.RIVAL_CUSUM] = max(numbers[at.RIVAL_CUSUM] + evidence - _RIVAL_HANDICAP, 0.0)
    _update_ewma(numbers, move, bars, _RIVAL_GAIN)
    if numbers[at.RIVAL_CUSUM] > -math.log(_RIVAL_ODDS):
        restart(cloud, streams, numbers, numbers[at.RECENT], _RESTART_SPREAD, True)


@inlined
def _rival(move: float, variance: float) -> tuple[float, float]:
    """Return the density and the cumulative probability of a Student-t with five degrees of freedom."""
    scale = math.sqrt(3 * variance)
    t = move / scale
    bell = 1 / (1 + t * t)
    below = 0.5 + (math.atan(t) + t * bell * (1 + 2 / 3 * bell)) / math.pi
    return 8 / (3 * math.pi * scale) * bell * bell * bell, min(max(below, 0.0), 1.0)


@inlined
def _update_ewma(numbers: Floats, move: float, bars: float, gain: float) -> bool:
    """Add a move to the rival's EWMA, spread over the bars since the price last moved. Return False for a zero."""
    numbers[at.STILL] += bars
    if abs(move) < _SMALLEST_MOVE:
        return False
    numbers[at.RECENT] += gain * (move * move / max(numbers[at.STILL], 1e-9) - numbers[at.RECENT])
    numbers[at.STILL] = 0
    return True


@vector_kernel
def _moments(cloud: Singles) -> tuple[f32, f32, f32, f32, f32]:
    origin = cloud[at.LOG_VARIANCE, 0]
    squared_weights = sum_v = sum_v2 = sum_log = sum_log2 = f32(0)
    for i in range(cloud.shape[1]):
        weight, variance, offset = cloud[at.WEIGHT, i], cloud[at.VARIANCE, i], cloud[at.LOG_VARIANCE, i] - origin
        squared_weights += weight * weight
        sum_v += weight * variance
        sum_v2 += weight * variance * variance
        sum_log += weight * offset
        sum_log2 += weight * offset * offset
    return squared_weights, sum_v, sum_v2, sum_log, sum_log2


@kernel
def _report(cloud: Singles, numbers: Floats, expected: Sums, row: Floats) -> None:
    """Describe the posterior and the next return. Quantiles are those of lognormal variances with the same moments."""
    squared_weights, sum_v, sum_v2, sum_log, sum_log2 = _moments(cloud)
    total = numbers[at.TOTAL_WEIGHT]
    unit = numbers[at.UNIT]
    annual = _log_annual_unit(numbers)
    numbers[at.SAMPLE_SIZE] = row[columns.SAMPLE_SIZE] = min(max(total * total / squared_weights, 1), cloud.shape[1])
    mean = cloud[at.LOG_VARIANCE, 0] + sum_log / total
    spread = math.sqrt(max(sum_log2 / total - (sum_log / total) ** 2, 0.0))
    row[columns.POSTERIOR_MEAN], row[columns.POSTERIOR_SPREAD] = mean + annual, spread
    if math.isnan(row[columns.PRIOR_MEAN]):
        row[columns.PRIOR_MEAN], row[columns.PRIOR_SPREAD] = mean + annual, spread
    numbers[at.LEVEL] += (mean - numbers[at.LEVEL]) / _LEVEL_BARS

    # A posterior is skewed, so the band's low edge comes from the moments of ln v, and its high edge from those of v.
    variance = row[columns.VARIANCE] = sum_v / total * math.exp(annual)
    upper = _log_spread(sum_v / total, sum_v2 / total)
    row[columns.VOLATILITY_LOW] = math.sqrt(min(math.exp(mean + annual - columns.BAND_SPREADS * spread), variance))
    row[columns.VOLATILITY_HIGH] = math.sqrt(variance * math.exp(upper * (columns.BAND_SPREADS - upper / 2)))

    numbers[at.EXPECTED] = expected[0] / total
    row[columns.NEXT_VARIANCE] = numbers[at.EXPECTED] * unit
    loss, shortfall = tail_losses(_log_spread(expected[0] / total, expected[1] / total))
    deviation = math.sqrt(row[columns.NEXT_VARIANCE])
    drift = expected[2] / total * math.sqrt(unit)
    row[columns.VALUE_AT_RISK] = loss * deviation - drift
    row[columns.EXPECTED_SHORTFALL] = shortfall * deviation - drift


@inlined
def _log_spread(mean: float, mean_square: float) -> float:
    """Return the sd of the log of a lognormal with these moments, capped where its 95% point would stop rising."""
    ratio = mean_square / (mean * mean)
    return min(math.sqrt(math.log(ratio)), columns.BAND_SPREADS) if ratio > 1 else 0.0


@inlined
def _log_annual_unit(numbers: Floats) -> float:
    return math.log(numbers[at.UNIT]) - float(numbers[at.LOG_STEP])
