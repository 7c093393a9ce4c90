"""What every detector offers."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from detectors.recent_bars import RecentBars
from filters import Filter
from filters.types import State

DAILY_RATE = 2 / 252


class Detector(ABC):
    """Says how strongly a bar points to a rise in volatility. A fall has no strength.

    A subclass needs only `strength`. Each series gets its own copy, and one that remembers anything between bars also
    overrides `save` and `restore`. The threshold starts at `typical_threshold`, the strength that daily closes pass
    twice a year, and then follows the alert budget.
    """

    # Where calibration starts: the strength that real daily closes pass at DAILY_RATE, and how it grows with rarity.
    typical_threshold: ClassVar[float] = 1.0
    growth: ClassVar[float] = 0.5

    @abstractmethod
    def strength(self, recent: RecentBars) -> float:
        """How strongly the latest bar points to a rise: zero or more, without bound."""

    def threshold(self, rate: float) -> float:
        """The strength that a typical market passes `rate` times a bar."""
        return float(self.typical_threshold * (DAILY_RATE / rate) ** self.growth)

    def score(self, strength: float) -> float:
        """A strength, in the unit that users see."""
        return strength

    def strength_of(self, score: float) -> float:
        """The inverse of `score`, or a ValueError for a score that cannot occur."""
        return score

    def lacks(self, model: type[Filter] | Filter) -> str | None:
        """What this detector needs and the model does not give."""
        return None

    def save(self) -> State:
        """All that it remembers, as numbers, text, lists, dicts and numpy arrays that it does not go on to change."""
        return {}

    def restore(self, state: State) -> None:
        """Go on from what `save` gave."""
        return


class Beliefs(Protocol):
    """The mean and the variance of the log variance: as believed now, and on average over the recent past."""

    @property
    def mean(self) -> float: ...
    @property
    def doubt(self) -> float: ...
    @property
    def usual_mean(self) -> float: ...
    @property
    def usual_doubt(self) -> float: ...


class BeliefDetector(Detector):
    """Compares the present belief about the log variance with the average belief over the recent past."""

    @abstractmethod
    def strength(self, recent: Beliefs) -> float:
        """Zero or more, without bound."""

    def lacks(self, model: type[Filter] | Filter) -> str | None:
        return None if model.has_posterior else "a distribution for the variance"


class ProbabilityDetector(Detector):
    """Its score is a probability, up to `ceiling`, and its strength is the odds."""

    ceiling: ClassVar[float] = 1.0

    def score(self, strength: float) -> float:
        return self.ceiling * strength / (1 + strength)

    def strength_of(self, score: float) -> float:
        if score >= self.ceiling:
            raise ValueError(f"it must be below {self.ceiling}, which the score never reaches")
        return score / (self.ceiling - score)
