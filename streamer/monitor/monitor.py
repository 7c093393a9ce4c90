"""The core that live and replay share: events in, rows and alerts out. It does no I/O and reads no clock."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np

from filters import Estimate
from filters.base import update_together
from filters.types import Integers, State
from streamer.common.errors import InputError
from streamer.market.bars import Bar, BarBuilder
from streamer.market.observations import Batch, Event
from streamer.monitor.groups.roster import Groups
from streamer.monitor.plan import Plan
from streamer.monitor.records import Output, SymbolStatus
from streamer.monitor.settings import Settings
from streamer.monitor.tracker import Tracker

STATE_VERSION = 1

log = logging.getLogger(__name__)


class Monitor:
    """Making one raises InputError for settings that cannot work. It is for one thread at a time."""

    def __init__(self, settings: Settings, tracker: Callable[[str, Plan, Counter[str]], Tracker] = Tracker) -> None:
        if settings.max_symbols < 1:
            raise InputError(f"max_symbols must be at least 1, not {settings.max_symbols}")
        self.settings, self._new_tracker = settings, tracker
        self.observations = 0  # all that came in, dropped or not
        self._plan = Plan(settings)
        self.groups = Groups(settings.groups, self._plan)
        self._own_plans = {symbol: Plan.for_symbol(settings, symbol) for symbol in settings.symbols}
        self._builder = BarBuilder(max(plan.grid.bar for plan in (self._plan, *self._own_plans.values())))
        self._rows: dict[str, int] = {}  # each symbol's row in the builder
        self._trackers: dict[int, Tracker] = {}
        self._faults: Counter[str] = Counter()

    @property
    def symbols(self) -> list[str]:
        return list(self._rows)

    @property
    def dropped(self) -> dict[str, int]:
        """How many observations were left out, by reason."""
        counts = self._builder.dropped()
        counts["outside_hours"] += self._faults["outside_hours"]
        reasons = ("too_many_symbols", "whole_ratio", "bad_print", "bad_range", "model_failed")
        return counts | {reason: self._faults[reason] for reason in reasons}

    def process(self, event: Event) -> Output:
        """Rows come in the order in which their bars closed."""
        if isinstance(event, Batch):
            self.observations += len(event)
            return self._digest(self._builder.push(event, self._locate(event)))
        rows = [self._rows[symbol] for symbol in event.symbols if symbol in self._rows]
        output = self._digest(self._builder.reach(event.time, rows))
        self.groups.reach(event, output)
        return output

    def finish(self) -> Output:
        """The input has ended: close the bars that are still open."""
        output = self._digest(self._builder.finish(list(self._trackers)))
        self.groups.finish(output)
        return output

    def status(self, symbol: str, now: int | None = None) -> SymbolStatus:
        row = self._rows[symbol]
        return self._trackers[row].status(self._builder.latest(row), now)

    def pace(self, symbol: str) -> tuple[float, float]:
        """The length of the symbol's bar in trading years, and its alerts per bar. NaN before its first return."""
        return self._trackers[self._rows[symbol]].pace()

    def bar_length(self, symbol: str) -> int | None:
        """The length of the bars that are built for a symbol, known or not. Any thread may ask."""
        return self._plan_of(symbol).grid.bar or None

    def can_go_on_from(self, other: "Monitor") -> bool:
        """Whether every symbol's state from `other` would still be of use here. Any thread may ask."""
        symbols = {"", *self._own_plans, *other._own_plans}  # no symbol has the first name, so it has the shared plan
        return all(self._plan_of(symbol).identity == other._plan_of(symbol).identity for symbol in symbols)

    def save(self, symbol: str) -> State:
        row = self._rows[symbol]
        return {
            "version": STATE_VERSION,
            "settings": self._plan_of(symbol).identity,
            "ticks": self._builder.save(row),
            "tracker": self._trackers[row].save(),
        }

    def restore(self, symbol: str, state: State) -> None:
        """Go on exactly from a saved state. One that cannot be used is a ValueError, and changes nothing."""
        plan = self._plan_of(symbol)
        if symbol not in self._rows and len(self._rows) >= self.settings.max_symbols:
            raise ValueError(f"there are already {len(self._rows)} symbols, which is max_symbols")
        if state.get("version") != STATE_VERSION:
            raise ValueError(f"its state has version {state.get('version')}, and this volmon reads {STATE_VERSION}")
        tracker, row = self._new_tracker(symbol, plan, self._faults), self._builder.add(plan.grid)
        try:
            if changed := [key for key, value in plan.identity.items() if state["settings"][key] != value]:
                raise ValueError(f"its state was saved with another setting of {' and '.join(changed)}")
            tracker.restore(state["tracker"])
            self._builder.restore(row, state["ticks"])
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            self._builder.remove(row)
            raise ValueError(error if isinstance(error, ValueError) else f"its state is damaged ({error!r})") from None
        if symbol in self._rows:
            self.remove(symbol)
        self._rows[symbol], self._trackers[row] = row, tracker

    def remove(self, symbol: str) -> Output:
        """Forget a symbol, and resolve its open alerts."""
        row = self._rows.pop(symbol)
        tracker, output = self._trackers.pop(row), Output()
        self.groups.take(tracker, Output(alerts=tracker.close(self._builder.latest(row))), output)
        self._builder.remove(row)
        return output

    def _plan_of(self, symbol: str) -> Plan:
        return self._own_plans.get(symbol, self._plan)

    def _locate(self, batch: Batch) -> Integers:
        """Each tick's row in the builder, or -1. New symbols join in the order of their first ticks."""
        known = np.array([self._rows.get(symbol, -1) for symbol in batch.symbols], np.int64)
        rows = known[batch.symbol]
        if rows.min(initial=0) >= 0:
            return rows
        new, firsts = np.unique(batch.symbol[rows < 0], return_index=True)
        for position in new[np.argsort(firsts)][: max(self.settings.max_symbols - len(self._rows), 0)].tolist():
            symbol = batch.symbols[position]
            if symbol not in self._rows:
                plan = self._plan_of(symbol)
                row = self._rows[symbol] = self._builder.add(plan.grid)
                self._trackers[row] = self._new_tracker(symbol, plan, self._faults)
            known[position] = self._rows[symbol]
        rows = known[batch.symbol]
        self._faults["too_many_symbols"] += int((rows < 0).sum())
        return rows

    def _digest(self, bars: list[Bar]) -> Output:
        """Take the bars in runs with no symbol twice, so that each run's filters can be stepped in one call."""
        output = Output()
        run: dict[int, Bar] = {}
        for bar in bars:
            if bar.symbol in run:
                self._step(run, output)
                run = {}
            run[bar.symbol] = bar
        if run:
            self._step(run, output)
        return output

    def _step(self, run: dict[int, Bar], output: Output) -> None:
        trackers, grouped = self._trackers, bool(self.groups)
        observations = {row: seen for row, bar in run.items() if (seen := trackers[row].prepare(bar)) is not None}
        try:
            estimates = self._update(observations)
        except Exception:
            estimates = self._update_apart(observations, run)
        for row, bar in run.items():
            said = Output() if grouped else output
            trackers[row].conclude(bar, estimates.get(row), said)
            if grouped:
                self.groups.take(trackers[row], said, output)

    def _update(self, observations: dict[int, tuple[float, ...]]) -> dict[int, Estimate]:
        if not observations:
            return {}
        models = [self._trackers[row].filter for row in observations]
        return dict(zip(observations, update_together(models, np.array(list(observations.values()))), strict=True))

    def _update_apart(self, observations: dict[int, tuple[float, ...]], run: dict[int, Bar]) -> dict[int, Estimate]:
        """Find the model that failed and start it afresh, so that it stops no other. Some may see this bar twice."""
        estimates: dict[int, Estimate] = {}
        for row, observation in observations.items():
            try:
                estimates |= self._update({row: observation})
            except Exception:
                log.exception("The model of %r failed, and starts afresh.", self._trackers[row].symbol)
                self._faults["model_failed"] += 1
                self._trackers[row].restart(run[row], "its model failed and starts afresh")
        return estimates
