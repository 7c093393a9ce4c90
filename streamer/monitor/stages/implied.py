"""This stage improves a series' forecast with its implied volatility, which is the price of another series."""

import math

from filters.kernels.addresses import record_at, size_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, copy_record
from filters.options import LEAST_PERCENTAGE
from filters.tails import ReturnShape, TailTable, matching_shape, score_return, tail_table
from streamer.market.timeline import is_intraday
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Forecast, Handle, Shared, Step, pace_of
from streamer.monitor.stages.tails import keep_shape
from streamer.schema.ticks import NEVER

# The log of the forecast variance gains a weighted sum of three terms. The weights are fitted to the VIX and S&P 500.
_PREMIUM_WEIGHT = 0.6  # of log(implied variance / model variance), less its mean over a year
_RECENT_WEIGHT = 0.6  # of log implied variance, less its mean over two weeks
_LEVEL_WEIGHT = 0.2  # of log implied variance, less its mean over a year
_YEAR, _TWO_WEEKS = 250, 10  # bars
_BIAS_MEMORY, _BIAS_PRIOR = 1000, 100  # bars; the starting bias of 1 counts as `_BIAS_PRIOR` of them
_LARGEST_SQUARE = 16.0  # a squared standardised return is winsorised here, at four standard deviations
_MOST_STALE = 5  # bars
_LARGEST_CHANGE = 3.0  # in the log of the variance


class Implied(Record):
    """This is the stage's state. `premium`, `level` and `recent` are running means of logs of variances."""

    period: int = NEVER  # of the last implied volatility
    volatility: float = math.nan
    stale: int  # bars since then
    bars: int
    premium: float
    level: float
    recent: float
    change: float  # that it makes to the log forecast
    bias: float = 1.0  # the running mean of the squared return over the forecast, as it was before this factor
    shape: Forecast  # of the next average bar's return, as published, if that was rescaled


@entry
def follow_implied(state: Implied, table: TailTable, series: Shared, step: Step) -> None:
    row = series.row
    number = record_at(step.handle, Handle).implied_source
    if not (step.has_estimate and number >= 0 and row.next_variance > 0):
        return
    source = record_at(record_at(step.handles + number * size_of(Handle), Handle).block, Shared)
    is_fresh = state.period < source.period <= series.period
    if is_fresh:
        state.period = source.period
        state.volatility = source.row.price / 100 if source.row.price >= LEAST_PERCENTAGE else source.row.price
    state.stale = 0 if is_fresh else state.stale + 1
    is_known = state.stale <= _MOST_STALE and state.volatility > 0
    row.implied_volatility = state.volatility if is_known else math.nan
    if is_intraday(pace_of(step)):
        return
    if state.shape.variance > 0:
        _score(state, series, step)
    if is_fresh and state.volatility > 0:
        _update_change(state, 2 * math.log(state.volatility), 2 * math.log(row.volatility))
    series.implied_scale = math.exp(state.change) * state.bias if is_known else 1.0
    state.shape.variance = math.nan
    if series.implied_scale != 1:
        _rescale(series)
        shape = matching_shape(table, row.next_variance, row.value_at_risk, row.expected_shortfall, series.skew)
        keep_shape(state.shape, shape)
        state.shape.variance /= step.ahead


@shared
def _score(state: Implied, series: Shared, step: Step) -> None:
    """Score the return under the forecast that was published, and learn that forecast's bias."""
    last = state.shape
    row = series.row
    shape = ReturnShape(last.variance * step.move.bars * step.move.factor, last.freedom, last.skew, last.mean)
    row.log_score, row.pit = score_return(shape, row.log_return)
    square = min(row.log_return**2 / shape.variance * state.bias, _LARGEST_SQUARE)
    state.bias += (square - state.bias) / min(state.bars + _BIAS_PRIOR, _BIAS_MEMORY)


@shared
def _update_change(state: Implied, implied: float, model: float) -> None:
    state.bars += 1
    state.premium += (implied - model - state.premium) / min(state.bars, _YEAR)
    state.level += (implied - state.level) / min(state.bars, _YEAR)
    state.recent += (implied - state.recent) / min(state.bars, _TWO_WEEKS)
    change = _PREMIUM_WEIGHT * (implied - model - state.premium) + _RECENT_WEIGHT * (implied - state.recent)
    state.change = min(max(change + _LEVEL_WEIGHT * (implied - state.level), -_LARGEST_CHANGE), _LARGEST_CHANGE)


@shared
def _rescale(series: Shared) -> None:
    row = series.row
    volatility_scale = math.sqrt(series.implied_scale)
    row.next_variance *= series.implied_scale
    row.volatility *= volatility_scale
    row.volatility_low *= volatility_scale
    row.volatility_high *= volatility_scale
    row.value_at_risk *= volatility_scale
    row.expected_shortfall *= volatility_scale


class ImpliedStage(Stage[Implied]):
    """This stage fills in a row's `implied_volatility`, and on daily closes rescales the forecasts by it."""

    name = "implied"
    kernel = staticmethod(follow_implied)
    uses_scipy = True

    def configure(self, setup: Setup) -> None:
        self.constants = tail_table()

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> None:
        series.shared.implied_scale = 1.0

    def hand_over(self, old: Series, new: Series) -> None:
        """The past of the implied volatility is not at hand to be learned again."""
        copy_record(new.plan.by_name[self.name].state(new), self.state(old))
        new.shared.implied_scale = old.shared.implied_scale
