"""The desk stores these values as JSON in the table `records`, and its notices in the alert log."""

import msgspec

from streamer.schema.records import Alert, Severity

# `time` is the notice's own and `recorded` the wall clock's, both in nanoseconds. The two long indexes hold every
# column that a query filters on, so that no query has to read the notices that it passes over.
ALERT_LOG_TABLES = (
    "CREATE TABLE notices (number INTEGER PRIMARY KEY, recorded INTEGER NOT NULL, time INTEGER NOT NULL,"
    " symbol TEXT NOT NULL, kind TEXT NOT NULL, status TEXT NOT NULL, severity TEXT NOT NULL, id TEXT NOT NULL,"
    " silenced INTEGER NOT NULL, notice BLOB NOT NULL, followed BLOB, UNIQUE (id, status, time, severity))",
    "CREATE INDEX by_time ON notices (time, number, kind, status, severity)",
    "CREATE INDEX by_symbol ON notices (symbol, time, number, kind, status, severity)",
)


class Silence(msgspec.Struct, frozen=True):
    """Alerts about the symbols that match `symbol` go to no sink until `ends`."""

    id: str
    symbol: str
    starts: str
    ends: str
    comment: str = ""


class Acknowledgement(msgspec.Struct, frozen=True):
    """Someone has seen the open alert `id`, as it was at `severity`."""

    id: str
    time: str
    severity: Severity
    comment: str = ""


class Audience(msgspec.Struct):
    """This names the sinks that have been told of an open alert, and those that are still to be told."""

    told: dict[str, Severity] = {}  # with the severity of the last notice that each was given
    owed: list[str] = []  # those that were muted, and are to be told if it is still open when that ends


class Outcome(msgspec.Struct, frozen=True):
    """This says what followed a volatility alert."""

    span: str  # "1h" or "10 bars"
    times_normal: float  # the volatility of that span over the normal one
    turbulent: bool


class FollowUp(msgspec.Struct):
    """This follows an alert whose outcome is not known yet. The sums are of the bars after it, up to `time`."""

    series: str
    symbol: str
    time: int
    price: float | None
    normal: float | None  # annualised
    squares: float = 0.0
    elapsed: int = 0
    judged: bool = False  # and now it waits only for the other members of its group
    outcome: Outcome | None = None


class RetiredSymbol(msgspec.Struct, frozen=True, gc=False):
    """A retired symbol is not monitored, and its checkpoint is kept for its return."""

    last_time: int | None  # of its latest price, if that is known
    was_silent: bool  # If not, it retired because no feed listed it.


class AlertLogEntry(msgspec.Struct, frozen=True):
    """This is a notice with what the alert log adds to it."""

    notice: Alert
    silenced: bool = False
    followed: Outcome | None = None


class DigestState(msgspec.Struct):
    """This holds what has been gathered for the next digest, from the time `since`."""

    since: int
    peaks: dict[str, tuple[float, str]] = {}  # by series: its highest volatility in times normal, and its symbol
