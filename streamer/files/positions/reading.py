"""This module reads whole files of positions, and checks that the holdings add up to each file's own totals."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streamer.common.errors import InputError
from streamer.common.wording import listed, money
from streamer.files.positions import values
from streamer.files.positions.lines import LineReader, amount_key
from streamer.files.positions.tables import Line, Statement, Table
from streamer.files.tapes.base.sources import GivenTape
from streamer.files.tapes.formats.discovery import find_sources
from streamer.schema.portfolios import Position

_TOTAL = re.compile(r"((grand|sub|net|gross|account|positions|portfolio) ?)?(totals?|sum)\b.*", re.IGNORECASE)
_TOTAL_TOLERANCE = 0.002  # of the gross value, for interest and dividends that have accrued


@dataclass
class PositionsFile:
    """This holds what was understood of one file."""

    name: str
    positions: list[Position] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # of each position
    currency: str | None = None  # the account's
    columns: dict[str, str] = field(default_factory=dict)  # the heading of each column, by what it means
    skipped: dict[str, list[int]] = field(default_factory=dict)  # the lines that are no holdings, by the reason
    totals: list[int] = field(default_factory=list)  # the lines with a total that the holdings add up to
    notes: list[str] = field(default_factory=list)  # doubts, as sentences
    has_total: bool = False
    has_times: bool = False

    def skip(self, reason: str, number: int) -> None:
        self.skipped.setdefault(reason, []).append(number)


@dataclass(frozen=True)
class Book:
    """A book holds the positions of one or more files together."""

    positions: tuple[Position, ...]
    currency: str | None
    notes: tuple[str, ...]
    has_total: bool
    empty_files: tuple[str, ...]  # those with a header and no positions


def read_book(paths: Sequence[GivenTape]) -> Book:
    """Read the files of one portfolio. Anything that cannot be read is an InputError."""
    if len({path.resolve() if isinstance(path, Path) else path for path in paths}) < len(paths):
        raise InputError("a file of positions is given twice, which would double its holdings")
    files = [read_positions(path) for path in paths]
    if len(dated := [file.name for file in files if any(each.as_of for each in file.positions)]) > 1:
        raise InputError(f"{listed(dated)} each hold a book on several dates; put them in one file")
    currencies = {file.currency for file in files if file.currency}
    return Book(
        tuple(position for file in files for position in file.positions),
        currencies.pop() if len(currencies) == 1 else None,
        tuple(f"{Path(file.name).name}: {note}" for file in files for note in file.notes),
        any(file.has_total for file in files),
        tuple(file.name for file in files if not file.positions),
    )


def read_positions(path: GivenTape) -> PositionsFile:
    """Read one file. Anything that cannot be read is an InputError."""
    statements = [Statement(source) for source in find_sources(path)]
    books = [statement for statement in statements if statement.holdings]
    if len(books) > 1:
        raise InputError(f"{listed([each.source.name for each in books])} each hold positions; give one at a time.")
    if not books:
        raise statements[0].source.refusal("positions need a header with the column symbol, and units or value")
    return _read(books[0])


def _read(statement: Statement) -> PositionsFile:
    file = PositionsFile(statement.source.name, currency=statement.base_currency())
    held: list[Line] = []
    totals: list[Line] = []
    cash = statement.cash()
    for table in statement.tables:
        if any(table is each for each in statement.holdings):
            file.columns |= {key: table.header.cells[at] for key, at in table.header.columns.items()}
            _sort_lines(statement, table, file, held, totals)
        elif table.lines and not any(table.number < line.number <= table.lines[-1].number for line in cash):
            file.skip("the header of a table that is not of holdings", table.number)
    reader = LineReader(statement, [*held, *cash], file.notes)
    file.positions = reader.positions()
    file.lines = [line.number for line in (*held, *cash)]
    file.has_total = bool(totals)
    file.has_times = statement.holdings[0].header.has_times
    if not file.positions:
        file.notes.append("It has a header but no positions.")
    decimal = reader.decimal_mark("value")
    amounts = values.numbers([line.row.get("value", "") for line in (*held, *totals)], decimal)
    _check_totals(file, held, totals, dict(zip((line.number for line in (*held, *totals)), amounts, strict=True)))
    return file


def _sort_lines(statement: Statement, table: Table, file: PositionsFile, held: list[Line], totals: list[Line]) -> None:
    """Add each line of a table to the holdings or the totals, or note why it is neither."""
    summarised = {line.row["symbol"] for line in table.lines if line.row.get("detail", "").casefold() == "summary"}
    empty = []
    for line in table.lines:
        row = line.row
        label = row["symbol"] or next(filter(None, line.cells))
        if any(line.cells[len(table.header.cells) :]):
            raise statement.source.refusal(
                f"line {line.number} has more cells than the header; put a number such as 1,500 in quotes"
            )
        if line.is_total or _is_total(label, row):
            totals.append(line)
        elif sum(map(bool, line.cells)) == 1 and (" " in label or not row["symbol"]):
            file.skip("a note", line.number)
        elif row.get("detail", "").casefold() == "lot" and summarised and row["symbol"] in {"", *summarised}:
            file.skip("a lot that its summary includes", line.number)
        elif amount_key(row):
            held.append(line)
        else:
            file.skip("no units or value", line.number)
            empty.append(label)
    if empty:
        file.notes.append(f"{listed(empty)} has no units or value, and is not held.")


def _is_total(label: str, row: dict[str, str]) -> bool:
    """TOTAL in capitals may be a symbol, and a company's name may begin with the word."""
    is_holding = amount_key(row) == "units" and (
        (row["symbol"].isupper() and " " not in row["symbol"]) or not values.is_blank(row.get("price", ""))
    )
    return bool(_TOTAL.fullmatch(label)) and not is_holding


def _check_totals(file: PositionsFile, held: list[Line], totals: list[Line], amounts: dict[int, float]) -> None:
    """A total may be of the lines since any earlier total, net or gross, and with or without futures."""
    kinds = dict(zip(file.lines, (position.kind for position in file.positions), strict=True))
    signs = dict(zip(file.lines, (position.units or position.value or 0.0 for position in file.positions), strict=True))
    for count, total in enumerate(totals):
        stated = amounts[total.number]
        above = [line for line in held if line.number < total.number] or held
        starts = [0, *(earlier.number for earlier in totals[max(count - 20, 0) : count])]
        spans = [span for start in starts if (span := [line for line in above if line.number > start])]
        spans += [[line for line in span if kinds[line.number] != "future"] for span in spans]
        own = [[math.copysign(amounts[line.number], signs[line.number]) for line in span] for span in spans]
        if any(_adds_up(figures, stated) for figures in own):
            file.totals.append(total.number)
            continue
        file.skip("a total", total.number)
        # A total that was converted from other currencies cannot be checked without the broker's rates.
        currencies = {line.row.get("currency") for line in (*above, total)} - {"", None}
        if own and len(currencies) < 2 and math.isfinite(stated + sum(own[0])):
            file.notes.append(
                f"The total on line {total.number} is {money(stated, None)}, but the holdings that were read add up "
                f"to {money(sum(own[0]), None)}."
            )


def _adds_up(figures: list[float], total: float) -> bool:
    gross = sum(map(abs, figures))
    return min(abs(sum(figures) - total), abs(gross - total)) <= _TOTAL_TOLERANCE * gross + len(figures)
