"""The time-of-day pattern: how each slot's variance, and each opening gap's, compares with an average bar's."""

import numpy as np
from numpy.typing import NDArray

from streamer.market.saved import Saved

BREAK, NIGHT = 0, 1  # the two kinds of gap
_GAP_SHARES = (0.01, 0.2)  # of a day's variance, before any has been seen
_FORGETTING = 0.99  # a day
_CLIP = 16.0  # a bar counts for at most this many times its expected square
_GAP_CLIP = 36.0
_BORROWED = 12.0  # a slot leans on its neighbours as much as on this many bars of its own
_WINDOWS = (1 / 24, 1 / 144, 0)  # the neighbours' reach either way, in days, from wide to none
_DAILY_NOISE = 0.5  # the variance of the log of the pattern that one day shows when there is none
_LOWEST = 0.01


class Pattern(Saved):
    """Bars are gathered for a day, and only then change the factors. Those average 1 over the trading day."""

    def __init__(self, slots: int, bars_per_day: float) -> None:
        self.factors = np.ones(slots, np.float32)
        self.gaps = [share * bars_per_day for share in _GAP_SHARES]
        self.gap_days = [0.0, 0.0]
        self.days = 0
        self.sums, self.counts = np.zeros(slots, np.float32), np.zeros(slots, np.float32)
        self.today_sums, self.today_counts = np.zeros(slots, np.float32), np.zeros(slots, np.float32)
        self.today_gaps: list[list[float]] = []

    def add_slot(self, slot: int, bars: int, squares: float) -> None:
        self.today_sums[slot] = self.today_sums.item(slot) + squares
        self.today_counts[slot] = self.today_counts.item(slot) + bars

    def add_bars(self, first: int, last: int, bars: float, square: float) -> None:
        """Share one squared return among the slots of the bars that it spans."""
        slots = np.arange(first, first + (last - first) % len(self.sums) + 1) % len(self.sums)
        self.today_sums[slots] += square / len(slots)
        self.today_counts[slots] += bars / len(slots)

    def add_gap(self, kind: int, square: float, traded: float) -> None:
        """Take a squared return across a closure, with the variance of the bars that it also spans."""
        self.today_gaps.append([kind, square, traded])

    def end_day(self, bars_per_day: float) -> None:
        counts = self.today_counts
        level = self._level()
        if level > 0:
            self.days += 1
            ceiling = _CLIP * counts * np.maximum(self.factors, 1 / self.days)
            self.sums = _FORGETTING * self.sums + np.minimum(self.today_sums / np.float32(level), ceiling)
            self.counts = _FORGETTING * self.counts + counts
            self.factors = self._fit()
            self._learn_gaps(level, bars_per_day)
        self.today_sums[:] = self.today_counts[:] = 0
        self.today_gaps = []

    def _level(self) -> float:
        """The variance of the day's average bar, with its wildest bars clipped. 0 if there were none."""
        counts = self.today_counts
        if not counts.any():
            return 0.0
        squares = self.today_sums / self.factors
        level = float(squares.sum() / counts.sum())
        for _ in range(3):
            level = float(np.minimum(squares, _CLIP * level * counts).sum() / counts.sum())
        return level

    def _fit(self) -> NDArray[np.float32]:
        slots, counts = len(self.sums), self.counts
        factors = np.full(slots, self.sums.sum() / counts.sum(), np.float64)
        for reach in sorted({round(window * slots) for window in _WINDOWS}, reverse=True):
            factors = (_around(self.sums, reach) + _BORROWED * factors) / (_around(counts, reach) + _BORROWED)
        # Over a few days, chance storms look like a pattern: keep only the share of it that they cannot explain.
        logs = np.log(np.maximum(factors, 1e-6))
        logs -= np.average(logs, weights=counts)
        spread = np.average(logs**2, weights=counts)
        factors = np.exp(logs * spread / (spread + _DAILY_NOISE / self.days**1.5))
        return np.asarray(np.maximum(factors / np.average(factors, weights=counts), _LOWEST), np.float32)

    def _learn_gaps(self, level: float, bars_per_day: float) -> None:
        for kind, share in enumerate(_GAP_SHARES):
            if not self.gap_days[kind]:
                self.gaps[kind] = share * bars_per_day
        for number, square, traded in self.today_gaps:
            kind = int(number)
            expected = self.gaps[kind] + traded
            seen = min(square / level, _GAP_CLIP * expected) - traded
            self.gap_days[kind] = _FORGETTING * self.gap_days[kind] + 1
            self.gaps[kind] = max(self.gaps[kind] + (seen - self.gaps[kind]) / (self.gap_days[kind] + 3), 0.0)


def _around(values: NDArray[np.float32], reach: int) -> NDArray[np.float64]:
    """Each value summed with its neighbours, round the clock."""
    wrapped = np.concatenate([values[len(values) - reach :], values, values[:reach]], dtype=np.float64)
    return np.convolve(wrapped, np.ones(2 * reach + 1), "valid")
