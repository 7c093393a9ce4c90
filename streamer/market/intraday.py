"""This module measures trading time for intraday bars, from the market's hours and its time-of-day pattern.

The day is cut into slots, and a slot's factor is the variance of its bars over that of an average bar.
"""

from typing import Annotated, Any

import numpy as np
from numba import carray

from filters.kernels.addresses import address_of, pointer, size_of
from filters.kernels.jit import shared
from filters.kernels.records import BoundedList, Record, next_index
from streamer.common.times import DAY, HOUR, QUARTER_HOUR
from streamer.market import pattern
from streamer.market.hours import (
    ENDLESS_CLOSURE,
    NIGHT,
    SHORTEST_CLOSURE,
    Hours,
    days_per_year,
    follow_calendar,
    is_open,
    learn_closures,
    learn_hours,
    local_time,
    next_bar,
    next_closure,
    trading_between,
)
from streamer.market.pattern import QUARTERS
from streamer.market.timeline import Market, is_weekend, trading_days_between

NO_GAP = -1
# The rows of the table that has a column for each slot. The last says how often a slot has had a bar.
FACTORS, SUMS, COUNTS, TODAY_SUMS, TODAY_COUNTS, ACTIVITY = range(6)
DAY_ROWS = 6


class SeenGap(Record):
    """This record holds a return across a closure, until the day ends and it is learned from."""

    kind: int
    square: float
    traded: float  # the variance of the bars that it also spans


class IntradayClock(Record):
    """This is the clock's state. The table of slots follows it in memory, and then whether each had a bar today."""

    hours: Hours
    slots: int
    today: int  # how much has passed of the 24 hours that are learned together
    slot: int = -1  # the latest; the next two sum its bars, which the table has not yet been given
    squares: float
    bars: int
    days: int  # from which the pattern was learned
    gaps: Annotated[list[float], 2]  # the variance of a break and of a night, in average bars
    gap_days: Annotated[list[float], 2]
    summed: Annotated[list[float], QUARTERS + 1]  # see `pattern.integrate`
    today_gaps: Annotated[BoundedList[SeenGap], 16]


@shared
def day_table(clock: IntradayClock) -> Any:
    return carray(pointer(address_of(clock) + size_of(clock)), (DAY_ROWS, clock.slots), np.float32)


@shared
def factor_at(clock: IntradayClock, market: Market, end: int) -> float:
    """Return the variance of the bar that ends at `end`, relative to an average bar and without any gap before it."""
    return np.float64(day_table(clock)[FACTORS, _slot_of(clock, market, end)])


@shared
def weekday(clock: IntradayClock, market: Market, time: int) -> int:
    """Return the weekday of the moment before `time`, by the market's clocks. Monday is 0."""
    return ((local_time(clock.hours, market, time) - 1) // DAY + 3) % 7


@shared
def hours_left_today(clock: IntradayClock, market: Market, time: int) -> float:
    """Return the hours until the market next closes, or else until its midnight."""
    return min(next_closure(clock.hours, market, time)[0] - time, -local_time(clock.hours, market, time) % DAY) / HOUR


@shared
def hours_between(clock: IntradayClock, market: Market, start: int, end: int) -> float:
    """Return the hours of trading from one time to a later one, taking every weekday as open."""
    hours = clock.hours
    days, rest = divmod(end - start, DAY)
    today = local_time(hours, market, start) // DAY
    whole = trading_days_between(hours.pace, today, today + days)
    whole -= is_weekend(today + days) and days_per_year(hours, market) == 252
    time = end - rest
    traded = 0
    while time < end:
        closes, resumes = next_closure(hours, market, time)
        run = min(closes, end) - time
        traded += run * is_open(hours, market, time + run // 2)
        time = max(resumes, time + 1)
    return whole * (hours.pace.day_length / HOUR) + traded / HOUR


@shared
def variance_ahead(clock: IntradayClock, market: Market, time: int, span: float) -> tuple[float, float]:
    """Return the variance of the next `span` hours of trading, and of the closures among them, in average hours."""
    pace = clock.hours.pace
    days, left = divmod(round(span * HOUR), pace.day_length)
    traded = float(days * pace.day_length)
    gaps = traded * (pace.variance_per_year / pace.bars_per_year - 1)
    while left > 0:
        closes, resumes = next_closure(clock.hours, market, time)
        start = local_time(clock.hours, market, time)
        run = min(closes - time, left)
        midnights = (start + run) // DAY - start // DAY
        traded += _summed_until(clock, start + run) - _summed_until(clock, start) + midnights * clock.summed[QUARTERS]
        left = left - run
        time = resumes
        gap = _kind_of_gap(resumes - closes)
        if left > 0 and gap != NO_GAP:
            gaps += clock.gaps[gap] * pace.length
            if resumes - closes >= ENDLESS_CLOSURE:  # the hours that are left count as average ones
                traded = traded + left
                left = 0
    return traded / HOUR, gaps / HOUR


@shared
def measure(clock: IntradayClock, market: Market, start: int, end: int) -> tuple[float, float, bool]:
    """Return the bars of trading between two closes, the relative variance of each, and whether the market shut."""
    if end - start <= clock.hours.pace.length:
        return 1.0, factor_at(clock, market, end), False
    bars, traded, gap = _measure_interval(clock, market, start, end)
    return bars, (traded if gap == NO_GAP else traded + clock.gaps[gap]) / bars, gap != NO_GAP


@shared
def next_variance(clock: IntradayClock, market: Market, time: int) -> float:
    """Return the variance of the bar after the one that ended at `time`, relative to an average bar."""
    local = local_time(clock.hours, market, time)
    if local + clock.hours.pace.length < _ends_in_slot(clock, local)[1]:
        return factor_at(clock, market, time)
    bars, factor, _ = measure(clock, market, time, next_bar(clock.hours, market, time))
    return bars * factor


@shared
def learn(clock: IntradayClock, market: Market, start: int, end: int, log_return: float) -> None:
    elapsed = end - start
    square = log_return * log_return
    if elapsed > clock.hours.pace.length:
        _learn_long_interval(clock, market, start, end, square)
    else:
        slot = _slot_of(clock, market, end)
        if slot != clock.slot:
            _end_slot(clock, slot)
            if slot == 0:
                learn_hours(clock.hours, market, start, end)
        clock.squares += square
        clock.bars += 1
    clock.today += elapsed % DAY  # whole days without a bar say nothing of the hours
    if clock.today >= DAY:
        _end_day(clock, market, end)


@shared
def count_bars(clock: IntradayClock, market: Market) -> None:
    """Update the pace from the hours and the gaps. A 24-hour market's weekend counts as one night in five days."""
    hours, pace = clock.hours, clock.hours.pace
    days = days_per_year(hours, market)
    pace.bars_per_day = max(pace.day_length / pace.length, 1.0)
    pace.bars_per_year = days * pace.bars_per_day
    nights = float(hours.nights) if hours.nights or days == 365 else 1 / 5
    daily_gaps = nights * clock.gaps[pattern.NIGHT] + hours.breaks * clock.gaps[pattern.BREAK]
    pace.variance_per_year = pace.bars_per_year + days * daily_gaps


@shared
def _traded(clock: IntradayClock) -> Any:
    return carray(pointer(address_of(clock) + size_of(clock) + 4 * DAY_ROWS * clock.slots), clock.slots, np.bool_)


@shared
def _slot_at(clock: IntradayClock, local: int) -> int:
    """Return the slot of the middle of the bar that ends at a local time."""
    return (local - clock.hours.pace.length // 2) % DAY * clock.slots // DAY


@shared
def _slot_of(clock: IntradayClock, market: Market, time: int) -> int:
    return _slot_at(clock, local_time(clock.hours, market, time))


@shared
def _ends_in_slot(clock: IntradayClock, local: int) -> tuple[int, int]:
    """Return the first local time at which a bar of the same slot ends, and the first at which one of the next does."""
    midnight = local - (local - clock.hours.pace.length // 2) % DAY
    slot = _slot_at(clock, local)
    return midnight - (-slot * DAY // clock.slots), midnight - (-(slot + 1) * DAY // clock.slots)


@shared
def _kind_of_gap(closed: int) -> int:
    return NO_GAP if closed < SHORTEST_CLOSURE else pattern.BREAK if closed < NIGHT else pattern.NIGHT


@shared
def _measure_interval(clock: IntradayClock, market: Market, start: int, end: int) -> tuple[float, float, int]:
    """Return the bars of trading between two closes, their variance together, and the kind of closure among them."""
    trading = trading_between(clock.hours, market, start, end)
    factor = factor_at(clock, market, end)
    bars = max(round(trading / clock.hours.pace.length), 1)
    nearby = (factor + factor_at(clock, market, start)) / 2
    traded = factor + (bars - 1) * (nearby if trading <= HOUR else max(nearby, 1.0))
    return float(bars), traded, _kind_of_gap(end - start - trading)


@shared
def _summed_until(clock: IntradayClock, local: int) -> float:
    """Return the pattern's integral from the last midnight to a local time."""
    quarter, part = divmod(local % DAY, QUARTER_HOUR)
    return clock.summed[quarter] + (clock.summed[quarter + 1] - clock.summed[quarter]) * part / QUARTER_HOUR


@shared
def _learn_long_interval(clock: IntradayClock, market: Market, start: int, end: int, square: float) -> None:
    pace = clock.hours.pace
    learn_hours(clock.hours, market, start, end)
    local = local_time(clock.hours, market, end)
    slot = _slot_at(clock, local)
    if slot != clock.slot:
        _end_slot(clock, slot)
    bars, traded, gap = _measure_interval(clock, market, start, end)
    if gap == NO_GAP and _ends_in_slot(clock, local)[0] <= local - (end - start) + pace.length:
        clock.squares += square
        clock.bars += round(bars)
    elif gap == NO_GAP and end - start < NIGHT:
        day = day_table(clock)
        first = _slot_of(clock, market, start + pace.length)
        pattern.add_bars(day[TODAY_SUMS], day[TODAY_COUNTS], first, slot, bars, square)
    elif gap != NO_GAP and bars < pace.bars_per_day / 4 + 1:
        gap_return = clock.today_gaps.items[next_index(clock.today_gaps)]
        gap_return.kind, gap_return.square, gap_return.traded = gap, square, traded


@shared
def _end_slot(clock: IntradayClock, next_slot: int) -> None:
    day = day_table(clock)
    day[TODAY_SUMS, clock.slot] += clock.squares
    day[TODAY_COUNTS, clock.slot] += float(clock.bars)
    clock.slot, clock.squares, clock.bars = next_slot, 0.0, 0
    _traded(clock)[next_slot] = True


@shared
def _end_day(clock: IntradayClock, market: Market, time: int) -> None:
    day = day_table(clock)
    traded = _traded(clock)
    pace = clock.hours.pace
    clock.today -= DAY
    _end_slot(clock, clock.slot)
    if market.has_calendar:
        follow_calendar(clock.hours, market, time)
    else:
        learn_closures(clock.hours, day[ACTIVITY], traded)
    for slot in range(clock.slots):
        traded[slot] = False
    level = pattern.learn_day(day[FACTORS], day[SUMS], day[COUNTS], day[TODAY_SUMS], day[TODAY_COUNTS], clock.days + 1)
    if level > 0:
        clock.days += 1
        pattern.expect_gaps(clock.gaps, clock.gap_days, pace.day_length / pace.length)
        for index in range(clock.today_gaps.count):
            gap_return = clock.today_gaps.items[index]
            pattern.learn_gap(clock.gaps, clock.gap_days, gap_return.kind, gap_return.square / level, gap_return.traded)
        pattern.integrate(day[FACTORS], clock.summed)
    clock.today_gaps.count = 0
    count_bars(clock, market)
