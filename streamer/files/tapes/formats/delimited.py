"""This module reads CSV and the like. It finds the table among titles and footers, and splits its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamer.common.errors import InputError
from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.base.options import MAX_LINE_BYTES, TapeOptions
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource, count_lines
from streamer.files.tapes.base.table import Chunk, checked_width
from streamer.files.tapes.formats.separators import (
    NO_SEPARATOR,
    SEPARATORS,
    SNIFFED_CELLS,
    cell_kind,
    find_separator,
    is_data,
    split_line,
)
from streamer.files.tapes.layout.column_names import tidy

_NOT_IN_TEXT = re.compile("[\x01-\x08\x0e-\x19\ue000-\uf8ff]")  # control characters, and those for private use
_SNIFFED_LINES = 300


class Delimited:
    """This is the `Table` of a text whose cells have a separator between them."""

    def __init__(self, source: TapeSource, options: TapeOptions) -> None:
        self.source = source
        self._encoding = options.encoding
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
        _, start = next(source.text_chunks(options.encoding), (1, b""))
        if len(_NOT_IN_TEXT.findall(start[:1000].decode(errors="ignore"))) > 5 and not options.separator:
            raise source.refusal("it is not text, JSON, Parquet or a workbook")
        lines = [line.decode() for line in start.split(b"\n", _SNIFFED_LINES)[:_SNIFFED_LINES]]
        self._separator = _given_separator(options.separator) or find_separator(lines[options.header_line or 0 :])
        self.separator: str | None = self._separator
        named = SEPARATORS.get(self._separator, repr(self._separator))
        layout = "text in one column" if self._separator == NO_SEPARATOR else f"text separated by {named}"
        self.format = source.origin or layout
        records = dict(_records("\n".join(lines), self._separator))
        rows = [records.get(offset, [""]) for offset in range(len(lines))]
        first, self._cells = self._first_row(rows, options.header_line)
        header = _header_rows(rows[:first], _filled_width(rows[first:], self._cells), options.header_line)
        self.width = checked_width(max([self._cells, *(len(_trimmed(row)) for row in header)]), source)
        self.header = [self._fitted(row, rows[first]) for row in header]
        self._first_line = first + 1

    def _first_row(self, rows: list[list[str]], header_line: int | None) -> tuple[int, int]:
        """Return where the data starts, and how many cells its rows have."""
        data = {at: row for at, row in enumerate(rows) if at >= (header_line or 0) and is_data(row)}
        if not data:
            filled = [(line, " ".join(row).strip()) for line, row in enumerate(rows, 1) if any(map(str.strip, row))]
            if not filled:
                raise self.source.refusal("it is empty")
            line, text = filled[len(filled) // 2]
            raise self.source.refusal(f"it has no rows of prices: there is no number in {text[:60]!r} on line {line}")
        cells = Counter(map(len, data.values())).most_common(1)[0][0]
        # A header may hold numbers too, such as the ticker 7203, but its first cell is of another kind.
        kinds = Counter(cell_kind(cell) for row in data.values() for cell in row[:1])
        kind = kinds.most_common(1)[0][0]
        first = min(at for at, row in data.items() if cell_kind(row[0]) == kind and 2 * len(row) > min(cells, 3))
        dates = [at for at, cell in enumerate(rows[first][:SNIFFED_CELLS]) if cell_kind(cell) == "date"]
        while first > (header_line or 0) and _is_dated_alike(rows[first - 1], rows[first], dates):
            first -= 1  # a row without a price is still a row
        return first, cells

    def _fitted(self, names: list[str], first_row: list[str]) -> list[str]:
        names = [tidy(name) for name in names]
        if len(names) == len(_trimmed(first_row)) - 1:
            unnamed_dates = cell_kind(first_row[0]) == "date" and not re.search("dat|time", names[0], re.IGNORECASE)
            if unnamed_dates or first_row[0] == "1":
                names.insert(0, "")  # R writes no name over its row names
        return (names + [""] * self.width)[: self.width]

    def chunks(self, wanted: Sequence[int], tally: SkippedRows) -> Iterator[Chunk]:
        for line, text in self.source.text_chunks(self._encoding):
            if line < self._first_line:
                *above, text = text.split(b"\n", self._first_line - line)
                line += len(above)
            if text:
                yield self._split_at_once(line, text, wanted) or self._split_by_line(line, text, wanted, tally)

    def _split_at_once(self, first_line: int, text: bytes, wanted: Sequence[int]) -> Chunk | None:
        """Split a chunk with Arrow's reader, or return None unless every line is one whole row."""
        quotes_after_spaces = f'{self._separator} "'.encode() in text[:1000]
        if self._separator == " " or quotes_after_spaces or max(wanted) >= self._cells:
            return None
        names = list(map(str, range(self._cells)))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[position] for position in wanted],
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count_lines(text):
            return None
        columns = {position: table[names[position]].chunk(0) for position in wanted}
        return Chunk(np.arange(first_line, first_line + table.num_rows), columns)

    def _split_by_line(self, first_line: int, text: bytes, wanted: Sequence[int], tally: SkippedRows) -> Chunk:
        lines, rows, ragged = [], [], []
        records = list(_records(text.decode(), self._separator))
        lengths = Counter(len(row) for _, row in records)
        for offset, row in records:
            # Some writers leave out empty cells at the end. A lone short row may have lost any cell, or been cut off.
            is_cut = offset == records[-1][0] and not text.endswith(b"\n")
            is_short = len(row) < self._cells and (is_cut or lengths[len(row)] < 3)
            if is_short or (len(row) > self.width and len(_trimmed(row)) > self.width):
                ragged += [first_line + offset] * any(map(str.strip, row))
                continue
            lines.append(first_line + offset)
            rows.append(row + [""] * (self.width - len(row)))
        tally.add("too many or too few cells", ragged)
        return Chunk(np.array(lines, np.int64), {at: text_column([row[at] for row in rows]) for at in wanted})


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its first line's offset. A quoted cell may span lines, but a stray quote joins none."""
    lines = text.removesuffix("\n").split("\n")
    at = 0
    while at < len(lines):
        span = 1
        if lines[at].count('"') % 2:
            closing = next((n for n, line in enumerate(lines[at + 1 : at + 20], 2) if line.count('"') % 2), 1)
            first_cells = (split_line(line + " ", separator)[0] for line in lines[at + 1 : at + closing])
            if "date" not in map(cell_kind, first_cells):
                span = closing
        yield at, split_line(" ".join(lines[at : at + span]), separator)
        at += span


def _given_separator(written: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(written or "", written)
    if separator and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
        raise InputError("--separator takes one character, or tab, or space.")
    return separator


def _is_dated_alike(row: list[str], other: list[str], dates: list[int]) -> bool:
    return len(row) == len(other) and any(cell_kind(row[at]) == "date" for at in dates)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)]


def _filled_width(rows: list[list[str]], cells: int) -> int:
    return max((len(_trimmed(row)) for row in rows if len(row) == cells), default=cells)


def _header_rows(above: list[list[str]], width: int, header_line: int | None) -> list[list[str]]:
    """Return the lines above the data that name its columns. A title fills too few cells to be one of them."""
    if header_line is not None:
        return above[header_line - 1 : header_line] if header_line else []
    rows = [[row[0].lstrip("# "), *row[1:]] for row in above if any(row) and not row[0].lower().startswith("sep=")]
    full = [at for at, row in enumerate(rows) if 2 * len(_trimmed(row)) > width and not _is_underline(row)]
    return [rows[at] for at in full] + [row for row in rows[full[-1] + 1 :] if not _is_underline(row)] if full else []


def _is_underline(row: list[str]) -> bool:
    return not any(character.isalnum() for cell in row for character in cell)
