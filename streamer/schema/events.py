"""These schemas are of what is stored of a watch list's events."""

import msgspec

from streamer.schema.records import AlertState
from streamer.schema.ticks import NEVER


class PeaksState(msgspec.Struct):
    """This is the state of `monitor.events.peaks`: a watch list's peak sizes in each past stretch of time."""

    cell: int = 0  # the length of a stretch of time
    cells: dict[int, tuple[float, float]] = {}  # by the stretch's number, counted from 1970


class EventState(msgspec.Struct, kw_only=True):
    """This is an event that is open, or the latest one."""

    alert: AlertState = msgspec.field(default_factory=AlertState)
    symbol: str  # the largest member at its start, which every notice of it names
    driver: str = ""
    subject: str = ""  # the driver in words
    members: list[str] = []
    involved: set[str] = set()  # the symbols that moved with it, even if by less than its members
    time: int = NEVER  # of its latest notice
    score: float = 0.0  # at its latest notice
    peak: float = 0.0
    suspect: str | None = None  # the symbol on whose doubtful price its latest notice rests


class BudgetState(msgspec.Struct):
    """This is the state of one budget: its thresholds, the messages that it has left, and its events."""

    peaks: PeaksState = msgspec.field(default_factory=PeaksState)
    time: int = NEVER  # of the first moment in the latest cell
    tokens: float = 0.0  # the messages that it has in hand; below 0, it has overspent
    thresholds: tuple[float, float] | None = None
    thresholds_at: int = NEVER
    events: list[EventState] = []  # the one with the latest notice comes last


class WatchListState(msgspec.Struct):
    """This is the list's part of the groups' checkpoint. Each series' own entry is saved with that series."""

    time: int = NEVER  # of the latest moment that is complete
    budgets: dict[str, BudgetState] = {}
    withheld: set[str] = set()  # the ids of symbols' open alerts, for which events stand
