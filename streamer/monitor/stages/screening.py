"""This is the first stage. It decides whether a bar's price can be used, and finds how long the series' bars are."""

import logging
import math
from typing import Any

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.spacing import Spacing, add_gap, review_length
from streamer.market.timeline import is_weekend, local_day, zone_offset
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import (
    FILLER,
    IS_OPEN,
    OUTSIDE_HOURS,
    REVIEW,
    Shared,
    Step,
    ask,
    ask_clock,
    is_outside_hours,
    market_of,
    pace_of,
)
from streamer.monitor.stages import faults
from streamer.schema.records import Alert

_LONG_BAR = 15 * MINUTE  # an open market seldom passes one of these at a single price
_STANDSTILL, _STANDSTILL_BARS = 3 * HOUR, 4
_FILLED_FOR = 8 * DAY  # a series that is filled shows it every weekend
_COARSE = 0.1  # prices are coarse if this share of their changes are of exactly the size of the change before
_VERY_COARSE = 0.5  # from this share, rounding is allowed for
_CHANGES_TO_WARN = 50
_MOST_WARNINGS = 5  # for all series together
_TICK_DRIFT = 1.02  # at each change, so that a larger tick is found in time
_COARSE_MEMORY = 1000
_FEWEST_CHANGES = 5
_PUNCTUAL = 30 * MINUTE  # two times of day that are this close count as the same
_RECURRENCES = 2  # of a standstill at the same time of day, after which it is taken for a closure
_REVIEW_LENGTH, _START_CLOCK, _WARN_OF_ROUNDING = 1, 2, 3

log = logging.getLogger(__name__)


class Filler(Record):
    """This record holds what is needed to recognise filler: a repeated price that is written while a market is shut."""

    changed: int  # the time of the last bar that did not repeat the one before, and its range
    high: float = math.nan
    low: float = math.nan
    stood_still: bool  # for hours, since then
    filled_until: int  # the series counts as a filled one until then
    changes: int  # of the price
    size: float  # of the last one
    tick: float  # the least of the recent ones
    same_sizes: float  # the share of them that were as large as the one before
    began: int  # the last standstill, and how many lately began and ended at the same times of day as the one before
    ended: int
    recurrences: int
    moves_at_weekends: bool
    has_warned: bool  # of the coarse prices


class Screening(Record):
    """This is the stage's state."""

    seen: int  # the time of the last bar of all
    filler: Filler
    spacing: Spacing


@entry
def screen(state: Screening, constants: Nothing, series: Shared, step: Step) -> None:
    bar = step.bar
    market = market_of(step)
    if bar.left == REVIEW:
        return
    if bar.price <= 0 and not market.absolute:
        if is_outside_hours(step, bar.time):
            step.dropped = OUTSIDE_HOURS
        else:
            faults.report(step, faults.NOT_POSITIVE, bar.price, 0.0, 0)
        return
    end = bar.time + bar.left
    time = step.time = end if bar.length < DAY else (end - 1 + zone_offset(market, end - 1)) // DAY * DAY
    step.level = bar.price if market.absolute else math.log(bar.price)
    if bar.left:
        step.is_priced = series.has_return
        return
    has_own_range = bar.high > bar.low and not (bar.high == state.filler.high and bar.low == state.filler.low)
    if bar.price != series.price or has_own_range:
        _note_change(state.filler, bar, time, abs(bar.price - series.price))
        _find_tick(state.filler, series, step)
        if pace_of(step).length == DAY and is_weekend(local_day(market, time)):
            state.filler.moves_at_weekends = True
    elif _is_filler(state.filler, series, step):
        step.dropped = FILLER
        return
    if math.isnan(series.price):
        series.price, series.level, series.time = bar.price, step.level, time
        state.seen = time
        return
    length = pace_of(step).length
    if time <= state.seen:  # a false leap in time has been undone
        faults.report(step, faults.FALSE_LEAP, 0.0, 0.0, state.seen - time + length)
        series.time = state.seen = time - max(length, 1)
        state.filler.filled_until = min(state.filler.filled_until, time + _FILLED_FOR)
    gap = time - state.seen
    state.seen = time
    if not bar.length and add_gap(state.spacing, gap) and not ask(step, _REVIEW_LENGTH):
        return
    step.is_priced = True
    if not step.clock_kernel or (bar.length or state.spacing.length) != length:
        step.has_new_clock = True
        step.first_gap = gap
        ask(step, _START_CLOCK)


@shared
def _note_change(filler: Filler, bar: Any, time: int, size: float) -> None:
    """Update the tick statistics, and count a standstill that has ended. One that goes on may be a frozen feed."""
    if filler.stood_still:
        recurs = _is_same_time_of_day(filler.changed, filler.began) and _is_same_time_of_day(time, filler.ended)
        filler.recurrences = min(max(filler.recurrences + (1 if recurs else -1), 0), 2 * _RECURRENCES)
        filler.filled_until, filler.began, filler.ended = time + _FILLED_FOR, filler.changed, time
    if size > 0:
        filler.changes += 1
        is_same = 1.0 if abs(size - filler.size) < size / 1000 else 0.0
        filler.same_sizes += (is_same - filler.same_sizes) / min(filler.changes, _COARSE_MEMORY)
        filler.size, filler.tick = size, min(size, _TICK_DRIFT * filler.tick or size)
    filler.changed, filler.high, filler.low, filler.stood_still = time, bar.high, bar.low, False


@shared
def _find_tick(filler: Filler, series: Shared, step: Step) -> None:
    series.tick = 0.0
    if filler.same_sizes >= _VERY_COARSE and filler.changes >= _FEWEST_CHANGES:
        series.tick = filler.tick if market_of(step).absolute else filler.tick / step.bar.price
        if filler.changes >= _CHANGES_TO_WARN and not filler.has_warned:
            filler.has_warned = ask(step, _WARN_OF_ROUNDING)


@shared
def _is_same_time_of_day(one: int, other: int) -> bool:
    return (one - other + _PUNCTUAL) % DAY <= 2 * _PUNCTUAL


@shared
def _is_filler(filler: Filler, series: Shared, step: Step) -> bool:
    """Return whether a repeated price is filler. In a series known to be filled, holidays are dropped too."""
    bar = step.bar
    time = step.time
    market = market_of(step)
    length = pace_of(step).length
    if not step.clock_kernel and (bar.dated or bar.length == DAY) and time - series.time == DAY:
        length = DAY
        is_shut = not market.every_day and is_weekend(local_day(market, time))
    else:
        is_shut = length == DAY and not ask_clock(step, IS_OPEN, 0, time).is_open
    if not 0 < length <= DAY:
        return False
    if is_shut:
        filler.filled_until = time + _FILLED_FOR
    if length < DAY:
        standstill = max(_STANDSTILL, _STANDSTILL_BARS * length)
        filler.stood_still = time - filler.changed >= standstill and filler.changed != 0
    if filler.same_sizes >= _COARSE or filler.changes < _FEWEST_CHANGES:
        # A peg or a cheap share stands still while it trades. Only a closure that keeps to the clock is believed.
        recurs = filler.recurrences >= _RECURRENCES and time < filler.filled_until
        return recurs or (is_shut and not filler.moves_at_weekends)
    has_no_trade = bar.high > bar.low or (bar.high == bar.low and filler.high > filler.low)
    return time < filler.filled_until != 0 or (has_no_trade and length >= _LONG_BAR)


class ScreeningStage(Stage[Screening]):
    """This stage sets a step's `is_priced`, `time` and `level`. It gives a series its clock and its other stages."""

    name = "screening"
    kernel = staticmethod(screen)
    learns_from_returns = False
    _warnings = 0

    def assist(self, series: Series, step: Step) -> list[Alert]:
        spacing = self.state(series).spacing
        if step.request == _START_CLOCK:
            return series.start_clock(step.bar.length or spacing.length, step, "the length of a bar has changed")
        if step.request == _REVIEW_LENGTH:
            review_length(spacing)
        elif self._warnings < _MOST_WARNINGS:
            self._warnings += 1
            log.warning(
                "%r mostly moves by one tick of %.2g, or not at all. Rounding adds to its volatility and value at "
                "risk. Longer bars or finer prices would measure them better.",
                series.title,
                self.state(series).filler.tick,
            )
        return []
