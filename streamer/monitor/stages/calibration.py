"""These stages calibrate the 99% value at risk (VaR): it widens after each breach, and narrows a little otherwise.

This is a stochastic gradient descent on the quantile loss, as in adaptive conformal inference (Gibbs and Candès, 2021):
offset += rate * (1[loss > VaR] - 0.01). "Falls" and "rises" are the left and the right tail of the return.
"""

import math
from typing import Annotated

from filters.columns import TAIL
from filters.kernels.jit import entry, shared
from filters.kernels.records import BoundedList, Number, Record, Table, drop_first, next_index, part_of
from filters.tails import ReturnShape, TailTable, matching_shape, tail_losses, tail_table
from streamer.market.timeline import bar_hours, is_intraday
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Forecast, Shared, Step, Tails, forecast_of, pace_of
from streamer.monitor.stages.horizons import horizon_hours, horizons_table
from streamer.monitor.stages.tails import keep_shape

_LEARNING_RATE = 0.003
_LARGEST_OFFSET = 0.7
_MEMORY = 5000  # bars
# A model may overshoot after wild bars, so its VaR is capped at max(1.5 * largest recent move, 2 * its mean VaR).
_MOST_OVER_PEAK = 1.5
_FREE_OVER_USUAL = 2.0
_PEAK_DECAY = 0.95  # per bar
_TRIALS = 8  # overlapping forecasts of one horizon that await their outcomes


class NextBar(Record):
    """An `offset` says how much wider than the model's a tail is. `usual` and `peak` are for an average bar."""

    offset: float  # of the falls
    fall: float = math.nan  # the 99% value at risk that awaits the next return
    bars: int
    usual: float  # the mean of the model's value at risk
    peak: float  # the largest recent move, which fades


class Shapes(Record):
    """This state calibrates the next bar's rises, which only shapes forecast. Each `Horizon` follows it in memory."""

    offset: float
    rise: float = math.nan


class Trial(Record):
    """This record holds the two 99% values at risk over a horizon, until the horizon ends and they can be tested."""

    clock: float
    log_price: float
    fall: float
    rise: float


class Horizon(Record):
    """This record holds the calibration of one horizon."""

    falls: float  # the offsets of its two tails
    rises: float
    trials: Annotated[BoundedList[Trial], _TRIALS]


class _Constants(Record):
    chance: float
    horizons: Table
    table: TailTable


@entry
def calibrate_falls(state: NextBar, chance: Number, series: Shared, step: Step) -> None:
    row, tails = series.row, step.tails
    if not step.has_estimate:
        return
    state.offset = _updated_offset(state.offset, -step.move.log_return, state.fall)
    state.peak = max(_PEAK_DECAY * state.peak, abs(row.move))
    state.fall = math.nan
    model_loss = row.value_at_risk if chance.value == TAIL else step.usual_value_at_risk
    if not (model_loss > 0 and step.ahead > 0):
        return
    average_bar_loss = model_loss / math.sqrt(step.ahead)
    state.bars += 1
    state.usual += (average_bar_loss - state.usual) / min(state.bars, _MEMORY)
    tails.bounded = min(max(_MOST_OVER_PEAK * state.peak, _FREE_OVER_USUAL * state.usual) / average_bar_loss, 1.0)
    tails.usual = state.usual / average_bar_loss
    tails.falls = _tail_multiplier(tails, state.offset)
    state.fall = model_loss * tails.falls
    if chance.value == TAIL:
        row.value_at_risk, row.expected_shortfall = state.fall, row.expected_shortfall * tails.falls
    else:
        step.usual_value_at_risk = state.fall


@entry
def calibrate_shapes(state: Shapes, constants: _Constants, series: Shared, step: Step) -> None:
    row = series.row
    pace = pace_of(step)
    next_bar = forecast_of(series, 0)
    if not step.has_estimate:
        return
    state.offset = _updated_offset(state.offset, step.move.log_return, state.rise)
    state.rise = math.nan
    if not (step.tails.falls > 0 and next_bar.variance > 0):
        return
    falls, rises = step.tails.falls, _tail_multiplier(step.tails, state.offset)
    state.rise = tail_losses(_widen_tails(next_bar, falls, rises, constants), TAIL, True)[0]
    row.value_at_risk, row.expected_shortfall = next_bar.value_at_risk, next_bar.expected_shortfall
    for index in range(constants.horizons.count):
        forecast = forecast_of(series, index + 1)
        hours = horizon_hours(constants.horizons, index, pace)
        if not forecast.variance > 0:
            continue
        if hours <= bar_hours(pace) and not is_intraday(pace):  # its shape is the next bar's
            _widen_tails(forecast, falls, rises, constants)
        else:
            _calibrate_horizon(part_of(state, index, Horizon), forecast, hours, constants, step)


@shared
def _calibrate_horizon(horizon: Horizon, forecast: Forecast, hours: float, constants: _Constants, step: Step) -> None:
    trials = horizon.trials
    now = step.leg.end
    while trials.count and now.clock - trials.items[0].clock >= hours * (1 - 1e-9):
        due = trials.items[0]
        horizon.falls = _updated_offset(horizon.falls, due.log_price - now.log_price, due.fall)
        horizon.rises = _updated_offset(horizon.rises, now.log_price - due.log_price, due.rise)
        drop_first(trials, 1)
    shape = _widen_tails(forecast, math.exp(horizon.falls), math.exp(horizon.rises), constants)
    if not trials.count or now.clock - trials.items[trials.count - 1].clock >= hours / _TRIALS:
        trial = trials.items[next_index(trials)]
        trial.clock, trial.log_price = now.clock, now.log_price
        trial.fall, trial.rise = tail_losses(shape, TAIL, False)[0], tail_losses(shape, TAIL, True)[0]


@shared
def _updated_offset(offset: float, loss: float, value_at_risk: float) -> float:
    if math.isnan(value_at_risk):
        return offset
    return min(max(offset + _LEARNING_RATE * ((loss > value_at_risk) - TAIL), -_LARGEST_OFFSET), _LARGEST_OFFSET)


@shared
def _tail_multiplier(tails: Tails, offset: float) -> float:
    """Return the calibrated VaR over the model's. Widening is additive, as excess breaches come when VaR is low."""
    return tails.bounded + offset * tails.usual if offset > 0 else tails.bounded * math.exp(offset)


@shared
def _widen_tails(forecast: Forecast, falls: float, rises: float, constants: _Constants) -> ReturnShape:
    """Scale a forecast's left tail by `falls` and its right by about `rises`, in place, and return its new shape."""
    shape = ReturnShape(forecast.variance, forecast.freedom, forecast.skew, forecast.mean)
    loss, shortfall = forecast.value_at_risk, forecast.expected_shortfall
    if constants.chance != TAIL:
        loss, shortfall = tail_losses(shape, TAIL, False)
    left, right = (1 + shape.skew) * falls, (1 - shape.skew) * rises
    variance, skew = shape.variance * (left + right) ** 2 / 4, (left - right) / (left + right)
    loss, shortfall = loss * falls, shortfall * falls
    shape = matching_shape(constants.table, variance, loss, shortfall, skew)
    keep_shape(forecast, shape)
    if constants.chance != TAIL:
        loss, shortfall = tail_losses(shape, constants.chance, False)
    forecast.value_at_risk, forecast.expected_shortfall = loss, shortfall
    return shape


class CalibrationStage(Stage[NextBar]):
    """This stage corrects the default model's value at risk and expected shortfall over the next bar."""

    name = "calibration"
    kernel = staticmethod(calibrate_falls)

    def configure(self, setup: Setup) -> None:
        self.constants = Number(setup.settings.chance)


class ShapeCalibrationStage(Stage[Shapes]):
    """This stage corrects both tails of the next bar's shape and of each horizon's. It leaves forecasts of variance."""

    name = "shape calibration"
    kernel = staticmethod(calibrate_shapes)
    uses_scipy = True

    def configure(self, setup: Setup) -> None:
        self.parts = {horizon.name: Horizon() for horizon in setup.settings.horizons}
        self.constants = _Constants(setup.settings.chance, horizons_table(setup), tail_table())
