"""This module writes the files that a replay, a back-test and a sweep write."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import lru_cache, partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.times import SECOND, format_time
from streamer.files.sheets import SHEETS, Line, sheets_in
from streamer.schema.records import Output, Row
from streamer.schema.rows import ByOwner, Rows

ESTIMATES, ALERTS = "estimates.csv", "alerts.jsonl"
SCORES, SWEEP, REPORT = "scores.json", "sweep.json", "report.html"

TableFormat: TypeAlias = Literal["csv", "parquet"]

_ROWS_WORTH_A_THREAD = 2000
_LINES_AT_ONCE = 256  # each write lets the monitor's thread go on
_encoder = msgspec.json.Encoder()


def file_name(name: str, table_format: TableFormat) -> str:
    """Alerts are JSON Lines in either format."""
    return name.replace(".csv", f".{table_format}")


class OutputFolder:
    """This context manager writes outputs to files, in place of those of an earlier run in the folder."""

    def __init__(
        self, path: Path, columns: Mapping[str, Callable[[Row], float]], table_format: TableFormat = "csv"
    ) -> None:
        self._path = path
        self._columns = columns
        self._format = table_format
        self._files = ExitStack()
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._symbol_cells = ByOwner(lambda name: b",%b," % text_cell(name.symbol), object)
        self._sheets: dict[str, Callable[[Any], None]] = {}

    def __enter__(self) -> Self:
        self._write_estimates = self._open_table(ESTIMATES)
        self._alerts = self._open(ALERTS)
        return self

    def __exit__(self, *_: object) -> None:
        with self._files, self._writer:
            self._finish_writing()

    def write(self, output: Output) -> None:
        """Many rows are written on another thread, while the monitor's compiled code takes the next."""
        self._finish_writing()
        if len(output.rows) >= _ROWS_WORTH_A_THREAD:
            self._writing = self._writer.submit(self._write_estimates, output.rows)
        else:
            self._write_estimates(output.rows)
        self._alerts.write(_encoder.encode_lines(output.alerts))
        for name in sheets_in(output):
            if name not in self._sheets:
                self._sheets[name] = self._open_table(name)
            self._sheets[name](SHEETS[name].lines(output))

    def _finish_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _open_table(self, name: str) -> Callable[[Any], None]:
        """Return the function that writes its rows."""
        file = self._open(file_name(name, self._format))
        sheet = SHEETS.get(name)
        if self._format == "parquet":
            from streamer.files import tables

            as_table = partial(tables.sheet_table, sheet) if sheet else partial(tables.estimates_table, self._columns)
            return self._files.enter_context(closing(tables.ParquetRows(file, as_table))).write
        header = sheet.columns if sheet else ("symbol", *self._columns)
        file.write(",".join(("time", *header)).encode() + b"\n")
        return lambda rows: file.writelines(map(_sheet_line, rows) if sheet else self._lines(Rows.of(rows)))

    def _lines(self, rows: Rows) -> Iterator[bytes]:
        """Format many rows at a time."""
        if not rows:
            return
        columns = [rows.column(attrgetter("time")), rows.column(attrgetter("dated"))]
        columns += map(rows.column, self._columns.values())
        symbols = self._symbol_cells.of(rows)
        for start in range(0, len(rows), _LINES_AT_ONCE):
            times, dated, *numbers = (column[start : start + _LINES_AT_ONCE] for column in columns)
            parts = [b""] * (3 * len(times))
            parts[0::3], parts[1::3] = _time_cells(times, dated), symbols[start : start + _LINES_AT_ONCE].tolist()
            as_json = _encoder.encode_lines(zip(*(each.tolist() for each in numbers), strict=True))
            parts[2::3] = _cells(as_json).splitlines(True)
            yield b"".join(parts)

    def _open(self, name: str) -> BinaryIO:
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            return self._files.enter_context((self._path / name).open("wb"))
        except OSError as error:
            self._files.close()
            reason = "it is a file, not a folder" if self._path.is_file() else (error.strerror or "").lower()
            raise InputError(f"cannot write {name} in {self._path}: {reason}") from None


def write_json(value: msgspec.Struct, path: Path) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(value), indent=1) + b"\n")


@lru_cache(maxsize=1 << 17)
def text_cell(text: str) -> bytes:
    """Return a CSV cell that a spreadsheet takes as text, and never as a formula.

    >>> text_cell("EUR"), text_cell("=1+1"), text_cell("a,b")
    (b'EUR', b"'=1+1", b'"a,b"')
    """
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")


def number_cells(numbers: Sequence[float]) -> bytes:
    """Return CSV cells that read back exactly. NaN is an empty cell."""
    return _cells(_encoder.encode(numbers))


def _time_cells(times: Integers, dated: NDArray[np.bool_]) -> list[bytes]:
    """Write times as `format_time` does."""
    if dated.any() != dated.all() or (times % SECOND).any():
        return [text.encode() for text in map(format_time, times.tolist(), dated.tolist())]
    cells = (times // SECOND).astype("datetime64[s]").astype("S20")
    cells.view(np.uint8)[19::20] = ord("Z")
    written: list[bytes] = (cells.astype("S10") if dated[0] else cells).tolist()
    return written


def _cells(json: bytes) -> bytes:
    return json.translate(None, b'[]"').replace(b"null", b"")


def _sheet_line(line: Line) -> bytes:
    cells = [format_time(line.time, line.dated).encode()]
    for kind, run in groupby(line.cells, type):  # Neighbouring numbers are written together, which is faster.
        values: list[Any] = list(run)
        cells += map(text_cell, values) if issubclass(kind, str) else [number_cells(values)]
    return b",".join(cells) + b"\n"
