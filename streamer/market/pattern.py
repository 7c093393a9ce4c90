"""The time-of-day pattern: how each slot's variance, and each opening gap's, compares with an average bar's."""

import numpy as np
from numpy.typing import NDArray

from streamer.schema.market import PatternState

BREAK, NIGHT = 0, 1  # the two kinds of gap
_GAP_SHARES = (0.01, 0.2)  # of a day's variance, before any has been seen
_FORGETTING = 0.99  # a day
_CLIP = 16.0  # a bar counts for at most this many times its expected square
_GAP_CLIP = 36.0
_BORROWED = 12.0  # the neighbours' mean weighs as much as this many of the slot's own bars
_WINDOWS = (1 / 24, 1 / 144, 0)  # the neighbours' reach either way, in days, from wide to none
_DAILY_NOISE = 0.5  # the variance of the log of the pattern that one day shows when there is none
_LOWEST = 0.01


def flat_pattern(slots: int, bars_per_day: float) -> PatternState:
    """The pattern before any bar has been seen."""
    sums, counts, today_sums, today_counts = (np.zeros(slots, np.float32) for _ in range(4))
    gaps = [share * bars_per_day for share in _GAP_SHARES]
    return PatternState(np.ones(slots, np.float32), sums, counts, today_sums, today_counts, gaps, [0.0, 0.0])


class Pattern:
    """Learns the pattern. Bars are gathered for a day, and only then change the factors, which average 1."""

    def __init__(self, state: PatternState) -> None:
        self.state = state

    def add_slot(self, slot: int, bars: int, squares: float) -> None:
        state = self.state
        state.today_sums[slot] = state.today_sums.item(slot) + squares
        state.today_counts[slot] = state.today_counts.item(slot) + bars

    def add_bars(self, first: int, last: int, bars: float, square: float) -> None:
        """Share one squared return among the slots of the bars that it spans."""
        state = self.state
        slots = np.arange(first, first + (last - first) % len(state.sums) + 1) % len(state.sums)
        state.today_sums[slots] += square / len(slots)
        state.today_counts[slots] += bars / len(slots)

    def add_gap(self, kind: int, square: float, traded: float) -> None:
        """Take a squared return across a closure, with the variance of the bars that it also spans."""
        self.state.today_gaps.append((kind, square, traded))

    def end_day(self, bars_per_day: float) -> None:
        state = self.state
        counts = state.today_counts
        level = self._level()
        if level > 0:
            state.days += 1
            ceiling = _CLIP * counts * np.maximum(state.factors, 1 / state.days)
            state.sums = _FORGETTING * state.sums + np.minimum(state.today_sums / np.float32(level), ceiling)
            state.counts = _FORGETTING * state.counts + counts
            state.factors = self._fit()
            self._learn_gaps(level, bars_per_day)
        state.today_sums[:] = state.today_counts[:] = 0
        state.today_gaps = []

    def _level(self) -> float:
        """The variance of the day's average bar, with its wildest bars clipped. 0 if there were none."""
        state = self.state
        counts = state.today_counts
        if not counts.any():
            return 0.0
        squares = state.today_sums / state.factors
        level = float(squares.sum() / counts.sum())
        for _ in range(3):
            level = float(np.minimum(squares, _CLIP * level * counts).sum() / counts.sum())
        return level

    def _fit(self) -> NDArray[np.float32]:
        state = self.state
        slots, counts = len(state.sums), state.counts
        factors = np.full(slots, state.sums.sum() / counts.sum(), np.float64)
        for reach in sorted({round(window * slots) for window in _WINDOWS}, reverse=True):
            factors = (_around(state.sums, reach) + _BORROWED * factors) / (_around(counts, reach) + _BORROWED)
        # Over a few days, chance storms look like a pattern: keep only the share of it that they cannot explain.
        logs = np.log(np.maximum(factors, 1e-6))
        logs -= np.average(logs, weights=counts)
        spread = np.average(logs**2, weights=counts)
        factors = np.exp(logs * spread / (spread + _DAILY_NOISE / state.days**1.5))
        return np.asarray(np.maximum(factors / np.average(factors, weights=counts), _LOWEST), np.float32)

    def _learn_gaps(self, level: float, bars_per_day: float) -> None:
        state = self.state
        for kind, share in enumerate(_GAP_SHARES):
            if not state.gap_days[kind]:
                state.gaps[kind] = share * bars_per_day
        for kind, square, traded in state.today_gaps:
            expected = state.gaps[kind] + traded
            seen = min(square / level, _GAP_CLIP * expected) - traded
            state.gap_days[kind] = _FORGETTING * state.gap_days[kind] + 1
            state.gaps[kind] = max(state.gaps[kind] + (seen - state.gaps[kind]) / (state.gap_days[kind] + 3), 0.0)


def _around(values: NDArray[np.float32], reach: int) -> NDArray[np.float64]:
    """Each value summed with its neighbours, round the clock."""
    wrapped = np.concatenate([values[len(values) - reach :], values, values[:reach]], dtype=np.float64)
    return np.convolve(wrapped, np.ones(2 * reach + 1), "valid")
