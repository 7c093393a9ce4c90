"""One symbol's way from bars to rows and alerts.

A bar takes two calls, `prepare` and `conclude`, so that the filters of many symbols can be stepped in between.
"""

import copy
import logging
import math
from collections import Counter
from collections.abc import Callable

import msgspec

from detectors import Watch
from filters import Estimate, Filter
from filters.types import State
from streamer.common.times import DAY, HOUR, MINUTE, format_time
from streamer.market.bars import Bar
from streamer.market.cleaning import possible_split
from streamer.market.moves import Cleaner, Fault, Move
from streamer.market.timeline import Timeline
from streamer.monitor.alerts import Alerter
from streamer.monitor.budget import AlertRate, alerts_per_bar
from streamer.monitor.plan import Plan
from streamer.monitor.records import Alert, DetectorScore, Output, Row, SymbolStatus

_LONGEST_STEP = 20.0  # bars; the rest of a longer stretch scales the return, and moves the filter's state no further
_OVERDUE, _SPACING_KNOWN = 5, 20  # bars

log = logging.getLogger(__name__)


class Tracker:
    filter: Filter
    _watch: Watch

    def __init__(self, symbol: str, plan: Plan, faults: Counter[str]) -> None:
        self.symbol, self._plan, self._faults = symbol, plan, faults
        splits = [split for split in plan.splits if split.symbol in (None, symbol)]
        self._cleaner = Cleaner(plan.grid, splits, self._report)
        self._alerter = Alerter(symbol)
        self._timeline: Timeline | None = None  # the one that the filter was made for
        self.ahead = 1.0  # the variance of the next bar over that of an average one
        self._bars = 0
        self._row: Row | None = None
        self._forecast = math.nan  # the variance of an average bar
        self._before_suspect: State | None = None
        self._move: Move | None = None
        self._pending: list[Alert] = []
        self._scale = self._stretch = 1.0
        self._budget = self._budget_year = math.nan

    def prepare(self, bar: Bar) -> tuple[float, ...] | None:
        """The observation for `filter` (see `filters.columns`), or None if it has nothing to learn from the bar."""
        move = self._move = self._cleaner.clean(bar, self._forecast)
        timeline = self._cleaner.timeline
        if move is None or timeline is None:
            return None
        if timeline is not self._timeline:
            self.restart(bar, "the length of a bar has changed")
        if move.undoes or (self._before_suspect and move.log_return):
            self._end_suspicion(bar, move.undoes)
        if self._row and self._row.history and not bar.history and not self._alerter.id:
            self._watch.dismiss()  # nobody was told of an alert that history left open
        if move.stalled:
            return None
        if move.suspect:
            self._before_suspect = self._save_model() | {"alert": self._alerter.id}
        steps = move.bars if move.bars < _LONGEST_STEP else _LONGEST_STEP
        self._scale = math.sqrt(move.factor * move.bars / steps)
        if self.filter.continuous_time:  # its parameters are per year, so its steps must be true
            self._stretch = 1 / (timeline.variance_per_year * self.filter.step)
        return (move.log_return / self._scale, steps * self._stretch, *move.inside)

    def conclude(self, bar: Bar, estimate: Estimate | None, output: Output) -> None:
        move, timeline, alerter = self._move, self._timeline, self._alerter
        if self._pending:
            output.alerts += self._pending
            self._pending = []
        if move is None or timeline is None:
            return
        self._bars += 1
        if self._bars == _SPACING_KNOWN and (misfit := self._plan.misfit(self._cleaner.length)):
            log.warning("For %r, %s.", self.symbol, misfit)
        if estimate is not None:
            self._row = self._assess(bar, move, estimate, timeline, output)
        elif self._row is not None and move.stalled:
            changes = {"time": bar.time, "dated": bar.dated, "history": bar.history, "move": math.nan}
            self._row = msgspec.structs.replace(self._row, **changes)
        else:
            return
        output.rows.append(self._row)
        if alerter.prices.id or alerter.ranges.id or alerter.gaps.id:
            output.alerts += alerter.settle(self._bars, format_time(bar.time, bar.dated))

    def restart(self, bar: Bar, reason: str) -> None:
        """Warm up afresh."""
        self._pending += self._alerter.end("resolved", format_time(bar.time, bar.dated), reason)
        self._start_model(None)
        self._before_suspect, self._forecast = None, math.nan

    def close(self, time: int | None) -> list[Alert]:
        """End the open alerts of a symbol that is being dropped."""
        when = format_time(self._row.time, self._row.dated) if self._row else format_time(time or 0)
        return self._alerter.end("resolved", when, "it is no longer monitored") + self._alerter.settle(math.inf, when)

    def pace(self) -> tuple[float, float]:
        """The length of an average bar in trading years, and the alerts allowed per bar."""
        timeline = self._timeline
        if timeline is None:
            return math.nan, math.nan
        if timeline.bars_per_year != self._budget_year:
            self._budget_year, self._budget = timeline.bars_per_year, self.budget_at(self._plan.rate)
        return 1 / timeline.variance_per_year, self._budget

    def budget_at(self, rate: AlertRate | None) -> float:
        """The alerts per bar that a rate comes to."""
        timeline = self._timeline
        if timeline is None:
            return math.nan
        hourly = HOUR / self._cleaner.length if self._cleaner.length else timeline.bars_per_day / 24
        return alerts_per_bar(rate, timeline.bars_per_year, timeline.bars_per_day, hourly)

    def status(self, last_time: int | None, now: int | None) -> SymbolStatus:
        timeline, row, cleaner = self._timeline, self._row, self._cleaner
        closed = stale = False
        if timeline and now is not None:
            closed = not timeline.is_open(now)
            if not closed and last_time is not None and now - last_time > MINUTE:
                # A holiday adds no time to a return, but it cannot excuse a missing close for long.
                calendar_bars = (now - last_time) / cleaner.length if cleaner.length >= DAY else 0
                stale = max(timeline.measure(last_time, now)[0], calendar_bars) > max(_OVERDUE, 3 * cleaner.longest)
        return SymbolStatus(
            symbol=self.symbol,
            state="alert" if self._alerter.id else "calm" if row and row.volatility >= 0 else "warming up",
            closed=closed,
            stale=stale,
            last_time=last_time,
            bars=self._bars,
            bar_length=cleaner.length or self._plan.grid.bar or None,
            bars_per_year=timeline.bars_per_year if timeline else math.nan,
            bars_per_day=timeline.bars_per_day if timeline else math.nan,
            budget=self.pace()[1],
            row=row,
            readings=tuple(DetectorScore(*reading) for reading in self._watch.readings) if timeline else (),
            filter=self.filter if timeline else None,
        )

    def save(self) -> State:
        return {
            "cleaner": self._cleaner.save(),
            "alerter": self._alerter.save(),
            "bars": self._bars,
            "row": self._row and list(msgspec.structs.astuple(self._row)),
            "model": self._timeline and self._save_model() | {"step": self.filter.step},
            "before_suspect": copy.deepcopy(self._before_suspect),
        }

    def restore(self, state: State) -> None:
        self._cleaner.restore(state["cleaner"])
        self._alerter.restore(state["alerter"])
        self._bars, self._before_suspect = state["bars"], copy.deepcopy(state["before_suspect"])
        self._row = state["row"] and Row(*state["row"])
        if state["model"] is not None:
            self._start_model(state["model"]["step"])
            self._restore_model(state["model"], self._watch.restore)

    def _assess(self, bar: Bar, move: Move, estimate: Estimate, timeline: Timeline, output: Output) -> Row:
        """Put the pattern back into the filter's numbers, and let the watch judge them."""
        step, budget = self.pace()
        annual = 1.0 if self.filter.continuous_time else math.sqrt(self.filter.step / step)
        forecast = self._forecast = estimate.next_variance * self._stretch
        ahead = self.ahead = timeline.next_variance(self._cleaner.time)
        spread = math.sqrt(ahead * self._stretch)
        plain = move.log_return / math.sqrt(move.factor * move.bars)
        notice = self._watch.update(plain, estimate, budget, annual)
        row = Row(
            bar.time,
            bar.dated,
            self.symbol,
            bar.price,
            move.log_return,
            estimate.volatility * annual,
            estimate.volatility_low * annual,
            estimate.volatility_high * annual,
            forecast * ahead,
            estimate.value_at_risk * spread,
            estimate.expected_shortfall * spread,
            estimate.log_score - math.log(self._scale),
            estimate.pit,
            estimate.sample_size,
            estimate.turbulence,
            self._watch.pressure,
            False,
            move.bars,
            plain,
            bar.history,
        )
        if notice is not None:
            split = possible_split(move.log_return, move.sigma) if abs(move.log_return) > 5 * move.sigma else None
            if alert := self._alerter.volatility(notice, row, split):
                output.alerts.append(alert)
        row.firing = self._alerter.id is not None
        return row

    def _end_suspicion(self, bar: Bar, false: bool) -> None:
        before, self._before_suspect = self._before_suspect, None
        if before and false:
            self._restore_model(before, self._watch.rewind)
            if self._alerter.id != before["alert"]:
                time = format_time(bar.time, bar.dated)
                self._pending += self._alerter.end("withdrawn", time, "the move was a bad print", before["volatility"])

    def _report(self, fault: Fault, bar: Bar, text: str) -> None:
        self._faults[fault] += 1
        if text and not bar.history:
            alerter = self._alerter
            incident = {"gap": alerter.gaps, "bad_range": alerter.ranges}.get(fault, alerter.prices)
            self._pending += alerter.fault(incident, self._bars, bar.time, bar.dated, text)

    def _start_model(self, step: float | None) -> None:
        self._timeline = self._cleaner.timeline
        self._budget_year = math.nan
        self.filter = self._plan.filter(self.symbol, step or self.pace()[0])
        self._watch = self._plan.watch(self.filter)

    def _save_model(self) -> State:
        volatility = self._row.volatility if self._row else math.nan
        return {
            "filter": self.filter.save(),
            "watch": self._watch.save(),
            "forecast": self._forecast,
            "volatility": volatility,
        }

    def _restore_model(self, state: State, restore_watch: Callable[[State], None]) -> None:
        self.filter.restore(state["filter"])
        restore_watch(state["watch"])
        self._forecast = state["forecast"]
