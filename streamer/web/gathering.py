"""Rows are held back until there are many, or until someone looks. One at a time, each would cost far more."""

from collections.abc import Callable

from streamer.schema.rows import Rows

_MOST_PARTS, _MOST_ROWS = 50, 200


class GatheredRows:
    """This gives `take` the rows that are added, in order. Call `flush` before reading what it has made of them."""

    def __init__(self, take: Callable[[Rows], None]) -> None:
        self._take = take
        self._count = 0
        self._parts: list[Rows] = []

    def add(self, rows: Rows) -> None:
        if self._parts and (rows.names is not self._parts[0].names or rows.table.dtype != self._parts[0].table.dtype):
            self.flush()
        self._parts.append(rows)
        self._count += len(rows)
        if self._count >= _MOST_ROWS or len(self._parts) >= _MOST_PARTS:
            self.flush()

    def flush(self) -> None:
        parts, self._parts, self._count = self._parts, [], 0
        if parts:
            self._take(Rows.joined(parts))
