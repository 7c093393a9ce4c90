"""Every file format is read into a table: rows of cells under a header, whose meaning is not yet known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from filters.types import Integers
from streamer.files.tapes.base.arrays import Column
from streamer.files.tapes.base.options import MAX_COLUMNS
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource


@dataclass(frozen=True)
class Chunk:
    """A chunk is some consecutive rows of a table."""

    lines: Integers  # the number of each row's line in the file
    columns: dict[int, Column]  # by position

    def head(self, rows: int) -> "Chunk":
        return Chunk(self.lines[:rows], {position: column[:rows] for position, column in self.columns.items()})


class Table(Protocol):
    """A table gives a file's header and cells, whatever its format."""

    source: TapeSource
    format: str
    separator: str | None
    header: list[list[str]]  # none, one or several rows, each as wide as the table
    width: int

    def chunks(self, wanted: Sequence[int], tally: SkippedRows) -> Iterator[Chunk]:
        """Return the wanted columns, from the first row on. Lines that are not rows go on the tally."""


def checked_width(width: int, source: TapeSource) -> int:
    if width > MAX_COLUMNS:
        raise source.refusal(f"it has {width:,} columns, more than the limit of {MAX_COLUMNS:,}")
    return width
