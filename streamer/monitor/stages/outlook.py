"""From a leg of the path to what is expected next, and how that compares with normal."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from detectors.highs import Highs
from filters.intraday.forecaster import IntradayForecaster
from filters.intraday.outlook import Outlook
from filters.types import Floats
from streamer.common.times import DAY, HOUR
from streamer.market.intraday import Intraday
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Conditions, Leg, Series, Step, SymbolStatus
from streamer.schema.symbol import OutlookState

_NORMAL_BARS = 60  # the memory of normal on daily closes
SETTLING = 2 * HOUR  # a high this recent belongs to the present event
TYPICAL_GAP = 0.5  # of the mean variance of an opening gap, which a few nights of news make up


class SeriesOutlook:
    """What one series keeps of its past volatility."""

    __slots__ = ("bars", "forecaster", "highs", "latest", "log_normal")

    def __init__(self, series: Series, state: OutlookState) -> None:
        intraday = isinstance(series.timeline, Intraday)
        self.forecaster = IntradayForecaster(state.forecaster) if intraday else None
        self.highs = Highs(SETTLING, state.highs)
        self.latest = Outlook(*state.latest) if state.latest else None
        self.log_normal, self.bars = state.log_normal, state.bars


class OutlookStage(Stage[SeriesOutlook]):
    """Fills in a step's `conditions`, and the row's `hour_volatility`, `normal` and `times_normal`."""

    name = "outlook"
    schema = OutlookState

    def process(self, steps: Sequence[Step]) -> None:
        stepped, forecasters, observations = [], [], []
        for step in steps:
            try:
                if step.leg and (forecaster := self.states[step.series].forecaster):
                    observations.append(observation(step, step.leg))
                    stepped.append(step)
                    forecasters.append(forecaster)
            except Exception:
                self.pipeline.fail(self, step)
        if stepped:
            outlooks = IntradayForecaster.step_together(forecasters, np.array(observations))
            for step, outlook in zip(stepped, outlooks, strict=True):
                step.outlook = outlook if outlook.level > 0 else None
        Stage.process(self, steps)

    def advance(self, step: Step) -> None:
        series, row = step.series, step.row
        if step.leg is None:
            return
        state, timeline = self.states[series], series.timeline
        if isinstance(timeline, Intraday):
            series.forecaster, state.latest = state.forecaster, step.outlook
            now = step.conditions = step.outlook and _within_the_day(step, step.outlook, timeline, state)
        else:
            now = step.conditions = _from_closes(step, state)
        if row and now:
            row.normal, row.times_normal = now.normal, now.volatility / now.normal
            row.hour_volatility = now.volatility if step.outlook else math.nan

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        if (outlook := self.states[series].latest) and series.row and isinstance(series.timeline, Intraday):
            status.ahead = partial(_ahead, series, outlook, series.timeline, series.row.time)

    def save(self, series: Series) -> OutlookState:
        state = self.states[series]
        forecaster = state.forecaster.save() if state.forecaster else None
        latest = list(state.latest) if state.latest else None
        return OutlookState(forecaster, state.highs.save(), state.log_normal, state.bars, latest=latest)

    def restore(self, series: Series, saved: OutlookState) -> SeriesOutlook:
        state = SeriesOutlook(series, saved)
        if saved.kept_squares and series.timeline:
            if state.forecaster:
                state.forecaster.run(_kept_observations(series, saved))
            elif variance := sum(saved.kept_squares) / len(saved.kept_squares):
                state.log_normal, state.bars = math.log(variance / series.bar_years()) / 2, len(saved.kept_squares)
        return state


def observation(step: Step, leg: Leg) -> tuple[float, ...]:
    """The intraday forecaster's input; see `filters.intraday.layout`."""
    series, timeline = step.series, step.series.timeline
    assert isinstance(timeline, Intraday)
    # The return across an outage is scaled down to an hour, or else one of them would set the normal.
    kept = min(max(series.bar_length / HOUR, 1.0) / leg.hours, 1.0)
    hours, expected = leg.hours * kept, leg.expected * kept
    # A quiet time of day is held to an average one's standard: twice almost nothing is no storm.
    for_alerts = max(expected - (1 - TYPICAL_GAP) * leg.gap * kept, hours * _average_weight(timeline))
    weekday = timeline.weekday(step.bar.time)
    return leg.move * math.sqrt(kept), hours, expected, for_alerts, leg.inside, timeline.day_hours, weekday


def _average_weight(timeline: Intraday) -> float:
    """The variance of an hour, with its share of the nights', in average hours."""
    return timeline.state.variance_per_year / timeline.state.bars_per_year


def _within_the_day(step: Step, outlook: Outlook, timeline: Intraday, state: SeriesOutlook) -> Conditions:
    """The next hour of trading, without any night that falls in it."""
    time, ratio = step.bar.time, outlook.level / outlook.normal
    pattern = timeline.variance_ahead(time, 1.0)[0]
    annual = pattern * outlook.weekday_factor * timeline.state.variance_per_year * step.series.bar_length / HOUR
    coming = math.sqrt(ratio * outlook.weekday_factor * min(pattern / _average_weight(timeline), 1.0))
    state.highs.add(time, level := math.sqrt(outlook.level))
    return Conditions(level * math.sqrt(annual), math.sqrt(outlook.normal * annual), level, state.highs, coming)


def _ahead(series: Series, outlook: Outlook, timeline: Intraday, time: int, bars: int) -> list[tuple[float, float]]:
    length, day_hours, path = series.bar_hours(), timeline.day_hours, []
    for bar in range(1, bars + 1):
        time, hours = timeline.hours.next_bar(time), bar * length
        level = outlook.level_over(hours + 1, day_hours) * (hours + 1) - outlook.level_over(hours, day_hours) * hours
        annual = (
            timeline.variance_ahead(time, 1.0)[0] * outlook.weekday_factor * timeline.state.variance_per_year * length
        )
        path.append((math.sqrt(max(level, 0.0) * annual), math.sqrt(outlook.normal * annual)))
    return path


def _from_closes(step: Step, state: SeriesOutlook) -> Conditions | None:
    """Normal is the geometric mean of the model's volatility over the earlier bars."""
    estimate = step.estimate or step.look_estimate
    if estimate is None or not (volatility := estimate.volatility * step.annualiser) > 0:
        return None
    normal = math.exp(state.log_normal) if state.bars else volatility
    if step.estimate:
        state.bars += 1
        state.log_normal += (math.log(volatility) - state.log_normal) / min(state.bars, _NORMAL_BARS)
        state.highs.add(step.bar.time, volatility)
    return Conditions(volatility, normal, volatility, state.highs)


def _kept_observations(series: Series, saved: OutlookState) -> Floats:
    """Steps that stand in for the history of a state from before the forecaster.

    That state kept the squares of its last returns, and one mean variance for the day before them.
    """
    assert series.timeline is not None
    length, day_hours = series.bar_length / HOUR, series.timeline.day_hours
    earlier = min(max(series.bars - len(saved.kept_squares), 0) * length, DAY / HOUR) if saved.kept_variance else 0.0
    count = math.ceil(earlier / max(length, 0.25))
    hours = np.append(np.full(count, earlier / max(count, 1)), np.full(len(saved.kept_squares), length))
    squares = np.append(saved.kept_variance * hours[:count] / length, saved.kept_squares)
    moves = np.sqrt(squares) * np.random.default_rng(0).choice((-1, 1), len(squares))  # their signs were not kept
    return np.column_stack(np.broadcast_arrays(moves, hours, hours, hours, math.nan, day_hours, 0))
