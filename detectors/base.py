"""This module defines the interface of a detector, and the base classes of the built-in ones."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from detectors.recent_bars import RecentBars
from filters import Filter
from filters.kernels.jit import shared
from filters.types import State

DAILY_RATE = 2 / 252  # two alerts a year, as a rate per daily bar


class StormScale(NamedTuple):
    """A scale says how a detector's intraday threshold follows from the daily peaks of its strength in a market.

    >>> class Hour(Detector):
    ...     storm_scale = StormScale(calm_days=0.5, typical=2.0, floor=1.5, growth=0.2)
    ...     def strength(self, recent):
    ...         return recent.hour_size
    >>> Hour().strength(RecentBars(hour_size=3.0)) > Hour.storm_scale.typical
    True
    """

    calm_days: float  # at one alert a day, the share of days that stay under the threshold
    typical: float  # that threshold in a typical market, used until this one has a record
    floor: float
    growth: float  # the threshold rises by this power of the time between alerts
    needs_size: bool = False  # its strength counts only while the last hour, or the last minutes, were large


@shared
def threshold_at(rate: float, typical: float, growth: float) -> float:
    return float(typical * (DAILY_RATE / rate) ** growth)


class Detector(ABC):
    """A detector says how strongly a bar points to a rise in volatility. A fall has no strength.

    A subclass needs only `strength`. Each series gets its own copy, and one that remembers anything between bars also
    overrides `save` and `restore`. The threshold starts at `typical_threshold`, the strength that daily closes pass
    twice a year, and then follows the alert budget.

    On intraday bars, one with a `storm_scale` is judged as the built-in ones are there: against the market's own
    daily peaks, on the fields of `RecentBars` that describe the last hour.

    >>> class Plunge(Detector):
    ...     name, typical_threshold, growth = "plunge", 3.0, 0.2
    ...     def strength(self, recent):
    ...         return max(-recent.move, 0.0) / recent.usual_square**0.5
    >>> round(Plunge().threshold(2 / 252), 1), round(Plunge().threshold(1 / 252), 1)
    (3.0, 3.4)
    """

    # Where calibration starts: the strength that real daily closes pass at DAILY_RATE, and how it grows with rarity.
    typical_threshold: ClassVar[float] = 1.0
    growth: ClassVar[float] = 0.5
    storm_scale: ClassVar[StormScale | None] = None

    @abstractmethod
    def strength(self, recent: RecentBars) -> float:
        """Return how strongly the latest bar points to a rise: zero or more, without bound."""

    def threshold(self, rate: float) -> float:
        """Return the strength that a typical market passes `rate` times a bar."""
        return threshold_at(rate, self.typical_threshold, self.growth)

    def score(self, strength: float) -> float:
        """Return a strength, in the unit that users see."""
        return strength

    def strength_of(self, score: float) -> float:
        """Return the inverse of `score`, or a ValueError for a score that cannot occur."""
        return score

    def lacks(self, model: type[Filter] | Filter) -> str | None:
        """Return what this detector needs and the model does not give."""
        return None

    def save(self) -> State:
        """Return all that it remembers, as numbers, text, lists, dicts and arrays that it does not go on to change."""
        return {}

    def restore(self, state: State) -> None:
        """Go on from what `save` gave."""
        return


class CompiledDetector(Detector):
    """This is a built-in detector, whose strength is an `entry` kernel that the monitor calls without Python."""

    kernel: ClassVar[Any]

    def strength(self, recent: RecentBars) -> float:
        return float(self.kernel.py_func(recent))


class BeliefDetector(CompiledDetector):
    """Such a detector compares the filter's present distribution of the log variance with its recent average."""

    def lacks(self, model: type[Filter] | Filter) -> str | None:
        return None if model.has_posterior else "a distribution for the variance"


class ProbabilityDetector(Detector):
    """Such a detector's score is a probability, up to `ceiling`, and its strength is the odds."""

    ceiling: ClassVar[float] = 1.0

    def score(self, strength: float) -> float:
        return self.ceiling * strength / (1 + strength)

    def strength_of(self, score: float) -> float:
        if score >= self.ceiling:
            raise ValueError(f"it must be below {self.ceiling}, which the score never reaches")
        return score / (self.ceiling - score)
