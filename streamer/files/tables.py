"""The monitor's rows as Arrow tables, for Parquet files and data frames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import ArrayLike

from streamer.files.sheets import Line, Sheet
from streamer.schema.records import Row

_ROWS_IN_A_GROUP = 50_000


def time_column(times: ArrayLike, dated: bool) -> Any:
    """Nanoseconds since 1970 as times in UTC. Bare dates are midnights with no zone."""
    return pa.array(np.asarray(times, np.int64), pa.timestamp("ns", None if dated else "UTC"))


def estimates_table(columns: Mapping[str, Callable[[Row], float]], rows: Sequence[Row], dated: bool) -> Any:
    """The columns of estimates.csv."""
    table = {
        "time": time_column([row.time for row in rows], dated),
        "symbol": pa.array([row.symbol for row in rows], pa.string()),
    }
    for name, read in columns.items():
        table[name] = pa.array(list(map(read, rows)), pa.string() if name == "bar" else pa.float64(), from_pandas=True)
    return pa.table(table)


def sheet_table(sheet: Sheet, lines: Sequence[Line], dated: bool) -> Any:
    """The columns of a group's or a portfolio's file."""
    table = {"time": time_column([line.time for line in lines], dated)}
    for part, kind in ("names", pa.string()), ("numbers", pa.float64()), ("notes", pa.string()):
        for position, name in enumerate(getattr(sheet, part)):
            table[name] = pa.array([getattr(line, part)[position] for line in lines], kind, from_pandas=True)
    return pa.table(table)


class ParquetRows:
    """Writes rows to a Parquet file, in groups large enough to pack well. The first group says if times are dates."""

    def __init__(self, file: BinaryIO, as_table: Callable[[Any, bool], Any]) -> None:
        self._file, self._as_table = file, as_table
        self._rows: list[Row | Line] = []
        self._writer: Any = None
        self._dated = False

    def write(self, rows: Iterable[Row | Line]) -> None:
        self._rows += rows
        if len(self._rows) >= _ROWS_IN_A_GROUP:
            self._flush()

    def close(self) -> None:
        if self._rows or not self._writer:
            self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if not self._writer:
            self._dated = all(row.dated for row in self._rows)
        table, self._rows = self._as_table(self._rows, self._dated), []
        self._writer = self._writer or pyarrow.parquet.ParquetWriter(self._file, table.schema)
        self._writer.write_table(table)
