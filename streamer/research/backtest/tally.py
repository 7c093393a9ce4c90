"""This module counts notices by verdict, so that a report can explain why its totals differ."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from streamer.common.wording import counted, listed
from streamer.schema.scores import Outcome, StormNotice


@dataclass(frozen=True)
class Tally:
    """A tally counts notices. All counts but `sent` take a market-wide notice once for each of its members."""

    scored: int
    repeats: int
    early: int
    recent: int
    sent: int  # of those that are scored or repeats

    @classmethod
    def of(cls, notices: Sequence[Outcome] | Sequence[StormNotice]) -> Self:
        verdicts = Counter[str](notice.verdict for notice in notices)
        unscored = [verdicts[name] for name in ("repeat", "too early", "too recent")]
        sent = {(notice.id, notice.time) for notice in notices if not notice.verdict.startswith("too ")}
        return cls(len(notices) - sum(unscored), unscored[0], unscored[1], unscored[2], len(sent))

    @property
    def by_member(self) -> int:
        return self.scored + self.repeats

    def sum(self) -> str:
        """
        >>> Tally(110, 1, 2, 0, 111).sum()
        '113 in all: 110 scored, 1 repeat and 2 too early.'
        """
        parts = (
            f"{self.scored:,} scored",
            counted(self.repeats, "repeat") * bool(self.repeats),
            f"{self.early:,} too early" * bool(self.early),
            f"{self.recent:,} too recent" * bool(self.recent),
        )
        return f"{self.by_member + self.early + self.recent:,} in all: {listed([part for part in parts if part])}."

    def shared(self) -> str:
        text = f" A market-wide alert counts once for each of its members, so {self.sent:,} sent count as "
        return f"{text}{self.by_member:,}." * (self.sent < self.by_member)

    def left_out(self, ahead: str) -> str:
        """`ahead` is the time that must follow a notice before it can be judged."""
        parts = (
            f"{self.early:,} before scoring began" * bool(self.early),
            f"{self.recent:,} in the last {ahead}, too recent to judge" * bool(self.recent),
        )
        return f" Not counted: {', and '.join(filter(None, parts))}." * any(parts)
