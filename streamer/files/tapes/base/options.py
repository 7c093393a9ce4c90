"""What a user may say about a tape, and the limits past which one is refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns", "excel"]
Returns: TypeAlias = Literal["decimal", "percent"]
RowKind: TypeAlias = Literal["ticks", "closes"]
Stamps: TypeAlias = Literal["start", "end"]

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 100_000
MAX_DOCUMENT_BYTES = 256 << 20
MAX_SHEET_BYTES = 1 << 30  # unpacked
MAX_SHEET_CELLS = 100_000_000
MAX_UNPACKED_BYTES = 256 << 30
MAX_PACKING_RATIO = 200  # prices pack about tenfold

NO_COLUMN = "none"


@dataclass(frozen=True, kw_only=True)
class TapeOptions:
    """Whatever is left out is worked out from the tape. A column is given by name, or by position from 1."""

    symbols: tuple[str, ...] = ()  # those to keep, or the name of a lone series
    timezone: str = "UTC"  # of times that state none
    returns: Returns | None = None  # the values are log returns, not prices
    time_columns: tuple[str, ...] = ()  # one, or a date and a time of day
    price_columns: tuple[str, ...] = ()  # several make a wide tape
    symbol_column: str | None = None
    id_column: str | None = None
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header_line: int | None = None  # 0: there is none
    rows: RowKind | None = None
    stamps: Stamps | None = None  # which end of an intraday bar its time is
    own_zones: Mapping[str, str] = field(default_factory=dict)  # of the symbols that are not in `timezone`
    signed: bool = False  # the prices may cross zero as often as returns do
    with_volume: bool = False  # the column of volume is read too
