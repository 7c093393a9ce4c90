"""This detector estimates whether the market has just entered its turbulent regime."""

from detectors.base import CompiledDetector, ProbabilityDetector
from detectors.recent_bars import RecentBars
from filters import Filter
from filters.kernels.jit import entry


@entry
def entry_odds(recent: RecentBars) -> float:
    entered = recent.turbulence * (1 - recent.usual_turbulence)
    return entered / max(1 - entered, 1e-12)


class Regime(CompiledDetector, ProbabilityDetector):
    """The score is the probability that the regime is turbulent now, and was not in the recent past."""

    typical_threshold, growth = 1.4, 1.0
    kernel = staticmethod(entry_odds)

    def lacks(self, model: type[Filter] | Filter) -> str | None:
        return None if model.has_regimes else "regimes, as 'hmm' has"
