"""The files that a replay, a back-test and a sweep write."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self, TypeAlias

import msgspec

from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.files.sheets import SHEETS, Line, sheets_in
from streamer.schema.records import Output, Row

ESTIMATES, ALERTS = "estimates.csv", "alerts.jsonl"
SCORES, SWEEP, REPORT = "scores.json", "sweep.json", "report.html"

TableFormat: TypeAlias = Literal["csv", "parquet"]

_encoder = msgspec.json.Encoder()


def file_name(name: str, table_format: TableFormat) -> str:
    """Alerts are JSON Lines in either format."""
    return name.replace(".csv", f".{table_format}")


class OutputFolder:
    """A context manager that writes outputs to files, in place of those of an earlier run in the folder."""

    def __init__(
        self, path: Path, columns: Mapping[str, Callable[[Row], float]], table_format: TableFormat = "csv"
    ) -> None:
        self._path, self._columns, self._format = path, columns, table_format
        self._files = ExitStack()
        self._sheets: dict[str, Callable[[Any], None]] = {}

    def __enter__(self) -> Self:
        self._write_estimates, self._alerts = self._open_table(ESTIMATES), self._open(ALERTS)
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def write(self, output: Output) -> None:
        self._write_estimates(output.rows)
        self._alerts.write(_encoder.encode_lines(output.alerts))
        for name in sheets_in(output):
            if name not in self._sheets:
                self._sheets[name] = self._open_table(name)
            self._sheets[name](SHEETS[name].lines(output))

    def _open_table(self, name: str) -> Callable[[Any], None]:
        """The function that writes its rows."""
        file, sheet = self._open(file_name(name, self._format)), SHEETS.get(name)
        if self._format == "parquet":
            from streamer.files import tables

            as_table = partial(tables.sheet_table, sheet) if sheet else partial(tables.estimates_table, self._columns)
            return self._files.enter_context(closing(tables.ParquetRows(file, as_table))).write
        header = (*sheet.names, *sheet.numbers, *sheet.notes) if sheet else ("symbol", *self._columns)
        file.write(",".join(("time", *header)).encode() + b"\n")
        return lambda rows: file.writelines(map(_sheet_line, rows) if sheet else self._lines(rows))

    def _lines(self, rows: Sequence[Row]) -> Iterator[bytes]:
        table = zip(*(map(read, rows) for read in self._columns.values()), strict=True)
        for row, cells in zip(rows, _cells(_encoder.encode_lines(table)).splitlines(), strict=True):
            yield b"%b,%b,%b\n" % (format_time(row.time, row.dated).encode(), text_cell(row.symbol), cells)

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
    """A CSV cell that a spreadsheet takes as text, and never as a formula.

    >>> text_cell("EUR"), text_cell("=1+1"), text_cell("a,b")
    (b'EUR', b"'=1+1", b'"a,b"')
    """
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")


def number_cells(numbers: Sequence[float]) -> bytes:
    """CSV cells that read back exactly. NaN is an empty cell."""
    return _cells(_encoder.encode(numbers))


def _cells(json: bytes) -> bytes:
    return json.translate(None, b'[]"').replace(b"null", b"")


def _sheet_line(line: Line) -> bytes:
    time, numbers = format_time(line.time, line.dated).encode(), number_cells(line.numbers)
    return b",".join((time, *map(text_cell, line.names), numbers, *map(text_cell, line.notes))) + b"\n"
