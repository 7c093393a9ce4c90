"""A mark is a copy of the running totals. From a ring of marks, these kernels read the sums over any recent window."""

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
def totals_at(ring: Floats, count: float, totals: Floats, clock: float, first: int, second: int) -> tuple[float, float]:
    """Interpolate the totals in columns `first` and `second` at `clock`. Before the oldest mark, return its totals."""
    # The ring starts as zeros, so the entry before its first mark stands for the beginning.
    after, marks = int(count) % len(ring), min(int(count) + 1, len(ring))
    if ring[after - marks, CLOCK] > clock:
        return ring[after - marks, first], ring[after - marks, second]
    younger = 0
    age = marks  # The mark of this age is no later than `clock`. A negative index counts from the end.
    while age - younger > 1:
        middle = (younger + age) // 2
        younger, age = (younger, middle) if ring[after - middle, CLOCK] <= clock else (middle, age)
    row = after - age
    later = totals[CLOCK], totals[first], totals[second]
    if younger:
        later = ring[after - younger, CLOCK], ring[after - younger, first], ring[after - younger, second]
    passed, between = clock - ring[row, CLOCK], later[0] - ring[row, CLOCK]
    return (
        ring[row, first] + (later[1] - ring[row, first]) * passed / between,
        ring[row, second] + (later[2] - ring[row, second]) * passed / between,
    )
