"""This module gives the monitor's rows as Arrow tables, for Parquet files and data frames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import ArrayLike

from streamer.files.sheets import TEXT_COLUMNS, Line, Sheet
from streamer.schema.records import Row
from streamer.schema.rows import Rows

_ROWS_IN_A_GROUP = 50_000


def time_column(times: ArrayLike, dated: bool) -> Any:
    """Return nanoseconds since 1970 as times in UTC. Bare dates are midnights with no zone."""
    return pa.array(np.asarray(times, np.int64), pa.timestamp("ns", None if dated else "UTC"))


def estimates_table(columns: Mapping[str, Callable[[Row], float]], parts: Sequence[Sequence[Row]], dated: bool) -> Any:
    """Return the columns of estimates.csv, from the rows of several outputs."""
    filled = [Rows.of(part) for part in parts if part]

    def joined(read: Callable[[Row], Any]) -> Any:
        return np.concatenate([part.column(read) for part in filled]) if filled else []

    table = {
        "time": time_column(joined(attrgetter("time")), dated),
        "symbol": pa.array(joined(attrgetter("symbol")), pa.string()),
    }
    for name, read in columns.items():
        table[name] = pa.array(joined(read), pa.string() if name == "bar" else pa.float64(), from_pandas=True)
    return pa.table(table)


def sheet_table(sheet: Sheet, parts: Sequence[Sequence[Line]], dated: bool) -> Any:
    """Return the columns of a group's or a portfolio's file."""
    lines = [line for part in parts for line in part]
    table = {"time": time_column([line.time for line in lines], dated)}
    for position, name in enumerate(sheet.columns):
        kind = pa.string() if name in TEXT_COLUMNS else pa.float64()
        table[name] = pa.array([line.cells[position] for line in lines], kind, from_pandas=True)
    return pa.table(table)


def are_dated(rows: Sequence[Row] | Sequence[Line]) -> bool:
    return bool(rows.table["dated"].all()) if isinstance(rows, Rows) else all(row.dated for row in rows)


class ParquetRows:
    """This writes rows to a Parquet file, in groups that compress well. The first group says if times are dates."""

    def __init__(self, file: BinaryIO, as_table: Callable[[Any, bool], Any]) -> None:
        self._file = file
        self._as_table = as_table
        self._parts: list[Sequence[Row] | Sequence[Line]] = []
        self._waiting = 0  # rows
        self._writer: Any = None
        self._dated = False

    def write(self, rows: Sequence[Row] | Iterable[Line]) -> None:
        if part := rows if isinstance(rows, Sequence) else list(rows):
            self._parts.append(part)
            self._waiting += len(part)
        if self._waiting >= _ROWS_IN_A_GROUP:
            self._flush()

    def close(self) -> None:
        if self._parts or not self._writer:
            self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if not self._writer:
            self._dated = all(map(are_dated, self._parts))
        table = self._as_table(self._parts, self._dated)
        self._parts = []
        self._waiting = 0
        self._writer = self._writer or pyarrow.parquet.ParquetWriter(self._file, table.schema)
        self._writer.write_table(table)
