"""On intraday bars, this stage forecasts the next hour's volatility, and compares that with normal."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from numba import carray

from detectors.highs import Highs, add_high
from filters.intraday import layout
from filters.intraday import step as forecaster
from filters.intraday.forecaster import run_forecaster
from filters.intraday.outlook import Outlook, level_over
from filters.kernels.addresses import address_of, call, pointer, scratch
from filters.kernels.entries import entry_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Integer, Record, copy_record
from filters.types import Floats
from streamer.common.times import DAY, HOUR
from streamer.market.hours import next_bar
from streamer.market.intraday import variance_ahead
from streamer.market.timeline import Pace
from streamer.monitor.engine.series import Series, SymbolStatus
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Shared, Step, pace_of

SETTLING = 2 * HOUR  # a high this recent belongs to the present event
LEAST_STEPS = 40  # before which the forecaster's normal is too rough to alert on
_REACTION = 3.0  # standard deviations; a move within them is ordinary, for the time of day or for its news
_WIDTH = layout.OBSERVATION_WIDTH


class Forecasting(Record):
    """This is the stage's state: the intraday forecaster, its latest outlook, and the series' past highs."""

    latest: Outlook
    forecaster: Annotated[Any, layout.STATE]
    highs: Highs
    after_gap: Annotated[list[float], layout.TOTALS]  # the forecaster's totals after the latest gap over a closure


@entry
def look_ahead(state: Forecasting, forecaster_kernel: Integer, series: Shared, step: Step) -> None:
    outlook = step.outlook
    now = step.conditions
    pace = pace_of(step)
    step.forecaster, step.highs = address_of(state.forecaster), address_of(state.highs)
    if not step.has_leg:
        copy_record(outlook, state.latest)
        return
    inputs = carray(scratch(_WIDTH), (1, _WIDTH), np.float64)
    observe(step.leg, pace, step.weekday, state.latest.level, inputs[0])
    outputs = carray(pointer(address_of(outlook)), (1, layout.OUTLOOK_WIDTH), np.float64)
    call(forecaster_kernel.value, (step.forecaster, inputs, outputs), None)
    _look_past_gap(state, step)
    copy_record(state.latest, outlook)
    if not outlook.level > 0:
        return
    # This is the next hour of trading, without any night that falls in it.
    annual = step.next_hour * outlook.weekday_factor * pace.variance_per_year * pace.length / HOUR
    time_of_day = min(step.next_hour / _average_weight(pace), 1.0)
    now.level = math.sqrt(outlook.level)
    now.volatility, now.normal = now.level * math.sqrt(annual), math.sqrt(outlook.normal * annual)
    now.coming_size = math.sqrt(outlook.level / outlook.normal * outlook.weekday_factor * time_of_day)
    add_high(state.highs, step.bar.time, now.level, SETTLING)
    if step.has_row:
        row = series.row
        row.hour_volatility, row.normal, row.times_normal = now.volatility, now.normal, now.volatility / now.normal


@shared
def _look_past_gap(state: Forecasting, step: Step) -> None:
    """Raise `hour_size` to that of the trading since an opening gap, so that a small gap cannot delay an alert."""
    totals = state.forecaster.totals
    before = state.after_gap
    outlook = step.outlook
    hours = totals[layout.CLOCK] - before[layout.CLOCK]
    if step.leg.gap > 0:
        for column in range(layout.TOTALS):
            before[column] = totals[column]
    elif 0 < hours < 1 and before[layout.CLOCK] and outlook.level > 0:
        # The rest of the hour counts as still.
        weight = (totals[layout.ALERT_WEIGHT] - before[layout.ALERT_WEIGHT]) / hours
        variance = max(totals[layout.VARIANCE] - before[layout.VARIANCE], 0.0)
        outlook.hour_size = max(outlook.hour_size, math.sqrt(variance / (weight * outlook.normal)))


@shared
def observe(leg: Any, pace: Pace, weekday: int, level: float, row: Floats) -> None:
    """Fill in the forecaster's input; see `filters.intraday.layout`. `level` is the variance that it expected."""
    # The return across an outage is scaled down to an hour, or else one of them would set the normal.
    share = min(max(pace.length / HOUR, 1.0) / leg.hours, 1.0)
    hours, expected = leg.hours * share, leg.expected * share
    row[layout.MOVE], row[layout.HOURS] = leg.move * math.sqrt(share), hours
    row[layout.EXPECTED] = _weight_with_news(leg, level) * share if leg.news else expected
    # A quiet time of day is held to an average one's standard: twice almost nothing is no storm.
    row[layout.EXPECTED_FOR_ALERTS] = max(expected, hours * _average_weight(pace))
    row[layout.INSIDE], row[layout.DAY_HOURS], row[layout.WEEKDAY] = leg.inside, pace.day_length / HOUR, weekday


@shared
def _weight_with_news(leg: Any, level: float) -> float:
    """Return a leg's expected variance, with news only as far as the price reacted, or no reaction would seem calm."""
    ordinary = max(leg.expected - leg.news, 0.01 * leg.hours)
    realised = leg.move * leg.move / level if level > 0 else 0.0
    return float(min(realised, _REACTION**2 * leg.expected) if realised > _REACTION**2 * ordinary else ordinary)


@shared
def _average_weight(pace: Pace) -> float:
    """Return the variance of an hour, with its share of the nights', in average hours."""
    return pace.variance_per_year / pace.bars_per_year


class OutlookStage(Stage[Forecasting]):
    """This stage fills in `outlook` and `conditions`, and the row's `hour_volatility`, `normal` and `times_normal`."""

    name = "outlook"
    kernel = staticmethod(look_ahead)
    prefetched = Forecasting.highs.offset + 128  # type: ignore[attr-defined]

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        return cls.kernel, forecaster.advance

    def configure(self, setup: Setup) -> None:
        self.constants = Integer(entry_of(forecaster.advance))

    def restore(self, series: Series, saved: Any) -> None:
        own = self.state(series).forecaster
        if own.weekday not in range(7) or not all(0 <= count < 2**62 for count in (own.minute_count, own.day_count)):
            raise ValueError("its state is damaged: its intraday forecaster is not one")

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        if (old := saved.get(self.name, {})).get("kept_squares"):
            run_forecaster(self.state(series).as_array()["forecaster"], _kept_observations(series.pace, old))

    def describe(self, series: Series, status: SymbolStatus) -> None:
        if (outlook := self.state(series).latest).level > 0 and status.row:
            status.ahead = partial(_ahead, series, outlook, status.row.time)


def _ahead(series: Series, outlook: Outlook, time: int, bars: int) -> list[tuple[float, float]]:
    """Return the next hour's annualised volatility and its normal, as expected after each of the next `bars`."""
    clock = series.intraday_clock()
    market = series.market_at(time)
    pace = series.pace
    path = []
    length, day_hours = pace.length / HOUR, pace.day_length / HOUR
    for bar in range(1, bars + 1):
        time = next_bar(clock.hours, market, time)
        hours = bar * length
        level = level_over(outlook, hours + 1, day_hours) * (hours + 1) - level_over(outlook, hours, day_hours) * hours
        annual = variance_ahead(clock, market, time, 1.0)[0] * outlook.weekday_factor * pace.variance_per_year * length
        path.append((math.sqrt(max(level, 0.0) * annual), math.sqrt(outlook.normal * annual)))
    return path


def _kept_observations(pace: Pace, old: Mapping[str, Any]) -> Floats:
    """Return steps that stand in for the history of a state from before the forecaster.

    That state kept the squares of its last returns, and one mean variance for the day before them.
    """
    length = pace.length / HOUR
    last_squares, variance = old["kept_squares"], old["kept_variance"]
    earlier = min(max(old.get("bars", 0) - len(last_squares), 0) * length, DAY / HOUR) if variance else 0.0
    count = math.ceil(earlier / max(length, 0.25))
    hours = np.append(np.full(count, earlier / max(count, 1)), np.full(len(last_squares), length))
    squares = np.append(variance * hours[:count] / length, last_squares)
    moves = np.sqrt(squares) * np.random.default_rng(0).choice((-1, 1), len(squares))  # their signs were not kept
    return np.column_stack(np.broadcast_arrays(moves, hours, hours, hours, math.nan, pace.day_length / HOUR, 0))
