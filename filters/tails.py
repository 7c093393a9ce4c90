"""The distribution of a coming return, from which either tail is read at any confidence."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from filters.columns import TAIL
from filters.types import Floats

NORMAL_FREEDOM = 1e4  # degrees of freedom that stand for a normal distribution
_LEAST_FREEDOM = 2.8  # below this, the distance from value at risk to expected shortfall stops growing


class ReturnShape(NamedTuple):
    """Student's t with its two halves stretched: falls are 1 + `skew` times as wide, and rises 1 - `skew`."""

    variance: float
    freedom: float
    skew: float = 0.0
    mean: float = 0.0  # in standard deviations

    @classmethod
    def matching(cls, variance: float, value_at_risk: float, shortfall: float, skew: float = 0.0) -> "ReturnShape":
        """The shape that has a model's figures at 99%. It is exact for normal and for Student-t returns."""
        deviation = math.sqrt(variance)
        distances, inverse_freedoms = _distances()
        distance = (shortfall - value_at_risk) / deviation / (1 + skew)
        centred = cls(variance, 1 / float(np.interp(distance, distances, inverse_freedoms)), skew)
        return centred._replace(mean=(centred.losses(TAIL)[0] - value_at_risk) / deviation)

    def losses(self, chance: float, short: bool = False) -> tuple[float, float]:
        """The loss in log return that is passed with this `chance`, and the mean loss beyond it."""
        scale, peak = self._scale_and_peak()
        stretch, peak = (1 - self.skew, -peak) if short else (1 + self.skew, peak)
        quantile, beyond = _upper_tail(self.freedom, chance / stretch)
        return stretch * scale * quantile - peak, stretch * scale * beyond - peak

    def score(self, log_return: float) -> tuple[float, float]:
        """The log density of a return, and the probability of one no higher."""
        from scipy.special import stdtr

        scale, peak = self._scale_and_peak()
        stretch = 1 + self.skew if log_return < peak else 1 - self.skew
        distance = abs(log_return - peak) / (stretch * scale)
        beyond = stretch * float(stdtr(self.freedom, -distance))
        return _log_density(self.freedom, distance) - math.log(scale), beyond if log_return < peak else 1 - beyond

    def _scale_and_peak(self) -> tuple[float, float]:
        freedom, deviation = self.freedom, math.sqrt(self.variance)
        shift = 4 * self.skew * math.exp(_log_density(freedom, 0.0)) * freedom / (freedom - 1)
        scale = deviation / math.sqrt(freedom / (freedom - 2) * (1 + 3 * self.skew**2) - shift * shift)
        return scale, self.mean * deviation + shift * scale


def _log_density(freedom: float, distance: float) -> float:
    peak = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
    return peak - (freedom + 1) / 2 * math.log1p(distance * distance / freedom)


def _upper_tail(freedom: float, chance: float) -> tuple[float, float]:
    """The quantile of a standard t that is passed with this `chance`, and the mean beyond it."""
    from scipy.special import stdtrit

    quantile = -float(stdtrit(freedom, chance))
    density = math.exp(_log_density(freedom, quantile))
    return quantile, density / chance * (freedom + quantile * quantile) / (freedom - 1)


@cache
def _distances() -> tuple[Floats, Floats]:
    """For each inverse of the degrees of freedom: the expected shortfall less the value at risk, at unit variance."""
    inverses = np.linspace(1 / NORMAL_FREEDOM, 1 / _LEAST_FREEDOM, 400)
    losses = np.array([ReturnShape(1.0, 1 / inverse).losses(TAIL) for inverse in inverses.tolist()])
    return losses[:, 1] - losses[:, 0], inverses
