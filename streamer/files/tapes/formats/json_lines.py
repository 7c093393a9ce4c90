"""This module reads JSON Lines, which has an object or an array on each line."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.json

from streamer.files.tapes.base.arrays import Column, text_column
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource, count_lines
from streamer.files.tapes.base.table import Chunk, checked_width

_SNIFFED_LINES = 2000
_decode = msgspec.json.Decoder().decode


class JsonLines:
    """The columns of this `Table` are the keys of its lines."""

    format = "JSON Lines"
    separator: str | None = None

    def __init__(self, source: TapeSource, options: TapeOptions) -> None:
        self.source = source
        self._encoding = options.encoding
        _, start = next(source.text_chunks(options.encoding))
        lines = start.split(b"\n")[:_SNIFFED_LINES]
        records = list(filter(None, map(_record, lines)))
        if not records or 2 * len(records) < len(lines) // 3:
            beginning = start[:60].decode(errors="ignore")
            raise source.refusal(f"it is neither whole JSON nor JSON Lines; it begins {beginning!r}")
        kinds: dict[str, set[type]] = {}
        for record in records:
            for key, value in record.items():
                kinds.setdefault(key, set()).update([] if value is None else [type(value)])
        self._keys = list(kinds)
        self._types = [
            pa.string() if str in kind else pa.float64() if float in kind else pa.int64() for kind in kinds.values()
        ]
        self.width = checked_width(len(kinds), source)
        self.header = [] if all(map(str.isdigit, kinds)) else [[key.rpartition("\0")[2] for key in kinds]]
        self._flat = bool(self.header) and not any("\0" in key for key in kinds)

    def chunks(self, wanted: Sequence[int], tally: SkippedRows) -> Iterator[Chunk]:
        for line, text in self.source.text_chunks(self._encoding):
            yield self._parse_at_once(line, text, wanted) or self._parse_by_line(line, text, wanted, tally)

    def _parse_at_once(self, first_line: int, text: bytes, wanted: Sequence[int]) -> Chunk | None:
        """Parse with Arrow's reader a chunk of flat objects, whose keys and types are those of the first lines."""
        count = count_lines(text)
        if not self._flat or text.count(b"\n{") + text.startswith(b"{") != count:
            return None
        schema = pa.schema([(self._keys[position], self._types[position]) for position in wanted])
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(text),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowInvalid:
            return None
        columns = {position: table[self._keys[position]].combine_chunks() for position in wanted}
        return Chunk(np.arange(first_line, first_line + count), columns) if table.num_rows == count else None

    def _parse_by_line(self, first_line: int, text: bytes, wanted: Sequence[int], tally: SkippedRows) -> Chunk:
        records = {
            line: _record(cells) for line, cells in enumerate(text.split(b"\n"), first_line) if cells.strip(b" \t[]")
        }
        tally.add("no JSON object", [line for line, record in records.items() if not record])
        rows = {line: record for line, record in records.items() if record}
        columns = {at: _column([record.get(self._keys[at]) for record in rows.values()]) for at in wanted}
        return Chunk(np.array(list(rows), np.int64), columns)


def _record(line: bytes) -> dict[str, Any]:
    """Return a line's values by key, those of nested objects included; empty if it is not JSON."""
    # Python writes NaN, which JSON lacks, and people leave commas.
    mended = line.rstrip(b", \t").replace(b",}", b"}").replace(b": NaN", b":null").replace(b":NaN", b":null")
    try:
        value = _decode(mended)
    except (msgspec.DecodeError, RecursionError):
        return {}
    if isinstance(value, list):
        return {str(position): cell for position, cell in enumerate(value) if not isinstance(cell, dict | list)}
    if not isinstance(value, dict):
        return {}
    objects = {key: inner for key, inner in value.items() if isinstance(inner, dict)}
    nested = {f"{key}\0{name}": cell for key, inner in objects.items() for name, cell in inner.items()}
    return {key: cell for key, cell in (value | nested).items() if not isinstance(cell, dict | list)}


def _column(values: list[Any]) -> Column:
    return text_column(["" if value is None else str(value) for value in values])
