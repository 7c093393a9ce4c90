"""What comes out of the monitor."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

import msgspec

from streamer.monitor.groups.records import GroupRow

if TYPE_CHECKING:
    from filters import Filter

Kind: TypeAlias = Literal["volatility", "data", "feed"]
Status: TypeAlias = Literal["firing", "escalated", "resolved", "withdrawn"]
Severity: TypeAlias = Literal["warning", "critical"]


class DetectorScore(msgspec.Struct, frozen=True, gc=False):
    name: str
    score: float
    threshold: float


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One notice about one event. `msgspec.json.encode` gives the line that every sink carries."""

    schema: int
    id: str
    kind: Kind
    status: Status
    severity: Severity
    symbol: str
    time: str
    volatility: float | None
    previous_volatility: float | None
    detectors: tuple[DetectorScore, ...]
    message: str
    scope: Literal["own", "market"] | None = None
    members: tuple[str, ...] | None = None


ALERT_SCHEMA = 1


class Row(msgspec.Struct, gc=False):
    """One symbol's bar and what was made of it. The model's numbers are NaN while it warms up."""

    time: int  # nanoseconds since 1970, UTC
    dated: bool  # the time is a bare date
    symbol: str
    price: float
    log_return: float
    volatility: float
    volatility_low: float
    volatility_high: float
    next_variance: float
    value_at_risk: float
    expected_shortfall: float
    log_score: float
    pit: float
    sample_size: float
    turbulence: float
    pressure: float  # how unusual the bar is: 1 is where an alert fires
    firing: bool
    bars: float = 1.0  # the trading time that the return spans
    move: float = math.nan  # the return over one average bar, with the pattern taken out; NaN if the filter skipped it
    history: bool = False  # part of a warm start


class SymbolStatus(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """How one symbol stands. `closed` and `stale` are for the time that was asked about."""

    symbol: str
    state: Literal["warming up", "calm", "alert"]
    closed: bool  # its market is not trading
    stale: bool  # its market is, and its price is overdue
    last_time: int | None  # of its newest price
    bars: int  # that had a return
    bar_length: int | None  # nanoseconds; None until it is known, and for prices at irregular times
    bars_per_year: float  # NaN until the first return, like the next two
    bars_per_day: float
    budget: float  # alerts per bar
    row: Row | None  # the latest
    readings: tuple[DetectorScore, ...]
    filter: "Filter | None"  # the live object: read it only on the monitor's thread


@dataclass(slots=True)
class Output:
    """All that one event gave rise to, in order."""

    rows: list[Row] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    groups: list[GroupRow] = field(default_factory=list)
