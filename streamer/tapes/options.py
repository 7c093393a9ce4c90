"""What a user may say about a tape, and the limits past which one is refused."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns", "excel"]
Returns: TypeAlias = Literal["decimal", "percent"]

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 10_000
MAX_SYMBOLS = 10_000
MAX_SYMBOL_LENGTH = 200
MAX_UNPACKED_BYTES = 256 << 30
MAX_PACKING_RATIO = 200  # prices pack about tenfold

NO_COLUMN = "none"


@dataclass(frozen=True, kw_only=True)
class TapeOptions:
    """Whatever is left out is worked out from the tape. A column is given by name, or by position from 1."""

    symbols: tuple[str, ...] = ()  # those to keep, or the name of a lone series
    timezone: str | None = None  # of times that state none
    calendar: str | None = None  # lends its zone when `timezone` is not given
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
    rows: Literal["ticks", "closes"] | None = None
