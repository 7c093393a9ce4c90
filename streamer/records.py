"""What comes out of the monitor."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import msgspec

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


@dataclass(slots=True)
class Output:
    """All that one event gave rise to, in order."""

    rows: list[Row] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
