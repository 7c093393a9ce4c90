"""Live runs and replays share this core, which turns events into rows and alerts with no I/O and no clock."""

import math
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.globs import best_match, is_glob
from streamer.common.rates import budget_name
from streamer.common.times import DAY, MINUTE, iso_time
from streamer.market.bars import Bar, BarBuilder, as_objects, as_records
from streamer.market.observations import Batch, Event
from streamer.monitor.actions import ActionBook
from streamer.monitor.alerts import told_late
from streamer.monitor.engine.batches import Engine
from streamer.monitor.engine.checkpoints import checkpoint_of, load
from streamer.monitor.engine.pairing import Pairing
from streamer.monitor.engine.plan import Plans
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.roster import Roster
from streamer.monitor.engine.series import Handles, Series, SymbolStatus
from streamer.monitor.engine.stage import REMOVED, Trial
from streamer.monitor.engine.statuses import StatusTable
from streamer.monitor.engine.step import REVIEW
from streamer.monitor.events.watch_list import WatchList
from streamer.monitor.groups.membership import Groups
from streamer.monitor.losses import LossWatch
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import NO_OBJECTS, OwnObjects, ResolvedSettings, resolve
from streamer.monitor.stages import stages_for
from streamer.monitor.stages.path import recent_times
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import SYMBOL
from streamer.schema.records import Alert, Output
from streamer.schema.rows import Rows, row_type
from streamer.schema.symbol import SeriesState, SymbolState
from streamer.schema.ticks import LATEST, NEVER

_DROPS_AFTER_BARS = (
    "outside_hours",
    "too_many_symbols",
    "whole_ratio",
    "bad_print",
    "bad_range",
    "filler",
    "model_failed",
)


class Monitor:
    """This watches many symbols, on one thread at a time. Making one raises InputError for settings that cannot work.

    Each series also runs the detectors of the `trials`, which raise no alerts. `budgets` are the names of
    those that sinks have.
    """

    def __init__(
        self,
        settings: Settings,
        own: OwnObjects = NO_OBJECTS,
        trials: Sequence[Trial] = (),
        budgets: Collection[str] = (),
    ) -> None:
        if settings.max_symbols < 1:
            raise InputError(f"max_symbols must be at least 1, not {settings.max_symbols}")
        self.settings = settings
        self.observations = 0  # all that came in, dropped or not
        self._shared = resolve(settings, None, own)
        self._own = {symbol: resolve(settings, symbol, own) for symbol in settings.symbols}
        self._patterns = list(filter(is_glob, settings.symbols))
        self._builder = BarBuilder(max(each.grid.bar for bars in (self._shared, *self._own.values()) for each in bars))
        self._handles = Handles(
            Plans(partial(stages_for, trials=trials, is_listed=bool(budgets or budget_name(settings.budget))))
        )
        self._roster = Roster(self._builder, self._handles)
        self._series, self._by_handle = self._roster.by_symbol, self._roster.by_handle
        self._engine = Engine(self._by_handle, self._handles, row_type(self._shared[0].forecast_count))
        if isinstance(settings.actions, str):
            raise InputError("the actions have not been read from their file")
        self.actions = ActionBook(self._roster, settings.actions)
        self._losses = LossWatch(self._roster, self._builder, self._handles)
        self.watch_list = WatchList(settings, budgets, self._roster)
        self.groups = Groups(settings, self._shared[0], self._series, self.watch_list)
        self._pairing = Pairing(self._roster) if settings.has_implied() else None
        self._observers: list[Callable[[Results], None]] = []
        self._has_stepped = False

    @property
    def symbols(self) -> list[str]:
        return list(self._series)

    @property
    def holds_bars(self) -> bool:
        """Whether one symbol's price can bring a row of another, whose bar has waited for it."""
        return self._pairing is not None

    @property
    def is_joint(self) -> bool:
        """Whether symbols are judged together, so that the groups' checkpoint must be of the same moment as theirs."""
        return bool(self.groups) or self.watch_list.is_asked_for

    @property
    def is_quick(self) -> bool:
        """Return whether nothing is left to fit or to compile, so that a few ticks take almost no time."""
        return self._has_stepped and not (self._handles.needing_python or self.groups)

    @property
    def dropped(self) -> dict[str, int]:
        """How many observations were left out, by reason. One is counted once for each bar size that left it out."""
        counts = self._builder.dropped()
        return counts | {reason: counts.get(reason, 0) + self._engine.dropped[reason] for reason in _DROPS_AFTER_BARS}

    def has(self, symbol: str) -> bool:
        return symbol in self._series

    def series_of(self, symbol: str) -> Sequence[Series]:
        """Return one series for each of the symbol's bar sizes."""
        return self._series[symbol]

    def observe(self, observer: Callable[[Results], None], detectors: int = 0) -> None:
        """From now on, call `observer` with the results of each batch of bars. It must change nothing.

        The results then have room for the scores of so many `detectors`.
        """
        self._engine.kept_detectors = max(self._engine.kept_detectors, detectors)
        self._observers.append(observer)

    def process(self, event: Event) -> Output:
        """Rows come in the order in which their bars closed."""
        if isinstance(event, Batch):
            if not self.observations:
                self._expect(event)
            self.observations += len(event)
            if event.rewrites:
                return self._complete(self._rewrite(event))
            output = self._take(self._push(event))
            if event.late:
                output.alerts = told_late(output.alerts)
            return self._complete(output)
        handles = self._roster.handles_of(event.symbols)
        output = self._take(
            self._builder.reach(event.time, handles[handles >= 0]), None if event.symbols else event.time
        )
        self.groups.reach(event, output)
        return self._complete(output)

    def finish(self) -> Output:
        """The input has ended: close the bars that are still open."""
        output = self._take(self._builder.finish(self._roster.handles_of(self.symbols)), LATEST)
        self.groups.finish(output)
        output.alerts += self._losses.review(None)
        return self._complete(output)

    def review_losses(self, now: int) -> Output:
        """Tell of the symbols whose prices are being dropped. `now` is the time by the wall clock."""
        return self._complete(Output(alerts=list(self._losses.review(now))))

    def holding(self) -> int | None:
        """The time of the oldest bar that waits for another symbol's. A `Clock` that names no symbol ends the wait."""
        waiting = [bar.time for bar in self._pairing.waiting.values()] if self._pairing else []
        return min(waiting, default=None) or self.groups.holding()

    def status(self, symbol: str, now: int | None = None) -> SymbolStatus:
        """Return how the symbol stands at its first bar size."""
        return self.statuses(symbol, now)[0]

    def statuses(self, symbol: str, now: int | None = None) -> list[SymbolStatus]:
        """Return how the symbol stands at each of its bar sizes. `closed` and `stale` are for the time `now`."""
        table = self._read(all_series := self._series[symbol], now, ())
        statuses = list(map(table.status, range(len(all_series))))
        for series, status in zip(all_series, statuses, strict=True):
            for stage in series.plan.stages:
                stage.describe(series, status)
        return statuses

    def status_table(self, now: int | None = None, timeless: Container[str] = ()) -> StatusTable:
        """Return how every series stands. `now` does not hold for the `timeless` symbols."""
        return self._read(list(self._by_handle.values()), now, timeless)

    def bar_length(self, symbol: str) -> int | None:
        """The longest bar from which all of a symbol's can be built; None if none are built. Any thread may ask."""
        return math.gcd(*(each.grid.bar for each in self.settings_of(symbol))) or None

    def can_go_on_from(self, other: "Monitor") -> bool:
        """Return whether the states from `other` would cover every series here. Any thread may ask."""
        return all(
            [each.identity for each in self.settings_of(symbol)]
            == [each.identity for each in other.settings_of(symbol)]
            for symbol in {"", *self._own, *other._own}  # no symbol has the first name, so it has the shared settings
        )

    def save(self, symbol: str) -> bytes:
        """Return the symbol's checkpoint, with all its series."""
        return encode_state(SymbolState(SYMBOL.version, list(map(self._save, self._series[symbol]))))

    def restore(self, symbol: str, checkpoint: bytes) -> None:
        """Go on exactly from a checkpoint, in which a bar size that is new starts afresh.

        One that cannot be used is a ValueError, and changes nothing.
        """
        if symbol not in self._series and len(self._series) >= self.settings.max_symbols:
            raise ValueError(f"there are already {len(self._series)} symbols, which is max_symbols")
        states = SYMBOL.read(decode_state(checkpoint), SymbolState).series
        fresh = self._roster.make(symbol, self.settings_of(symbol))
        try:
            for state in states:
                self._restore(fresh, state)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            self._drop(fresh)
            raise ValueError(error if isinstance(error, ValueError) else f"its state is damaged ({error!r})") from None
        if symbol in self._series:
            self.remove(symbol)
        self._add(fresh)

    def remove(self, symbol: str) -> Output:
        """Forget a symbol, and resolve its open alerts."""
        output = Output()
        for series, alerts in self._drop(self._roster.pop(symbol)):
            self.groups.pass_on(series, alerts, output)
        return self._complete(output)

    def settings_of(self, symbol: str) -> Sequence[ResolvedSettings]:
        """Return the settings for each of the symbol's bar sizes. Any thread may ask."""
        if own := self._own.get(symbol):
            return own
        pattern = best_match(self._patterns, symbol) if symbol and self._patterns else None
        return self._shared if pattern is None else self._own[pattern]

    def _rewrite(self, batch: Batch) -> Output:
        """Groups have had these bars already, and do not get them again."""
        if batch.rewrites == "last":
            for position, time, price in zip(batch.symbol, batch.time, batch.price.tolist(), strict=True):
                for series in self._series.get(batch.symbols[position], ()):
                    series.correct_price(time, price)
            return Output()
        replaced = {symbol: self._roster.pop(symbol) for symbol in batch.symbols if symbol in self._series}
        bars = self._push(batch)
        output = Output(self._engine.take(bars, self._roster.names(), in_order=True, with_steps=False).made_rows())
        for symbol, olds in replaced.items():
            for old, new in zip(olds, self._series.get(symbol, ()), strict=False):
                for stage in (stage for stage in old.plan.stages if stage.name in new.plan.by_name):
                    stage.hand_over(old, new)
                self._losses.resume(new)
            for series, alerts in self._drop(olds, "its history was rewritten"):
                self.groups.pass_on(series, alerts, output)
        return output

    def _complete(self, output: Output) -> Output:
        self._add_days(output)
        self.watch_list.sort_out(output)
        return output

    def _add_days(self, output: Output) -> None:
        """Give each notice from the close of a built daily bar its trading day. A group has the shared settings."""
        for place, alert in enumerate(output.alerts):
            for grid in (each.grid for each in self.settings_of(alert.symbol) if each.label == alert.bar):
                if grid.bar == DAY and "T" in alert.time and grid.ends_bar(end := iso_time(alert.time)):
                    output.alerts[place] = replace(alert, day=grid.day_of(end))

    def _drop(self, dropped: Iterable[Series], reason: str = REMOVED) -> list[tuple[Series, list[Alert]]]:
        """Free the series, and give each with the notices that end its alerts."""
        ended = []
        for series in dropped:
            row = series.shared.row if series.shared.has_row else None
            time, dated = (row.time, row.dated) if row else (self._builder.latest(series.handle) or 0, False)
            ended.append((series, series.stop(series.plan.stages, time, dated, reason)))
            if self._pairing:
                self._pairing.forget(series)
            self.watch_list.forget(series.handle)
            self._roster.free(series)
        return ended

    def _save(self, series: Series) -> SeriesState:
        state = checkpoint_of(series, self._builder.save(series.handle))
        if self._pairing and (waiting := self._pairing.waiting.get(series.handle)):
            state.waiting = list(msgspec.structs.astuple(waiting))
        self.watch_list.save_entry(series.handle, state)
        return state

    def _restore(self, candidates: list[Series], state: SeriesState) -> None:
        same_bar = (each for each in candidates if each.settings.identity["bar"] == state.settings["bar"])
        series = next(same_bar, candidates[0])
        if changed := [key for key, value in series.settings.identity.items() if state.settings[key] != value]:
            raise ValueError(f"its state was saved with another setting of {' and '.join(changed)}")
        self._builder.restore(series.handle, state.ticks)
        is_adopted = load(series, state)
        if "leaps" not in state.ticks:
            self._builder.recall_leaps(series.handle, recent_times(series))
        self._handles.plans.cover(np.array([series.shared.time]))
        if is_adopted and series.settings.needs_shapes:
            review = Bar(series.handle, series.shared.row.time, 0, *[math.nan] * 5, False, False, REVIEW)  # type: ignore[arg-type,call-arg]
            self._engine.take(as_records([review]), (), in_order=True, with_steps=False)
        self.watch_list.restore_entry(series.handle, state)
        if state.waiting:
            self._pairing = self._pairing or Pairing(self._roster)
            self._pairing.waiting[series.handle] = Bar(series.handle, *state.waiting[1:])

    def _read(self, series: Sequence[Series], now: int | None, timeless: Container[str]) -> StatusTable:
        handles = np.array([each.handle for each in series], np.int64)
        nows = np.full(len(series), NEVER if now is None else now)
        if timeless:
            nows[[each.symbol in timeless for each in series]] = NEVER
        return StatusTable.read(series, self._handles, self._builder.latest_of(handles), nows)

    def _expect(self, batch: Batch) -> None:
        """Guess from the first prices which stages will be needed, so that other cores can start to compile them."""
        if len(batch):
            symbol = batch.symbols[batch.symbol[0]]
            times = batch.time[batch.symbol == batch.symbol[0]]
            are_closes = batch.dated or (len(times) > 1 and np.diff(times).min() >= DAY)
            for settings in self.settings_of(symbol):
                self._handles.plans.expect(settings, symbol, settings.grid.bar or (DAY if are_closes else MINUTE))

    def _push(self, batch: Batch) -> NDArray[Any]:
        """Return the bars that a batch closes."""
        handles = self._locate(batch)
        for series in self._roster.series_of(batch.stamped_at_start):
            self._stamp_at_start(series)
        if batch.actions:
            self.actions.take(batch.actions)
        return self._builder.push(batch, handles)

    def _stamp_at_start(self, series: Series) -> None:
        series.shared.stamps_starts = True
        self._builder.stamp_at_start(series.handle)

    def _add(self, all_series: list[Series]) -> None:
        self._roster.add(all_series)
        self.actions.attach(all_series)
        for series in all_series:
            self._losses.resume(series)
            stamps = series.settings.settings.stamps
            series.shared.stamps_starts &= stamps != "end"
            if stamps == "start" or series.shared.stamps_starts:
                self._stamp_at_start(series)

    def _locate(self, batch: Batch) -> Integers:
        """Return the handle of each tick's first series, or -1. New symbols join in the order of their first ticks."""
        series = self._series
        known = self._roster.handles_of(batch.symbols)
        handles = known[batch.symbol]
        if handles.min(initial=0) >= 0:
            return handles
        new, firsts = np.unique(batch.symbol[handles < 0], return_index=True)
        for position in new[np.argsort(firsts)][: max(self.settings.max_symbols - len(series), 0)].tolist():
            symbol = batch.symbols[position]
            if symbol not in series:
                self._add(self._roster.make(symbol, self.settings_of(symbol)))
            known[position] = series[symbol][0].handle
        handles = known[batch.symbol]
        self._engine.dropped["too_many_symbols"] += int((handles < 0).sum())
        return handles

    def _take(self, bars: NDArray[Any], released: int | None = None) -> Output:
        """Take bars through the engine. No bar up to the time `released` waits for another."""
        if self._pairing:
            ordered = self._pairing.ordered(as_objects(bars))
            bars = as_records(chain(ordered, () if released is None else self._pairing.release(released)))
        output = Output()
        parts = []
        for part in _without_repeats(bars) if self.groups.read_kept_returns else [bars][: len(bars)]:
            with_steps = bool(self.groups or self.watch_list or self._observers)
            results = self._engine.take(part, self._roster.names(), in_order=bool(self._pairing), with_steps=with_steps)
            parts.append(results.made_rows())
            if self.groups or self.watch_list:
                self.groups.take(results, output)
            else:
                output.alerts += chain.from_iterable(results.alerts.values())
            for observer in self._observers:
                observer(results)
        if parts:
            output.rows = Rows.joined(parts)
            self._has_stepped = True
        return output


def _without_repeats(bars: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield the bars in order, cut so that no series comes twice in one part."""
    start = 0
    seen = set[int]()
    for position, handle in enumerate(bars["symbol"].tolist()):
        if handle in seen:
            yield bars[start:position]
            start, seen = position, set()
        seen.add(handle)
    if seen:
        yield bars[start:]
