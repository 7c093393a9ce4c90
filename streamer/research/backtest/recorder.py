"""This module records all that a monitor works out, and tries other detectors and budgets in the same pass."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.times import DAY, HOUR
from streamer.config.assembly import build_monitor
from streamer.monitor.engine.results import Results, positions_by_handle
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Trial
from streamer.monitor.settings import Settings
from streamer.monitor.settings.budget import alerts_per_bar
from streamer.monitor.settings.resolved import NO_OBJECTS, OwnObjects
from streamer.research.backtest.track import PricePath, Track

_OF_ROW = (
    *("price", "log_return", "volatility", "volatility_low", "volatility_high"),
    *("next_variance", "value_at_risk", "log_score", "pit", "hour_volatility", "normal"),
)
_FIRST_WEEK = 7 * DAY  # until then a night or a weekend may be taken for an outage

OTHER_BUDGETS = [Trial(multiple=multiple) for multiple in (0.25, 0.5, 2.0, 4.0)]

Columns = dict[str, NDArray[Any]]


class TrackRecorder:
    """This makes a monitor, and keeps each symbol's rows and the bars on which each trial would have alerted."""

    def __init__(
        self, settings: Settings, trials: Sequence[Trial], own: OwnObjects = NO_OBJECTS, budgets: Sequence[str] = ()
    ) -> None:
        settings.only_bar()
        self._trials = [dataclasses.replace(trial, fired=[]) for trial in trials]
        self.monitor = build_monitor(settings, own, self._trials, budgets)
        self.monitor.observe(self._add)
        self._batches: list[Columns] = []
        self._series: dict[int, Series] = {}

    def tracks(self) -> list[Track]:
        """Return the tracks of the symbols that have had a return."""
        if not self._batches:
            return []
        whole = {name: np.concatenate([batch[name] for batch in self._batches]) for name in self._batches[0]}
        found = {}
        for handle, positions in positions_by_handle(whole["handle"]):
            own = {name: column[positions] for name, column in whole.items()}
            series = self._series[handle]
            if own["is_kept"].any() and series.shared.has_return:
                found[series.symbol] = _track(series, own)
        return [found[symbol] for symbol in self.monitor.symbols if symbol in found]

    def _add(self, results: Results) -> None:
        steps, rows, bars = results.steps, results.rows, results.bars
        move = steps["move"]
        pace = steps["pace"]
        is_close = bars["left"] == 0
        fired = np.zeros((len(bars), len(self._trials)), np.bool_)
        for number, trial in enumerate(self._trials):
            fired[trial.fired, number] = True
            trial.fired.clear()
        hours = np.where(pace["length"] > 0, pace["length"] / HOUR, 24 / pace["bars_per_day"])
        share_in_an_hour = np.minimum(np.maximum(1 / hours, 1) / move["bars"], 1)
        hour_volatility = np.where(results.has_rows, rows["hour_volatility"], np.nan)
        columns = {name: rows[name] for name in (*_OF_ROW, "firing", "history")} | {
            "handle": bars["symbol"],
            "time": bars["time"],
            "is_close": is_close,
            "has_move": steps["has_move"] & is_close,
            # A price that stands still within the day means that the market is shut, not that it is calm.
            "is_kept": steps["has_estimate"] | (results.has_rows & (pace["bars_per_day"] <= 1)),
            "scale": np.where(steps["has_estimate"], np.sqrt(move["factor"] * move["bars"]), np.nan),
            "ahead": steps["ahead"],
            "fired": fired,
            "move": move["log_return"],
            "outage_weight": np.where(move["closed"], 1, np.sqrt(share_in_an_hour)),
            "hour_variance": hour_volatility**2 / pace["variance_per_year"] / hours,
            **{name: move[name] & is_close for name in ("suspect", "undoes", "stalled")},
        }
        # Symbols are scored at 99%, like their baselines.
        restated = np.isfinite(steps["usual_value_at_risk"])
        columns["value_at_risk"] = np.where(restated, steps["usual_value_at_risk"], rows["value_at_risk"])
        self._batches.append({name: np.ascontiguousarray(column) for name, column in columns.items()})
        self._series = results.series  # type: ignore[assignment]


def _track(series: Series, own: Columns) -> Track:
    kept = own["is_kept"]
    pace = series.pace
    bar_of = np.cumsum(kept) - kept  # an alert at a look inside a bar counts for that bar
    is_false = np.zeros(len(kept), np.bool_)
    suspects = np.flatnonzero(own["suspect"])
    undone = np.searchsorted(suspects, np.flatnonzero(own["undoes"])) - 1
    is_false[suspects[undone[undone >= 0]]] = True
    return Track(
        symbol=series.symbol,
        dated=series.shared.row.dated,
        bars_per_year=pace.bars_per_year,
        bars_per_day=pace.bars_per_day,
        budget=alerts_per_bar(series.settings.allowance, pace),
        time=_in_order(own["time"][kept]),
        bad_print=is_false[kept],
        history=int(own["history"][kept].sum()),
        trials=[bar_of[fired & (bar_of < kept.sum())] for fired in own["fired"].T],
        path=_path(series, own, is_false) if pace.bars_per_day > 1 else None,
        absolute=series.settings.absolute,
        **{name: own[name][kept] for name in (*_OF_ROW, "scale", "ahead", "firing")},
    )


def _path(series: Series, own: Columns, is_false: NDArray[np.bool_]) -> PricePath:
    taken = own["has_move"].copy()
    taken[own["is_close"].argmax()] = True  # the first price, which has no return
    raw_time = own["time"][taken]
    zone = series.settings.grid.zone
    time = _in_order(raw_time)
    hours, hour_of = np.unique(time // HOUR, return_inverse=True)
    return PricePath(
        bar_length=series.bar_length,
        time=time,
        offset=zone.offsets(hours * HOUR)[hour_of],
        log_return=np.where(is_false, 0.0, own["move"])[taken],
        weight=np.where(raw_time - raw_time[0] > _FIRST_WEEK, own["outage_weight"][taken], 1.0),
        stalled=own["stalled"][taken],
        hour_variance=own["hour_variance"][taken],
    )


def _in_order(times: Integers) -> Integers:
    """A time that leapt ahead by mistake must not leave the column out of order."""
    return np.minimum.accumulate(times[::-1])[::-1].copy()
