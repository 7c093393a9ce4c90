"""A packed series' trading time and time-of-day pattern: the twin of `market.intraday`."""

from typing import Any

import numpy as np
from numba import carray

from filters.kernels.addresses import address_of, pointer
from filters.kernels.jit import kernel
from streamer.common.times import DAY, HOUR
from streamer.market import pattern
from streamer.market.hours import ENDLESS_CLOSURE, NIGHT
from streamer.market.intraday import NO_GAP, ends_in_slot, kind_of_gap, slot_at
from streamer.market.pattern import QUARTER, QUARTERS
from streamer.monitor.packed import hours
from streamer.monitor.packed.lists import drop_first
from streamer.schema.packed import (
    ACTIVITY,
    COUNTS,
    DAY_ROWS,
    DAY_ROWS_AT,
    FACTORS,
    SUMS,
    TODAY_COUNTS,
    TODAY_SUMS,
    traded_at,
)


@kernel
def factor_at(series: Any, rules: Any, end: int) -> float:
    return np.float64(_day(series)[FACTORS, _slot_of(series, rules, end)])


@kernel
def measure(series: Any, rules: Any, start: int, end: int) -> tuple[float, float, bool]:
    if end - start <= series.length:
        return 1.0, factor_at(series, rules, end), False
    bars, traded, gap = _stretch(series, rules, start, end)
    return bars, (traded if gap == NO_GAP else traded + series.gaps[gap]) / bars, gap != NO_GAP


@kernel
def next_variance(series: Any, rules: Any, time: int) -> float:
    local = hours.local(series, rules, time)
    if local + series.length < ends_in_slot(local, series.length, series.slots)[1]:
        return factor_at(series, rules, time)
    bars, factor, _ = measure(series, rules, time, hours.next_bar(series, rules, time))
    return bars * factor


@kernel
def next_hour(series: Any, rules: Any, time: int) -> float:
    """The variance of the next hour of trading, without any closure, in average hours."""
    left = HOUR % series.hours.day_length
    traded = float(HOUR - left)
    while left > 0:
        closes, resumes = hours.next_closure(series, rules, time)
        start, run = hours.local(series, rules, time), min(closes - time, left)
        midnights = (start + run) // DAY - start // DAY
        traded += (
            _summed_until(series, start + run) - _summed_until(series, start) + midnights * series.summed[QUARTERS]
        )
        left, time = left - run, resumes
        if resumes - closes >= ENDLESS_CLOSURE:
            traded, left = traded + left, 0
    return traded / HOUR


@kernel
def learn(series: Any, rules: Any, start: int, end: int, log_return: float) -> None:
    state, elapsed, square = series.timeline, end - start, log_return * log_return
    if elapsed > series.length:
        _learn_stretch(series, rules, start, end, square)
    else:
        slot = _slot_of(series, rules, end)
        if slot != state.slot:
            _end_slot(series, slot)
            if slot == 0:
                hours.learn(series, rules, start, end)
        state.squares += square
        state.bars += 1
    state.today += elapsed % DAY
    if state.today >= DAY:
        _end_day(series)


@kernel
def _day(series: Any) -> Any:
    return carray(pointer(address_of(series) + DAY_ROWS_AT), (len(DAY_ROWS), series.slots), np.float32)


@kernel
def _traded(series: Any) -> Any:
    return carray(pointer(address_of(series) + traded_at(series.slots)), series.slots, np.bool_)


@kernel
def _slot_of(series: Any, rules: Any, time: int) -> int:
    return slot_at(hours.local(series, rules, time), series.length, series.slots)


@kernel
def _stretch(series: Any, rules: Any, start: int, end: int) -> tuple[float, float, int]:
    trading, factor = hours.trading_between(series, rules, start, end), factor_at(series, rules, end)
    bars = max(round(trading / series.length), 1)
    nearby = (factor + factor_at(series, rules, start)) / 2
    traded = factor + (bars - 1) * (nearby if trading <= HOUR else max(nearby, 1.0))
    return float(bars), traded, kind_of_gap(end - start - trading)


@kernel
def _summed_until(series: Any, local: int) -> float:
    quarter, part = divmod(local % DAY, QUARTER)
    before: float = series.summed[quarter]
    return before + float(series.summed[quarter + 1] - before) * part / QUARTER


@kernel
def _learn_stretch(series: Any, rules: Any, start: int, end: int, square: float) -> None:
    state, length = series.timeline, series.length
    hours.learn(series, rules, start, end)
    local = hours.local(series, rules, end)
    slot = slot_at(local, length, series.slots)
    if slot != state.slot:
        _end_slot(series, slot)
    bars, traded, gap = _stretch(series, rules, start, end)
    if gap == NO_GAP and ends_in_slot(local, length, series.slots)[0] <= local - (end - start) + length:
        state.squares += square
        state.bars += round(bars)
    elif gap == NO_GAP and end - start < NIGHT:
        day = _day(series)
        pattern.add_bars(
            day[TODAY_SUMS], day[TODAY_COUNTS], _slot_of(series, rules, start + length), slot, bars, square
        )
    elif gap != NO_GAP and bars < state.bars_per_day / 4 + 1:
        seen = series.today_gaps.items[series.today_gaps.count]
        seen.kind, seen.square, seen.traded = gap, square, traded
        series.today_gaps.count += 1


@kernel
def _end_slot(series: Any, next_slot: int) -> None:
    state, day = series.timeline, _day(series)
    day[TODAY_SUMS, state.slot] += state.squares
    day[TODAY_COUNTS, state.slot] += float(state.bars)
    state.slot, state.squares, state.bars = next_slot, 0.0, 0
    _traded(series)[next_slot] = True


@kernel
def _end_day(series: Any) -> None:
    day, traded = _day(series), _traded(series)
    series.timeline.today -= DAY
    _end_slot(series, series.timeline.slot)
    hours.end_day(series, day[ACTIVITY], traded)
    for slot in range(series.slots):
        traded[slot] = False
    days = series.pattern_days + 1
    level = pattern.learn_day(day[FACTORS], day[SUMS], day[COUNTS], day[TODAY_SUMS], day[TODAY_COUNTS], days)
    if level > 0:
        series.pattern_days = days
        pattern.expect_gaps(series.gaps, series.gap_days, series.hours.day_length / series.length)
        for gap in range(series.today_gaps.count):
            seen = series.today_gaps.items[gap]
            pattern.learn_gap(series.gaps, series.gap_days, seen.kind, seen.square / level, seen.traded)
        pattern.integrate(day[FACTORS], series.summed)
    drop_first(series.today_gaps, series.today_gaps.count)
    _count_bars(series)


@kernel
def _count_bars(series: Any) -> None:
    state, days = series.timeline, hours.trading_days(series)
    state.bars_per_day = max(series.hours.day_length / series.length, 1.0)
    state.bars_per_year = days * state.bars_per_day
    nights = series.hours.nights if series.hours.nights or days == 365 else 1 / 5
    daily_gaps = nights * series.gaps[pattern.NIGHT] + series.hours.breaks * series.gaps[pattern.BREAK]
    state.variance_per_year = state.bars_per_year + days * daily_gaps
