"""Keeping all that a monitor works out, and trying other detectors and budgets on the same pass of its filters."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from detectors import Watch
from filters import Estimate
from filters.types import State
from streamer.market.bars import Bar
from streamer.market.moves import Move
from streamer.monitor.budget import AlertRate
from streamer.monitor.monitor import Monitor
from streamer.monitor.plan import Plan
from streamer.monitor.records import Output, Row
from streamer.monitor.settings import Settings
from streamer.monitor.tracker import Tracker
from streamer.research.backtest.track import Track

_COPIED = (
    *("price", "log_return", "volatility", "volatility_low", "volatility_high"),
    *("next_variance", "value_at_risk", "log_score", "pit"),
)
_KEPT = (*_COPIED, "scale", "ahead", "firing", "history")
_copy = attrgetter(*_COPIED)


@dataclass(frozen=True)
class Trial:
    """Another way to raise alerts. Where a field is None, the symbol's own setting holds."""

    detectors: tuple[str, ...] | None = None
    rate: AlertRate | None = None
    multiple: float = 1.0  # of the rate


class TracedMonitor(Monitor):
    def __init__(self, settings: Settings, trials: Sequence[Trial]) -> None:
        self._traced: list[_TracedTracker] = []

        def tracker(symbol: str, plan: Plan, faults: Counter[str]) -> Tracker:
            self._traced.append(_TracedTracker(symbol, plan, faults, trials))
            return self._traced[-1]

        super().__init__(settings, tracker)

    def tracks(self) -> list[Track]:
        """Of the symbols that have had a return."""
        return [track for tracker in self._traced if (track := tracker.track())]


class _TracedTracker(Tracker):
    def __init__(self, symbol: str, plan: Plan, faults: Counter[str], trials: Sequence[Trial]) -> None:
        super().__init__(symbol, plan, faults)
        self._trials = trials
        self._times, self._numbers = array("q"), array("d")
        self._raised: list[list[int]] = [[] for _ in trials]
        self._bad_prints: list[int] = []

    def conclude(self, bar: Bar, estimate: Estimate | None, output: Output) -> None:
        rows = len(output.rows)
        super().conclude(bar, estimate, output)
        if len(output.rows) == rows or self._move is None or self._timeline is None:
            return
        row, move = output.rows[-1], self._move
        if estimate is not None:
            self._try(row, move, estimate)
        elif self._timeline.bars_per_day > 1:
            return  # a price that stands still within the day is a shut market, and not a calm one
        scale = math.nan if estimate is None else math.sqrt(move.factor * move.bars)
        self._times.append(row.time)
        self._numbers.extend((*_copy(row), scale, self.ahead, row.firing, row.history))

    def track(self) -> Track | None:
        if not self._times or not (status := self.status(None, None)).row:
            return None
        columns = dict(zip(_KEPT, np.frombuffer(self._numbers).reshape(-1, len(_KEPT)).T, strict=True))
        # A time that leapt ahead by mistake must not leave the column out of order.
        time = np.minimum.accumulate(np.frombuffer(self._times, np.int64)[::-1])[::-1].copy()
        return Track(
            symbol=self.symbol,
            dated=status.row.dated,
            bars_per_year=status.bars_per_year,
            bars_per_day=status.bars_per_day,
            budget=status.budget,
            time=time,
            firing=columns.pop("firing") > 0,
            bad_print=np.isin(np.arange(len(time)), self._bad_prints),
            history=int(columns.pop("history").sum()),
            trials=[np.array(raised, np.int64) for raised in self._raised],
            **columns,
        )

    def _start_model(self, step: float | None) -> None:
        super()._start_model(step)
        own = self._plan.settings
        self._watches = [
            Watch(self.filter, own.detectors if trial.detectors is None else trial.detectors, own.thresholds, own.above)
            for trial in self._trials
        ]
        self._suspect: tuple[int, list[State]] | None = None
        self._budgets: list[float] = []
        self._budgets_at = (math.nan, math.nan)

    def _try(self, row: Row, move: Move, estimate: Estimate) -> None:
        if move.undoes and self._suspect:
            position, states = self._suspect
            self._bad_prints.append(position)
            for watch, state in zip(self._watches, states, strict=True):
                watch.rewind(state)
        if move.suspect:
            self._suspect = len(self._times), [watch.save() for watch in self._watches]
        if (pace := self.pace()) != self._budgets_at:
            self._budgets = [self.budget_at(trial.rate or self._plan.rate) * trial.multiple for trial in self._trials]
            self._budgets_at = pace
        annual = row.volatility / estimate.volatility if row.volatility > 0 else 1.0
        for watch, budget, raised in zip(self._watches, self._budgets, self._raised, strict=True):
            if (notice := watch.update(row.move, estimate, budget, annual)) and notice.status != "resolved":
                raised.append(len(self._times))
