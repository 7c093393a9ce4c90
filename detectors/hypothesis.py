"""The hypothesis test: is the variance now believed too high to have come from the old belief?"""

from detectors.base import BeliefDetector, StormScale
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry


@entry
def standard_score(recent: RecentBars) -> float:
    rise = recent.mean - recent.usual_mean
    return rise / recent.usual_doubt**0.5 if rise > 0 < recent.usual_doubt else 0.0


class Hypothesis(BeliefDetector):
    """The present mean, in standard deviations of the old belief above the old mean."""

    typical_threshold, growth = 1.22, 0.3
    storm_scale = StormScale(0.65, 1.8, 1.8 / 4, 0.25, needs_size=True)
    kernel = staticmethod(standard_score)
