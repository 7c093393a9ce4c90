"""One member's step. Its belief is a normal distribution, matched by moments to the exact posterior after each bar."""

import math

from filters.auto import student
from filters.auto.members import (
    BIAS,
    BIAS_NOISE,
    LEVEL,
    LEVEL_NOISE,
    LEVERAGE,
    MEAN,
    NODE_SPACING,
    NODE_WEIGHTS,
    NODES,
    NOISE,
    PERSISTENCE,
    QUICK,
    SLOW,
)
from filters.kernels.jit import kernel
from filters.types import Floats

_INSIDE_DEGREES = 8
_SHOCK_LIMIT = 6.0  # in standard deviations; a larger return is news of the variance, not of its next move
_LOWEST_LEVEL, _HIGHEST_LEVEL = -200.0, 50.0


@kernel
def log_variance(member: Floats) -> tuple[float, float]:
    """The mean and the variance of the sum of the three parts."""
    own = member[QUICK, QUICK] + member[SLOW, SLOW] + member[LEVEL, LEVEL]
    shared = member[QUICK, SLOW] + member[QUICK, LEVEL] + member[SLOW, LEVEL]
    return member[MEAN, QUICK] + member[MEAN, SLOW] + member[MEAN, LEVEL], own + 2 * shared


@kernel
def see_return(member: Floats, degrees: int, square: float, break_density: float) -> float:
    """Learn from a squared return, as far as a break does not explain it; give its density."""
    mean, doubt = log_variance(member)
    spread = math.sqrt(doubt)
    width, growth = (degrees - 2) * math.exp(mean + spread * NODES[0]), math.exp(spread * NODE_SPACING)
    total = first = second = 0.0
    for node in range(len(NODES)):
        mass = NODE_WEIGHTS[node] * student.density(square, width, degrees)
        total, first, second = total + mass, first + mass * NODES[node], second + mass * NODES[node] ** 2
        width *= growth
    broke = break_density / (total + break_density)
    first /= total + 1e-300
    kept = min(max(second / (total + 1e-300) - first * first, 0.2), 1.5)
    _condition(member, 0.0, (1 - broke) * first / spread, (1 - broke) * (1 - kept) / doubt)
    return total + break_density


@kernel
def jump_to(member: Floats, mean: float, doubt: float, most: float) -> None:
    """Move the log variance to `mean`, half for good and half for months. The expected variance stays under `most`."""
    old_mean, old_doubt = log_variance(member)
    jump = min(mean, math.log(most) - (old_doubt + doubt) / 2) - old_mean
    for part in (SLOW, LEVEL):
        member[MEAN, part] += jump / 2
        member[part, part] += doubt / 2


@kernel
def see_inside(member: Floats, measured: float, noise: float) -> tuple[float, float]:
    """Learn from a log variance measured inside the bar; give the surprise, and the expected square of the error."""
    mean, doubt = log_variance(member)
    doubt += member[BIAS, BIAS] + 2 * (member[BIAS, QUICK] + member[BIAS, SLOW] + member[BIAS, LEVEL])
    surprise = measured - mean - member[MEAN, BIAS]
    trust = (_INSIDE_DEGREES + 1) / (_INSIDE_DEGREES + surprise * surprise / (doubt + noise))
    precision = 1 / (doubt + noise / trust)
    _condition(member, 1.0, surprise * precision, precision)
    left = 1 - doubt * precision
    return surprise, float(trust * ((surprise * left) ** 2 + doubt * left))


@kernel
def move_on(member: Floats, kind: int, deviation_from_drift: float, bars: float) -> None:
    """Predict the parts `bars` later, given the return that has just been seen."""
    shock = deviation_from_drift * math.exp(-0.5 * log_variance(member)[0])
    shock /= math.sqrt(1 + (shock / _SHOCK_LIMIT) ** 2)
    for part in (QUICK, SLOW):
        persistence, noise = PERSISTENCE[kind, part], NOISE[kind, part]
        if bars != 1:
            noise *= math.sqrt((1 - persistence ** (2 * bars)) / (1 - persistence**2))
            persistence **= bars
        member[MEAN, part] = persistence * member[MEAN, part] + noise * LEVERAGE[kind] * shock
        for other in range(4):
            member[part, other] *= persistence
            member[other, part] *= persistence
        member[part, part] += noise * noise * (1 - LEVERAGE[kind] ** 2)
    member[MEAN, LEVEL] = min(max(member[MEAN, LEVEL], _LOWEST_LEVEL), _HIGHEST_LEVEL)
    # Doubt stops growing at 1: past that the quadrature is too coarse, and a few bars would remove it anyway.
    member[LEVEL, LEVEL] += min(LEVEL_NOISE**2 * bars, max(1 - member[LEVEL, LEVEL], 0.0))
    member[BIAS, BIAS] += min(BIAS_NOISE**2 * bars, max(1 - member[BIAS, BIAS], 0.0))


@kernel
def _condition(member: Floats, bias: float, slope: float, curvature: float) -> None:
    """The Kalman update, for evidence on the sum of the three parts and `bias` times the bias."""
    gain = (_gain(member, 0, bias), _gain(member, 1, bias), _gain(member, 2, bias), _gain(member, 3, bias))
    for row in range(4):
        member[MEAN, row] += gain[row] * slope
        for column in range(4):
            member[row, column] -= gain[row] * gain[column] * curvature


@kernel
def _gain(member: Floats, row: int, bias: float) -> float:
    return float(member[row, QUICK] + member[row, SLOW] + member[row, LEVEL] + bias * member[row, BIAS])
