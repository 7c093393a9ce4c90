"""The compiled step: each bar of a packed series through the twins of the stages, in their order."""

import math
from typing import Any

import numpy as np
from numba import carray

from detectors.highs import SAME
from detectors.storms.watch import NEVER
from filters import columns
from filters.intraday import layout
from filters.intraday.weights import WEIGHTS
from filters.kernels.addresses import address_of, call, pointer, scratch
from filters.kernels.jit import kernel
from filters.types import Integers
from streamer.common.times import DAY, HOUR
from streamer.market.pattern import QUARTERS
from streamer.monitor.budget import alerts_per_bar
from streamer.monitor.notices import CALM_PRESSURE
from streamer.monitor.packed import cleaning, hours, storms, timeline
from streamer.monitor.packed.lists import drop_first, drop_last
from streamer.monitor.packed.records import DECLINED, DONE, FIRES, HAS_ROW, NEEDS_COPY, NO_ROW, RESOLVES
from streamer.monitor.stages.model import LONGEST_STEP
from streamer.monitor.stages.outlook import SETTLING, TYPICAL_GAP
from streamer.monitor.stages.path import KEPT_POINTS, POINT_SPACING, variance_inside
from streamer.schema.packed import (
    BANK_BYTES,
    DAY_ROWS,
    DAY_ROWS_AT,
    FACTORS,
    MODEL_BYTES,
    SERIES,
    TODAY_COUNTS,
    TODAY_SUMS,
    has_room,
    model_at,
    offset_of,
)

_ROW = max(columns.OBSERVATION_WIDTH, columns.ESTIMATE_WIDTH, layout.OBSERVATION_WIDTH)  # room for any of these
_LINE = 8  # words
_SELDOM_USED, _SUMMED = offset_of("settled_highs"), offset_of("summed")
_WEIGHTS = WEIGHTS.ravel()
_WEIGHT_SHAPE = WEIGHTS.shape


@kernel
def advance(
    runs: Any, order: Integers, bars: Any, index: Any, rules: Any, model: int, forecaster: int, rows: Any, fates: Any
) -> None:
    """Take each run's bars until it halts. `index` has each slot's address and rules, and the next two are entries."""
    for number in range(len(runs)):
        run = runs[number]
        address, own_rules = index[run.slot, 0], rules[index[run.slot, 1]]
        run.halt, run.frees_copy = DONE if address else DECLINED, False
        if address:
            run.touched = _touch(address)
        while run.next < run.stop and run.halt == DONE:
            series, position = carray(pointer(address), 1, SERIES)[0], order[run.next]
            fates[position] = _take(series, own_rules, bars[position], model, forecaster, run)
            if fates[position] == HAS_ROW:
                rows[position] = series.row
            if run.halt == DONE or run.halt >= FIRES:
                run.next += 1


@kernel
def _touch(address: int) -> int:
    """Read a word of each cache line that a bar needs. The CPU then waits for them together, and not one by one."""
    series, touched = carray(pointer(address), 1, SERIES)[0], 0
    model, slot = model_at(series.slots), series.timeline.slot
    words = carray(pointer(address), (model + MODEL_BYTES + BANK_BYTES * series.has_twins) // 8, np.int64)
    for word in range(0, _SELDOM_USED // 8, _LINE):
        touched ^= words[word]
    for word in range(model // 8, len(words), _LINE):
        touched ^= words[word]
    for row in (FACTORS, TODAY_SUMS, TODAY_COUNTS, len(DAY_ROWS)):
        touched ^= words[(DAY_ROWS_AT + 4 * row * series.slots + (4 if row < len(DAY_ROWS) else 1) * slot) // 8]
    return int(touched ^ words[_SUMMED // 8 + slot * QUARTERS // series.slots])


@kernel
def _take(series: Any, rules: Any, bar: Any, model: int, forecaster: int, run: Any) -> int:
    is_usual = bar.length == rules.bar and bar.price > 0 and not bar.dated
    fits = has_room(series.fresh_highs.count, series.settled_highs.count, series.today_gaps.count)
    if not (is_usual and fits) or series.bars + 1 >= series.due:
        run.halt = DECLINED
        return NO_ROW
    run.has_move, fate = False, NO_ROW
    if bar.left:
        cleaning.preview(series, rules, bar, run)
    else:
        fate = cleaning.clean(series, rules, bar, run)
    if run.halt == NEEDS_COPY:
        _leave_history(series, bar)
    if not run.has_move:
        return fate
    if run.stalled:
        series.row.time, series.row.history, series.row.move = bar.time, bar.history, math.nan
        return fate
    if not bar.left:
        _estimate(series, rules, bar, model, run)
    change, expected, inside = _extend_path(series, rules, bar, run)
    coming_size = _look_ahead(series, rules, bar, forecaster, change, expected, inside, run)
    if run.has_outlook and not bar.left:
        series.row.hour_volatility, series.row.normal = run.volatility, run.normal
        series.row.times_normal = run.volatility / run.normal
    _detect(series, rules, bar, coming_size, run)
    return fate


@kernel
def _estimate(series: Any, rules: Any, bar: Any, model: int, run: Any) -> None:
    bar_years, variance, steps = (
        1 / series.timeline.variance_per_year,
        run.factor * run.bars,
        min(run.bars, LONGEST_STEP),
    )
    if not series.model_step:
        series.model_step = bar_years
    address, step = carray(scratch(1), 1, np.int64), carray(scratch(1), 1, np.float64)
    address[0], step[0] = address_of(series) + model_at(series.slots), series.model_step
    seen = carray(scratch(_ROW), (1, columns.OBSERVATION_WIDTH), np.float64)
    seen[0, columns.RETURN], seen[0, columns.BARS] = run.log_return / math.sqrt(variance / steps), steps
    seen[0, columns.OPEN], seen[0, columns.HIGH], seen[0, columns.LOW] = run.open, run.high, run.low
    seen[0, columns.REALISED] = run.realised
    table = carray(scratch(_ROW), (1, columns.ESTIMATE_WIDTH), np.float64)
    for column in range(columns.ESTIMATE_WIDTH):
        table[0, column] = math.nan
    call(model, (address, step, seen, table))

    row, annualiser = series.row, math.sqrt(series.model_step / bar_years)
    series.forecast, ahead = table[0, columns.NEXT_VARIANCE], timeline.next_variance(series, rules, bar.time)
    row.time, row.history, row.price, row.log_return, row.bars = (
        bar.time,
        bar.history,
        bar.price,
        run.log_return,
        run.bars,
    )
    row.move, row.next_variance = run.log_return / math.sqrt(variance), series.forecast * ahead
    row.volatility = math.sqrt(table[0, columns.VARIANCE]) * annualiser
    row.volatility_low = table[0, columns.VOLATILITY_LOW] * annualiser
    row.volatility_high = table[0, columns.VOLATILITY_HIGH] * annualiser
    row.value_at_risk = table[0, columns.VALUE_AT_RISK] * math.sqrt(ahead)
    row.expected_shortfall = table[0, columns.EXPECTED_SHORTFALL] * math.sqrt(ahead)
    row.log_score, row.pit = table[0, columns.LOG_SCORE] - math.log(math.sqrt(variance / steps)), table[0, columns.PIT]
    row.sample_size = row.turbulence = row.hour_volatility = row.normal = row.times_normal = math.nan


@kernel
def _extend_path(series: Any, rules: Any, bar: Any, run: Any) -> tuple[float, float, float]:
    """Gives the leg's move, its expected variance and the variance inside it. The run gets the rest."""
    length, left, looked, latest = series.length / HOUR, bar.left / HOUR, series.looked, series.latest
    own = timeline.factor_at(series, rules, bar.time + bar.left)
    so_far = run.log_return, run.bars * length - left, run.bars * run.factor * length - left * own
    is_rest = series.is_looked and looked[1] < so_far[1]
    change, run.hours, expected = (
        (so_far[0] - looked[0], so_far[1] - looked[1], so_far[2] - looked[2]) if is_rest else so_far
    )
    series.is_looked = bar.left != 0
    looked[0], looked[1], looked[2] = so_far if bar.left else (0.0, 0.0, 0.0)
    points = series.points
    if not points.count:
        latest.time = bar.time + bar.left - round(length * HOUR)
    newest = (series.oldest_point + points.count - 1) % KEPT_POINTS
    if not points.count or latest.clock - points.items[newest].clock >= POINT_SPACING:
        points.items[(newest + 1) % KEPT_POINTS] = latest
        series.oldest_point = (series.oldest_point + (points.count == KEPT_POINTS)) % KEPT_POINTS
        points.count = min(points.count + 1, KEPT_POINTS)
    run.start.clock, run.start.log_price, run.start.time = latest.clock, latest.log_price, latest.time
    latest.clock, latest.log_price, latest.time = latest.clock + run.hours, latest.log_price + change, bar.time
    run.gap = max(expected - run.hours * own, 0.0) if run.closed and not is_rest else 0.0
    inside = math.nan if is_rest else variance_inside(run.factor, run.high, run.low, run.realised)
    return change, max(expected, 0.01 * run.hours), inside


@kernel
def _look_ahead(
    series: Any, rules: Any, bar: Any, forecaster: int, change: float, expected: float, inside: float, run: Any
) -> float:
    """Step the forecaster, and give the size that is expected of the next hour."""
    counts, kept = series.timeline, min(max(series.length / HOUR, 1.0) / run.hours, 1.0)
    average_weight = counts.variance_per_year / counts.bars_per_year
    seen = carray(scratch(_ROW), (1, layout.OBSERVATION_WIDTH), np.float64)
    seen[0, layout.MOVE], seen[0, layout.HOURS] = change * math.sqrt(kept), run.hours * kept
    seen[0, layout.EXPECTED], seen[0, layout.INSIDE] = expected * kept, inside
    for_alerts = max(expected * kept - (1 - TYPICAL_GAP) * run.gap * kept, run.hours * kept * average_weight)
    seen[0, layout.EXPECTED_FOR_ALERTS], seen[0, layout.DAY_HOURS] = for_alerts, series.hours.day_length / HOUR
    seen[0, layout.WEEKDAY] = ((hours.local(series, rules, bar.time) - 1) // DAY + 3) % 7
    address, outlook = carray(scratch(1), 1, np.int64), series.outlook
    address[0] = address_of(series.forecaster)
    for column in range(layout.OUTLOOK_WIDTH):
        outlook[column] = math.nan
    weights = carray(pointer(_WEIGHTS.ctypes.data), _WEIGHT_SHAPE, np.float64)
    call(forecaster, (address, weights, seen, carray(pointer(outlook.ctypes.data), (1, len(outlook)), np.float64)))

    run.has_outlook = outlook[layout.LEVEL] > 0
    if not run.has_outlook:
        return math.nan
    ahead, weekday = timeline.next_hour(series, rules, bar.time), outlook[layout.WEEKDAY_FACTOR]
    annual = ahead * weekday * counts.variance_per_year * series.length / HOUR
    run.level, run.normal = math.sqrt(outlook[layout.LEVEL]), math.sqrt(outlook[layout.NORMAL] * annual)
    run.volatility = run.level * math.sqrt(annual)
    _note_high(series, bar.time, run.level)
    return math.sqrt(outlook[layout.LEVEL] / outlook[layout.NORMAL] * weekday * min(ahead / average_weight, 1.0))


@kernel
def _note_high(series: Any, time: int, level: float) -> None:
    fresh, settled = series.fresh_highs, series.settled_highs
    if not fresh.count:
        series.highs_since = time
    elif 0 <= time - fresh.items[fresh.count - 1].time < SETTLING // 2:
        fresh.items[fresh.count - 1].level = max(fresh.items[fresh.count - 1].level, level)
        return
    while fresh.count and not 0 <= time - fresh.items[0].time < SETTLING:
        high = fresh.items[0]
        while settled.count and settled.items[settled.count - 1].level <= high.level * SAME:
            older = settled.items[settled.count - 1].level
            drop_last(settled)
            if older > high.level:
                high.level = older
                break
        settled.items[settled.count] = high
        settled.count += 1
        drop_first(fresh, 1)
    fresh.items[fresh.count].time, fresh.items[fresh.count].level = time, level
    fresh.count += 1


@kernel
def _leave_history(series: Any, bar: Any) -> None:
    if series.alert.in_history and not bar.history and not series.alert.is_open:
        series.storms.firing, series.storms.told_at = False, NEVER
    series.alert.in_history = bar.history


@kernel
def _detect(series: Any, rules: Any, bar: Any, coming_size: float, run: Any) -> None:
    alert, row, counts = series.alert, series.row, series.timeline
    _leave_history(series, bar)
    rates = rules.yearly, rules.daily, rules.hourly
    budget = (
        alerts_per_bar(rates, counts.bars_per_year, counts.bars_per_day, HOUR / series.length) * counts.bars_per_day
    )
    is_found = run.has_outlook and storms.update(series, rules, coming_size, budget, run.suspect and not bar.left, run)
    if is_found and not bar.history:
        run.halt, alert.is_open = FIRES, True
    elif alert.is_open and not series.storms.firing:
        run.halt, alert.is_open = RESOLVES, False
    run.reference = alert.reference
    if not bar.left:
        row.pressure, row.firing = series.storms.pressure, alert.is_open
        if not row.volatility <= alert.reference if row.firing else row.pressure < CALM_PRESSURE:
            alert.reference = row.volatility
