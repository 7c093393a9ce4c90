"""The core that live and replay share: events in, rows and alerts out. It does no I/O and reads no clock."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.globs import best_match, is_glob
from streamer.common.times import DAY, iso_time
from streamer.market.bars import Bar, BarBuilder, as_objects
from streamer.market.observations import Batch, Event
from streamer.monitor.alerts import told_late
from streamer.monitor.groups.membership import Groups
from streamer.monitor.packed.keeper import Keeper
from streamer.monitor.packed.packing import in_stages
from streamer.monitor.packed.stepping import Stepping
from streamer.monitor.pairing import Pairing
from streamer.monitor.pipeline import REMOVED, Pipeline
from streamer.monitor.resolved import OwnDetectors, ResolvedSettings, resolve
from streamer.monitor.roster import Roster
from streamer.monitor.series import Series, Step, SymbolStatus
from streamer.monitor.settings import Settings
from streamer.monitor.stages import STAGES
from streamer.monitor.statuses import Statuses
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import SYMBOL
from streamer.schema.records import Alert, Output, Row
from streamer.schema.symbol import SeriesState, SymbolState
from streamer.schema.ticks import LATEST

_PIPELINE_DROPS = (
    "outside_hours",
    "too_many_symbols",
    "whole_ratio",
    "bad_print",
    "bad_range",
    "filler",
    "model_failed",
)


class Monitor:
    """Watches many symbols, on one thread at a time. Making one raises InputError for settings that cannot work."""

    def __init__(self, settings: Settings, detectors: OwnDetectors = None) -> None:
        if settings.max_symbols < 1:
            raise InputError(f"max_symbols must be at least 1, not {settings.max_symbols}")
        self.settings = settings
        self.observations = 0  # all that came in, dropped or not
        self._shared = resolve(settings, None, detectors)
        self._own = {symbol: resolve(settings, symbol, detectors) for symbol in settings.symbols}
        self._patterns = list(filter(is_glob, settings.symbols))
        self._builder = BarBuilder(max(each.grid.bar for bars in (self._shared, *self._own.values()) for each in bars))
        self._roster, self._pipeline = Roster(self._builder), Pipeline(STAGES)
        self._series, self._by_slot = self._roster.by_symbol, self._roster.by_slot
        self.groups = Groups(settings, self._shared[0], self._series)
        self._pairing = Pairing(self._by_slot) if settings.has_implied() else None
        self._observers: list[Callable[[Step], None]] = []
        # Groups and pairs need bars in their order, and horizons do not fit in a table of rows.
        needs_stages = self.groups or self._pairing or self._shared[0].needs_shapes
        self._keeper = Keeper(self._pipeline, enabled=not needs_stages)
        self.reader = Statuses(self._by_slot, self._builder, self._pipeline, self._keeper)

    @property
    def symbols(self) -> list[str]:
        return list(self._series)

    @property
    def bars_before_compiling(self) -> int:
        """How many the stages took only because the compiled step is not there yet; 0 once it is."""
        return self._keeper.readiness.waited

    @property
    def is_all_packed(self) -> bool:
        """If so, a few ticks take no time to speak of: nothing is left to fit or to compile."""
        return self._keeper.blocks.has_stepped and len(self._keeper.blocks.by_slot) == len(self._by_slot)

    @property
    def dropped(self) -> dict[str, int]:
        """How many observations were left out, by reason. One is counted once for each bar size that left it out."""
        counts = self._builder.dropped()
        return counts | {reason: counts.get(reason, 0) + self._pipeline.faults[reason] for reason in _PIPELINE_DROPS}

    def has(self, symbol: str) -> bool:
        return symbol in self._series

    def observe(self, observer: Callable[[Step], None]) -> None:
        """From now on, call `observer` with each bar once every stage has taken it. It must change nothing."""
        self._observers.append(observer)
        self._stop_packing()

    def process(self, event: Event) -> Output:
        """Rows come in the order in which their bars closed."""
        if isinstance(event, Batch):
            self.observations += len(event)
            if event.rewrites:
                return self._rewrite(event)
            output = self._take(self._builder.push(event, self._locate(event)))
            if event.late:
                output.alerts = told_late(output.alerts)
            return self._with_days(output)
        slots = self._roster.slots_of(event.symbols)
        output = self._take(self._builder.reach(event.time, slots[slots >= 0]), None if event.symbols else event.time)
        self.groups.reach(event, output)
        return self._with_days(output)

    def finish(self) -> Output:
        """The input has ended: close the bars that are still open."""
        output = self._take(self._builder.finish(self._roster.slots_of(self.symbols)), LATEST)
        self.groups.finish(output)
        return self._with_days(output)

    def holding(self) -> int | None:
        """The time of the oldest bar that waits for another symbol's. A `Clock` that names no symbol ends the wait."""
        waiting = [bar.time for bar in self._pairing.waiting.values()] if self._pairing else []
        return min(waiting, default=None) or self.groups.holding()

    def status(self, symbol: str, now: int | None = None) -> SymbolStatus:
        """How the symbol stands at its first bar size."""
        return self.reader.of(self._series[symbol][0], now)

    def statuses(self, symbol: str, now: int | None = None) -> list[SymbolStatus]:
        """How the symbol stands at each of its bar sizes."""
        return [self.reader.of(series, now) for series in self._series[symbol]]

    def examine(self, symbol: str, now: int | None = None) -> list[SymbolStatus]:
        """The same with the filters and the forecasts ahead, which takes longer."""
        return [self.reader.examined(series, now) for series in self._series[symbol]]

    def bar_length(self, symbol: str) -> int | None:
        """The longest bar from which all of a symbol's can be built; None if none are built. Any thread may ask."""
        return math.gcd(*(each.grid.bar for each in self.settings_of(symbol))) or None

    def can_go_on_from(self, other: "Monitor") -> bool:
        """Whether the states from `other` would cover every series here. Any thread may ask."""
        return all(
            [each.identity for each in self.settings_of(symbol)]
            == [each.identity for each in other.settings_of(symbol)]
            for symbol in {"", *self._own, *other._own}  # no symbol has the first name, so it has the shared settings
        )

    def save(self, symbol: str) -> bytes:
        """The symbol's checkpoint, with all its series."""
        return encode_state(SymbolState(SYMBOL.version, list(map(self._save, self._series[symbol]))))

    def restore(self, symbol: str, checkpoint: bytes) -> None:
        """Go on exactly from a checkpoint, in which a bar size that is new starts afresh.

        One that cannot be used is a ValueError, and changes nothing.
        """
        if symbol not in self._series and len(self._series) >= self.settings.max_symbols:
            raise ValueError(f"there are already {len(self._series)} symbols, which is max_symbols")
        states = SYMBOL.read(decode_state(checkpoint), SymbolState).series
        fresh, restored = self._roster.make(symbol, self.settings_of(symbol)), set()
        try:
            for state in states:
                restored.add(self._restore(fresh, state))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            self._drop(fresh)
            raise ValueError(error if isinstance(error, ValueError) else f"its state is damaged ({error!r})") from None
        if symbol in self._series:
            self.remove(symbol)
        for series in set(fresh) - restored:
            self._keeper.start(series)
        self._roster.add(fresh)

    def remove(self, symbol: str) -> Output:
        """Forget a symbol, and resolve its open alerts."""
        output = Output()
        for series, alerts in self._drop(self._roster.pop(symbol)):
            self.groups.pass_on(series, alerts, output)
        return output

    def settings_of(self, symbol: str) -> Sequence[ResolvedSettings]:
        """One for each of its bar sizes. Any thread may ask."""
        if own := self._own.get(symbol):
            return own
        pattern = best_match(self._patterns, symbol) if symbol and self._patterns else None
        return self._shared if pattern is None else self._own[pattern]

    def _rewrite(self, batch: Batch) -> Output:
        """Groups have had these bars already, and do not get them again."""
        rows: list[Row] = []
        output = Output(rows)
        for series in self._roster.series_of(batch.symbols):
            self._keeper.unpack(series)
        if batch.rewrites == "last":
            for position, time, price in zip(batch.symbol, batch.time, batch.price.tolist(), strict=True):
                for series in self._series.get(batch.symbols[position], ()):
                    if (
                        series.row
                        and series.row.time == time
                        and (0 < price < math.inf or (series.row.absolute and math.isfinite(price)))
                    ):
                        self._pipeline.correct_price(series, price)
            return output
        replaced = {symbol: self._roster.pop(symbol) for symbol in batch.symbols if symbol in self._series}
        slots = self._locate(batch)
        for series in self._roster.series_of(batch.symbols):
            self._keeper.unpack(series)
        for bar in as_objects(self._builder.push(batch, slots)):
            self._pipeline.process([step := Step(self._by_slot[bar.slot], bar)])
            rows += [step.row] if step.row else []
        for symbol, olds in replaced.items():
            for old, new in zip(olds, self._series.get(symbol, ()), strict=False):
                self._pipeline.hand_over(old, new)
            for series, alerts in self._drop(olds, "its history was rewritten"):
                self.groups.pass_on(series, alerts, output)
        return output

    def _with_days(self, output: Output) -> Output:
        """Give each notice from the close of a built daily bar its trading day. A group has the shared settings."""
        for place, alert in enumerate(output.alerts):
            for grid in (each.grid for each in self.settings_of(alert.symbol) if each.label == alert.bar):
                if grid.bar == DAY and "T" in alert.time and grid.ends_bar(end := iso_time(alert.time)):
                    output.alerts[place] = replace(alert, day=grid.day_of(end))
        return output

    def _drop(self, dropped: Iterable[Series], reason: str = REMOVED) -> list[tuple[Series, list[Alert]]]:
        """Free the series, and give each with the notices that end its alerts."""
        ended = []
        for series in dropped:
            self._keeper.discard(series)
            row = series.row
            time, dated = (row.time, row.dated) if row else (self._builder.latest(series.slot) or 0, False)
            ended.append((series, self._pipeline.remove(series, time, dated, reason)))
            if self._pairing:
                self._pairing.forget(series)
            self._roster.free(series)
        return ended

    def _save(self, series: Series) -> SeriesState:
        ticks, stages = self._builder.save(series.slot), self._pipeline.save(series)
        state = SeriesState(series.settings.identity, ticks, series.bars, series.row, stages, series.snapshots)
        if self._pairing and (waiting := self._pairing.waiting.get(series.slot)):
            state.waiting = list(msgspec.structs.astuple(waiting))
        return self._keeper.save(series, state)

    def _restore(self, candidates: list[Series], state: SeriesState) -> Series:
        same_bar = (each for each in candidates if each.settings.identity["bar"] == state.settings["bar"])
        series = next(same_bar, candidates[0])
        if changed := [key for key, value in series.settings.identity.items() if state.settings[key] != value]:
            raise ValueError(f"its state was saved with another setting of {' and '.join(changed)}")
        self._builder.restore(series.slot, state.ticks)
        if self._keeper.restore(series, state):
            return series
        state = in_stages(state, series.name)
        series.bars, series.row, series.snapshots = state.bars, state.row, state.snapshots
        if series.row:
            series.row.bar, series.dated = series.bar, series.row.dated
        if state.waiting:
            self._stop_packing()
            self._pairing = self._pairing or Pairing(self._by_slot)
            self._pairing.waiting[series.slot] = Bar(series.slot, *state.waiting[1:])
        self._pipeline.restore(series, state.stages)
        self._keeper.pack(series)
        return series

    def _stop_packing(self) -> None:
        self._keeper.enabled = False
        for series in self._by_slot.values():
            self._keeper.unpack(series)

    def _locate(self, batch: Batch) -> Integers:
        """The slot of each tick's first series, or -1. New symbols join in the order of their first ticks."""
        series = self._series
        known = self._roster.slots_of(batch.symbols)
        slots = known[batch.symbol]
        if slots.min(initial=0) >= 0:
            return slots
        new, firsts = np.unique(batch.symbol[slots < 0], return_index=True)
        for position in new[np.argsort(firsts)][: max(self.settings.max_symbols - len(series), 0)].tolist():
            symbol = batch.symbols[position]
            if symbol not in series:
                self._roster.add(self._roster.make(symbol, self.settings_of(symbol)))
                for each in series[symbol]:
                    self._keeper.start(each)
            known[position] = series[symbol][0].slot
        slots = known[batch.symbol]
        self._pipeline.faults["too_many_symbols"] += int((slots < 0).sum())
        return slots

    def _take(self, bars: NDArray[Any], released: int | None = None) -> Output:
        """No bar up to the time `released` waits for another."""
        if not self._keeper.enabled:
            return self._take_in_order(as_objects(bars), released)
        if not len(bars):
            return Output()
        return Stepping(bars, self._by_slot, self._pipeline, self._keeper).output(self._roster.names())

    def _take_in_order(self, bars: Iterable[Bar], released: int | None) -> Output:
        """Cut the bars into batches with no series twice, and run each through the stages."""
        rows: list[Row] = []
        output = Output(rows)
        if self._pairing:
            bars = chain(self._pairing.ordered(bars), () if released is None else self._pairing.release(released))
        steps: dict[int, Step] = {}
        for bar in bars:
            if bar.slot in steps:
                rows += self._run(list(steps.values()), output)
                steps = {}
            steps[bar.slot] = Step(self._by_slot[bar.slot], bar)
        if steps:
            rows += self._run(list(steps.values()), output)
        return output

    def _run(self, steps: list[Step], output: Output) -> list[Row]:
        self._pipeline.process(steps)
        grouped = bool(self.groups)
        for step in steps:
            if grouped:
                self.groups.take(step, output)
            elif step.alerts:
                output.alerts += step.alerts
            for observer in self._observers:
                observer(step)
        return [step.row for step in steps if step.row is not None]
