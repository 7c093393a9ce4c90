"""A series' last few hundred returns, from which a group or a portfolio can start at any time."""

from array import array

import numpy as np

from filters.correlation import KEPT_BARS
from filters.types import Floats, Integers
from streamer.schema.symbol import ReturnsState

_SPARE = 8  # a reader may be a bar or two behind the series


class KeptReturns:
    """Each is kept under the period of its bar; see `Series.period_of`."""

    __slots__ = ("_moves", "_periods", "_surprises", "_undoes")

    def __init__(self, state: ReturnsState) -> None:
        self._periods, self._undoes = array("q", state.periods), array("b", state.undoes)
        self._moves, self._surprises = array("f", state.moves), array("f", state.surprises)

    def add(self, period: int, move: float, surprise: float, undoes: bool) -> None:
        if self._periods and period <= self._periods[-1]:  # a false leap in time has been undone
            self._keep(slice(int(np.searchsorted(self._periods, period))))
        elif len(self._periods) >= KEPT_BARS + 2 * _SPARE:
            self._keep(slice(_SPARE, None))
        self._periods.append(period)
        self._moves.append(move)
        self._surprises.append(surprise)
        self._undoes.append(undoes)

    def until(self, last: int) -> tuple[Integers, Floats, Floats]:
        """The periods up to `last`, their moves, and those in standard deviations. A bad print's are NaN."""
        periods = np.array(self._periods, np.int64)
        stop = int(periods.searchsorted(last, "right"))
        kept = slice(max(stop - KEPT_BARS, 0), stop)
        moves, surprises = np.array(self._moves[kept], np.float64), np.array(self._surprises[kept], np.float64)
        false = np.flatnonzero(np.array(self._undoes[kept], np.int8)[1:])
        moves[false] = surprises[false] = np.nan
        return periods[kept], moves, surprises

    def save(self) -> ReturnsState:
        return ReturnsState(*(bytes(column) for column in (self._periods, self._moves, self._surprises, self._undoes)))

    def _keep(self, kept: slice) -> None:
        self._periods, self._undoes = self._periods[kept], self._undoes[kept]
        self._moves, self._surprises = self._moves[kept], self._surprises[kept]
