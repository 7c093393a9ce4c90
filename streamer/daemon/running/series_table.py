"""A table keeps a value for each series in one array, so that a batch of rows can change many at once."""

from collections.abc import Container, Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from filters.types import Integers
from streamer.schema.rows import ByOwner, Rows, SeriesName

_key = attrgetter("series")


class SeriesTable:
    """`values` has an entry for each of `names`, in the order in which they came. A new one starts as zero."""

    def __init__(self, kind: DTypeLike) -> None:
        self.names: list[SeriesName] = []
        self.places: dict[str, int] = {}  # by series
        self._room: NDArray[Any] = np.zeros(0, kind)
        self._by_owner = ByOwner(self.place, np.int64)

    @property
    def values(self) -> NDArray[Any]:
        return self._room[: len(self.names)]

    def find(self, names: Iterable[SeriesName]) -> Integers:
        """Return the position of each series, with -1 for one that is not in the table."""
        return np.fromiter(map(self.places.get, map(_key, names), repeat(-1)), np.int64)

    def places_of(self, rows: Rows) -> Integers:
        """Return the place of each row's series. One that is not here is added."""
        return self._by_owner.of(rows)

    def place(self, name: SeriesName) -> int:
        """Return the position of a series, which is added if it is not in the table."""
        if (place := self.places.setdefault(name.series, len(self.names))) == len(self.names):
            self.names.append(name)
            if place == len(self._room):
                self._room = np.concatenate([self._room, np.zeros(place + 1, self._room.dtype)])
        return place

    def values_of(self, names: Iterable[SeriesName]) -> NDArray[Any]:
        """Return each series' value, with zero for one that is not in the table."""
        places = self.find(names)
        found = np.zeros(len(places), self._room.dtype)
        found[places >= 0] = self._room[places[places >= 0]]
        return found

    def convert(self, kind: DTypeLike, kept: Sequence[str]) -> None:
        """Go on with another type of record, in which only these fields keep their values."""
        old, self._room = self._room, np.zeros(len(self._room), kind)
        self._room[list(kept)] = old[list(kept)]

    def keep_only(self, series: Container[str]) -> None:
        kept = [place for place, name in enumerate(self.names) if name.series in series]
        if len(kept) < len(self.names):
            self.names, self._room = [self.names[place] for place in kept], self._room[kept]
            self.places = {name.series: place for place, name in enumerate(self.names)}
            self._by_owner.forget()
