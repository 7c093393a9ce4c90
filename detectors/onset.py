"""This detector estimates whether the coming bars will be much more volatile than the recent past."""

from detectors.base import CompiledDetector, ProbabilityDetector
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry

_AHEAD = 10
_LATE_SHARE = 0.25
_EVEN_ODDS = 10.0  # the square of the wildness at which the probability is half its ceiling


@entry
def onset_odds(recent: RecentBars) -> float:
    coming = recent.next_variance + _LATE_SHARE * (recent.late_square - recent.next_variance)
    wildness = (coming + recent.square / (_AHEAD - 1)) / recent.usual_square
    return wildness * wildness / _EVEN_ODDS


class Onset(CompiledDetector, ProbabilityDetector):
    """The score is the chance that the next 10 returns are 1.5 times as large as the 60 before, by root mean square.

    It is read off the wildness: what the 10 bars that begin with this one should add up to, against the recent past.
    The forecast catches a build-up, and the latest squares catch shocks that the model takes for outliers.
    The curve is fitted to daily closes of shares, indices, currencies and oil, where even the largest shocks were
    followed by turbulence only six times in ten.
    """

    typical_threshold, growth = 1.0, 0.8
    ceiling = 0.6
    kernel = staticmethod(onset_odds)
