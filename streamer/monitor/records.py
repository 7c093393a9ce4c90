"""What comes out of the monitor."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import msgspec

from streamer.schema.formats import ALERT
from streamer.schema.records import Alert, DetectorScore, GroupRow, Kind, Row, Severity, Status, series_name

if TYPE_CHECKING:
    from filters import Filter

__all__ = ["ALERT_SCHEMA", "Alert", "DetectorScore", "Kind", "Output", "Row", "Severity", "Status", "SymbolStatus"]
ALERT_SCHEMA = ALERT.version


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
    bar: str | None = None

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)


@dataclass(slots=True)
class Output:
    """All that one event gave rise to, in order."""

    rows: list[Row] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    groups: list[GroupRow] = field(default_factory=list)
