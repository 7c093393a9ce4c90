"""These kernels resample a cloud of particles, jitter its parameters, and restart it."""

import math

import numpy as np

from filters.kernels.jit import inlined, vector_kernel
from filters.kernels.maths import clip, exp, f32
from filters.kernels.random import Streams, fill_normal, fill_uniform, uniform
from filters.kernels.resampling import SYSTEMATIC, resample
from filters.particle import layout as at
from filters.types import Floats, Singles

_SHRINKAGE = 0.96  # Liu and West's a: the share of its distance from the cloud's mean that a parameter keeps


@vector_kernel
def renew(cloud: Singles, streams: Streams, numbers: Floats) -> None:
    """Resample, then jitter the copies of each learned parameter so that they differ."""
    count = cloud.shape[1]
    scratch, parents = cloud[at.DRAWS], cloud[at.DRAWS + 1].view(np.int32)
    if numbers[at.RESAMPLER] == SYSTEMATIC:
        scratch[0] = uniform(streams, 0)
    else:
        fill_uniform(streams, scratch)
    resample(int(numbers[at.RESAMPLER]), cloud[at.WEIGHT], scratch, parents)
    for row in range(at.VARIANCE, at.DRAWS):
        if row < at.PARAMETERS or numbers[_prior_index(row) + at.SPREAD] > 0:
            for i in range(count):
                scratch[i] = cloud[row, np.uint32(parents[i])]
            for i in range(count):
                cloud[row, i] = scratch[i]
            if row >= at.PARAMETERS:
                _jitter(cloud, streams, numbers, row)
                numbers[at.DERIVED_FOR] = 0
    for i in range(count):
        cloud[at.WEIGHT, i] = 1
    numbers[at.TOTAL_WEIGHT], numbers[at.UNRENEWED] = count, 0


@inlined
def _jitter(cloud: Singles, streams: Streams, numbers: Floats, row: int) -> None:
    """Apply Liu and West's kernel. A slow drift towards the prior keeps the parameters from freezing."""
    values, noise = cloud[row], cloud[at.DRAWS]
    total = squares = 0.0
    for i in range(values.size):
        total += values[i]
        squares += np.float64(values[i]) * values[i]
    mean = total / values.size
    variance = max(squares / values.size - mean * mean, 0.0)
    centre, spread = _prior_now(numbers, row)
    forget = min(numbers[at.UNRENEWED] / numbers[at.MEMORY], 1.0)
    retained = _SHRINKAGE * (1 - forget)
    shift = f32(mean + forget * (centre - mean) - retained * mean)
    noise_sd = f32(math.sqrt((1 - forget) ** 2 * (1 - _SHRINKAGE**2) * variance + forget * (2 - forget) * spread**2))
    fill_normal(streams, noise)
    for i in range(values.size):
        values[i] = clip(shift + f32(retained) * values[i] + noise_sd * noise[i], -at.LOG_LIMIT, at.LOG_LIMIT)


@vector_kernel
def restart(cloud: Singles, streams: Streams, numbers: Floats, variance: float, spread: float, keep: bool) -> None:
    """Scatter the cloud around a mean `variance`, which becomes its unit, and draw parameters from their priors.

    With `keep`, every other particle holds on to what it had learned, in case the upset does not last.
    """
    noise = cloud[at.DRAWS]
    log_rescale = math.log(numbers[at.UNIT] / variance) if keep else 0.0
    numbers[at.UNIT], numbers[at.LEVEL], numbers[at.RIVAL_CUSUM] = variance, 0, 0
    numbers[at.TOTAL_WEIGHT], numbers[at.UNRENEWED], numbers[at.DERIVED_FOR] = noise.size, 0, 0
    fill_normal(streams, noise)
    for i in range(noise.size):
        cloud[at.LOG_VARIANCE, i] = clip(f32(spread) * (noise[i] - f32(spread / 2)), -at.LOG_LIMIT, at.LOG_LIMIT)
        cloud[at.VARIANCE, i] = exp(cloud[at.LOG_VARIANCE, i])
        cloud[at.WEIGHT, i] = 1
    for row in range(at.PARAMETERS, at.DRAWS):
        centre, prior_sd = _prior_now(numbers, row)
        change = numbers[_prior_index(row) + at.POWER] * log_rescale
        fill_normal(streams, noise)
        for i in range(noise.size):
            value = centre + prior_sd * noise[i]
            if keep and prior_sd > 0 and i % 2:
                value = cloud[row, i] * math.exp(change) if row == at.DRIFT else cloud[row, i] + change
            cloud[row, i] = clip(f32(value), -at.LOG_LIMIT, at.LOG_LIMIT)


@inlined
def _prior_index(row: int) -> int:
    return at.PRIORS + (row - at.PARAMETERS) * at.PRIOR_WIDTH


@inlined
def _prior_now(numbers: Floats, row: int) -> tuple[float, float]:
    """Return a parameter's prior in the present unit. The drift is scaled; the others are logs, and so shift."""
    prior = _prior_index(row)
    level = numbers[at.LEVEL] if numbers[prior + at.RELATIVE] else -math.log(numbers[at.UNIT])
    change = numbers[prior + at.POWER] * level
    if row == at.DRIFT:
        return numbers[prior + at.CENTRE] * math.exp(change), numbers[prior + at.SPREAD] * math.exp(change)
    return numbers[prior + at.CENTRE] + change, numbers[prior + at.SPREAD]
