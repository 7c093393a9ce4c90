"""Keeping all that a monitor works out, and trying other detectors and budgets on the same pass of its filters."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import msgspec
import numpy as np

from filters.columns import TAIL
from filters.tails import ReturnShape
from filters.types import Integers
from streamer.common.times import DAY, HOUR
from streamer.monitor.budget import AlertRate
from streamer.monitor.detecting import Detectors
from streamer.monitor.monitor import Monitor
from streamer.monitor.series import Series, Step
from streamer.research.backtest.track import PricePath, Track
from streamer.schema.symbol import DetectorsState

_COPIED = (
    *("price", "log_return", "volatility", "volatility_low", "volatility_high"),
    *("next_variance", "value_at_risk", "log_score", "pit", "hour_volatility", "normal"),
)
_KEPT = (*_COPIED, "scale", "ahead", "firing", "history")
_FIRST_WEEK = 7 * DAY  # until then a night or a weekend may be taken for an outage
_copy = attrgetter(*_COPIED)


@dataclass(frozen=True)
class Trial:
    """Another way to raise alerts. Where a field is None, the symbol's own setting holds."""

    detectors: tuple[str, ...] | None = None
    rate: AlertRate | None = None
    multiple: float = 1.0  # of the rate


OTHER_BUDGETS = [Trial(multiple=multiple) for multiple in (0.25, 0.5, 2.0, 4.0)]


class TrackRecorder:
    """Observes a monitor, and keeps each symbol's rows and the bars on which each trial would have alerted."""

    def __init__(self, monitor: Monitor, trials: Sequence[Trial]) -> None:
        monitor.settings.only_bar()
        self._monitor, self._trials = monitor, trials
        self._symbols: dict[str, _SymbolRecorder] = {}
        monitor.observe(self._add)

    def tracks(self) -> list[Track]:
        """Of the symbols that have had a return."""
        recorders = filter(None, map(self._symbols.get, self._monitor.symbols))
        return [track for recorder in recorders if (track := recorder.track())]

    def _add(self, step: Step) -> None:
        if (recorder := self._symbols.get(step.series.symbol)) is None:
            recorder = self._symbols[step.series.symbol] = _SymbolRecorder(step.series, self._trials)
        recorder.add(step)


class _SymbolRecorder:
    def __init__(self, series: Series, trials: Sequence[Trial]) -> None:
        self._series, self._trials = series, trials
        self._times, self._numbers = array("q"), array("d")
        self._path = _PathRecorder(series)
        self._raised: list[list[int]] = [[] for _ in trials]
        self._bad_prints: list[int] = []
        self._detectors: list[Detectors] = []
        self._suspect: tuple[int, list[DetectorsState]] | None = None
        self._budgets: list[float] = []
        self._budgets_at = (math.nan, math.nan)

    def add(self, step: Step) -> None:
        series, row, move = self._series, step.row, step.move
        if step.restarted:
            self._detectors, self._suspect = [], None
        if step.leg is not None:
            self._try(step)
        self._path.add(step)
        if row is None or move is None or series.timeline is None:
            return
        if step.estimate is None and series.timeline.state.bars_per_day > 1:
            return  # a price that stands still within the day means that the market is shut, not that it is calm
        scale = math.nan if step.estimate is None else math.sqrt(move.factor * move.bars)
        if row.shapes and series.settings.chance != TAIL:  # symbols are scored at 99%, like their baselines
            row = msgspec.structs.replace(row, value_at_risk=ReturnShape(*row.shapes[0]).losses(TAIL)[0])
        self._times.append(row.time)
        self._numbers.extend((*_copy(row), scale, series.ahead, row.firing, row.history))

    def track(self) -> Track | None:
        series = self._series
        if not (self._times and series.row and series.timeline):
            return None
        columns = dict(zip(_KEPT, np.frombuffer(self._numbers).reshape(-1, len(_KEPT)).T, strict=True))
        time = _in_order(self._times)
        return Track(
            symbol=series.symbol,
            dated=series.row.dated,
            bars_per_year=series.timeline.state.bars_per_year,
            bars_per_day=series.timeline.state.bars_per_day,
            budget=series.budget(),
            time=time,
            firing=columns.pop("firing") > 0,
            bad_print=np.isin(np.arange(len(time)), self._bad_prints),
            history=int(columns.pop("history").sum()),
            trials=[np.array([at for at in raised if at < len(time)], np.int64) for raised in self._raised],
            path=self._path.path() if series.timeline.state.bars_per_day > 1 else None,
            absolute=series.settings.absolute,
            **columns,
        )

    def _try(self, step: Step) -> None:
        """An alert at a look inside a bar counts for that bar."""
        series, move = self._series, step.move
        if not self._detectors and series.filter:
            self._detectors = [Detectors(series, trial.detectors) for trial in self._trials]
        if move and move.undoes and self._suspect:
            position, states = self._suspect
            self._bad_prints.append(position)
            for detectors, state in zip(self._detectors, states, strict=True):
                detectors.restore(state, rewinding=True)
        if move and move.suspect:
            self._suspect = len(self._times), [detectors.save() for detectors in self._detectors]
        if (pace := (series.bar_years(), series.budget())) != self._budgets_at:
            self._budgets = [series.budget_at(t.rate or series.settings.rate) * t.multiple for t in self._trials]
            self._budgets_at = pace
        for detectors, budget, raised in zip(self._detectors, self._budgets, self._raised, strict=True):
            if detectors.judge(step, budget):
                raised.append(len(self._times))


class _PathRecorder:
    def __init__(self, series: Series) -> None:
        self._series = series
        self._times, self._returns, self._numbers = array("q"), array("d"), array("d")
        self._suspect = 0

    def add(self, step: Step) -> None:
        series, move, row = self._series, step.move, step.row
        if move is None:
            if not self._times and not step.bar.left:
                self._append(step.bar.time, 0.0, 1.0, False, math.nan)
            return
        if move.undoes:
            self._returns[self._suspect] = 0.0
        if move.suspect:
            self._suspect = len(self._times)
        hours, weight = series.bar_hours(), 1.0
        if not move.closed and self._times and step.bar.time - self._times[0] > _FIRST_WEEK:
            weight = math.sqrt(min(max(1 / hours, 1.0) / move.bars, 1.0))
        forecast = row.hour_volatility**2 * series.bar_years() / hours if row else math.nan
        self._append(step.bar.time, move.log_return, weight, move.stalled, forecast)

    def path(self) -> PricePath:
        time, zone = _in_order(self._times), self._series.settings.grid.zone
        hours, hour_of = np.unique(time // HOUR, return_inverse=True)
        weight, stalled, hour_variance = np.frombuffer(self._numbers).reshape(-1, 3).T
        return PricePath(
            bar_length=self._series.bar_length,
            time=time,
            offset=np.array([zone.offset(hour * HOUR) for hour in hours.tolist()], np.int64)[hour_of],
            log_return=np.frombuffer(self._returns),
            weight=weight,
            stalled=stalled > 0,
            hour_variance=hour_variance,
        )

    def _append(self, time: int, log_return: float, weight: float, stalled: bool, forecast: float) -> None:
        self._times.append(time)
        self._returns.append(log_return)
        self._numbers.extend((weight, stalled, forecast))


def _in_order(times: "array[int]") -> Integers:
    """A time that leapt ahead by mistake must not leave the column out of order."""
    return np.minimum.accumulate(np.frombuffer(times, np.int64)[::-1])[::-1].copy()
