"""These are the default detectors of intraday bars. Each measures how large the last minutes or the last hour were."""

import math

from detectors.base import CompiledDetector, StormScale
from detectors.recent_bars import RecentBars
from filters import Filter
from filters.kernels.jit import entry


@entry
def storm(recent: RecentBars) -> float:
    return recent.hour_size


@entry
def surge(recent: RecentBars) -> float:
    return math.sqrt(recent.quarter_size * recent.coming_size)


@entry
def swing(recent: RecentBars) -> float:
    return recent.hour_move


class _SizeDetector(CompiledDetector):
    def lacks(self, model: type[Filter] | Filter) -> str | None:
        return "the sizes of intraday moves"


class Storm(_SizeDetector):
    """The strength is the last hour's volatility, over normal."""

    storm_scale = StormScale(calm_days=0.75, typical=2.2, floor=1.55, growth=0.35)
    kernel = staticmethod(storm)


class Surge(_SizeDetector):
    """The strength is the geometric mean of the last 15 minutes' volatility and the next hour's, over normal."""

    storm_scale = StormScale(calm_days=0.65, typical=2.4, floor=2.0, growth=0.35)
    kernel = staticmethod(surge)


class Swing(_SizeDetector):
    """The strength is the last hour's net move, in standard deviations."""

    storm_scale = StormScale(calm_days=0.85, typical=6.0, floor=5.0, growth=0.35)
    kernel = staticmethod(swing)
