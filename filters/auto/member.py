"""These kernels step the members, each an assumed-density filter: a normal with the exact posterior's moments.

A function takes a whole bank of members (see `members`), and h is a member's log variance. Calls to exp and log have
loops of their own, so that the other loops vectorise.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from filters.auto import student
from filters.auto.members import (
    BANK,
    BIAS_NOISE,
    DEGREES,
    LEVEL_NOISE,
    LEVERAGE,
    NODE_SPACING,
    NODE_WEIGHTS,
    NODES,
    NOISE,
    OF_A_PACE,
    PERSISTENCE,
    QUICK,
    SLOW,
)
from filters.kernels.addresses import scratch
from filters.kernels.jit import kernel
from filters.types import Floats

_FORGETTING = 0.999  # the share of a member's log score that it keeps from bar to bar
_INSIDE_DEGREES = 8  # of the Student-t error in a log variance that is measured inside a bar
_SHOCK_LIMIT = 6.0  # in standard deviations; the leverage effect of a larger return levels off at this
_LOWEST_LEVEL, _HIGHEST_LEVEL = -200.0, 50.0
_NORMALISERS = student.NORMALISER[DEGREES // 2]
# In _WORK, total, first and second are quadrature sums for the posterior's moments 0, 1 and 2 of the standardised h.
_WORK = np.dtype([(name, "f8", BANK) for name in ("width", "growth", "total", "first", "second")])
_EVIDENCE = np.dtype([("slope", "f8", BANK), ("curvature", "f8", BANK)])
_MOTION = np.dtype([("shock", "f8", BANK), ("persistence", "f8", (2, BANK)), ("noise", "f8", (2, BANK))])
_ROOM = 5 * BANK  # enough for any of these three


@kernel
def log_variance(bank: Any, i: int) -> tuple[float, float]:
    """Return the mean and the variance of a member's h, which is the sum of its three parts."""
    variances = bank.quick_quick[i] + bank.slow_slow[i] + bank.level_level[i]
    covariances = bank.quick_slow[i] + bank.quick_level[i] + bank.slow_level[i]
    return bank.quick[i] + bank.slow[i] + bank.level[i], variances + 2 * covariances


@kernel
def see_return(bank: Any, square: float, break_density: float) -> None:
    """Update h by quadrature on a squared return, as far as no break explains it. Add its log density to each score."""
    work, evidence = carray(scratch(_ROOM), 1, _WORK)[0], carray(scratch(_ROOM), 1, _EVIDENCE)[0]
    for i in range(BANK):
        mean, h_var = log_variance(bank, i)
        h_sd = math.sqrt(h_var)
        work.width[i] = (DEGREES[i] - 2) * math.exp(mean + h_sd * NODES[0])
        work.growth[i] = math.exp(h_sd * NODE_SPACING)
        work.total[i] = work.first[i] = work.second[i] = 0.0
    for node in range(len(NODES)):
        for i in range(BANK):
            term = NODE_WEIGHTS[node] * student.scaled_density(square, work.width[i], DEGREES[i], _NORMALISERS[i])
            work.total[i] += term
            work.first[i] += term * NODES[node]
            work.second[i] += term * NODES[node] ** 2
            work.width[i] *= work.growth[i]
    for i in range(BANK):
        h_var = log_variance(bank, i)[1]
        total = work.total[i]
        unbroken = 1 - break_density / (total + break_density)  # the probability of no break
        shift = work.first[i] / (total + 1e-300)
        ratio = min(max(work.second[i] / (total + 1e-300) - shift * shift, 0.2), 1.5)  # posterior / prior variance
        evidence.slope[i], evidence.curvature[i] = unbroken * shift / math.sqrt(h_var), unbroken * (1 - ratio) / h_var
    _kalman_update(bank, 0.0, evidence)
    for i in range(BANK):
        bank.score[i] = _FORGETTING * bank.score[i] + math.log(work.total[i] + break_density)


@kernel
def jump_to(bank: Any, mean: float, added_var: float, most: float) -> None:
    """Move h to `mean`, half in the level and half in the slow part. The expected variance stays under `most`."""
    for i in range(BANK):
        old_mean, old_var = log_variance(bank, i)
        jump = min(mean, math.log(most) - (old_var + added_var) / 2) - old_mean
        bank.slow[i] += jump / 2
        bank.level[i] += jump / 2
        bank.slow_slow[i] += added_var / 2
        bank.level_level[i] += added_var / 2


@kernel
def see_inside(bank: Any, measured: float, noise: float) -> tuple[float, float, float]:
    """Apply a robust Kalman update for a log variance measured inside the bar with this `noise` variance.

    Return the members' total weight, and their weighted sums of the innovation and of the expected square of the error.
    """
    evidence = carray(scratch(_ROOM), 1, _EVIDENCE)[0]
    weight = innovations = errors = 0.0
    for i in range(BANK):
        mean, h_var = log_variance(bank, i)
        h_var += bank.bias_bias[i] + 2 * (bank.quick_bias[i] + bank.slow_bias[i] + bank.level_bias[i])
        innovation = measured - mean - bank.bias[i]
        t_weight = (_INSIDE_DEGREES + 1) / (_INSIDE_DEGREES + innovation * innovation / (h_var + noise))
        precision = 1 / (h_var + noise / t_weight)
        evidence.slope[i], evidence.curvature[i] = innovation * precision, precision
        left = 1 - h_var * precision
        weight, innovations = weight + bank.weight[i], innovations + bank.weight[i] * innovation
        errors += bank.weight[i] * (t_weight * ((innovation * left) ** 2 + h_var * left))
    _kalman_update(bank, 1.0, evidence)
    return weight, innovations, errors


@kernel
def move_on(bank: Any, deviation_from_drift: float, bars: float) -> None:
    """Apply the Kalman prediction over `bars`, with the leverage effect of the return that has just been seen."""
    motion = carray(scratch(_ROOM), 1, _MOTION)[0]
    for part in (QUICK, SLOW):
        _fill_dynamics(bars, part, motion.persistence[part], motion.noise[part])
    for i in range(BANK):
        motion.shock[i] = deviation_from_drift * math.exp(-0.5 * log_variance(bank, i)[0])
    for i in range(BANK):
        shock = motion.shock[i] / math.sqrt(1 + (motion.shock[i] / _SHOCK_LIMIT) ** 2)
        quick, quick_noise = motion.persistence[QUICK, i], motion.noise[QUICK, i]
        slow, slow_noise = motion.persistence[SLOW, i], motion.noise[SLOW, i]
        uncorrelated = 1 - LEVERAGE[i] ** 2
        bank.quick[i] = quick * bank.quick[i] + quick_noise * LEVERAGE[i] * shock
        bank.slow[i] = slow * bank.slow[i] + slow_noise * LEVERAGE[i] * shock
        bank.level[i] = min(max(bank.level[i], _LOWEST_LEVEL), _HIGHEST_LEVEL)
        bank.quick_quick[i] = bank.quick_quick[i] * quick * quick + quick_noise * quick_noise * uncorrelated
        bank.slow_slow[i] = bank.slow_slow[i] * slow * slow + slow_noise * slow_noise * uncorrelated
        bank.quick_slow[i] = bank.quick_slow[i] * quick * slow
        bank.quick_level[i], bank.quick_bias[i] = bank.quick_level[i] * quick, bank.quick_bias[i] * quick
        bank.slow_level[i], bank.slow_bias[i] = bank.slow_level[i] * slow, bank.slow_bias[i] * slow
        # These variances stop at 1: past that the quadrature is too coarse, and a few bars would shrink them anyway.
        bank.level_level[i] += min(LEVEL_NOISE**2 * bars, max(1 - bank.level_level[i], 0.0))
        bank.bias_bias[i] += min(BIAS_NOISE**2 * bars, max(1 - bank.bias_bias[i], 0.0))


@kernel
def _fill_dynamics(bars: float, part: int, persistences: Floats, noises: Floats) -> None:
    """Work out each member's persistence and noise of a part, over so many bars."""
    for first in range(0, BANK, OF_A_PACE):
        persistence, noise = PERSISTENCE[first, part], NOISE[first, part]
        if bars != 1:
            noise *= math.sqrt((1 - persistence ** (2 * bars)) / (1 - persistence**2))
            persistence **= bars
        for i in range(first, first + OF_A_PACE):
            persistences[i], noises[i] = persistence, noise


@kernel
def _kalman_update(bank: Any, with_bias: float, evidence: Any) -> None:
    """Add c slope to the means and take c cᵀ curvature from the covariances, for c = cov(state, h + with_bias bias)."""
    for i in range(BANK):
        quick = bank.quick_quick[i] + bank.quick_slow[i] + bank.quick_level[i] + with_bias * bank.quick_bias[i]
        slow = bank.quick_slow[i] + bank.slow_slow[i] + bank.slow_level[i] + with_bias * bank.slow_bias[i]
        level = bank.quick_level[i] + bank.slow_level[i] + bank.level_level[i] + with_bias * bank.level_bias[i]
        bias = bank.quick_bias[i] + bank.slow_bias[i] + bank.level_bias[i] + with_bias * bank.bias_bias[i]
        slope, curvature = evidence.slope[i], evidence.curvature[i]
        bank.quick[i] += quick * slope
        bank.slow[i] += slow * slope
        bank.level[i] += level * slope
        bank.bias[i] += bias * slope
        bank.quick_quick[i] -= quick * quick * curvature
        bank.quick_slow[i] -= quick * slow * curvature
        bank.quick_level[i] -= quick * level * curvature
        bank.quick_bias[i] -= quick * bias * curvature
        bank.slow_slow[i] -= slow * slow * curvature
        bank.slow_level[i] -= slow * level * curvature
        bank.slow_bias[i] -= slow * bias * curvature
        bank.level_level[i] -= level * level * curvature
        bank.level_bias[i] -= level * bias * curvature
        bank.bias_bias[i] -= bias * bias * curvature
