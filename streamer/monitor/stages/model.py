"""This stage gives each return to the series' filter, and makes the row from the filter's estimate.

A filter keeps its own state. One that has a compiled form is stepped by address, and asks for Python only to refit.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numba import carray

from filters import Filter, columns
from filters.base import advance, compiled_form, kernels_of
from filters.kernels.addresses import address_of, call, pointer, record_at
from filters.kernels.entries import entry_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Number, Record, copy_record
from filters.types import Floats
from streamer.common.times import DAY
from streamer.market.timeline import period_of
from streamer.monitor.engine.plan import BLANK_ROW
from streamer.monitor.engine.series import Series, SymbolStatus
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Handle, Shared, Step, ask, market_of, pace_of
from streamer.schema.rows import ROW

MODEL = "model"
LONGEST_STEP = 20.0  # bars; the rest of a longer stretch scales the return, and moves the filter's state no further
_LEAST_LOOK_MOVE = 3.0  # standard deviations; a smaller move inside a daily bar raises no alert
_STEP, _TRY_LOOK = 1, 2


class Model(Record):
    """This is the stage's state. The filter's own state is kept apart, in `series.objects`."""

    step: float  # the length of a bar, in years, for which the filter was made
    forecast: float = math.nan  # the variance of an average bar


class _Constants(Record):
    kernel: int
    continuous_time: bool
    blank_row: Annotated[Any, ROW]


@entry
def estimate(state: Model, constants: _Constants, series: Shared, step: Step) -> None:
    bar, move, row = step.bar, step.move, series.row
    if not step.has_move:
        return
    if move.stalled:
        if series.has_row:
            row.time, row.dated, row.history, row.move = bar.time, bar.dated, bar.history, math.nan
            row.price, row.log_return = bar.price, 0.0
            step.has_row = True
            step.skew = series.skew
            step.ahead = row.next_variance / state.forecast
            step.period = period_of(pace_of(step), market_of(step), bar.dated, bar.time)
        return
    if bar.left and not (bar.length >= DAY and abs(move.log_return) > _LEAST_LOOK_MOVE * move.sigma):
        return
    variance_per_year = pace_of(step).variance_per_year
    state.step = state.step or 1 / variance_per_year
    # An average bar, in the filter's steps. Only a model whose parameters are per year needs its true length.
    stretch = 1 / (variance_per_year * state.step) if constants.continuous_time else 1.0
    step.annualiser = 1.0 if constants.continuous_time else math.sqrt(state.step / (1 / variance_per_year))
    steps = min(move.bars, LONGEST_STEP)
    scale = math.sqrt(move.factor * move.bars / steps)  # which takes the time-of-day pattern out of the return
    step.observation.log_return, step.observation.bars = move.log_return / scale, steps * stretch
    if bar.left:
        step.has_look_estimate = ask(step, _TRY_LOOK)
    elif _step_compiled(state, constants, series, step) or ask(step, _STEP):
        step.previous_forecast = state.forecast
        state.forecast = series.forecast = step.estimate.next_variance * stretch
        _make_row(constants, series, step, scale, stretch)


@shared
def _step_compiled(state: Model, constants: _Constants, series: Shared, step: Step) -> bool:
    handle = record_at(step.handle, Handle)
    inputs = carray(pointer(address_of(step.observation)), (1, columns.OBSERVATION_WIDTH), np.float64)
    outputs = carray(pointer(address_of(step.estimate)), (1, columns.ESTIMATE_WIDTH), np.float64)
    if not (handle.model and call(constants.kernel, (handle.model, state.step, inputs, outputs), handle.model)):
        return False
    if handle.model_skew:
        series.skew = record_at(handle.model_skew, Number).value
    return True


@shared
def _make_row(constants: _Constants, series: Shared, step: Step, scale: float, stretch: float) -> None:
    """Fill in the series' row from the filter's estimate, with the time-of-day pattern put back."""
    bar, move, output, row = step.bar, step.move, step.estimate, series.row
    if series.has_row:
        step.previous_time = row.time
    copy_record(row, constants.blank_row)
    row.time, row.dated, row.history, row.price = bar.time, bar.dated, bar.history, bar.price
    row.absolute = market_of(step).absolute
    row.log_return, row.bars = move.log_return, move.bars
    row.move = move.log_return / math.sqrt(move.factor * move.bars)
    row.volatility = math.sqrt(output.variance) * step.annualiser
    row.volatility_low = output.volatility_low * step.annualiser
    row.volatility_high = output.volatility_high * step.annualiser
    row.next_variance = series.forecast * step.ahead
    to_next = math.sqrt(step.ahead * stretch)  # from the filter's step to the next bar, for a standard deviation
    row.value_at_risk, row.expected_shortfall = output.value_at_risk * to_next, output.expected_shortfall * to_next
    row.log_score, row.pit = output.log_score - math.log(scale), output.pit  # the Jacobian of dividing by `scale`
    row.sample_size, row.turbulence = output.sample_size, output.turbulence
    series.has_row = step.has_row = step.has_estimate = True
    series.period = step.period = period_of(pace_of(step), market_of(step), bar.dated, bar.time)
    step.skew = series.skew


class ModelStage(Stage[Model]):
    """This stage steps the filter, and fills in the step's `estimate` and the series' row."""

    name = MODEL
    kernel = staticmethod(estimate)

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        return [cls.kernel, *model_kernels(setup)[:1]]

    def configure(self, setup: Setup) -> None:
        kernels = model_kernels(setup)
        self.constants = _Constants(entry_of(kernels[0]) if kernels else 0, setup.settings.model.continuous_time)
        self.constants.as_array()["blank_row"] = BLANK_ROW
        self.needs_python = setup.settings.settings.model != "auto"

    def assist(self, series: Series, step: Step) -> None:
        model = series.objects.get(MODEL) or series.settings.filter(series.symbol, self.state(series).step)
        before = model.save() if step.request == _TRY_LOOK else None
        advance(model, _as_table(step.observation), _as_table(step.estimate))
        if before is not None:
            model.restore(before)
        hold_filter(series, model)

    def save(self, series: Series) -> Any:
        return series.objects[MODEL].save()

    def restore(self, series: Series, saved: Any) -> None:
        model = None
        state = self.state(series)
        if saved is not None:
            model = series.objects.get(MODEL) or series.settings.filter(series.symbol, state.step)
            model.restore(saved)
        hold_filter(series, model)
        series.shared.forecast = state.forecast

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        if "period" not in saved.get("series", {"period": 0}) and series.shared.has_row:
            series.shared.period = series.period_of(series.shared.row.time)

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> None:
        hold_filter(series, None)
        series.shared.forecast = math.nan

    def describe(self, series: Series, status: SymbolStatus) -> None:
        status.filter = series.objects.get(MODEL)


def _as_table(record: Any) -> Floats:
    return np.frombuffer(record)[None]


def model_kernels(setup: Setup) -> tuple[Any, ...]:
    return kernels_of(setup.settings.model)


def hold_filter(series: Series, model: Filter | None) -> None:
    """Call this whenever Python has used the series' filter, which may have moved its state."""
    handle = series.handles[series.handle]
    if model is None:
        series.objects.pop(MODEL, None)
        handle.model = 0
        return
    series.objects[MODEL] = model
    series.shared.skew = model.skew
    handle.model, handle.model_skew = compiled_form(model)
