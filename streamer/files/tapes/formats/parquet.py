"""This module reads Parquet. A row's number, from 1, stands for its line."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from streamer.files.tapes.base.arrays import Column
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.base.table import Chunk, checked_width

CELLS_PER_CHUNK = 400_000


class Parquet:
    """This is the `Table` of a Parquet file."""

    format = "Parquet"
    separator: str | None = None

    def __init__(self, source: TapeSource) -> None:
        self.source = source
        with self._open() as file:
            self._names = [field.name for field in file.schema_arrow if is_plain(field.type)]
        self.width = checked_width(len(self._names), source)
        self.header = [["" if name.startswith("__index_level_") else name for name in self._names]]

    def chunks(self, wanted: Sequence[int], tally: SkippedRows) -> Iterator[Chunk]:
        names = [self._names[position] for position in wanted]
        done = 0
        with self._open() as file:
            for rows in file.iter_batches(CELLS_PER_CHUNK // len(names), columns=names, use_threads=False):
                lines = np.arange(done + 1, done + len(rows) + 1)
                done += len(rows)
                self.source.progress = done / file.metadata.num_rows
                yield Chunk(lines, {at: simple(rows[name]) for at, name in zip(wanted, names, strict=True)})

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with ExitStack() as stack:
            stream, file = stack.enter_context(self.source.open())
            if stream is not file:  # Parquet is read from its end, which a packed stream is slow to reach
                file = stack.enter_context(tempfile.TemporaryFile())
                file.writelines(self.source.byte_chunks())
            try:
                yield pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            except (pa.ArrowException, KeyError) as error:
                raise self.source.refusal(f"it cannot be read as Parquet ({str(error).rstrip('.')})") from None


def is_plain(kind: Any) -> bool:
    return not (pa.types.is_nested(kind) or pa.types.is_duration(kind) or isinstance(kind, pa.BaseExtensionType))


def simple(column: Column) -> Column:
    """Convert a column to text, unless it holds timestamps or numbers."""
    kind = column.type
    if pa.types.is_dictionary(kind):  # Arrow cannot unpack the kind of text that polars uses
        return simple(column.dictionary).take(column.indices)
    keeps = pa.types.is_timestamp(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return column if keeps else column.cast(pa.string())
