"""The detectors that work on a human clock. Each is a measure of how wild the market is now."""

import math
from collections.abc import Callable
from typing import NamedTuple

from detectors.base import BeliefDetector
from detectors.fisher import Fisher
from detectors.hypothesis import Hypothesis
from detectors.kl import KullbackLeibler
from filters.intraday.outlook import Outlook

WILD = 1.5  # times normal; an hour below this is nothing to a trader, however calm the market usually is


class Measure(NamedTuple):
    """A score, and how its threshold follows from the market's own daily peaks of it."""

    score: Callable[[Outlook, float], float]  # from the outlook, and the next hour's expected size
    calm_days: float  # at one alert a day, the share of days that stay under the threshold
    typical: float  # that threshold in a typical market, used until this one has a record
    floor: float
    growth: float  # the threshold rises by this power of the time between alerts


def _storm(outlook: Outlook, coming_size: float) -> float:
    return outlook.hour_size


def _surge(outlook: Outlook, coming_size: float) -> float:
    return math.sqrt(outlook.quarter_size * coming_size)


def _swing(outlook: Outlook, coming_size: float) -> float:
    return outlook.hour_move


def _of_beliefs(detector: BeliefDetector, typical: float, growth: float) -> Measure:
    def score(outlook: Outlook, coming_size: float) -> float:
        large = outlook.hour_size >= WILD or _surge(outlook, coming_size) >= MEASURES["surge"].floor
        return detector.strength(outlook) if large else 0.0

    return Measure(score, 0.65, typical, typical / 4, growth)


MEASURES = {
    "storm": Measure(_storm, 0.75, 2.2, 1.55, 0.35),
    "surge": Measure(_surge, 0.65, 2.4, 2.0, 0.35),
    "swing": Measure(_swing, 0.85, 6.0, 5.0, 0.35),
    "hypothesis": _of_beliefs(Hypothesis(), 1.8, 0.25),
    "fisher": _of_beliefs(Fisher(), 2.4, 0.5),
    "kl": _of_beliefs(KullbackLeibler(), 1.7, 0.5),
}
SIZES = ("storm", "surge")  # these also say what is critical and what is a record
DEFAULTS = (*SIZES, "swing")
