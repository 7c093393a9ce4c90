"""The Kullback-Leibler divergence: how much has been learned since the old belief?"""

import math

from detectors.base import BeliefDetector, Beliefs

# A belief that has shrunk to a point, as particles do after a shock, would otherwise score without limit.
_LEAST_DOUBT_RATIO = 0.5


class KullbackLeibler(BeliefDetector):
    """Of the present belief from the old one, both taken as normal, in nats."""

    typical_threshold, growth = 0.8, 0.63

    def strength(self, recent: Beliefs) -> float:
        rise = recent.mean - recent.usual_mean
        if not rise > 0 < recent.usual_doubt:
            return 0.0
        ratio = recent.doubt / recent.usual_doubt
        ratio = ratio if ratio > _LEAST_DOUBT_RATIO else _LEAST_DOUBT_RATIO
        return (rise * rise / recent.usual_doubt + ratio - 1 - math.log(ratio)) / 2
