"""The files that a replay, a back-test and a sweep write."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, Self

import msgspec

from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.schema.records import MOST_FACTORS, GroupRow, Output, PortfolioRow, Row

ESTIMATES, ALERTS = "estimates.csv", "alerts.jsonl"
SCORES, SWEEP, REPORT = "scores.json", "sweep.json", "report.html"

GROUPS, MEMBERS = "groups.csv", "group_members.csv"
PORTFOLIOS = "portfolios.csv"
_MONEY = ("value", "pnl", "value_at_risk", "expected_shortfall", "volatility")
_FIGURES = (
    *("present", "market_return", "market_volatility", "average_correlation"),
    *("portfolio_volatility", "value_at_risk", "expected_shortfall", "log_score"),
)
_FACTORS = range(1, MOST_FACTORS + 1)
_GROUP_COLUMNS = {
    GROUPS: ("time", "group", *_FIGURES, *(f"factor_volatility_{number}" for number in _FACTORS)),
    MEMBERS: ("time", "group", "symbol", "residual_volatility", *(f"exposure_{number}" for number in _FACTORS)),
}

_encoder = msgspec.json.Encoder()


class OutputFolder:
    """A context manager that writes outputs to files, in place of those of an earlier run in the folder."""

    def __init__(self, path: Path, columns: Mapping[str, Callable[[Row], float]]) -> None:
        self._path, self._columns = path, columns
        self._files = ExitStack()
        self._of_groups: dict[str, BinaryIO] = {}
        self._portfolios: BinaryIO | None = None

    def __enter__(self) -> Self:
        self._estimates, self._alerts = self._open(ESTIMATES), self._open(ALERTS)
        self._estimates.write(",".join(("time", "symbol", *self._columns)).encode() + b"\n")
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def write(self, output: Output) -> None:
        self._estimates.writelines(self._lines(output.rows))
        self._alerts.write(_encoder.encode_lines(output.alerts))
        for row in output.groups:
            self._write_group(row)
        for book in output.portfolios:
            self._write_portfolio(book)

    def _write_portfolio(self, row: PortfolioRow) -> None:
        if self._portfolios is None:
            self._portfolios = self._open(PORTFOLIOS)
            self._portfolios.write(",".join(("time", "portfolio", *_MONEY, "unpriced")).encode() + b"\n")
        time, cells = format_time(row.time, row.dated).encode(), number_cells([getattr(row, name) for name in _MONEY])
        self._portfolios.write(b"%b,%b,%b,%b\n" % (time, text_cell(row.name), cells, text_cell(" ".join(row.unpriced))))

    def _lines(self, rows: Sequence[Row]) -> Iterator[bytes]:
        table = zip(*(map(read, rows) for read in self._columns.values()), strict=True)
        for row, cells in zip(rows, _cells(_encoder.encode_lines(table)).splitlines(), strict=True):
            yield b"%b,%b,%b\n" % (format_time(row.time, row.dated).encode(), text_cell(row.symbol), cells)

    def _write_group(self, row: GroupRow) -> None:
        if not self._of_groups:
            for name, columns in _GROUP_COLUMNS.items():
                self._of_groups[name] = self._open(name)
                self._of_groups[name].write(",".join(columns).encode() + b"\n")
        for name, line in _group_lines(row):
            self._of_groups[name].write(line)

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


def _group_lines(row: GroupRow) -> Iterator[tuple[str, bytes]]:
    """The group's own line, then one for each member that has a forecast, each with the name of its file."""
    start = b"%b,%b" % (format_time(row.time, row.dated).encode(), text_cell(row.name))
    end = b"," * (MOST_FACTORS - len(row.factor_volatilities)) + b"\n"
    figures = (*(getattr(row, name) for name in _FIGURES), *row.factor_volatilities)
    yield GROUPS, b"%b,%b%b" % (start, number_cells(figures), end)
    for symbol, residual, exposures in zip(row.members, row.residual_volatilities, row.exposures, strict=False):
        if not math.isnan(residual):
            yield MEMBERS, b"%b,%b,%b%b" % (start, text_cell(symbol), number_cells((residual, *exposures)), end)
