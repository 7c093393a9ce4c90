"""From a packed series' bar to its return: the twin of `market.cleaner`, for the bars that have nothing to report.

Whatever may halt a run comes before any change that the stages could not go on from.
"""

import math
from typing import Any

from filters.kernels.jit import kernel
from filters.stale import STALE_RUN
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market import filler
from streamer.market.bad_prices import BAD_RANGE, RATIO_SIZED, SUSPECT, WIDE_RANGE, WILD_RANGE, snapped_back
from streamer.market.cleaner import (
    FEWEST_MOVES,
    LONG_ABSENCE,
    LONGEST_SESSION,
    SCALE_MEMORY,
    SHORTEST_GAP,
    WIDE_BARS_KEPT,
    WIDE_DAYS,
)
from streamer.market.hours import SHORTEST_CLOSURE
from streamer.market.spacing import MAJORITY, REVIEW_GAPS
from streamer.monitor.packed import hours, timeline
from streamer.monitor.packed.lists import drop_first
from streamer.monitor.packed.records import DECLINED, FILLER, HAS_ROW, NEEDS_COPY, NEEDS_TWINS, NO_ROW, OUTSIDE_HOURS


@kernel
def clean(series: Any, rules: Any, bar: Any, run: Any) -> int:
    """Fill in the run's move, or halt it. Gives what becomes of the bar."""
    state, time, level = series.cleaner, bar.time, math.log(bar.price)
    if math.isnan(state.price):
        state.price, state.log_price, state.time, state.seen = bar.price, level, time, time
        filler.note_change(series.filler, bar, time)
        return NO_ROW
    repeats = filler.repeats(series.filler, bar, state.price)
    if repeats and filler.is_filler(series.filler, bar, time, state.length, False):
        return FILLER
    change, elapsed = level - state.log_price, time - state.seen
    if elapsed <= 0 or _is_extreme(series, time, change) or (not bar.length and _needs_review(series, elapsed)):
        run.halt = DECLINED
        return NO_ROW
    is_outside = series.has_calendar and not bar.length and not hours.is_open(series, rules, time)
    zeros = state.zeros + 1 if bar.price == state.price and not bar.high > bar.low else 0
    if not is_outside and zeros < STALE_RUN:
        _judge(series, rules, bar, change, run)
        if run.halt:
            return NO_ROW
    if not repeats:
        filler.note_change(series.filler, bar, time)
    state.length, state.seen = series.length, time
    if not bar.length:
        _note_spacing(series.spacing, elapsed)
    if is_outside:
        return OUTSIDE_HOURS
    state.zeros, run.has_move, run.stalled = zeros, True, zeros >= STALE_RUN
    series.bars += 1
    if run.stalled:
        state.stalled += 1
    else:
        state.price, state.log_price, state.time, state.stalled = bar.price, level, time, 0
    if not series.suspect.filtered:
        _free_copy(series, run)
    return HAS_ROW


@kernel
def preview(series: Any, rules: Any, look: Any, run: Any) -> None:
    """Fill in the run's move from a look, if it has one."""
    state, suspect, end = series.cleaner, series.suspect, look.time + look.left
    if not series.bars or end <= state.time or (state.stalled and look.price == state.price):
        return
    change = math.log(look.price) - state.log_price
    if _is_extreme(series, end, change):
        run.halt = DECLINED
    elif not (suspect.filtered and snapped_back(suspect.jump, change, suspect.sigma)):
        _measure(series, rules, end, change, run)
        run.suspect = abs(change) >= SUSPECT * run.sigma
        if run.suspect and not series.is_copied:
            run.halt = NEEDS_COPY
        else:
            run.has_move = True


@kernel
def _is_extreme(series: Any, time: int, change: float) -> bool:
    """Whether it may be a split, a change of units or another series."""
    return bool(abs(change) >= RATIO_SIZED or time - series.cleaner.time >= LONG_ABSENCE)


@kernel
def _needs_review(series: Any, gap: int) -> bool:
    if series.spacing.count < REVIEW_GAPS - 1:
        return False
    usual = int(gap == series.length)
    for earlier in range(series.spacing.count):
        usual += series.spacing.items[earlier] == series.length
    return usual < MAJORITY * REVIEW_GAPS


@kernel
def _note_spacing(spacing: Any, gap: int) -> None:
    spacing.items[spacing.count] = gap
    spacing.count += 1
    if spacing.count == REVIEW_GAPS:
        drop_first(spacing, REVIEW_GAPS)


@kernel
def _measure(series: Any, rules: Any, time: int, change: float, run: Any) -> None:
    state = series.cleaner
    run.log_return, run.stalled = change, False
    run.bars, run.factor, run.closed = timeline.measure(series, rules, state.time, time)
    usual = state.usual if state.moves >= FEWEST_MOVES else math.nan
    run.sigma = math.sqrt((series.forecast if series.forecast > usual else usual) * (run.bars * run.factor))
    run.between_sessions = run.closed and series.hours.day_length / HOUR <= LONGEST_SESSION
    run.open = run.high = run.low = run.realised = math.nan


@kernel
def _judge(series: Any, rules: Any, bar: Any, change: float, run: Any) -> None:
    state, suspect, elapsed = series.cleaner, series.suspect, bar.time - series.cleaner.time
    if suspect.filtered and change:
        if snapped_back(suspect.jump, change, suspect.sigma):
            run.halt = DECLINED
            return
        bars, factor, _ = timeline.measure(series, rules, suspect.start, state.time)
        _learn(series, rules, suspect.start, state.time, suspect.jump, bars * factor)
        _note_suspect(suspect, 0, 0, 0.0, 0.0, 0.0, False)
        _free_copy(series, run)
    _measure(series, rules, bar.time, change, run)
    run.suspect = abs(change) >= SUSPECT * run.sigma > 0
    is_gap = run.bars > 1 and not state.stalled and _is_gap(series, elapsed, run)
    if is_gap and run.bars >= max(SHORTEST_GAP, 3 * state.longest) and elapsed >= 5 * MINUTE:
        run.halt = DECLINED
    elif run.suspect and not series.is_copied:
        run.halt = NEEDS_COPY
    elif bar.high > bar.low and run.bars == 1 and not run.closed:
        _look_inside(series, bar, run)
    if run.halt:
        return
    if is_gap:
        state.longest = max(0.99 * state.longest, min(run.bars, 10 * state.longest))
    if run.suspect:
        _note_suspect(suspect, state.time, bar.time, change, run.sigma, bar.price, bar.history)
    elif not suspect.filtered:
        _learn(series, rules, state.time, bar.time, change, run.bars * run.factor)


@kernel
def _note_suspect(suspect: Any, start: int, time: int, jump: float, sigma: float, price: float, history: bool) -> None:
    """With no price, there is none."""
    suspect.start, suspect.time, suspect.jump, suspect.sigma = start, time, jump, sigma
    suspect.price, suspect.history, suspect.filtered = price, history, price > 0


@kernel
def _free_copy(series: Any, run: Any) -> None:
    run.frees_copy |= series.is_copied
    series.is_copied = False


@kernel
def _is_gap(series: Any, elapsed: int, run: Any) -> bool:
    if elapsed >= SHORTEST_CLOSURE and not series.pattern_days:
        return False
    return bool(not run.closed or run.bars > series.timeline.bars_per_day)


@kernel
def _learn(series: Any, rules: Any, start: int, end: int, change: float, variance: float) -> None:
    state = series.cleaner
    timeline.learn(series, rules, start, end, change)
    if change:
        state.moves += 1
        square = change * change / variance
        if state.moves > FEWEST_MOVES and square > 25 * state.usual:
            square = 25 * state.usual
        state.usual += (square - state.usual) / min(state.moves, SCALE_MEMORY)


@kernel
def _look_inside(series: Any, bar: Any, run: Any) -> None:
    if not 0 < bar.low <= bar.price <= bar.high < math.inf:
        return
    if not series.has_twins:
        run.halt = NEEDS_TWINS
        return
    base, change, realised = series.cleaner.log_price, run.log_return, bar.realised
    high, low = math.log(bar.high) - base, math.log(bar.low) - base
    opening = math.log(bar.open) - base if bar.low <= bar.open <= bar.high else math.nan
    beyond = max(high - change, -low) if change > 0 else max(high, change - low)
    unit = max(run.sigma, abs(change) / 3, math.sqrt(realised) if realised > 0 else 0.0)
    is_wide, recurs = beyond > WIDE_RANGE * unit and not realised > 0, _wide_days(series.wide_bars, bar.time) >= 2
    if is_wide if recurs else beyond > BAD_RANGE * unit:
        run.halt = DECLINED
        return
    _note_range(series.wide_bars, bar.time, is_wide)
    if beyond > WILD_RANGE * unit:
        high = low = math.nan
    if not recurs and (high == high or abs(opening) < WILD_RANGE * unit):
        scale = math.sqrt(run.factor)
        run.open, run.high, run.low, run.realised = opening / scale, high / scale, low / scale, realised / run.factor


@kernel
def _wide_days(wide_bars: Any, time: int) -> int:
    """The recent days on which the bar at this time of day had too wide a range."""
    days = 0
    for earlier in range(wide_bars.count):
        age = time - wide_bars.items[earlier]
        days += age <= WIDE_DAYS * DAY and age % DAY == 0
    return days


@kernel
def _note_range(wide_bars: Any, time: int, is_wide: bool) -> None:
    while wide_bars.count and wide_bars.items[0] < time - WIDE_DAYS * DAY:
        drop_first(wide_bars, 1)
    if is_wide:
        if wide_bars.count == WIDE_BARS_KEPT:
            drop_first(wide_bars, 1)
        wide_bars.items[wide_bars.count] = time
        wide_bars.count += 1
