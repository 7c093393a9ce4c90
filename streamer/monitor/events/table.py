"""A table holds the latest entry of every series on the list, and answers the questions that an event raises."""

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
_CORRELATED = 0.5  # the least cosine of two series' sketches, which estimates their correlation


class ListTable:
    """The table's entries are indexed by handle. `gathering` is the state of the loop that writes them."""

    def __init__(self, roster: Roster, tags: Mapping[str, Sequence[str]]) -> None:
        self.gathering = Gathering()
        self._roster = roster
        self._tags = tags
        self.entries = np.zeros(0, Entry.numpy_type)
        self._pairs: Pairs | None = None
        self._paired = 0  # the number of listed series that `_pairs` covers

    def make_room(self, handle: int) -> None:
        if handle >= len(self.entries):
            larger = np.zeros(max(handle + 1, len(self.entries) * 5 // 4), Entry.numpy_type)
            larger[: len(self.entries)] = self.entries
            self.entries, self.gathering.entries = larger, Table(larger.ctypes.data, len(larger))

    def put(self, handle: int, entry: Entry) -> None:
        self.make_room(handle)
        self.gathering.listed += (entry.latest.size > 0) - (self.size(handle) > 0)
        self.entries[handle] = entry.as_array()
        self._pairs = None

    def entry(self, handle: int) -> Entry:
        """Return a view of the series' entry, or a blank one if it has none yet."""
        if handle >= len(self.entries):
            return Entry()
        return Entry.from_buffer(self.entries, int(handle) * self.entries.itemsize)

    def listing(self, handle: int) -> Listing:
        return self.entry(handle).latest

    def listings(self, handles: Integers) -> NDArray[Any]:
        return self.entries["latest"][handles]

    def size(self, handle: int) -> float:
        return self.listing(handle).size

    def sizes(self, handles: Integers) -> Floats:
        return self.entries["latest"]["size"][handles]

    def series(self, handle: int) -> Series:
        return self._roster.by_handle[int(handle)]

    def symbol(self, handle: int) -> str:
        return self.series(handle).symbol

    def symbols(self, handles: Integers) -> list[str]:
        return [self._roster.by_handle[handle].symbol for handle in handles.tolist()]

    def handles(self, symbols: Sequence[str]) -> Integers:
        """Return the handles of those symbols that are still on the list."""
        handles = self._roster.handles_of(symbols)
        return handles[(handles >= 0) & (handles < len(self.entries))]

    def listed(self) -> Integers:
        return np.flatnonzero(self.entries["latest"]["size"])

    def is_dated(self, handles: Integers) -> bool:
        return bool(len(handles) and self.entries["latest"]["dated"][handles].all())

    def are_current(self, handles: Integers, time: int) -> NDArray[np.bool_]:
        """Return which series have a recent bar. A closed market, or a bar that ended a while ago, does not count."""
        return np.asarray(np.abs(self.entries["latest"]["time"][handles] - time) < _CURRENT)

    def above(self, size: float, time: int) -> Integers:
        """Return the current series that are at least so large, largest first."""
        return self._largest_first(self.entries["latest"]["size"] >= size, time)

    def records(self, time: int) -> Integers:
        """Return the series that have just had one of their very largest moves, largest first."""
        return self._largest_first(self.entries["latest"]["is_record"], time)

    def _largest_first(self, is_chosen: NDArray[np.bool_], time: int) -> Integers:
        handles = np.flatnonzero(is_chosen)
        handles = handles[self.are_current(handles, time)]
        return handles[np.argsort(-self.sizes(handles), kind="stable")]

    def moves_with(self, handle: int, others: Integers) -> NDArray[np.bool_]:
        """Return whether each of the others is strongly correlated with a series, either way."""
        own, theirs = self.entries["sketch"][handle], self.entries["sketch"][others]
        return np.asarray(np.abs(theirs @ own) >= _CORRELATED * np.linalg.norm(own) * np.linalg.norm(theirs, axis=1))

    def tags_of(self, symbol: str) -> Iterable[str]:
        return (tag for tag, patterns in self._tags.items() if any(matches(each, symbol) for each in patterns))

    @property
    def pairs(self) -> Pairs:
        if self._pairs is None or self._paired != self.gathering.listed:
            handles = self.listed()
            self._paired = self.gathering.listed
            self._pairs = Pairs(zip(handles.tolist(), self.symbols(handles), strict=True))
        return self._pairs
