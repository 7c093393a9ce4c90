"""This module keeps the recent returns to which a model is refitted, and says when a refit is due."""

import numpy as np

from filters import columns
from filters.stale import STALE_RUN
from filters.types import Floats, State

CAPACITY = 2500
COUNT, DUE_AT = range(2)  # indices into `ReturnRing.counts`
_SHORTEST_WAIT = 20  # rows between refits


class ReturnRing:
    """This ring holds (return, bars spanned). A refit is due after the warm-up, and whenever a fifth of it is new."""

    def __init__(self, warm_up: int) -> None:
        self.ring = np.zeros((CAPACITY, 2))
        self.counts = np.array([0, warm_up], np.int64)  # the rows so far, and the count at which learning is due

    @property
    def due(self) -> bool:
        return bool(self.counts[COUNT] >= self.counts[DUE_AT])

    def extend(self, observations: Floats) -> int:
        """Take rows up to the point where learning is due, and say how many."""
        count, due_at = self.counts.tolist()
        at = count % CAPACITY
        taken: int = min(len(observations), due_at - count, CAPACITY - at)
        self.ring[at : at + taken] = observations[:taken, :2]
        self.counts[COUNT] += taken
        return taken

    def collect(self, retry_soon: bool) -> Floats:
        """Return the stored rows, oldest first, and schedule the next refit."""
        count = self.counts.item(COUNT)
        stored = min(count, CAPACITY)
        self.counts[DUE_AT] = count + max(_SHORTEST_WAIT, 0 if retry_soon else stored // 5)
        return np.roll(self.ring[:stored], -count, axis=0)

    def save(self) -> State:
        return {"ring": self.ring.copy(), "count": self.counts.item(COUNT), "due_at": self.counts.item(DUE_AT)}

    def restore(self, state: State) -> None:
        if state["count"] < 0:
            raise ValueError("this state is damaged")
        self.ring = np.array(state["ring"], np.float64).reshape(CAPACITY, 2)
        self.counts[:] = state["count"], state["due_at"]


def fitting_sample(rows: Floats) -> Floats:
    """Return `rows` without long runs of zeros, and winsorised at 4 times the 99th percentile of |return|."""
    position = np.arange(len(rows))
    moved = rows[:, columns.RETURN] != 0
    if not moved.any():
        return rows[:0]
    last_move = np.maximum.accumulate(np.where(moved, position, -STALE_RUN - 1))
    sample: Floats = rows[position - last_move <= STALE_RUN]
    absolute_moves = np.abs(rows[moved, columns.RETURN]) / np.sqrt(rows[moved, columns.BARS])
    largest = 4 * np.quantile(absolute_moves, 0.99, method="lower") * np.sqrt(sample[:, columns.BARS])
    sample[:, columns.RETURN] = np.clip(sample[:, columns.RETURN], -largest, largest)
    return sample


def mean_square(rows: Floats, mu: float = 0.0) -> float:
    """Return the mean squared shock per bar."""
    shocks = rows[:, columns.RETURN] - mu * rows[:, columns.BARS]
    return float(shocks @ shocks / rows[:, columns.BARS].sum())
