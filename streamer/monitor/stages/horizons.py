"""From the models' forecasts to the variance and the risk over each horizon that the user asked for."""

import math

from filters.intraday.outlook import Outlook
from filters.intraday.tails import SHORTFALL_MULTIPLE, VALUE_AT_RISK_MULTIPLE
from streamer.market.intraday import Intraday
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step
from streamer.schema.symbol import NoState

_LONGEST_PATH = 1000  # bars; a forecast has settled by then


class HorizonsStage(Stage[NoState]):
    """Fills in a row's `horizons`: the variance, the value at risk and the expected shortfall of each in turn."""

    name = "horizons"
    schema = NoState

    def advance(self, step: Step) -> None:
        series, row, timeline = step.series, step.row, step.series.timeline
        if not series.settings.horizons or row is None or step.estimate is None or timeline is None:
            return
        figures: list[float] = []
        for horizon in series.settings.horizons:
            hours = timeline.hours_in(horizon.span)
            if step.outlook and isinstance(timeline, Intraday):
                variance = _intraday_variance(series, step.outlook, timeline, row.time, hours)
                deviation = math.sqrt(variance)
                figures += variance, VALUE_AT_RISK_MULTIPLE * deviation, SHORTFALL_MULTIPLE * deviation
            elif row.next_variance > 0 and not isinstance(timeline, Intraday):
                growth = _growth(series, hours / series.bar_hours())
                spread = math.sqrt(growth)
                figures += row.next_variance * growth, row.value_at_risk * spread, row.expected_shortfall * spread
        row.horizons = tuple(figures)


def _intraday_variance(series: Series, outlook: Outlook, timeline: Intraday, time: int, hours: float) -> float:
    """The forecaster's level, with the time of day, the nights and the days of the week put back."""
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
    return outlook.level_over(hours, day_hours) * sum(timeline.variance_ahead(time, hours)) * weekday_hours / hours


def _growth(series: Series, bars: float) -> float:
    """The variance of so many bars over that of the next one, by the model's own forecast."""
    if bars <= 1 or series.filter is None:
        return bars
    path = series.filter.forecast(min(math.ceil(bars), _LONGEST_PATH))
    return float((path.sum() + (bars - len(path)) * path[-1]) / path[0])
