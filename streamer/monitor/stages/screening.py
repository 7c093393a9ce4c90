"""The first look at a bar: whether its price can be used, and how long the series' bars are."""

import math
from typing import Any

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.spacing import Spacing, add_gap, review_length
from streamer.market.timeline import is_weekend, local_day, zone_offset
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import FILLER, IS_OPEN, REVIEW, Shared, Step, ask, ask_clock, market_of, pace_of
from streamer.monitor.stages import faults
from streamer.schema.records import Alert

_LONG_BAR = 15 * MINUTE  # an open market seldom passes one of these at a single price
_STANDSTILL, _STANDSTILL_BARS = 3 * HOUR, 4
_FILLED_FOR = 8 * DAY  # a series that is filled shows it every weekend
_REVIEW_LENGTH, _START_CLOCK = 1, 2


class Filler(Record):
    """What tells a bar that only fills the time while its market is shut."""

    changed: int  # the time of the last bar that did not repeat the one before, and its range
    high: float = math.nan
    low: float = math.nan
    stood_still: bool  # for hours, since then
    filled_until: int  # the series counts as a filled one until then


class Screening(Record):
    """The state of the stage."""

    seen: int  # the time of the last bar of all
    filler: Filler
    spacing: Spacing


@entry
def screen(state: Screening, constants: Nothing, series: Shared, step: Step) -> None:
    bar, market = step.bar, market_of(step)
    if bar.left == REVIEW:
        return
    if bar.price <= 0 and not market.absolute:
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
        _note_change(state.filler, bar, time)
    elif _is_filler(state.filler, series, step):
        step.dropped = FILLER
        return
    if math.isnan(series.price):
        series.price, series.level, series.time, state.seen = bar.price, step.level, time, time
        return
    length = pace_of(step).length
    if time <= state.seen:  # a false leap in time has been undone
        series.time = state.seen = time - max(length, 1)
    gap, state.seen = time - state.seen, time
    if not bar.length and add_gap(state.spacing, gap) and not ask(step, _REVIEW_LENGTH):
        return
    step.is_priced = True
    if not step.clock_kernel or (bar.length or state.spacing.length) != length:
        step.has_new_clock, step.first_gap = True, gap
        ask(step, _START_CLOCK)


@shared
def _note_change(filler: Filler, bar: Any, time: int) -> None:
    """A standstill counts only once it is over: until then the feed may have frozen, and its rows should show that."""
    if filler.stood_still:
        filler.filled_until = time + _FILLED_FOR
    filler.changed, filler.high, filler.low, filler.stood_still = time, bar.high, bar.low, False


@shared
def _is_filler(filler: Filler, series: Shared, step: Step) -> bool:
    """For a bar that repeats the last price. Once a series has shown that it is filled, its holidays go too."""
    bar, time, market, length = step.bar, step.time, market_of(step), pace_of(step).length
    if not step.clock_kernel and (bar.dated or bar.length == DAY) and time - series.time == DAY:
        length, is_shut = DAY, not market.every_day and is_weekend(local_day(market, time))
    else:
        is_shut = length == DAY and not ask_clock(step, IS_OPEN, 0, time).is_open
    if not 0 < length <= DAY:
        return False
    if is_shut:
        filler.filled_until = time + _FILLED_FOR
    if length < DAY:
        filler.stood_still = (
            time - filler.changed >= max(_STANDSTILL, _STANDSTILL_BARS * length) and filler.changed != 0
        )
    has_no_trade = bar.high > bar.low or (bar.high == bar.low and filler.high > filler.low)
    return time < filler.filled_until != 0 or (has_no_trade and length >= _LONG_BAR)


class ScreeningStage(Stage[Screening]):
    """Sets a step's `is_priced`, `time` and `level`. It gives the series a clock, and so the rest of its stages."""

    name = "screening"
    kernel = staticmethod(screen)
    state_type = Screening
    learns_from_returns = False

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return True

    def assist(self, series: Series, step: Step) -> list[Alert]:
        spacing = self.state(series).spacing
        if step.request == _START_CLOCK:
            return series.start_clock(step.bar.length or spacing.length, step, "the length of a bar has changed")
        review_length(spacing)
        return []
