"""This detector measures how far the distribution of the log variance has moved from the old one."""

import math

from detectors.base import BeliefDetector, StormScale
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry

# A belief that has shrunk to a point, as particles do after a shock, would otherwise score without limit.
_LEAST_DOUBT_RATIO = 0.5  # the present distribution's variance, over the old one's


@entry
def divergence(recent: RecentBars) -> float:
    rise = recent.mean - recent.usual_mean
    if not rise > 0 < recent.usual_doubt:
        return 0.0
    ratio = recent.doubt / recent.usual_doubt
    ratio = ratio if ratio > _LEAST_DOUBT_RATIO else _LEAST_DOUBT_RATIO
    return (rise * rise / recent.usual_doubt + ratio - 1 - math.log(ratio)) / 2


class KullbackLeibler(BeliefDetector):
    """The strength is the divergence of the present distribution from the old one, both taken as normal, in nats."""

    typical_threshold, growth = 0.8, 0.63
    storm_scale = StormScale(calm_days=0.65, typical=1.7, floor=1.7 / 4, growth=0.5, needs_size=True)
    kernel = staticmethod(divergence)
