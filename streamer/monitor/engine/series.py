"""A series is one symbol at one bar size. This module holds its block of states, and reads and changes that."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters import Filter
from filters.kernels.addresses import address_of, record_at, size_of
from filters.kernels.records import copy_record
from streamer.market import hours, intraday, timeline
from streamer.market.grid import Grid
from streamer.market.intraday import IntradayClock
from streamer.market.timeline import Market, Pace
from streamer.monitor.engine.plan import CLOCK, SHARED, Plan, Plans
from streamer.monitor.engine.stage import Stage
from streamer.monitor.engine.step import IS_OPEN, Handle, Query, Shared, Step
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.records import Alert, DetectorScore, Row, series_name
from streamer.schema.rows import SeriesName, row_of

ROW_OFFSET: int = Shared.row.offset  # type: ignore[attr-defined]
_BLANK_HANDLE = Handle()

log = logging.getLogger(__name__)


class Snapshot(NamedTuple):
    """A snapshot is a copy of the states from before a suspect price, which a bad print puts back."""

    block: NDArray[np.uint8]  # the end of the series' block
    objects: dict[str, Any]  # what each stage's `save` gave


class Handles:
    """This table has a `Handle` record for each series, by number. It also holds the plans that series choose from."""

    def __init__(self, plans: Plans) -> None:
        self.plans = plans
        self.needing_python = 0  # the number of series whose plans do
        self.table = np.zeros(1, Handle.numpy_type)
        self.address = self.table.ctypes.data

    def __getitem__(self, number: int) -> Handle:
        if number >= len(self.table):
            self.table = np.append(self.table, np.zeros(number + 1, Handle.numpy_type))
            self.address = self.table.ctypes.data
        return record_at(self.address + number * size_of(Handle), Handle)


class Series:
    """A series is for the monitor's thread only. A method that ends alerts returns their notices."""

    __slots__ = ("block", "handle", "handles", "name", "objects", "plan", "settings", "shared", "snapshot", "symbol")

    def __init__(self, symbol: str, settings: ResolvedSettings, handle: int, handles: Handles) -> None:
        self.symbol = symbol
        self.settings = settings
        self.handles = handles
        self.handle = handle  # its row in any table that has one for each series; reused once the series is removed
        self.name = SeriesName.of(symbol, settings.label)
        self.objects: dict[str, Any] = {}  # by stage, what that keeps in Python
        self.snapshot: Snapshot | None = None
        self.plan = handles.plans.plan_for(settings, symbol, None)
        handles.needing_python += self.plan.needs_python
        copy_record(handles[handle], _BLANK_HANDLE)
        self.hold(self.plan, self.plan.blank.copy())

    @property
    def bar(self) -> str | None:
        return self.name.bar

    @property
    def title(self) -> str:
        """How a message begins."""
        return f"{self.symbol} ({self.bar})" if self.bar else self.symbol

    @property
    def bars(self) -> int:
        """The number that had a return."""
        return self.shared.bars

    @property
    def row(self) -> Row | None:
        """A copy of the latest."""
        if not self.shared.has_row:
            return None
        return row_of(np.ndarray((), self.plan.row_type, self.block, ROW_OFFSET), self.name)

    @property
    def pace(self) -> Pace:
        return Pace.from_buffer(self.block, self.plan.record.clock_offset)

    @property
    def bar_length(self) -> int:
        """In nanoseconds; 0 for prices at irregular times, and until it is known."""
        return self.pace.length

    @property
    def is_intraday(self) -> bool:
        return self.plan.setup.clock == "intraday"

    def bar_hours(self) -> float:
        return timeline.bar_hours(self.pace)

    def period_of(self, time: int) -> int:
        """Return the time that matches bars across series: the market's date, or the nearest end of a bar."""
        return timeline.period_of(self.pace, self.market_at(time), self.shared.dated, time)

    def is_open(self, time: int) -> bool:
        step = Step(query=Query(question=IS_OPEN, end=time))
        if clock := self.plan.by_name.get(CLOCK):
            clock.kernel.py_func(clock.state(self), self.market_at(time), self.shared, step)
        return step.query.is_open

    def local_time(self, time: int) -> int:
        """Return a time by the market's own clocks, on intraday bars."""
        return hours.local_time(self.intraday_clock().hours, self.market_at(time), time)

    def hours_between(self, start: int, end: int) -> float:
        """Return the hours of trading from one time to a later one, on intraday bars."""
        return intraday.hours_between(self.intraday_clock(), self.market_at(start, end), start, end)

    def intraday_clock(self) -> IntradayClock:
        assert self.is_intraday
        return IntradayClock.from_buffer(self.block, self.plan.record.clock_offset)

    def market_at(self, *times: int) -> Market:
        self.plan.tables.cover(np.array(times))
        return self.plan.tables.market

    def hold(self, plan: Plan, block: NDArray[np.uint8]) -> None:
        """Go on with these states."""
        self.handles.needing_python += plan.needs_python - self.plan.needs_python
        self.plan = plan
        self.block = block
        self.shared = Shared.from_buffer(block)
        handle = self.handles[self.handle]
        handle.block = address_of(self.shared)
        handle.plan = address_of(plan.record)

    def start_clock(self, length: int | None, step: Step, reason: str) -> list[Alert]:
        """Go on with bars of another length, or of one that is still to be found. All that was learned is dropped.

        The series gets a new block, so a kernel that asked for this must return at once.
        """
        old, old_block = self.plan, self.block
        alerts = self.restart(old.learners, step, reason)
        plan = self.handles.plans.plan_for(self.settings, self.symbol, length)
        block = plan.blank.copy()
        block[: plan.offsets[CLOCK]] = old_block[: old.offsets[CLOCK]]
        kept = {stage.name for stage in old.stages if not stage.learns_from_returns} - {CLOCK, SHARED}
        for name in kept & plan.by_name.keys():
            block[plan.span(plan.by_name[name])] = old_block[old.span(old.by_name[name])]
        self.hold(plan, block)
        self.shared.has_return = False
        self.pace.length = length or 0
        for stage in plan.stages:
            if stage.name not in kept:
                stage.start(self)
        return alerts

    def restart(self, stages: Sequence[Stage[Any]], step: Step, reason: str) -> list[Alert]:
        """Drop the series' state in these stages."""
        step.restarted = True
        alerts = self.stop(stages, step.bar.time, step.bar.dated, reason)
        length = self.bar_length
        for stage in stages:
            self.block[self.plan.span(stage)] = self.plan.blank[self.plan.span(stage)]
            self.pace.length = length
            stage.start(self)
        self.drop_snapshot()
        return alerts

    def stop(self, stages: Sequence[Stage[Any]], time: int, dated: bool, reason: str) -> list[Alert]:
        alerts: list[Alert] = []
        for stage in stages:
            try:
                alerts += stage.stop(self, time, dated, reason) or ()
            except Exception:
                log.exception("The %s of %r could not end its alerts.", stage.name, self.title)
            self.objects.pop(stage.name, None)
        return alerts

    def correct_price(self, time: int, price: float) -> None:
        """The close at `time` is now said to have been `price`. That matters only if it is the last."""
        shared = self.shared
        absolute = self.settings.absolute
        is_possible = math.isfinite(price) and (absolute or price > 0)
        if shared.has_row and shared.row.time == time and is_possible and price != shared.price:
            shared.price, shared.level = price, price if absolute else math.log(price)
            for stage in self.plan.stages:
                stage.correct_price(self, price)

    def take_snapshot(self) -> None:
        """Keep a copy of the states from before a suspect price."""
        self.snapshot = Snapshot(self.block[self.plan.rewound_from :].copy(), self.saved_objects(self.plan.rewound))
        self.shared.has_snapshot = True

    def drop_snapshot(self) -> None:
        self.snapshot = None
        self.shared.has_snapshot = False

    def rewind(self, step: Step) -> list[Alert]:
        """Go back to the snapshot, because the suspect price was a bad print."""
        snapshot = self.snapshot
        undone = self.block.copy()
        alerts = list[Alert]()
        self.drop_snapshot()
        if snapshot:
            self.block[self.plan.rewound_from :] = snapshot.block
            for stage in self.plan.rewound:
                state = stage.state_type.from_buffer(undone, stage.offset)
                alerts += stage.rewind(self, step, snapshot.objects.get(stage.name), state) or ()
        return alerts

    def saved_objects(self, stages: Sequence[Stage[Any]]) -> dict[str, Any]:
        return {stage.name: stage.save(self) for stage in stages if stage.name in self.objects}


class SymbolStatus(msgspec.Struct, kw_only=True, gc=False):
    """A status says how one series stands. `closed` and `stale` hold for the time that was asked about."""

    symbol: str
    state: Literal["warming up", "calm", "alert"]
    closed: bool = False  # its market is not trading
    stale: bool = False  # its market is, and its price is overdue; or most of its prices are being dropped
    grid: Grid | None = None
    awaits_history: bool = False  # set by a daemon, while a feed fetches its warm start
    last_time: int | None  # of its newest price
    bars: int  # that had a return
    bar_length: int | None  # nanoseconds; None until it is known, and for prices at irregular times
    bar_years: float = math.nan  # an average bar, in trading years; NaN until the first return, like the next three
    bars_per_year: float = math.nan
    bars_per_day: float = math.nan
    budget: float = math.nan  # alerts per bar
    row: Row | None  # the latest
    readings: tuple[DetectorScore, ...] = ()
    bar: str | None = None
    # A status from a `StatusTable` lacks these two. Use them only on the monitor's thread.
    filter: Filter | None = None
    # On intraday bars: the next hour's volatility and its normal, as expected at each of so many coming bars.
    ahead: Callable[[int], list[tuple[float, float]]] | None = None

    def day_of(self, time: int, dated: bool) -> str | None:
        """Return the trading day of a row's time, if its bars are daily and built from ticks."""
        return self.grid.day_of(time) if self.grid and not dated else None

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)
