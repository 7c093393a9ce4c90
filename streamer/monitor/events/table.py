"""The latest entry of every series on the list, and the questions that an event asks of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.records import Table
from filters.types import Floats, Integers
from streamer.common.globs import matches
from streamer.common.times import MINUTE
from streamer.monitor.engine.roster import Roster
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.step import Listing
from streamer.monitor.events.moments import Entry, Gathering
from streamer.monitor.events.pairs import Pairs

_CURRENT = 15 * MINUTE
_CORRELATED = 0.5


class ListTable:
    """Entries are by slot. `gathering` is the state of the loop that writes them."""

    def __init__(self, roster: Roster, tags: Mapping[str, Sequence[str]]) -> None:
        self.gathering, self._roster, self._tags = Gathering(), roster, tags
        self.entries = np.zeros(0, Entry.numpy_type)
        self._pairs: Pairs | None = None
        self._paired = 0  # the number of listed series that `_pairs` covers

    def make_room(self, slot: int) -> None:
        if slot >= len(self.entries):
            larger = np.zeros(max(slot + 1, len(self.entries) * 5 // 4), Entry.numpy_type)
            larger[: len(self.entries)] = self.entries
            self.entries, self.gathering.entries = larger, Table(larger.ctypes.data, len(larger))

    def put(self, slot: int, entry: Entry) -> None:
        self.make_room(slot)
        self.gathering.listed += (entry.latest.size > 0) - (self.size(slot) > 0)
        self.entries[slot], self._pairs = entry.as_array(), None

    def entry(self, slot: int) -> Entry:
        """A view, unless the series has none yet."""
        return (
            Entry.from_buffer(self.entries, int(slot) * self.entries.itemsize) if slot < len(self.entries) else Entry()
        )

    def listing(self, slot: int) -> Listing:
        return self.entry(slot).latest

    def listings(self, slots: Integers) -> NDArray[Any]:
        return self.entries["latest"][slots]

    def size(self, slot: int) -> float:
        return self.listing(slot).size

    def sizes(self, slots: Integers) -> Floats:
        return self.entries["latest"]["size"][slots]

    def series(self, slot: int) -> Series:
        return self._roster.by_slot[int(slot)]

    def symbol(self, slot: int) -> str:
        return self.series(slot).symbol

    def symbols(self, slots: Integers) -> list[str]:
        return [self._roster.by_slot[slot].symbol for slot in slots.tolist()]

    def slots(self, symbols: Sequence[str]) -> Integers:
        """Of those that are still on the list."""
        slots = self._roster.slots_of(symbols)
        return slots[(slots >= 0) & (slots < len(self.entries))]

    def listed(self) -> Integers:
        return np.flatnonzero(self.entries["latest"]["size"])

    def is_dated(self, slots: Integers) -> bool:
        return bool(len(slots) and self.entries["latest"]["dated"][slots].all())

    def are_current(self, slots: Integers, time: int) -> NDArray[np.bool_]:
        """A market that has closed, or a long bar that ended a while ago, says nothing about this moment."""
        return np.asarray(np.abs(self.entries["latest"]["time"][slots] - time) < _CURRENT)

    def above(self, size: float, time: int) -> Integers:
        """The current series that are at least so large, largest first."""
        slots = np.flatnonzero(self.entries["latest"]["size"] >= size)
        slots = slots[self.are_current(slots, time)]
        return slots[np.argsort(-self.sizes(slots), kind="stable")]

    def moves_with(self, slot: int, others: Integers) -> NDArray[np.bool_]:
        """Whether each of the others is strongly correlated with a series, either way."""
        own, theirs = self.entries["sketch"][slot], self.entries["sketch"][others]
        return np.asarray(np.abs(theirs @ own) >= _CORRELATED * np.linalg.norm(own) * np.linalg.norm(theirs, axis=1))

    def tags_of(self, symbol: str) -> Iterable[str]:
        return (tag for tag, patterns in self._tags.items() if any(matches(each, symbol) for each in patterns))

    @property
    def pairs(self) -> Pairs:
        if self._pairs is None or self._paired != self.gathering.listed:
            slots, self._paired = self.listed(), self.gathering.listed
            self._pairs = Pairs(zip(slots.tolist(), self.symbols(slots), strict=True))
        return self._pairs
