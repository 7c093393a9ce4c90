"""These stages forecast the shape and the risk of the return over each of the user's horizons."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numba import carray

from filters.intraday import layout
from filters.intraday.outlook import level_over
from filters.kernels.addresses import call, pointer, record_at, scratch
from filters.kernels.entries import entry_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, Table, item_of, table_of
from filters.tails import ReturnShape, tail_losses
from filters.term import VarianceDynamics, shape_over
from filters.types import Floats
from streamer.common.times import HOUR
from streamer.market import intraday
from streamer.market.intraday import IntradayClock
from streamer.market.timeline import Pace, bar_hours, hours_in
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import REVIEW, Forecast, Handle, Shared, Step, ask, forecast_of, market_of, pace_of
from streamer.monitor.stages.model import MODEL, hold_filter, model_kernels
from streamer.monitor.stages.tails import keep_shape

_LONGEST_PATH = 1300  # bars; a forecast has settled by then
_INTRADAY_FREEDOM = 4.0  # the degrees of freedom of a return over any intraday horizon
_IMPLIED_DECAY = 0.97  # of what implied volatility adds to the log forecast, from one bar to the next


class _Horizon(Record):
    span: int
    in_weeks: bool


class _Constants(Record):
    horizons: Table
    chance: float
    forecast_kernel: int


class _Forecaster(Record):
    state: Annotated[Any, layout.STATE]


def horizons_table(setup: Setup) -> Table:
    return table_of([_Horizon(horizon.span, horizon.in_weeks) for horizon in setup.settings.horizons])


@shared
def horizon_hours(horizons: Table, index: int, pace: Pace) -> float:
    horizon = item_of(horizons, index, _Horizon)
    return hours_in(pace, horizon.span, horizon.in_weeks)


@shared
def _is_due(series: Shared, step: Step) -> bool:
    return (step.has_estimate or step.bar.left == REVIEW) and forecast_of(series, 0).variance > 0


@shared
def _fill(forecast: Forecast, shape: ReturnShape, chance: float) -> None:
    keep_shape(forecast, shape)
    forecast.expected_variance = shape.variance
    forecast.value_at_risk, forecast.expected_shortfall = tail_losses(shape, chance, False)


@entry
def over_days(state: Nothing, constants: _Constants, series: Shared, step: Step) -> None:
    """Sum the model's term structure of variance over each horizon, and add the scheduled news that falls in it."""
    if not (_is_due(series, step) and series.forecast > 0):
        return
    pace = pace_of(step)
    handle = record_at(step.handle, Handle)
    next_bar = forecast_of(series, 0)
    longest = 1
    for index in range(constants.horizons.count):
        longest = max(longest, math.ceil(horizon_hours(constants.horizons, index, pace) / bar_hours(pace)))
    paths = carray(scratch(_LONGEST_PATH), (1, min(longest, _LONGEST_PATH)), np.float64)
    if not (handle.model and call(constants.forecast_kernel, (handle.model, paths), step.has_row)):
        step.query.start, step.query.end = paths.ctypes.data, paths.shape[1]
        if not ask(step, 1):
            return
    path = paths[0]
    scale = series.forecast / paths[0, 0]
    for bar in range(len(path)):
        path[bar] *= scale if series.implied_scale == 1 else scale * series.implied_scale ** (_IMPLIED_DECAY**bar)
    shape = ReturnShape(next_bar.variance, next_bar.freedom, next_bar.skew, next_bar.mean)
    for index in range(constants.horizons.count):
        forecast = forecast_of(series, index + 1)
        bars = horizon_hours(constants.horizons, index, pace) / bar_hours(pace)
        news_bars = forecast.news / bar_hours(pace)
        variance = shape.variance * bars if bars <= 1 else _sum_variances(path, bars) * (1 + news_bars / bars)
        _fill(forecast, shape_over(record_at(step.dynamics, VarianceDynamics), bars, variance, shape), constants.chance)


@shared
def _sum_variances(path: Floats, bars: float) -> float:
    """Sum the forecast variances of `bars` bars, which may be a fraction. Past the path's end, its last one holds."""
    last = min(math.ceil(bars), len(path))
    total = 0.0
    for bar in range(last):
        total += path[bar]
    return float(total + (bars - last) * path[last - 1])


@entry
def within_the_day(state: Nothing, constants: _Constants, series: Shared, step: Step) -> None:
    """Forecast from the intraday level, with the time of day, the nights, the weekdays and the news put back."""
    if not (_is_due(series, step) and step.outlook.level > 0):
        return
    clock = record_at(step.clock, IntradayClock)
    market = market_of(step)
    time = series.row.time
    day_hours = clock.hours.pace.day_length / HOUR
    outlook = step.outlook
    left_today = intraday.hours_left_today(clock, market, time)
    weekday = intraday.weekday(clock, market, time)
    for index in range(constants.horizons.count):
        forecast = forecast_of(series, index + 1)
        hours = horizon_hours(constants.horizons, index, clock.hours.pace)
        today = min(left_today, hours)
        weighted = today * outlook.weekday_factor
        if hours > today:
            forecaster = record_at(step.forecaster, _Forecaster).state
            weighted += _weighted_hours(forecaster, weekday, hours - today, day_hours)
        traded, gaps = intraday.variance_ahead(clock, market, time, hours)
        usual = (traded + gaps) * weighted / hours
        variance = level_over(outlook, hours, day_hours) * usual + outlook.normal * forecast.news
        _fill(forecast, ReturnShape(variance, _INTRADAY_FREEDOM, 0.0, 0.0), constants.chance)


@shared
def _weighted_hours(forecaster: Any, weekday: int, hours: float, day_hours: float) -> float:
    """Sum so many hours of the days after `weekday`, each times its day's variance over an average day's."""
    traded_days = 0
    for day in range(7):
        traded_days += forecaster.weekday_counts[day] > 0
    if not traded_days:
        return hours
    weeks, remaining = divmod(hours, day_hours * traded_days)
    weighted = 0.0
    for day in range(weekday + 1, weekday + 8):
        if forecaster.weekday_counts[day % 7]:
            weekday_hours = weeks * day_hours + min(max(remaining, 0.0), day_hours)
            weighted += weekday_hours * math.exp(forecaster.weekday_logs[day % 7])
            remaining -= day_hours
    return weighted


class IntradayHorizonsStage(Stage[Nothing]):
    """This stage fills in the row's forecasts over the horizons, on intraday bars."""

    name = "horizons"
    kernel = staticmethod(within_the_day)
    uses_scipy = True

    def configure(self, setup: Setup) -> None:
        self.constants = _Constants(horizons_table(setup), setup.settings.chance)


class DailyHorizonsStage(Stage[Nothing]):
    """This stage fills in the forecasts over the horizons on daily closes, and on prices at irregular times."""

    name = "horizons"
    kernel = staticmethod(over_days)
    uses_scipy = True

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        return [cls.kernel, *model_kernels(setup)[1:]]

    def configure(self, setup: Setup) -> None:
        kernels = model_kernels(setup)
        forecast_kernel = entry_of(kernels[1]) if kernels else 0
        self.constants = _Constants(horizons_table(setup), setup.settings.chance, forecast_kernel)

    def assist(self, series: Series, step: Step) -> None:
        """The step's query has the address and the length of the path to fill."""
        model = series.objects[MODEL]
        address, bars = step.query.start, step.query.end
        carray(pointer(address), bars, np.float64)[:] = model.forecast(bars)
        hold_filter(series, model)
