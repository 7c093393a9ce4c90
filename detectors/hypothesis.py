"""This detector tests whether the variance is now too high to have come from its old distribution."""

from detectors.base import BeliefDetector, StormScale
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry


@entry
def standard_score(recent: RecentBars) -> float:
    rise = recent.mean - recent.usual_mean
    return rise / recent.usual_doubt**0.5 if rise > 0 < recent.usual_doubt else 0.0


class Hypothesis(BeliefDetector):
    """The strength is the rise in the mean log variance, in standard deviations of the old distribution."""

    typical_threshold, growth = 1.22, 0.3
    storm_scale = StormScale(calm_days=0.65, typical=1.8, floor=1.8 / 4, growth=0.25, needs_size=True)
    kernel = staticmethod(standard_score)
