"""This module declares what a user may say about a tape, and the limits past which one is refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, get_args, get_origin

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns", "excel"]
Returns: TypeAlias = Literal["decimal", "percent", "simple", "simple-percent"]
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


class Offered(NamedTuple):
    """This says how a field of `LayoutOptions` is offered to users, as a flag and as a keyword."""

    help: str
    metavar: str | None = None
    min: int | None = None
    max: int | None = None


_COLUMN = "COLUMN"


@dataclass(frozen=True, kw_only=True)
class LayoutOptions:
    """A user may state these things about a tape. Whatever is left out is worked out from the tape.

    Each field is a flag of the commands and a keyword of the Python package. A column is given by its name, or by its
    position from 1.
    """

    symbols: Annotated[tuple[str, ...], Offered("Keep only this symbol, or name a lone series. Repeats.", "S")] = ()
    returns: Annotated[
        Returns | None, Offered("The tape holds returns, not prices. They are log returns unless they are simple.")
    ] = None
    time_columns: Annotated[
        tuple[str, ...], Offered("The time, by name or number, or none. Twice for date and time.", _COLUMN)
    ] = ()
    price_columns: Annotated[tuple[str, ...], Offered("The price. Repeats for a wide tape.", _COLUMN)] = ()
    symbol_column: Annotated[str | None, Offered("The symbol, or none.", _COLUMN)] = None
    id_column: Annotated[str | None, Offered("The trade id, or none.", _COLUMN)] = None
    date_order: Annotated[DateOrder | None, Offered("How to read 01/02/03.")] = None
    time_unit: Annotated[TimeUnit | None, Offered("What a time written as a number counts.")] = None
    decimal: Annotated[str | None, Offered("The decimal mark: . or , or 32 for a bond's 32nds.", "MARK")] = None
    separator: Annotated[str | None, Offered("Between cells: a character, tab or space.", "CHAR")] = None
    encoding: Annotated[str | None, Offered("The tape's text encoding: cp1250.", "NAME")] = None
    header_line: Annotated[int | None, Offered("The line that names the columns; 0 for none.", "N", 0, 200)] = None
    rows: Annotated[RowKind | None, Offered("Closes are sorted and kept one to a time; ticks are not.")] = None
    stamps: Annotated[Stamps | None, Offered("Which end of an intraday bar its time is.")] = None
    roll_column: Annotated[
        str | None, Offered("Marks the rolls of a future: a flag, the step or the contract. Or none.", _COLUMN)
    ] = None


class LayoutOption(NamedTuple):
    """This describes one field of `LayoutOptions`."""

    field: str
    kind: Any
    offered: Offered

    @property
    def repeats(self) -> bool:
        return get_origin(self.kind) is tuple

    @property
    def keyword(self) -> str:
        """An option that repeats is named in the singular."""
        return self.field.removesuffix("s") if self.repeats else self.field


LAYOUT_OPTIONS = [LayoutOption(name, *get_args(kind)) for name, kind in LayoutOptions.__annotations__.items()]


@dataclass(frozen=True, kw_only=True)
class TapeOptions(LayoutOptions):
    """These options are the user's layout options, and what follows for a tape from the monitor's settings."""

    timezone: str = "UTC"  # of times that state none
    own_zones: Mapping[str, str] = field(default_factory=dict)  # of the symbols that are not in `timezone`
    signed: bool = False  # the prices may cross zero as often as returns do
    with_volume: bool = False  # the column of volume is read too
