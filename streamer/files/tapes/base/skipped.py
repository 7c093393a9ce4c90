"""These classes count the rows of a tape that the reader left out."""

from dataclasses import dataclass, field

import numpy as np

from filters.types import Integers

_LINES_KEPT = 10


@dataclass
class SkipCount:
    """This counts the rows of one file that were skipped for one reason."""

    file: str
    reason: str
    count: int = 0  # of rows; in a wide tape, of prices
    lines: list[int] = field(default_factory=list)  # the first few

    def __str__(self) -> str:
        lines = ", ".join(map(str, self.lines)) + (", ..." if self.count > len(self.lines) == _LINES_KEPT else "")
        return f"{self.file}: skipped {self.count:,} with {self.reason} (line{'s' * (len(self.lines) > 1)} {lines})"


class SkippedRows:
    """This counts the rows of one file that were skipped, by reason."""

    def __init__(self, file: str) -> None:
        self._file = file
        self.by_reason: dict[str, SkipCount] = {}

    def add(self, reason: str, lines: Integers | list[int]) -> None:
        if len(lines):
            skipped = self.by_reason.setdefault(reason, SkipCount(self._file, reason))
            skipped.count += len(lines)
            skipped.lines = sorted({*skipped.lines, *np.unique(lines)[:_LINES_KEPT].tolist()})[:_LINES_KEPT]
