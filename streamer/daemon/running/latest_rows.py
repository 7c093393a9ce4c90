"""The bus keeps the latest row of each series, for the page and the sinks."""

import heapq
from collections.abc import Container, Iterable, Iterator, KeysView, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.daemon.running.series_table import SeriesTable
from streamer.schema.records import Row
from streamer.schema.rows import ROW, ROW_FIELDS, Rows, SeriesName, row_of


class LatestRows(Mapping[str, Row]):
    """This maps each series to its latest row, which stays the same object until the series has a new one."""

    def __init__(self) -> None:
        self._table = SeriesTable(ROW)
        self._objects: dict[int, Row] = {}  # by place: of those that have been asked for

    def take(self, rows: Rows) -> None:
        if not rows:
            return
        if rows.table.dtype != self._table.values.dtype:  # the horizons have changed
            self._table.convert(rows.table.dtype, ROW_FIELDS)
        places = self._table.places_of(rows)
        self._table.values.put(places, rows.table)  # of a series' rows, the last one stays
        if self._objects:
            for place in self._objects.keys() & places.tolist():
                del self._objects[place]

    def keep_only(self, series: Container[str]) -> None:
        self._table.keep_only(series)
        places = self._table.places
        self._objects = {places[row.series]: row for row in self._objects.values() if row.series in places}

    def forget(self, symbols: Container[str]) -> None:
        self.keep_only({name.series for name in self._table.names if name.symbol not in symbols})

    def records(self, names: Iterable[SeriesName]) -> tuple[NDArray[np.bool_], NDArray[Any]]:
        """Return whether each of these has a row, and its time, its volatility and whether it is firing."""
        places = self._table.find(names)
        fields = self._table.values[["time", "volatility", "firing"]]
        found = np.zeros(len(places), [(name, ROW[name]) for name in fields.dtype.names or ()])
        for name in fields.dtype.names or ():
            found[name][places >= 0] = fields[name][places[places >= 0]]
        return places >= 0, found

    def wildest(self, most: int) -> list[tuple[str, float]]:
        """Return the series that are the most times normal, and that multiple. Equal ones go by their names."""
        times = self._table.values["times_normal"]
        places = np.flatnonzero(times > 0)
        if len(places) > most:
            places = places[times[places] >= np.partition(times[places], -most)[-most]]
        pairs = zip(
            (-times[places]).tolist(), (self._table.names[place].series for place in places.tolist()), strict=True
        )
        return [(series, -negative) for negative, series in heapq.nsmallest(most, pairs)]

    def keys(self) -> KeysView[str]:
        return self._table.places.keys()

    def __contains__(self, series: object) -> bool:
        return series in self._table.places

    def __getitem__(self, series: str) -> Row:
        if (row := self._objects.get(place := self._table.places[series])) is None:
            row = self._objects[place] = row_of(self._table.values[place], self._table.names[place])
        return row

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.places)

    def __len__(self) -> int:
        return len(self._table.places)
