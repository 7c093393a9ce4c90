"""The watchlist is ordered by state, and then by how unusual each series has lately been."""

import heapq
from collections.abc import Container, Iterable, Mapping
from typing import Literal, TypeAlias, get_args

import numpy as np

from filters.types import Floats, Integers
from streamer.daemon.running.latest_rows import LatestRows
from streamer.daemon.running.series_table import SeriesTable
from streamer.monitor.engine.series import SymbolStatus
from streamer.monitor.engine.statuses import StatusTable
from streamer.schema.records import Row
from streamer.schema.rows import Rows, SeriesName
from streamer.web.gathering import GatheredRows

SymbolState: TypeAlias = Literal["alert", "calm", "stale", "closed", "warming up"]  # in the order of the ranking
STATES: tuple[SymbolState, ...] = get_args(SymbolState)
ALERT, CALM, STALE, CLOSED, WARMING_UP = range(len(STATES))

_FADE = 0.8  # what is left of a bar's pressure one bar later; without it the ranking would change at every bar
_MOST_UNUSUAL = 10.0  # or one huge move would lead the ranking for months


class Unusualness:
    """This keeps each series' highest pressure of the last bars, with the older ones faded."""

    def __init__(self) -> None:
        self._table = SeriesTable(np.float64)
        self._gathered = GatheredRows(lambda rows: self._take(self._table.places_of(rows), rows.table["pressure"]))

    def take(self, rows: Rows) -> None:
        self._gathered.add(rows)

    def recall(self, pressures: Mapping[str, Floats]) -> None:
        """Take up the pressures that an earlier run saved in its charts."""
        places = [self._table.place(SeriesName.of(series, None)) for series in pressures]
        if places:
            self._take(np.repeat(places, list(map(len, pressures.values()))), np.concatenate(list(pressures.values())))

    def of(self, names: Iterable[SeriesName]) -> Floats:
        self._gathered.flush()
        return self._table.values_of(names)

    def keep_only(self, series: Container[str]) -> None:
        self._gathered.flush()
        self._table.keep_only(series)

    def _take(self, places: Integers, pressures: Floats) -> None:
        order = np.argsort(places, kind="stable")
        values = self._table.values
        places = places[order]
        later = np.searchsorted(places, places, "right") - 1 - np.arange(len(places))  # bars of the same series
        np.multiply.at(values, places, _FADE)
        np.fmax.at(values, places, np.minimum(pressures[order], _MOST_UNUSUAL) * _FADE**later)


def states_of(standing: StatusTable, latest: LatestRows) -> Integers:
    """Return each one's place in STATES, by the rule of `state_of`."""
    table = standing.table
    (has_row, row) = latest.records(standing.names)
    row_is_newer = has_row & ~(table["has_row"] & (table["row"]["time"] >= row["time"]))
    is_alert = np.where(row_is_newer, row["firing"], standing.is_alert())
    is_warm = has_row & (row["volatility"] >= 0)
    cases = [is_alert, table["awaits_history"], table["stale"], table["closed"], is_warm]
    return np.select(cases, [ALERT, WARMING_UP, STALE, CLOSED, CALM], WARMING_UP)


def state_of(status: SymbolStatus, row: Row | None) -> SymbolState:
    """`row` can be newer than `status`. Otherwise `status` decides, since an alert can open or end inside a bar."""
    row_is_newer = row and not (status.row and status.row.time >= row.time)
    if row.firing if row and row_is_newer else status.state == "alert":
        return "alert"
    if status.awaits_history:
        return "warming up"
    if status.stale or status.closed:
        return "stale" if status.stale else "closed"
    return "calm" if row and row.volatility >= 0 else "warming up"


def leaders(names: list[SeriesName], states: Integers, unusual: Floats, among: Integers, most: int) -> list[int]:
    """Return the first places of the ranking. Equal ones go by their names."""
    if not most:
        return []
    if len(among) > most:
        rough = states[among] * 2 * _MOST_UNUSUAL - unusual[among]
        among = among[rough <= np.partition(rough, most - 1)[most - 1]]
    keys = zip(states[among].tolist(), (-unusual[among]).tolist(), among.tolist(), strict=True)
    return [place for *_, place in heapq.nsmallest(most, ((*key, names[at].series, at) for *key, at in keys))]
