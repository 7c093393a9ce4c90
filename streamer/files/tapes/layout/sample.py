"""A table's layout is worked out from a sample of its first rows."""

from dataclasses import dataclass
from typing import Self

from streamer.common.errors import InputError
from streamer.common.wording import listed
from streamer.files.tapes.base.arrays import Column, as_text
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.table import Chunk, Table
from streamer.files.tapes.layout.column_names import ColumnName, read_names

_ROWS = 5000
_CELLS = 200_000


@dataclass(frozen=True)
class Sample:
    """A sample holds a table's first rows, and the names of its columns."""

    table: Table
    names: list[ColumnName]
    chunk: Chunk

    @classmethod
    def of(cls, table: Table) -> Self:
        chunks = table.chunks(range(table.width), SkippedRows("")) if table.width else ()
        if not (chunk := next((chunk for chunk in chunks if len(chunk.lines)), None)):
            raise table.source.refusal("it has no rows of prices")
        return cls(table, read_names(table.header, table.width), chunk.head(min(_ROWS, max(_CELLS // table.width, 10))))

    def __getitem__(self, position: int) -> Column:
        return self.chunk.columns[position]

    def refusal(self, cause: str) -> InputError:
        return self.table.source.refusal(cause)

    def with_role(self, *roles: str | None) -> list[int]:
        return [position for position, name in enumerate(self.names) if name.role in roles]

    def label(self, position: int) -> str:
        return self.names[position].text or f"column {position + 1}"

    def labels(self, positions: list[int]) -> str:
        return listed([self.label(position) for position in positions])

    def example(self, position: int) -> str:
        """Return the first cell of a column that is not empty, and where it stands."""
        cells = zip(as_text(self[position]).to_pylist(), self.chunk.lines, strict=True)
        return next((f"{cell[:40]!r} on line {line}" for cell, line in cells if cell.strip()), "an empty column")

    def find(self, wanted: str) -> int | None:
        """Return a column by its name, in any case, or by its number."""
        texts = [name.text for name in self.names]
        folded = [text.casefold().strip("<>") for text in texts]
        for spellings, sought in (texts, wanted), (folded, wanted.casefold()):
            if sought in spellings:
                return spellings.index(sought)
        return int(wanted) - 1 if wanted.isdecimal() and 0 < int(wanted) <= len(texts) else None

    def position(self, wanted: str) -> int:
        if (position := self.find(wanted)) is None:
            raise self.refusal(f"it has no column {wanted!r}, only {self.labels(list(range(len(self.names))))}")
        return position
