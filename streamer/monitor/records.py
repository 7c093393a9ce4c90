"""What comes out of the monitor."""

from typing import TYPE_CHECKING, Literal

import msgspec

from streamer.schema.formats import ALERT
from streamer.schema.records import Alert, DetectorScore, Kind, Output, Row, Severity, Status, series_name

if TYPE_CHECKING:
    from filters import Filter

__all__ = ["ALERT_SCHEMA", "Alert", "DetectorScore", "Kind", "Output", "Row", "Severity", "Status", "SymbolStatus"]
ALERT_SCHEMA = ALERT.version


class SymbolStatus(msgspec.Struct, kw_only=True, gc=False):
    """How one series stands. `closed` and `stale` are for the time that was asked about."""

    symbol: str
    state: Literal["warming up", "calm", "alert"]
    closed: bool = False  # its market is not trading
    stale: bool = False  # its market is, and its price is overdue
    last_time: int | None  # of its newest price
    bars: int  # that had a return
    bar_length: int | None  # nanoseconds; None until it is known, and for prices at irregular times
    bar_years: float  # an average bar, in trading years; NaN until the first return, like the next three
    bars_per_year: float
    bars_per_day: float
    budget: float  # alerts per bar
    row: Row | None  # the latest
    readings: tuple[DetectorScore, ...] = ()
    filter: "Filter | None"  # the live object: read it only on the monitor's thread
    bar: str | None = None

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)
