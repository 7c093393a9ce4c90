"""This module keeps the recent returns of a portfolio's members, side by side."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.correlation import KEPT_BARS
from filters.types import Floats, Integers
from streamer.schema.portfolios import WindowState

Table: TypeAlias = NDArray[np.float32]

_SPARE = 64  # extra columns, so that the tables are shifted only once in about so many periods
_MOVES, _SURPRISES = 0, 1


class ReturnWindow:
    """This keeps each member's latest moves, and their surprises: each move over its forecast standard deviation."""

    def __init__(self, members: int) -> None:
        self._periods = np.zeros(KEPT_BARS + _SPARE, np.int64)
        self._tables = np.full((2, members, KEPT_BARS + _SPARE), np.nan, np.float32)
        self._count = 0

    def add(self, members: Integers, periods: Integers, moves: Floats, surprises: Floats) -> None:
        if not len(periods):
            return
        count = self._count
        period = periods.item(0)
        newest = self._periods.item(count - 1) if count else period - 1
        if newest <= period and count < len(self._periods) and not np.count_nonzero(periods != period):
            self._count += newest < period
            self._periods[self._count - 1] = period
            column = self._tables[:, :, self._count - 1]
            column[_MOVES][members], column[_SURPRISES][members] = moves, surprises
            return
        self._lay_out(np.union1d(self._periods[:count], periods)[-KEPT_BARS - 1 :])
        is_recent = periods >= self._periods[0]
        places = self._periods[: self._count].searchsorted(periods[is_recent])
        self._tables[:, members[is_recent], places] = np.array([moves, surprises])[:, is_recent]

    def forget(self, member: int, period: int | None = None) -> None:
        """Take out one of a member's returns, or all of them."""
        self._tables[:, member, slice(None) if period is None else self._periods == period] = np.nan

    def forget_after(self, period: int) -> None:
        self._count = int(self._periods[: self._count].searchsorted(period, "right"))
        self._tables[:, :, self._count :] = np.nan

    def surprises(self, members: Integers, last: int) -> Table:
        """Return a row for each member, up to the period `last`, with NaN where it had no return."""
        return self._tables[_SURPRISES, members, self._until(last)]

    def moves(self, members: Integers, last: int) -> Table:
        return self._tables[_MOVES, members, self._until(last)]

    def save(self, symbols: Sequence[str], members: Integers) -> WindowState:
        moves, surprises = self._tables[:, members, : self._count]
        names = [symbols[member] for member in members]
        return WindowState(names, self._periods[: self._count].tobytes(), moves.tobytes(), surprises.tobytes())

    def restore(self, saved: WindowState, members: Mapping[str, int]) -> None:
        """Take the returns of those saved symbols that are still members."""
        periods = np.frombuffer(saved.periods, np.int64)
        shape = len(saved.symbols), len(periods)
        tables = np.frombuffer(saved.moves + saved.surprises, np.float32).reshape(2, *shape)
        rows = [row for row, symbol in enumerate(saved.symbols) if symbol in members]
        if rows:
            self._count = len(periods)
            self._periods[: self._count] = periods
            self._tables[:, [members[saved.symbols[row]] for row in rows], : self._count] = tables[:, rows]

    def _until(self, last: int) -> slice:
        stop = int(self._periods[: self._count].searchsorted(last, "right"))
        return slice(max(stop - KEPT_BARS, 0), stop)

    def _lay_out(self, periods: Integers) -> None:
        """Move the returns to their places among other periods, and drop those that are older than all of these."""
        old = self._periods[: self._count].copy()
        if np.array_equal(old, periods):
            return
        first = old.searchsorted(periods[0])
        tables = self._tables[:, :, first : self._count].copy()
        self._tables.fill(np.nan)
        self._tables[:, :, periods.searchsorted(old[first:])] = tables
        self._count = len(periods)
        self._periods[: self._count] = periods
