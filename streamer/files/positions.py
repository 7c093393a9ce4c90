"""A file of positions, as a person's spreadsheet has them."""

import logging
import re
from collections import Counter
from pathlib import Path

import numpy as np

from streamer.common.errors import InputError
from streamer.common.wording import listed, printable
from streamer.files.event_lists import split_rows
from streamer.files.tapes.arrays import text_column
from streamer.files.tapes.finding import find_sources
from streamer.files.tapes.numbers import decimal_votes, is_missing, is_number, read_numbers
from streamer.files.tapes.sources import TapeSource
from streamer.schema.portfolios import Position

# The names of each column, in order of preference.
_NAMES = {
    "symbol": ("symbol", "ticker", "instrument", "asset", "security"),
    "units": ("units", "quantity", "qty", "shares", "position"),
    "value": ("value", "market value", "notional", "exposure", "amount"),
    "currency": ("currency", "ccy"),
    "side": ("side", "direction", "long short"),
}
_SHORT, _LONG = ("short", "sell", "s"), ("long", "buy", "l", "b", "")
_TOTAL = re.compile(r"((grand|sub|net|gross) ?)?(totals?|sum)\b.*", re.IGNORECASE)

log = logging.getLogger(__name__)


def read_positions(path: Path) -> tuple[Position, ...]:
    """Where a row has both units and a value, the units count. Anything that cannot be read is an InputError."""
    tables = [(source, list(split_rows(source.text()))) for source in find_sources(path)]
    books = [(source, rows) for source, rows in tables if any(_columns(cells) for _, cells in rows)]
    if len(books) > 1:
        raise InputError(f"{listed([source.name for source, _ in books])} each hold positions; give one at a time.")
    source, rows = (books or tables)[0]
    first, columns = next(((at, found) for at, (_, cells) in enumerate(rows) if (found := _columns(cells))), (0, None))
    if columns is None:
        raise source.refusal("positions need a header with the column symbol, and units or value")
    header, table = rows[first][1], []
    for number, cells in rows[first + 1 :]:
        if any(cells[len(header) :]):
            raise source.refusal(f"line {number} has more cells than the header; put a number such as 1,500 in quotes")
        row = {key: cells[at] if at < len(cells) else "" for key, at in columns.items()}
        if cells != header and not cells[0].startswith("#") and not _is_summary(row, cells):
            table.append((number, row))
    decimal = _decimal_mark(source, [row[key] for _, row in table for key in ("units", "value") if key in row], rows)
    if empty := [row["symbol"] for _, row in table if not _amount_key(row)]:
        log.warning("%s", printable(f"{source.name}: {listed(empty)} has no units or value, and is not held."))
    return tuple(_position(source, number, row, key, decimal) for number, row in table if (key := _amount_key(row)))


def _columns(cells: list[str]) -> dict[str, int] | None:
    names = [" ".join(re.findall(r"[a-z]+", re.sub(r"[(\[].*", "", cell.casefold()))) for cell in cells]
    found = {key: names.index(name) for key, known in _NAMES.items() for name in reversed(known) if name in names}
    return found if "symbol" in found and found.keys() & {"units", "value"} else None


def _is_summary(row: dict[str, str], cells: list[str]) -> bool:
    """A row of totals, or a note under the table. TOTAL in capitals may be a symbol."""
    label = row["symbol"] or next(filter(None, cells))
    is_note = sum(map(bool, cells)) == 1 and (" " in label or not row["symbol"])
    return is_note or (bool(_TOTAL.fullmatch(label)) and not (row["symbol"].isupper() and row.get("units")))


def _amount_key(row: dict[str, str]) -> str | None:
    return next((key for key in ("units", "value") if not _is_blank(row.get(key, ""))), None)


def _is_blank(cell: str) -> bool:
    return is_missing(cell) and not re.search(r"#|[a-z]", cell, re.IGNORECASE)


def _decimal_mark(source: TapeSource, amounts: list[str], rows: list[tuple[int, list[str]]]) -> str:
    """Amounts are often round, so 1,000 is a thousand unless another number in the file shows a decimal comma."""
    others = [cell for _, cells in rows for cell in cells if is_number(cell)]
    for cells in amounts, others:
        votes = decimal_votes(text_column(cells)) if cells else Counter()
        if bool(votes["."]) != bool(votes[","]):
            return "." if votes["."] else ","
    if doubtful := [cell for cell in amounts if re.search(r"(?<![\d.,])[1-9]\d{0,2}\.\d{3}(?!\d)", cell)]:
        raise source.refusal(
            f"in {doubtful[0]!r} the point may be decimal or for thousands; write it with no such mark"
        )
    return "."


def _position(source: TapeSource, number: int, row: dict[str, str], key: str, decimal: str) -> Position:
    amount, side = float(read_numbers(text_column([row[key]]), decimal)[0][0]), row.get("side", "").casefold()
    if not row["symbol"]:
        raise source.refusal(f"line {number} has no symbol")
    if np.isnan(amount) or "%" in row[key]:
        raise source.refusal(f"{row[key]!r} on line {number} is not a number of {key if key == 'units' else 'money'}")
    if side not in (*_SHORT, *_LONG):
        raise source.refusal(f"{row['side']!r} on line {number} is neither long nor short")
    amount = -abs(amount) if side in _SHORT else amount
    units, value = (amount, None) if key == "units" else (None, amount)
    return Position(row["symbol"], units, value, row.get("currency", "").upper() or None)
