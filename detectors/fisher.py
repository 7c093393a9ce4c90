"""This detector measures how well the old and the present distribution of the log variance can be told apart."""

from detectors.base import BeliefDetector, StormScale
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry

# s2² is capped at this times s1². A shock widens the posterior, which must not hide that its mean has risen.
_MOST_DOUBT_RATIO = 2.0


@entry
def discriminant(recent: RecentBars) -> float:
    rise = recent.mean - recent.usual_mean
    if not rise > 0 < recent.usual_doubt:
        return 0.0
    most = _MOST_DOUBT_RATIO * recent.usual_doubt
    return rise * rise / (recent.usual_doubt + (recent.doubt if recent.doubt < most else most))


class Fisher(BeliefDetector):
    """The strength is Fisher's discriminant of the two distributions: (m1 - m2)² / (s1² + s2²), where 1 is the old."""

    typical_threshold, growth = 0.85, 0.55
    storm_scale = StormScale(calm_days=0.65, typical=2.4, floor=2.4 / 4, growth=0.5, needs_size=True)
    kernel = staticmethod(discriminant)
