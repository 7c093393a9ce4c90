"""Heston's step draws the variance from its exact CIR transition, then weighs the return given the old and new one."""

import math

import numpy as np

from filters.kernels.densities import log_noncentral_chi_square
from filters.kernels.jit import inlined, kernel, vector_kernel
from filters.kernels.maths import clip, exp, f32, log, one_minus_exp, sqrt
from filters.kernels.random import LANES, Streams, fill_noncentral_chi_square, normal_pair, uniform
from filters.particle import layout as at
from filters.particle.diffusion import ATANH_RHO, LOG_KAPPA, LOG_THETA, LOG_XI, convexity, correlation
from filters.particle.engine import Sums, Weighing, advance, weigh
from filters.types import Floats, Integers, Singles

PROPOSALS = ("transition", "gaussian", "chi-square")
TRANSITION, GAUSSIAN, CHI_SQUARE = range(3)
PROPOSAL = at.MODEL_SETTINGS + 1

# The next variance is SCALE times DRAWN, a noncentral chi-square of DEGREES and CENTRALITY. PULL is 1 - exp(-kappa t).
KAPPA, THETA, XI, RHO, PULL, SCALE, DEGREES, CENTRALITY, DRAWN, GUIDED, ROWS = range(at.MODEL_ROWS, at.MODEL_ROWS + 11)

_UNGUIDED = 0.1  # the share of a guided proposal that is the transition, which keeps every weight under ten
_NEGLIGIBLE = 1e-3  # of theta: the variance can touch zero, and its logarithm is not followed there


@vector_kernel
def _derive(cloud: Singles, numbers: Floats, bars: f32) -> None:
    for i in range(cloud.shape[1]):
        kappa, theta, xi = exp(cloud[LOG_KAPPA, i]), exp(cloud[LOG_THETA, i]), exp(cloud[LOG_XI, i])
        cloud[KAPPA, i], cloud[THETA, i], cloud[XI, i] = kappa, theta, xi
        cloud[RHO, i] = correlation(cloud[ATANH_RHO, i])
    for i in range(cloud.shape[1]):
        cloud[PULL, i] = one_minus_exp(cloud[KAPPA, i] * bars)
        per_degree = cloud[XI, i] * cloud[XI, i] / (f32(4) * cloud[KAPPA, i])
        cloud[SCALE, i], cloud[DEGREES, i] = per_degree * cloud[PULL, i], cloud[THETA, i] / per_degree


@vector_kernel
def _draw_transition(cloud: Singles, streams: Streams) -> None:
    for i in range(cloud.shape[1]):
        cloud[CENTRALITY, i] = cloud[at.VARIANCE, i] * (f32(1) - cloud[PULL, i]) / cloud[SCALE, i]
    fill_noncentral_chi_square(streams, cloud[DEGREES], cloud[CENTRALITY], cloud[DRAWN], cloud[at.DRAWS :])


@vector_kernel
def _settle(cloud: Singles, numbers: Floats, move: f32, bars: f32) -> None:
    """Move to the drawn variance, and fill RESIDUAL and PRECISION. The integrated variance also holds over a gap."""
    ito = convexity(numbers)
    for i in range(cloud.shape[1]):
        old, theta, rho = cloud[at.VARIANCE, i], cloud[THETA, i], cloud[RHO, i]
        new = clip(cloud[SCALE, i] * cloud[DRAWN, i], at.LEAST_VARIANCE, at.MOST_VARIANCE)
        bend = cloud[PULL, i] / (f32(2) - cloud[PULL, i])  # tanh(kappa t / 2)
        end_weight = clip(f32(2) * bend / (cloud[KAPPA, i] * bars), 0, 1)  # 1 gives the paper's trapezoid rule
        integral = bars * (end_weight * f32(0.5) * (old + new) + (f32(1) - end_weight) * theta)
        leverage = rho / cloud[XI, i] * (new - old + bend * (old + new - f32(2) * theta))
        precision = f32(1) / sqrt((f32(1) - rho * rho * end_weight) * integral)
        cloud[at.RESIDUAL, i] = (move - cloud[at.DRIFT, i] * bars + ito * integral - leverage) * precision
        cloud[at.PRECISION, i], cloud[at.VARIANCE, i] = precision, new
    for i in range(cloud.shape[1]):
        cloud[at.LOG_VARIANCE, i] = log(max(cloud[at.VARIANCE, i], f32(_NEGLIGIBLE) * cloud[THETA, i]))


@kernel
def _guide(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> None:
    """Redraw most particles from a proposal given the return, and apply the importance weight, transition / proposal.

    Given the return, the variance's mean shifts by xi rho times the surprise, and 1 - rho² of its noise is left. The
    two proposals are a normal and a scaled chi-square with that mean and noise. All is in multiples of SCALE.
    """
    gaussian = numbers[PROPOSAL] == GAUSSIAN
    ito = convexity(numbers)
    # These three rows are not in use until `_settle` fills them, so they serve as scratch space.
    degrees, centrality, mean = cloud[at.RESIDUAL], cloud[at.PRECISION], cloud[at.LOG_VARIANCE]
    for i in range(cloud.shape[1]):
        surprise = move - (cloud[at.DRIFT, i] - ito * cloud[at.VARIANCE, i]) * bars
        shifted = cloud[CENTRALITY, i] + cloud[XI, i] * cloud[RHO, i] * surprise / cloud[SCALE, i]
        left = f32(1) - cloud[RHO, i] * cloud[RHO, i]
        degrees[i], centrality[i], mean[i] = cloud[DEGREES, i] / left, max(shifted, f32(0)) / left, shifted
    if not gaussian:
        fill_noncentral_chi_square(streams, degrees, centrality, cloud[GUIDED], cloud[at.DRAWS :])
    for i in range(cloud.shape[1]):
        left = 1 - cloud[RHO, i] ** 2
        centre = cloud[DEGREES, i] + mean[i]
        noise = math.sqrt(left * (2 * cloud[DEGREES, i] + 4 * cloud[CENTRALITY, i]))
        if uniform(streams, i % LANES) > _UNGUIDED:
            cloud[DRAWN, i] = (
                centre + noise * normal_pair(streams, i % LANES)[0] if gaussian else left * cloud[GUIDED, i]
            )
        x = np.float64(cloud[DRAWN, i])
        if not x > 0:  # holding it at zero instead would bias the weights
            cloud[at.WEIGHT, i] = 0
            continue
        if gaussian:
            guided = -(((x - centre) / noise) ** 2) / 2 - math.log(noise * math.sqrt(2 * math.pi))
        else:
            guided = _log_density(x / left, degrees[i], centrality[i]) - math.log(left)
        odds = math.exp(guided - _log_density(x, cloud[DEGREES, i], cloud[CENTRALITY, i]))
        cloud[at.WEIGHT, i] /= _UNGUIDED + (1 - _UNGUIDED) * odds


@inlined
def _log_density(x: float, degrees: f32, centrality: f32) -> float:
    return log_noncentral_chi_square(x, np.float64(degrees) + 1e-9, np.float64(centrality))


@inlined
def _observe(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> Weighing:
    _draw_transition(cloud, streams)
    if numbers[PROPOSAL] != TRANSITION:
        _guide(cloud, streams, numbers, move, bars)
    _settle(cloud, numbers, move, bars)
    return weigh(cloud, numbers, move, bars)


@vector_kernel
def _expect(cloud: Singles, numbers: Floats) -> Sums:
    sum_v = sum_v2 = drift = f32(0)
    for i in range(cloud.shape[1]):
        weight, carried = cloud[at.WEIGHT, i], clip(cloud[PULL, i] / cloud[KAPPA, i], 0, 1)
        variance = carried * cloud[at.VARIANCE, i] + (f32(1) - carried) * cloud[THETA, i]
        sum_v += weight * variance
        sum_v2 += weight * variance * (variance + f32(4 / 3) * cloud[SCALE, i])
        drift += weight * cloud[at.DRIFT, i]
    return sum_v, sum_v2, drift - convexity(numbers) * sum_v


@kernel
def advance_heston(place: Integers, table: Floats) -> None:
    advance(place, table, _derive, _observe, _expect)
