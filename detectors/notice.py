"""These types are what a `Watch` returns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

Status: TypeAlias = Literal["firing", "escalated", "resolved"]
Severity: TypeAlias = Literal["warning", "critical"]
Cause: TypeAlias = Literal["shock", "build-up", "level", "calm", "new-normal"]


class Reading(NamedTuple):
    """A reading is a detector's score on one bar, with the score at which it fires.

    >>> reading = Reading("kl", score=5.0, threshold=3.8)
    >>> reading.score >= reading.threshold
    True
    """

    name: str
    score: float
    threshold: float


@dataclass(frozen=True, slots=True)
class Notice:
    """A notice reports a change in the state of an alert.

    >>> import detectors, filters
    >>> model = filters.create("auto")
    >>> watch = detectors.Watch(model)
    >>> for move in [0.01, -0.01] * 100 + [-0.08]:
    ...     notice = watch.update(move, model.update(move), budget=2 / 252)
    >>> notice.status, notice.cause
    ('firing', 'shock')
    """

    status: Status
    severity: Severity
    cause: Cause
    volatility: float
    previous_volatility: float  # before the rise; in a resolution, the highest of the event
    readings: tuple[Reading, ...]
    level: float | None = None  # the level rule that was passed
