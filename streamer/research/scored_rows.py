"""Rows with each detector's score and threshold beside them, for `replay --scores`."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

import numpy as np

from streamer.market.observations import Batch, Event
from streamer.monitor.monitor import Monitor
from streamer.schema.records import Output, Row
from streamer.schema.rows import Rows


class ScoredRows:
    """A detector keeps only its latest score, so the monitor must be given one bar's time at once."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        sizes = [each for symbol in ("", *monitor.settings.symbols) for each in monitor.settings_of(symbol)]
        self._grid = int(np.gcd.reduce([each.grid.bar for each in sizes])) or 1
        names = (name for each in sizes for name in each.detector_names())
        self._names = [f"{name}_{figure}" for name in dict.fromkeys(names) for figure in ("score", "threshold")]

    @property
    def columns(self) -> dict[str, Callable[[Row], float]]:
        return {name: attrgetter(name) for name in self._names}

    def bar_by_bar(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Batch) and not event.rewrites:
                cuts = np.flatnonzero(np.diff(event.time // self._grid)) + 1
                yield from map(event.select, np.split(np.arange(len(event)), cuts))
            else:
                yield event

    def widened(self, output: Output) -> Output:
        """It must be the monitor's latest output. Only a writer of tables can use the result."""
        rows, statuses = Rows.of(output.rows), self._monitor.status_table()
        figures = {name: np.full(len(statuses), np.nan) for name in self._names}
        for name, (places, scores, thresholds) in statuses.scores().items():
            figures[f"{name}_score"][places], figures[f"{name}_threshold"][places] = scores, thresholds
        place_of = {name.series: place for place, name in enumerate(statuses.names)}
        own = [place_of[rows.names[owner].series] for owner in rows.owners.tolist()]
        table = np.empty(
            len(rows),
            [
                *((name, rows.table.dtype[name]) for name in rows.table.dtype.names or ()),
                *((name, float) for name in figures),
            ],
        )
        for name in table.dtype.names or ():
            table[name] = figures[name][own] if name in figures else rows.table[name]
        return dataclasses.replace(output, rows=Rows(rows.names, rows.owners, table))
