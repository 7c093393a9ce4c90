"""How many series stand at one moment, as columns."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.storms.measures import DEFAULTS
from filters.types import Floats, Integers
from streamer.common.times import HOUR
from streamer.monitor.budget import alerts_per_bar
from streamer.monitor.series import Series, SymbolStatus
from streamer.schema.packed import MEASURES, record
from streamer.schema.records import DetectorScore
from streamer.schema.rows import ROW, Rows, SeriesName, as_record, row_of
from streamer.schema.ticks import NEVER

# Fields have the meanings that they have in `SymbolStatus`. The first line and the scores are only of a packed series.
STANDING = record(
    "int length, float bars_per_year bars_per_day variance_per_year,"
    "int bars last_time, bool has_row alert closed stale awaits_history has_scores",
    ("row", ROW),
    ("scores", "<f8", MEASURES),
    ("thresholds", "<f8", MEASURES),
)


class Standing:
    """`table` has a `STANDING` for each of `series`. Nothing here changes as the monitor goes on."""

    def __init__(
        self,
        series: Sequence[Series] = (),
        table: NDArray[Any] | None = None,
        statuses: dict[int, SymbolStatus] | None = None,
    ) -> None:
        """`statuses` are of the series that are not packed, by their places."""
        self._series, self._statuses = series, statuses or {}
        self.table = np.zeros(0, STANDING) if table is None else table

    def __len__(self) -> int:
        return len(self._series)

    @cached_property
    def names(self) -> list[SeriesName]:
        return [series.name for series in self._series]

    def joined(self, others: Sequence[tuple[Series, SymbolStatus]]) -> "Standing":
        if not others:
            return self
        table = np.zeros(len(others), STANDING)
        statuses = [status for _, status in others]
        table["bars"], table["alert"] = [s.bars for s in statuses], [s.state == "alert" for s in statuses]
        table["closed"], table["stale"] = [s.closed for s in statuses], [s.stale for s in statuses]
        table["last_time"] = [NEVER if s.last_time is None else s.last_time for s in statuses]
        table["has_row"] = [s.row is not None for s in statuses]
        table["row"][table["has_row"]] = np.array([as_record(s.row) for s in statuses if s.row], ROW)
        by_place = self._statuses | dict(enumerate(statuses, len(self)))
        return Standing([*self._series, *(each for each, _ in others)], np.concatenate([self.table, table]), by_place)

    def select(self, places: Integers) -> "Standing":
        chosen = places.tolist()
        statuses = {new: self._statuses[old] for new, old in enumerate(chosen) if old in self._statuses}
        return Standing([self._series[place] for place in chosen], self.table[places], statuses)

    def is_alert(self) -> NDArray[np.bool_]:
        return np.asarray(self.table["alert"] & ~self.table["awaits_history"])

    def is_warming_up(self) -> NDArray[np.bool_]:
        table = self.table
        is_warm = table["has_row"] & (table["row"]["volatility"] >= 0)
        return np.asarray(table["awaits_history"] | ~(is_warm | table["alert"]))

    def rows(self) -> Rows:
        """The latest row of each series that has one. `owners` are their places here."""
        places = np.flatnonzero(self.table["has_row"])
        if len(self._statuses) < len(self):
            return Rows(self.names, places, self.table["row"][places])
        return Rows(self.names, places, [row for place in places.tolist() if (row := self._statuses[place].row)])

    def scores(self) -> dict[str, tuple[Integers, Floats, Floats]]:
        """By detector: the places of the series that have a reading of it, their scores and their thresholds."""
        places, scores, thresholds = (
            np.flatnonzero(self.table["has_scores"]),
            self.table["scores"],
            self.table["thresholds"],
        )
        found = {
            name: np.array([places, scores[places, at], thresholds[places, at]]) for at, name in enumerate(DEFAULTS)
        }
        others = defaultdict(list)
        for place, status in self._statuses.items():
            for reading in status.readings:
                others[reading.name].append((place, reading.score, reading.threshold))
        for name, readings in others.items():
            found[name] = np.hstack([found.get(name, np.zeros((3, 0))), np.transpose(readings)])
        return {name: (each[0].astype(np.int64), each[1], each[2]) for name, each in found.items()}

    def status(self, place: int) -> SymbolStatus:
        status = self._statuses.get(place) or _status(self._series[place], self.table[place])
        if self.table["awaits_history"][place]:
            status.state, status.awaits_history = "warming up", True
        return status


def _status(series: Series, standing: Any) -> SymbolStatus:
    own = dict(zip(STANDING.names or (), standing.item(), strict=True))
    row = row_of(standing["row"], series.name) if own["has_row"] else None
    yearly, daily = (own[name] if row else math.nan for name in ("bars_per_year", "bars_per_day"))
    scores = map(DetectorScore, DEFAULTS, own["scores"].tolist(), own["thresholds"].tolist())
    return SymbolStatus(
        symbol=series.symbol,
        bar=series.bar,
        state="alert" if own["alert"] else "calm" if row and row.volatility >= 0 else "warming up",
        closed=own["closed"],
        stale=own["stale"],
        last_time=None if own["last_time"] == NEVER else own["last_time"],
        bars=own["bars"],
        bar_length=own["length"],
        bar_years=1 / own["variance_per_year"] if row else math.nan,
        bars_per_year=yearly,
        bars_per_day=daily,
        budget=alerts_per_bar(series.settings.rate_counts, yearly, daily, HOUR / own["length"]) if row else math.nan,
        row=row,
        readings=tuple(scores) if own["has_scores"] else (),
        grid=series.settings.grid,
    )
