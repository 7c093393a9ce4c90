"""The two uGARCH filters share these kernels, which do all of a step except to draw the variance's rise."""

from filters.kernels.jit import inlined, vector_kernel
from filters.kernels.maths import clip, exp, f32, log, one_minus_exp, sqrt
from filters.particle import layout as at
from filters.particle.engine import Sums, Weighing, weigh
from filters.types import Floats, Singles

LOG_OMEGA, LOG_ALPHA, LOG_BETA_GAP = range(at.DRIFT + 1, at.DRIFT + 4)  # the gap is 1 - beta
ETA_VARIANCE, BETA_IS_LEARNED, WARM_UP = range(at.MODEL_SETTINGS, at.MODEL_SETTINGS + 3)

# The next variance is OMEGA + (BETA + RISE) v, where RISE is a draw of alpha eta², and GAIN is its mean.
OMEGA, GAIN, BETA, RISE, PRIOR_VARIANCE, PRIOR_WEIGHT, ROWS = range(at.MODEL_ROWS, at.MODEL_ROWS + 7)

MOST_PERSISTENCE = 0.999999


@vector_kernel
def derive(cloud: Singles, numbers: Floats, bars: f32) -> None:
    """Fill OMEGA, GAIN and BETA for a step of `bars`. The mean is that of so many bars; the noise grows as √bars."""
    eta_variance = f32(numbers[ETA_VARIANCE])
    beta_is_learned = numbers[BETA_IS_LEARNED] > 0
    for i in range(cloud.shape[1]):
        gain, beta = eta_variance * exp(cloud[LOG_ALPHA, i]), clip(f32(1) - exp(cloud[LOG_BETA_GAP, i]), 0, 1)
        gain = clip(gain, 1e-12, f32(MOST_PERSISTENCE) - (f32(0) if beta_is_learned else beta))
        cloud[OMEGA, i], cloud[GAIN, i] = exp(cloud[LOG_OMEGA, i]), gain
        cloud[BETA, i] = clip(beta, 0, f32(MOST_PERSISTENCE) - gain)
    if bars != 1:
        for i in range(cloud.shape[1]):
            persistence = cloud[GAIN, i] + cloud[BETA, i]
            rate = -log(persistence)
            share = cloud[GAIN, i] / persistence
            reversion = one_minus_exp(rate * bars)
            share = clip(share * sqrt(bars), 0, max(share, f32(0.5)))
            cloud[OMEGA, i] *= reversion / one_minus_exp(rate)
            cloud[GAIN, i] = max((f32(1) - reversion) * share, f32(1e-12))
            cloud[BETA, i] = (f32(1) - reversion) * (f32(1) - share)


@inlined
def settle(cloud: Singles, numbers: Floats, move: f32, bars: f32) -> Weighing:
    """Step the variance with the drawn RISE, copy the prior cloud for `UGarch.clouds`, and weigh by the return."""
    for i in range(cloud.shape[1]):
        variance = cloud[OMEGA, i] + (cloud[BETA, i] + cloud[RISE, i]) * cloud[at.VARIANCE, i]
        variance = clip(variance, at.LEAST_VARIANCE, at.MOST_VARIANCE)
        precision = f32(1) / sqrt(variance * bars)
        cloud[at.VARIANCE, i] = variance
        cloud[at.RESIDUAL, i], cloud[at.PRECISION, i] = (move - cloud[at.DRIFT, i] * bars) * precision, precision
    for i in range(cloud.shape[1]):
        cloud[at.LOG_VARIANCE, i] = log(cloud[at.VARIANCE, i])
        cloud[PRIOR_VARIANCE, i], cloud[PRIOR_WEIGHT, i] = cloud[at.VARIANCE, i], cloud[at.WEIGHT, i]
    return weigh(cloud, numbers, move, bars)


@vector_kernel
def expect(cloud: Singles, numbers: Floats) -> Sums:
    sum_v = sum_v2 = drift = f32(0)
    for i in range(cloud.shape[1]):
        weight, rise = cloud[at.WEIGHT, i], cloud[GAIN, i] * cloud[at.VARIANCE, i]
        variance = cloud[OMEGA, i] + cloud[BETA, i] * cloud[at.VARIANCE, i] + rise
        sum_v += weight * variance
        sum_v2 += weight * (variance * variance + f32(2) * rise * rise)
        drift += weight * cloud[at.DRIFT, i]
    return sum_v, sum_v2, drift
