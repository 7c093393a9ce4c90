"""Many rows at once, as columns. A `Row` object is made only for whoever asks for one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from filters.types import Integers
from streamer.schema.records import Row, series_name

_FLAGS = ("dated", "firing", "history", "absolute")
_FIGURES = (
    *("price", "log_return", "volatility", "volatility_low", "volatility_high", "next_variance", "value_at_risk"),
    *("expected_shortfall", "log_score", "pit", "sample_size", "turbulence", "pressure", "bars", "move"),
    *("hour_volatility", "normal", "times_normal"),
)
# A `Row` without its names, its horizons and its implied volatility. It is stored, as part of a packed series.
ROW = np.dtype([("time", "<i8"), *((name, "<f8") for name in _FIGURES), *((name, "?") for name in _FLAGS)], align=True)
ROW_FIELDS = ("time", *_FIGURES, *_FLAGS)

as_record = attrgetter(*ROW_FIELDS)  # from a `Row` to a tuple that a `ROW` can be set to


class SeriesName(NamedTuple):
    """A symbol, its bar, and the two as one key."""

    symbol: str
    bar: str | None
    series: str

    @classmethod
    def of(cls, symbol: str, bar: str | None) -> "SeriesName":
        return cls(symbol, bar, series_name(symbol, bar))


def row_of(record: Any, name: SeriesName) -> Row:
    """From a `ROW`."""
    return Row(symbol=name.symbol, bar=name.bar, **dict(zip(ROW_FIELDS, record.item(), strict=True)))


class Rows(Sequence[Row]):
    """`owners` has the place of each row's series in `names`.

    That may have other series too, and may be shared with other rows: it can grow, but no entry ever changes.
    """

    def __init__(self, names: Sequence[SeriesName], owners: Integers, rows: NDArray[Any] | Sequence[Row]) -> None:
        """`rows` are `ROW` records, or else objects, which may have more fields."""
        self.names, self.owners, self._rows = names, owners, rows

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        if isinstance(rows, Rows):
            return rows
        places: dict[tuple[str, str | None], int] = {}
        owners = np.array([places.setdefault((row.symbol, row.bar), len(places)) for row in rows], np.int64)
        return cls(list(itertools.starmap(SeriesName.of, places)), owners, rows)

    @cached_property
    def table(self) -> NDArray[Any]:
        """As `ROW` records."""
        rows = self._rows
        return rows if isinstance(rows, np.ndarray) else np.array(list(map(as_record, rows)), ROW)

    @property
    def has_objects(self) -> bool:
        return not isinstance(self._rows, np.ndarray)

    def column(self, read: Callable[[Row], Any]) -> NDArray[Any]:
        """What `read` gives for each row. It must read one field, or work as well on whole columns."""
        if self.has_objects:
            values = list(map(read, self._rows))
            return np.array(values, object if values and isinstance(values[0], str | None) else None)
        return np.asarray(read(_Columns(self)))  # type: ignore[arg-type]

    def compact(self) -> "Rows":
        """The same rows, with only the names that they use."""
        used, owners = np.unique(self.owners, return_inverse=True)
        return Rows([self.names[owner] for owner in used.tolist()], owners, self._rows)

    def __len__(self) -> int:
        return len(self.owners)

    def __iter__(self) -> Iterator[Row]:
        if self.has_objects:
            return iter(self._rows)
        columns = _Columns(self)
        return map(Row, *(getattr(columns, field).tolist() for field in Row.__struct_fields__))

    @overload
    def __getitem__(self, position: int) -> Row: ...
    @overload
    def __getitem__(self, position: slice) -> list[Row]: ...
    def __getitem__(self, position: int | slice) -> Row | list[Row]:
        if isinstance(position, slice):
            return [self[each] for each in range(len(self))[position]]
        row = self._rows[position]
        return row if isinstance(row, Row) else row_of(row, self.names[self.owners[position]])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


class _Columns:
    """Stands in for a `Row`, with an array for each field."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def __getattr__(self, field: str) -> NDArray[Any]:
        rows = self._rows
        if field in ROW_FIELDS:
            return rows.table[field]
        if field in SeriesName._fields:
            return ByOwner(attrgetter(field), object).of(rows)
        column = np.empty(len(rows), np.float64 if field == "implied_volatility" else object)
        column.fill(np.nan if field == "implied_volatility" else ())
        return column


class ByOwner:
    """Looks something up for each row's series. Rows that share their `names` need each looked up only once."""

    def __init__(self, look_up: Callable[[SeriesName], Any], kind: DTypeLike) -> None:
        self._look_up, self._values = look_up, np.zeros(0, kind)
        self._names: Sequence[SeriesName] = ()
        self._is_known = np.zeros(0, np.bool_)

    def of(self, rows: Rows) -> NDArray[Any]:
        if rows.names is not self._names:
            self.forget()
            self._names = rows.names
        if (size := len(rows.names)) > len(self._values):
            self._values = np.concatenate([self._values, np.zeros(size, self._values.dtype)])
            self._is_known = np.concatenate([self._is_known, np.zeros(size, np.bool_)])
        if not (is_known := self._is_known[rows.owners]).all():
            for owner in dict.fromkeys(rows.owners[~is_known].tolist()):
                self._values[owner], self._is_known[owner] = self._look_up(rows.names[owner]), True
        return np.asarray(self._values[rows.owners])

    def forget(self) -> None:
        self._values, self._is_known = self._values[:0].copy(), self._is_known[:0]
