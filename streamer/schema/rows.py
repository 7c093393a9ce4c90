"""This module holds many rows as columns. A `Row` object is made only when a caller asks for one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, get_type_hints, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from filters.types import Integers
from streamer.schema.records import Row, series_name

_NUMBERS = {int: "<i8", float: "<f8", bool: "?"}
_FIELDS = [(name, _NUMBERS[kind]) for name, kind in get_type_hints(Row).items() if kind in _NUMBERS]
ROW = np.dtype(sorted(_FIELDS, key=lambda field: field[1] == "?"), align=True)  # the numbers of a `Row`
ROW_FIELDS = tuple(ROW.names or ())

# A row has a forecast of the next return and one for each horizon, if the settings need them. Each is these numbers.
FORECAST_FIELDS = (
    "variance",
    "freedom",
    "skew",
    "mean",
    "value_at_risk",
    "expected_shortfall",
    "news",
    "expected_variance",
)
_SHAPE = slice(4)
_HORIZON_FIGURES = [7, 4, 5]

_as_record = attrgetter(*ROW_FIELDS)


@cache
def row_type(forecasts: int) -> np.dtype[Any]:
    """Return a `ROW` with so many forecasts after it. One that is not known is NaN."""
    fields = [(name, ROW[name]) for name in ROW_FIELDS]
    forecast_field = "forecasts", "<f8", (forecasts, len(FORECAST_FIELDS))
    return np.dtype([*fields, forecast_field], align=True) if forecasts else ROW


class SeriesName(NamedTuple):
    """This holds a symbol, its bar, and the two as one key."""

    symbol: str
    bar: str | None
    series: str

    @classmethod
    def of(cls, symbol: str, bar: str | None) -> "SeriesName":
        return cls(symbol, bar, series_name(symbol, bar))


def row_of(record: Any, name: SeriesName) -> Row:
    """Make a row from a record of a `row_type`."""
    values = record.item()
    row = Row(symbol=name.symbol, bar=name.bar, **dict(zip(ROW_FIELDS, values, strict=False)))
    if len(values) > len(ROW_FIELDS) and (known := [each for each in values[-1].tolist() if each[0] > 0]):
        row.shapes = tuple(tuple(each[_SHAPE]) for each in known)
        row.horizons = tuple(each[figure] for each in known[1:] for figure in _HORIZON_FIGURES)
    return row


class Rows(Sequence[Row]):
    """These are the rows of several series. `owners` has the place of each row's series in `names`.

    That may have other series too, and may be shared with other rows: it can grow, but no entry ever changes.
    """

    def __init__(self, names: Sequence[SeriesName], owners: Integers, table: NDArray[Any]) -> None:
        self.names = names
        self.owners = owners
        self.table = table  # records of a `row_type`

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        """Return the rows as columns. Those that come as objects lose their forecasts."""
        if isinstance(rows, Rows):
            return rows
        places: dict[tuple[str, str | None], int] = {}
        owners = np.array([places.setdefault((row.symbol, row.bar), len(places)) for row in rows], np.int64)
        return cls(list(itertools.starmap(SeriesName.of, places)), owners, np.array(list(map(_as_record, rows)), ROW))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Join the parts one after another. All have the same `names`, and the same type of record."""
        if len(parts) == 1:
            return parts[0]
        table = np.frombuffer(bytearray().join(part.table.tobytes() for part in parts), parts[0].table.dtype)
        return cls(parts[0].names, np.concatenate([part.owners for part in parts]), table)

    def column(self, read: Callable[[Row], Any]) -> NDArray[Any]:
        """Return what `read` gives for each row. It must read one field, or work as well on whole columns."""
        return np.asarray(read(_Columns(self)))  # type: ignore[arg-type]

    def compact(self) -> "Rows":
        """Return the same rows, with only the names that they use."""
        used, owners = np.unique(self.owners, return_inverse=True)
        return Rows([self.names[owner] for owner in used.tolist()], owners, self.table)

    def __len__(self) -> int:
        return len(self.owners)

    def __iter__(self) -> Iterator[Row]:
        if self.table.dtype != ROW:
            return map(row_of, self.table, map(self.names.__getitem__, self.owners.tolist()))
        columns = _Columns(self)
        return map(Row, *(getattr(columns, field).tolist() for field in Row.__struct_fields__))

    @overload
    def __getitem__(self, position: int) -> Row: ...
    @overload
    def __getitem__(self, position: slice) -> list[Row]: ...
    def __getitem__(self, position: int | slice) -> Row | list[Row]:
        if isinstance(position, slice):
            return [self[each] for each in range(len(self))[position]]
        return row_of(self.table[position], self.names[self.owners[position]])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


class _Columns:
    """This stands in for a `Row`, with an array for each field."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def __getattr__(self, field: str) -> NDArray[Any]:
        rows = self._rows
        if field in (rows.table.dtype.names or ()):
            return rows.table[field]
        if field in SeriesName._fields:
            return ByOwner(attrgetter(field), object).of(rows)
        if field == "horizons" and rows.table.dtype != ROW:
            figures = rows.table["forecasts"][:, 1:, _HORIZON_FIGURES]
            return np.ascontiguousarray(figures.reshape(len(rows), figures.shape[1] * figures.shape[2]).T)
        if isinstance(derived := getattr(Row, field), property) and derived.fget:
            return np.asarray(derived.fget(self))
        column = np.empty(len(rows), object)
        column.fill(())
        return column


class ByOwner:
    """This looks something up for each row's series, and only once for a series while `names` stays the same list."""

    def __init__(self, look_up: Callable[[SeriesName], Any], kind: DTypeLike) -> None:
        self._look_up = look_up
        self._values = np.zeros(0, kind)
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
                self._values[owner] = self._look_up(rows.names[owner])
                self._is_known[owner] = True
        return np.asarray(self._values[rows.owners])

    def forget(self) -> None:
        self._values, self._is_known = self._values[:0].copy(), self._is_known[:0]
