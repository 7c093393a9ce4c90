"""From the forecasts to the shape of the coming returns, and their risk at the user's confidence and horizons."""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from filters.columns import TAIL
from filters.intraday.outlook import Outlook
from filters.tails import ReturnShape
from filters.term import VarianceDynamics
from streamer.market.intraday import Intraday
from streamer.monitor.pipeline import Stage
from streamer.monitor.rules import Horizon
from streamer.monitor.series import Series, Step
from streamer.schema.records import Row
from streamer.schema.symbol import RiskState

_LONGEST_PATH = 1300  # bars; a forecast has settled by then
_INTRADAY_FREEDOM = 4.0  # the degrees of freedom of a return over any intraday horizon
_IMPLIED_KEPT = 0.97  # of what implied volatility adds to the log forecast, from one bar to the next


class RiskStage(Stage[VarianceDynamics]):
    """Fills in a row's `shapes` and `horizons`, and restates its value at risk at a confidence other than 99%."""

    name = "risk"
    schema = RiskState

    def advance(self, step: Step) -> None:
        series, row = step.series, step.row
        if row is None or step.estimate is None or not row.next_variance > 0:
            return
        settings, dynamics = series.settings, self.states[series]
        if series.row and series.forecast_before > 0 and not isinstance(series.timeline, Intraday):
            dynamics.learn(row.move / math.sqrt(series.forecast_before), series.forecast_before, series.forecast)
        series.dynamics = dynamics
        if not (settings.needs_shapes and row.expected_shortfall > row.value_at_risk):
            return
        first = next_bar_shape(series, row)
        later = list(horizon_shapes(series, row, first, step.outlook, settings.horizons))
        row.shapes = tuple(map(tuple, (first, *later)))  # type: ignore[arg-type]
        row.horizons = tuple(figure for shape in later for figure in (shape.variance, *shape.losses(settings.chance)))
        if settings.chance != TAIL:
            row.value_at_risk, row.expected_shortfall = first.losses(settings.chance)

    def is_blank(self, state: VarianceDynamics) -> bool:
        return not state.bars

    def save(self, series: Series) -> RiskState:
        return RiskState(**{name: getattr(self.states[series], name) for name in RiskState.__struct_fields__})

    def start(self, series: Series) -> VarianceDynamics:
        return VarianceDynamics()

    def restore(self, series: Series, saved: RiskState) -> VarianceDynamics:
        return VarianceDynamics(**msgspec.structs.asdict(saved))


def next_bar_shape(series: Series, row: Row) -> ReturnShape:
    """Of the return after a row that has a forecast. One without `shapes` still has the model's own figures."""
    if row.shapes:
        return ReturnShape(*row.shapes[0])
    skew = series.filter.skew if series.filter else 0.0
    return ReturnShape.matching(row.next_variance, row.value_at_risk, row.expected_shortfall, skew)


def horizon_shapes(
    series: Series, row: Row, first: ReturnShape, outlook: Outlook | None, horizons: Sequence[Horizon]
) -> Iterator[ReturnShape]:
    """Of the return over each horizon after the series' latest row. None while an intraday forecaster warms up."""
    timeline = series.timeline
    assert timeline is not None
    spans = [timeline.hours_in(horizon.span, horizon.in_weeks) for horizon in horizons]
    if not isinstance(timeline, Intraday):
        yield from _shapes_over(series, first, [hours / series.bar_hours() for hours in spans])
    elif outlook:
        for hours in spans:
            yield ReturnShape(_intraday_variance(series, outlook, timeline, row.time, hours), _INTRADAY_FREEDOM)


def _shapes_over(series: Series, first: ReturnShape, spans: list[float]) -> Iterator[ReturnShape]:
    """Over so many bars each, by the model's own forecast, with the scheduled news that falls in them."""
    if not spans or series.filter is None:
        return
    path = series.filter.forecast(min(math.ceil(max(spans)), _LONGEST_PATH))
    path *= series.forecast / path[0]
    if series.implied_scale != 1:
        path *= series.implied_scale ** (_IMPLIED_KEPT ** np.arange(len(path)))
    summed = np.cumsum(path).tolist()
    for bars in spans:
        if bars <= 1:
            yield first._replace(variance=first.variance * bars)
            continue
        last = min(math.ceil(bars), len(path))
        variance = summed[last - 1] + (bars - last) * float(path[last - 1])
        news = series.news_within(bars * series.bar_hours()) / series.bar_hours()
        yield series.dynamics.shape_over(bars, variance * (1 + news / bars), first)


def _intraday_variance(series: Series, outlook: Outlook, timeline: Intraday, time: int, hours: float) -> float:
    """The forecaster's level, with the time of day, the nights, the days of the week and the news put back."""
    assert series.forecaster is not None
    day_hours = timeline.day_hours
    today = min(timeline.hours_left_today(time), hours)
    weekday_hours, left = today * outlook.weekday_factor, hours - today
    if left > 0:
        factors, weekday = series.forecaster.weekday_factors(), timeline.weekday(time)
        coming = [factor for factor in factors[weekday + 1 :] + factors[: weekday + 1] if factor] or [1.0]
        weeks, left = divmod(left, day_hours * len(coming))
        weekday_hours += weeks * day_hours * sum(coming)
        weekday_hours += sum(min(max(left - day * day_hours, 0), day_hours) * f for day, f in enumerate(coming))
    usual = sum(timeline.variance_ahead(time, hours)) * weekday_hours / hours
    return outlook.level_over(hours, day_hours) * usual + outlook.normal * series.news_within(hours)
