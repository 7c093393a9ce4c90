"""The hypothesis test: is the variance now believed too high to have come from the old belief?"""

from detectors.base import BeliefDetector, Beliefs


class Hypothesis(BeliefDetector):
    """The present mean, in standard deviations of the old belief above the old mean."""

    typical_threshold, growth = 1.22, 0.3

    def strength(self, recent: Beliefs) -> float:
        rise = recent.mean - recent.usual_mean
        return rise / recent.usual_doubt**0.5 if rise > 0 < recent.usual_doubt else 0.0
