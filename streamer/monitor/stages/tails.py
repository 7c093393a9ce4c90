"""This stage fits a skewed Student-t to the next return's forecast, and gives its risk at the user's confidence."""

import math

from filters.columns import TAIL
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from filters.tails import ReturnShape, TailTable, matching_shape, tail_losses, tail_table
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import REVIEW, Forecast, Shared, Step, forecast_of
from streamer.schema.records import Row


class _Constants(Record):
    chance: float
    forecasts: int
    table: TailTable


@entry
def shape_next(state: Nothing, constants: _Constants, series: Shared, step: Step) -> None:
    row, next_bar = series.row, forecast_of(series, 0)
    # A row that has a shape may have been restated, and then no longer has the model's own figures.
    if not (step.has_estimate or (step.bar.left == REVIEW and series.has_row and not next_bar.variance > 0)):
        return
    for index in range(constants.forecasts):
        forecast = forecast_of(series, index)
        forecast.variance = forecast.freedom = forecast.skew = forecast.mean = math.nan
        forecast.value_at_risk = forecast.expected_shortfall = forecast.expected_variance = math.nan
    if not (row.next_variance > 0 and row.expected_shortfall > row.value_at_risk):
        return
    shape = matching_shape(constants.table, row.next_variance, row.value_at_risk, row.expected_shortfall, series.skew)
    keep_shape(next_bar, shape)
    if constants.chance != TAIL:
        step.usual_value_at_risk = row.value_at_risk
        row.value_at_risk, row.expected_shortfall = tail_losses(shape, constants.chance, False)
    next_bar.value_at_risk, next_bar.expected_shortfall = row.value_at_risk, row.expected_shortfall


@shared
def keep_shape(forecast: Forecast, shape: ReturnShape) -> None:
    forecast.variance, forecast.freedom, forecast.skew, forecast.mean = shape


def next_bar_shape(row: Row, skew: float) -> ReturnShape:
    """Return the shape of the return after a row with a forecast. Without `shapes`, use the model's own figures."""
    if row.shapes:
        return ReturnShape(*row.shapes[0])
    return ReturnShape.matching(row.next_variance, row.value_at_risk, row.expected_shortfall, skew)


class TailsStage(Stage[Nothing]):
    """This stage fills in the row's first forecast, and restates its value at risk at a confidence other than 99%."""

    name = "tails"
    kernel = staticmethod(shape_next)
    uses_scipy = True

    def configure(self, setup: Setup) -> None:
        self.constants = _Constants(setup.settings.chance, setup.settings.forecast_count, tail_table())
