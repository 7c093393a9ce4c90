"""Fisher's discriminant: how well do the old and the present belief separate?"""

from detectors.base import BeliefDetector
from detectors.past import Past


class Fisher(BeliefDetector):
    """(m1 - m2)² / (s1² + s2²)"""

    typical_threshold, growth = 0.85, 0.46

    def strength(self, past: Past) -> float:
        rise = past.mean - past.usual_mean
        return rise * rise / (past.doubt + past.usual_doubt) if rise > 0 < past.usual_doubt else 0.0
