"""What a watch says."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

Status: TypeAlias = Literal["firing", "escalated", "resolved"]
Severity: TypeAlias = Literal["warning", "critical"]
Cause: TypeAlias = Literal["shock", "build-up", "level", "calm", "new-normal"]


class Reading(NamedTuple):
    """A detector's score on one bar, and the score at which it fires."""

    name: str
    score: float
    threshold: float


@dataclass(frozen=True, slots=True)
class Notice:
    """A change in the state of an alert."""

    status: Status
    severity: Severity
    cause: Cause
    volatility: float
    previous_volatility: float  # before the rise; in a resolution, the highest of the event
    readings: tuple[Reading, ...]
    level: float | None = None  # the level rule that was passed
