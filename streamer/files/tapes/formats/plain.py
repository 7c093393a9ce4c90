"""The quick way through a long CSV without quotes, once its layout is known. Arrow's reader is its fallback."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamer.files.tapes.base.arrays import Bytes, Column
from streamer.files.tapes.base.sources import count_lines
from streamer.files.tapes.base.table import Block
from streamer.files.tapes.formats.scanning import DECIMAL, DONE, LOCAL_TIME, TEXT, UNUSED, ZONED_TIME, scan
from streamer.files.tapes.layout.series import SeriesColumns
from streamer.files.tapes.layout.table_layout import Layout

_MOST_COLUMNS = 32  # each that is read as text takes a buffer as large as the block
_TYPES = {DECIMAL: pa.float64(), LOCAL_TIME: pa.timestamp("ns"), ZONED_TIME: pa.timestamp("ns", "UTC")}
_NEXT_TRIED = {DECIMAL: TEXT, LOCAL_TIME: ZONED_TIME, ZONED_TIME: TEXT}


class PlainSplitter:
    """Splits one tape's blocks. Times or prices that it once fails to convert are left as text from then on."""

    def __init__(self, layout: Layout, separator: str, cells: int) -> None:
        self._separator = ord(separator)
        self._applies = separator in ",;|\t" and len(layout.columns) <= _MOST_COLUMNS and max(layout.columns) < cells
        kinds = _kinds(layout)
        self._kinds = np.array([kinds.get(position, UNUSED) for position in range(cells)], np.int64)

    def split(self, first_line: int, text: bytes) -> Block | None:
        """None unless every line is one whole row without quotes."""
        if not self._applies or not text.endswith(b"\n"):
            return None
        rows, kinds = count_lines(text), self._kinds
        while True:
            converted, copied = np.flatnonzero(kinds > TEXT).tolist(), np.flatnonzero(kinds == TEXT).tolist()
            values = np.empty((len(converted), rows), np.int64)
            offsets = np.zeros((len(copied), rows + 1), np.int32)
            characters = np.empty((len(copied), len(text)), np.uint8)
            outcome = scan(np.frombuffer(text, np.uint8), self._separator, kinds, values, offsets, characters)
            if outcome == DONE:
                break
            if outcome == UNUSED:
                return None
            kinds[kinds == outcome] = _NEXT_TRIED[outcome]
        columns = {
            position: pa.Array.from_buffers(_TYPES[kinds[position]], rows, [None, pa.py_buffer(own)])
            for position, own in zip(converted, values, strict=True)
        }
        columns |= dict(zip(copied, map(_text_column, offsets, characters), strict=True))
        return Block(np.arange(first_line, first_line + rows), dict(sorted(columns.items())))


def compile_splitter() -> None:
    PlainSplitter(Layout(None, [SeriesColumns(0)], None, None, "."), ",", 1).split(1, b"1\n")


def _kinds(layout: Layout) -> dict[int, int]:
    """A column is converted only where its one use is as a price, or as the whole time."""
    timing = layout.timing
    times = timing.columns if timing else []
    prices = {position for series in layout.series for position in series.columns.values()}
    names = {layout.symbol, layout.id}
    kinds = dict.fromkeys(layout.columns, TEXT)
    if layout.decimal == ".":
        kinds |= dict.fromkeys(prices - {*times, *names}, DECIMAL)
    if timing and not timing.counting and len(times) == 1 and times[0] not in {*prices, *names}:
        kinds[times[0]] = LOCAL_TIME
    return kinds


def _text_column(offsets: NDArray[np.int32], characters: Bytes) -> Column:
    """An empty cell is null, as it is from Arrow's reader."""
    present = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
    return pa.StringArray.from_buffers(len(offsets) - 1, *map(pa.py_buffer, (offsets, characters, present)))
