"""Rings of marks, from which the sums over any recent window are read at constant cost."""

from filters.intraday.layout import CLOCK
from filters.kernels.jit import kernel
from filters.types import Floats


@kernel
def add_mark(ring: Floats, count: float, totals: Floats, spacing: float) -> float:
    """Keep `totals` if the newest mark is `spacing` hours old. Returns the new count of marks."""
    if totals[CLOCK] < ring[(int(count) - 1) % len(ring), CLOCK] + spacing * (1 - 1e-6):
        return count
    for column in range(len(totals)):
        ring[int(count) % len(ring), column] = totals[column]
    return count + 1


@kernel
def total_at(ring: Floats, count: float, totals: Floats, clock: float, column: int) -> float:
    """A running total as it stood at `clock`, interpolated between marks. Before the oldest mark, that mark's."""
    later_clock, later = totals[CLOCK], totals[column]
    # The ring starts as zeros, so the entry before its first mark stands for the beginning.
    for age in range(1, min(int(count) + 1, len(ring)) + 1):
        row = (int(count) - age) % len(ring)
        earlier_clock, earlier = ring[row, CLOCK], ring[row, column]
        if earlier_clock <= clock < later_clock:
            return float(earlier + (later - earlier) * (clock - earlier_clock) / (later_clock - earlier_clock))
        later_clock, later = earlier_clock, earlier
    return float(later)
