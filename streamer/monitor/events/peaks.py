"""A list's thresholds are order statistics of its own past peaks. They never depend on the messages that were sent."""

import math
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.common.rates import AlertRate
from streamer.common.times import DAY, HOUR
from streamer.schema.events import PeaksState

LEAST_SIZE = 2.5  # times normal; a smaller move is no event, whatever the budget
_CELLS_A_MESSAGE = 12
_MOST_CELLS = 2880  # of history that is kept
_YOUNG_CELLS = 24  # with fewer, the history is too short to give a quantile
_BROAD_SHARE = 0.2  # of the budget, for moves in which everything takes part and nothing stands out
_LEAST_MEAN = 1.5  # times normal; the floor of the threshold on the mean size


class Peaks:
    """This keeps the largest size and mean size of each cell of time: a twelfth of the time between two messages."""

    def __init__(self, rate: AlertRate, state: PeaksState) -> None:
        yearly, daily, hourly = rate.counts()
        self._skips_closed_days = not yearly
        self.spacing = round(1 / (yearly / (365.25 * DAY) + daily / DAY + hourly / HOUR))  # between two messages
        self.cell = min(max(self.spacing // _CELLS_A_MESSAGE, 1), 30 * DAY)
        if state.cell != self.cell:
            state.cell = self.cell
            state.cells = {}
        self._cells = state.cells

    @property
    def is_young(self) -> bool:
        return len(self._cells) <= _YOUNG_CELLS

    def add(self, time: int, largest: float, mean: float) -> None:
        before = self._cells.get(number := time // self.cell, (0.0, 0.0))
        self._cells[number] = max(largest, before[0]), max(mean, before[1])

    def add_many(self, times: Integers, sizes: Floats) -> None:
        numbers, places = np.unique(times // self.cell, return_inverse=True)
        peaks = np.zeros(len(numbers))
        np.maximum.at(peaks, places, sizes)
        for number, peak in zip(numbers[-_MOST_CELLS:].tolist(), peaks[-_MOST_CELLS:].tolist(), strict=True):
            self.add(number * self.cell, peak, 0.0)

    def forget_after(self, time: int) -> None:
        for number in [number for number in self._cells if number > time // self.cell]:
            del self._cells[number]

    def allowance(self, gaps: Any) -> Any:
        """Return the messages that spans between prices earn. A budget by the day or hour earns none on closed days."""
        return ((gaps - 1) % DAY + 1 if self._skips_closed_days else gaps) / self.spacing

    def thresholds(self, time: int) -> tuple[float, float]:
        """Return the size, and the mean size, that earlier cells reached as often as the budget allows."""
        numbers, peaks = self._before(time)
        for number in numbers[:-_MOST_CELLS].tolist():
            del self._cells[number]
        numbers, peaks = numbers[-_MOST_CELLS:], peaks[-_MOST_CELLS:]
        allowed = float(self.allowance(np.diff(numbers) * self.cell).sum()) * (len(numbers) >= _YOUNG_CELLS)
        margin = 1 + _YOUNG_CELLS / 2 / (_YOUNG_CELLS / 2 + len(numbers))  # raises the floors while cells are few
        largest = max(_nth_peak(numbers, peaks[:, 0], allowed), LEAST_SIZE * margin)
        broad = peaks[:, 1] > 0  # a warm start shows no mean
        mean = _nth_peak(numbers[broad], peaks[broad, 1], _BROAD_SHARE * allowed * broad.sum() / max(len(broad), 1))
        return largest, max(mean, _LEAST_MEAN * margin) if broad.sum() >= _YOUNG_CELLS else largest

    def last_reached(self, time: int, size: float) -> tuple[int, bool]:
        """Return how long ago a series on the list was as large, and whether none was in all the time on record."""
        numbers, peaks = self._before(time - 2 * self.cell)
        higher = numbers[peaks[:, 0] >= size]
        since = higher[-1] if len(higher) else numbers[0] if len(numbers) else time // self.cell
        return time - int(since + 1) * self.cell, not len(higher)

    def _before(self, time: int) -> tuple[Integers, Floats]:
        """Return the numbers of the cells before `time`, in order, and a row for each: largest size, mean size."""
        numbers = np.fromiter(self._cells, np.int64, len(self._cells))
        peaks = np.fromiter((peak for pair in self._cells.values() for peak in pair), np.float64).reshape(-1, 2)
        order = numbers.argsort()
        order = order[numbers[order] < time // self.cell]
        return numbers[order], peaks[order]


def _nth_peak(numbers: Integers, peaks: Floats, allowed: float) -> float:
    """Return the level that `allowed` local maxima exceed, or 0. An event that spans several cells so counts once."""
    apart = np.diff(numbers) > 1
    is_top = np.ones(len(peaks), np.bool_)
    is_top[1:] &= apart | (peaks[1:] >= peaks[:-1])
    is_top[:-1] &= apart | (peaks[:-1] >= peaks[1:])
    tops = np.sort(peaks[is_top])[::-1]
    return float(tops[rank]) if (rank := math.floor(allowed)) < len(tops) else 0.0
