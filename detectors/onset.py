"""This detector estimates whether the coming bars will be much more volatile than the recent past."""

from detectors.base import CompiledDetector, ProbabilityDetector
from detectors.recent_bars import RecentBars
from filters.kernels.jit import entry

_AHEAD = 10  # bars
_LATE_SHARE = 0.25  # the weight of the last few squared returns, against the model's forecast
_EVEN_ODDS = 10.0  # the squared variance ratio at which the probability is half its ceiling


@entry
def onset_odds(recent: RecentBars) -> float:
    coming = recent.next_variance + _LATE_SHARE * (recent.late_square - recent.next_variance)
    variance_ratio = (coming + recent.square / (_AHEAD - 1)) / recent.usual_square
    return variance_ratio * variance_ratio / _EVEN_ODDS


class Onset(CompiledDetector, ProbabilityDetector):
    """The score is the chance that the next 10 returns are 1.5 times as large as the 60 before, by root mean square.

    It is read off a variance ratio: that expected of the 10 bars that begin with this one, over the recent past's.
    The forecast catches a build-up, and the latest squares catch shocks that the model takes for outliers.
    The curve is fitted to daily closes of shares, indices, currencies and oil, where even the largest shocks were
    followed by turbulence only six times in ten.
    """

    typical_threshold, growth = 1.0, 0.8
    ceiling = 0.6
    kernel = staticmethod(onset_odds)
