"""This module reads the latest state of many series at one moment into a table."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.addresses import address_of, copy_bytes, record_at, size_of
from filters.kernels.jit import kernel, shared
from filters.kernels.records import Record
from filters.types import Floats, Integers
from streamer.common.times import DAY, MINUTE
from streamer.market.timeline import Pace
from streamer.monitor.engine.driver import copy_strengths, enter
from streamer.monitor.engine.plan import Plan
from streamer.monitor.engine.results import scores_by_detector
from streamer.monitor.engine.series import Handles, Series, SymbolStatus
from streamer.monitor.engine.step import IS_OPEN, MEASURE, Handle, Shared, Step, ask_clock, pace_of
from streamer.monitor.settings.budget import alerts_per_bar
from streamer.schema.records import DetectorScore
from streamer.schema.rows import ROW, Rows, SeriesName, row_of
from streamer.schema.ticks import NEVER

_OVERDUE = 5  # bars without a price, after which the last one is stale


class _Status(Record):
    """This record has the fields of a `SymbolStatus` that kernels find. The row and the strengths follow in memory."""

    handle: int
    now: int  # or NEVER
    last_time: int
    plan: int
    bars: int
    pace: Pace
    has_return: bool
    has_row: bool
    alert: bool
    closed: bool
    stale: bool
    awaits_history: bool


@cache
def _status_type(row: np.dtype[Any], detectors: int) -> np.dtype[Any]:
    return np.dtype([*_Status.numpy_fields, ("row", row), ("strengths", "<f8", (detectors, 2))], align=True)


class StatusTable:
    """This is a copy of some series' statuses, with an entry of `table` for each. Later bars do not change it."""

    def __init__(self, series: Sequence[Series] = (), table: Any = None, plans: Sequence[Plan] = ()) -> None:
        self._series = series
        self._plans = plans
        self.table: NDArray[Any] = np.zeros(0, _status_type(ROW, 0)) if table is None else table

    @classmethod
    def read(cls, series: Sequence[Series], handles: Handles, last_times: Integers, nows: Integers) -> "StatusTable":
        """`nows` are the times for which to say whether each is closed or stale."""
        if not series:
            return cls()
        plans = handles.plans.by_number
        row = series[0].plan.row_type
        table = np.zeros(len(series), _status_type(row, max(len(plan.shown) for plan in plans)))
        table["handle"], table["last_time"], table["now"] = [each.handle for each in series], last_times, nows
        times = np.concatenate([last_times, nows])
        handles.plans.cover(times[times != NEVER])
        step = Step(handles=handles.address)
        _read(table.ctypes.data, len(table), table.itemsize, row.itemsize, address_of(step))
        return cls(series, table, plans)

    def __len__(self) -> int:
        return len(self._series)

    @cached_property
    def names(self) -> list[SeriesName]:
        return [series.name for series in self._series]

    def select(self, places: Integers) -> "StatusTable":
        return StatusTable([self._series[place] for place in places.tolist()], self.table[places], self._plans)

    def is_alert(self) -> NDArray[np.bool_]:
        return np.asarray(self.table["alert"] & ~self.table["awaits_history"])

    def is_warming_up(self) -> NDArray[np.bool_]:
        table = self.table
        is_warm = table["has_row"] & (table["row"]["volatility"] >= 0)
        return np.asarray(table["awaits_history"] | ~(is_warm | table["alert"]))

    def rows(self) -> Rows:
        """Return the latest row of each series that has one. `owners` are their places here."""
        places = np.flatnonzero(self.table["has_row"])
        return Rows(self.names, places, self.table["row"][places])

    def scores(self) -> dict[str, tuple[Integers, Floats, Floats]]:
        """Return, by detector, the positions of the series that have a reading, and their scores and thresholds."""
        return scores_by_detector(self.table, self._plans)

    def status(self, place: int) -> SymbolStatus:
        series, entry = self._series[place], self.table[place]
        fields = record_at(self.table.ctypes.data + place * self.table.itemsize, _Status)
        row = row_of(entry["row"], series.name) if fields.has_row else None
        is_warm = not fields.awaits_history and (fields.alert or (row is not None and row.volatility >= 0))
        strengths = zip(self._plans[fields.plan].shown, entry["strengths"].tolist(), strict=False)
        status = SymbolStatus(
            symbol=series.symbol,
            bar=series.bar,
            state="warming up" if not is_warm else "alert" if fields.alert else "calm",
            closed=fields.closed,
            stale=fields.stale,
            awaits_history=fields.awaits_history,
            last_time=None if fields.last_time == NEVER else fields.last_time,
            bars=fields.bars,
            bar_length=fields.pace.length or series.settings.grid.bar or None,
            row=row,
            readings=tuple(DetectorScore(name, *map(score, pair)) for (name, score), pair in strengths if pair[1] > 0),
            grid=series.settings.grid,
        )
        if fields.has_return:
            status.bars_per_year, status.bars_per_day = fields.pace.bars_per_year, fields.pace.bars_per_day
            status.bar_years = 1 / fields.pace.variance_per_year
            status.budget = alerts_per_bar(series.settings.allowance, fields.pace)
        return status


@kernel
def _read(address: int, count: int, size: int, row_size: int, scratch_step: int) -> None:
    step = record_at(scratch_step, Step)
    for place in range(count):
        status = record_at(address + place * size, _Status)
        step.handle = step.handles + status.handle * size_of(Handle)
        handle = record_at(step.handle, Handle)
        plan = enter(step, handle)
        series = record_at(handle.block, Shared)
        status.plan = plan.number
        status.bars = series.bars
        status.alert = series.is_alerting
        status.has_return, status.has_row = series.has_return, series.has_row
        copy_bytes(address_of(status.pace), step.clock, size_of(Pace))
        row = address_of(status) + size_of(_Status)
        copy_bytes(row, address_of(series.row), row_size)
        copy_strengths(row + row_size, handle.block, plan.shown, plan.shown.count)
        if handle.left_out and series.has_return:
            status.last_time = series.time
        if series.has_return and status.now != NEVER:
            status.closed = not ask_clock(step, IS_OPEN, 0, status.now).is_open
            status.stale = not status.closed and _is_overdue(series, step, status.last_time, status.now)
        status.stale |= series.is_losing


@shared
def _is_overdue(series: Shared, step: Step, last: int, now: int) -> bool:
    """Return whether another price should have come by `now`, in a market that is open, after one at `last`."""
    if last == NEVER or now - last <= MINUTE:
        return False
    # A holiday adds no time to a return, so calendar days are counted too.
    length = pace_of(step).length
    calendar_bars = (now - last) / length if length >= DAY else 0.0
    return bool(max(ask_clock(step, MEASURE, last, now).bars, calendar_bars) > max(_OVERDUE, 3 * series.longest))
