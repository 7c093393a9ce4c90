"""This module reads a table in memory as a tape. A row's number, from 1, stands for its line."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.base.table import Chunk, checked_width
from streamer.files.tapes.formats.parquet import CELLS_PER_CHUNK, is_plain, simple


class Frame(TapeSource):
    """This source is its own `Table`. `cells` is an Arrow table, and `header` has the rows that a file's would."""

    format = "frame"
    separator: str | None = None

    def __init__(self, name: str, header: Sequence[Sequence[str]], cells: Any) -> None:
        super().__init__(Path(), name)
        self.source: TapeSource = self
        self.stem = name
        self.table = self
        plain = [position for position, field in enumerate(cells.schema) if is_plain(field.type)]
        self.header = [[row[position] for position in plain] for row in header]
        self.width = checked_width(len(plain), self)
        self._cells = cells.select(plain)

    @property
    def size(self) -> int:
        return int(self._cells.get_total_buffer_size())

    def chunks(self, wanted: Sequence[int], tally: SkippedRows) -> Iterator[Chunk]:
        count = len(self._cells)
        most = CELLS_PER_CHUNK // len(wanted)
        for start in range(0, count, most):
            stop = min(start + most, count)
            self.progress = stop / count
            columns = {at: simple(self._cells.column(at)[start:stop].combine_chunks()) for at in wanted}
            yield Chunk(np.arange(start + 1, stop + 1), columns)
