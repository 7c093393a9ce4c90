"""This module describes the distribution of a coming return, and reads either tail of it at any confidence."""

import math
from functools import cache
from typing import Annotated, NamedTuple

from filters.columns import TAIL
from filters.kernels.jit import shared
from filters.kernels.records import Record
from filters.kernels.special import student_cdf, student_quantile

NORMAL_FREEDOM = 1e4  # degrees of freedom that stand for a normal distribution
_LEAST_FREEDOM = 2.8  # below this, the distance from value at risk to expected shortfall stops growing
_TABLE_SIZE = 400
_INVERSE_STEP = (1 / _LEAST_FREEDOM - 1 / NORMAL_FREEDOM) / (_TABLE_SIZE - 1)


class ReturnShape(NamedTuple):
    """This is a two-piece Student-t: falls are 1 + `skew` times as wide as a symmetric one, and rises 1 - `skew`."""

    variance: float
    freedom: float  # degrees of freedom
    skew: float = 0.0
    mean: float = 0.0  # in standard deviations

    @classmethod
    def matching(cls, variance: float, value_at_risk: float, shortfall: float, skew: float = 0.0) -> "ReturnShape":
        """Return the shape that has a model's figures at 99%. It is exact for normal and for Student-t returns."""
        return matching_shape(tail_table(), variance, value_at_risk, shortfall, skew)

    def losses(self, chance: float, short: bool = False) -> tuple[float, float]:
        """Return the value at risk and the expected shortfall at this tail probability, as losses in log return."""
        return tail_losses(self, chance, short)


class TailTable(Record):
    """This has expected shortfall less value at risk, at unit variance, by evenly spaced 1 / degrees of freedom."""

    distances: Annotated[list[float], _TABLE_SIZE]


@cache
def tail_table() -> TailTable:
    table = TailTable()
    for index in range(_TABLE_SIZE):
        value_at_risk, shortfall = ReturnShape(1.0, 1 / (1 / NORMAL_FREEDOM + index * _INVERSE_STEP)).losses(TAIL)
        table.distances[index] = shortfall - value_at_risk
    return table


@shared
def matching_shape(
    table: TailTable, variance: float, value_at_risk: float, shortfall: float, skew: float
) -> ReturnShape:
    deviation = math.sqrt(variance)
    distance = (shortfall - value_at_risk) / deviation / (1 + skew)
    below = 0
    above = _TABLE_SIZE - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if table.distances[middle] <= distance else (below, middle)
    share = min(max((distance - table.distances[below]) / (table.distances[above] - table.distances[below]), 0.0), 1.0)
    freedom = 1 / (1 / NORMAL_FREEDOM + (below + share) * _INVERSE_STEP)
    centred = tail_losses(ReturnShape(variance, freedom, skew, 0.0), TAIL, False)[0]
    return ReturnShape(variance, freedom, skew, (centred - value_at_risk) / deviation)


@shared
def tail_losses(shape: ReturnShape, chance: float, short: bool) -> tuple[float, float]:
    scale, mode = _scale_and_mode(shape)
    stretch, mode = (1 - shape.skew, -mode) if short else (1 + shape.skew, mode)
    freedom = shape.freedom
    t_chance = chance / stretch
    quantile = -student_quantile(freedom, t_chance)
    beyond = math.exp(_log_density(freedom, quantile)) / t_chance * (freedom + quantile * quantile) / (freedom - 1)
    return stretch * scale * quantile - mode, stretch * scale * beyond - mode


@shared
def score_return(shape: ReturnShape, log_return: float) -> tuple[float, float]:
    """Return the log density of a return, and the probability of one no higher."""
    scale, mode = _scale_and_mode(shape)
    stretch = 1 + shape.skew if log_return < mode else 1 - shape.skew
    distance = abs(log_return - mode) / (stretch * scale)
    beyond = stretch * student_cdf(shape.freedom, -distance)
    return _log_density(shape.freedom, distance) - math.log(scale), beyond if log_return < mode else 1 - beyond


@shared
def _scale_and_mode(shape: ReturnShape) -> tuple[float, float]:
    freedom, deviation = shape.freedom, math.sqrt(shape.variance)
    shift = 4 * shape.skew * math.exp(_log_density(freedom, 0.0)) * freedom / (freedom - 1)
    scale = deviation / math.sqrt(freedom / (freedom - 2) * (1 + 3 * shape.skew**2) - shift * shift)
    return scale, shape.mean * deviation + shift * scale


@shared
def _log_density(freedom: float, distance: float) -> float:
    log_constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
    return log_constant - (freedom + 1) / 2 * math.log1p(distance * distance / freedom)
