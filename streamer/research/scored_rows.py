"""This module adds each detector's score and threshold to the rows, for `replay --scores`."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from streamer.monitor.engine.results import Results, scores_by_detector
from streamer.monitor.monitor import Monitor
from streamer.schema.records import Output, Row
from streamer.schema.rows import Rows


class ScoredRows:
    """This observes a monitor, and keeps its detectors' scores until their rows have come out of it."""

    def __init__(self, monitor: Monitor) -> None:
        sizes = [each for symbol in ("", *monitor.settings.symbols) for each in monitor.settings_of(symbol)]
        names = dict.fromkeys(name for each in sizes for name in each.detector_names())
        self._names = [f"{name}_{figure}" for name in names for figure in ("score", "threshold")]
        self._waiting: list[Results] = []
        monitor.observe(self._waiting.append, len(names))

    @property
    def columns(self) -> dict[str, Callable[[Row], float]]:
        return {name: attrgetter(name) for name in self._names}

    def widened(self, output: Output) -> Rows:
        """Return the rows of the monitor's latest output with their scores, which only a writer of tables can use."""
        rows = Rows.of(output.rows)
        fields = list(rows.table.dtype.names or ())
        types = [(name, rows.table.dtype[name]) for name in fields] + [(name, np.float64) for name in self._names]
        table = np.empty(len(rows), types)
        table[fields] = rows.table
        for name in self._names:
            table[name] = np.nan
        if self._waiting and self._names:
            strengths = np.concatenate([results.strengths[results.has_rows] for results in self._waiting])
            for name, (places, scores, thresholds) in scores_by_detector(strengths, self._waiting[0].plans).items():
                table[f"{name}_score"][places] = scores
                table[f"{name}_threshold"][places] = thresholds
        self._waiting.clear()
        return Rows(rows.names, rows.owners, table)
