"""On intraday bars, this stage alerts when the last minutes or the last hour are large against the market's normal.

A "size" is volatility over its normal. "Pressure" is the highest ratio of a detector's strength to its threshold.
A threshold is a quantile of the detector's daily peaks, whatever alerts were sent. The budget is a token bucket.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numba import carray

from detectors import RecentBars
from detectors.catalogue import create
from detectors.sizes import Surge, surge
from filters.kernels.addresses import address_of, call, local_record, scratch
from filters.kernels.jit import entry, shared
from filters.kernels.records import BoundedList, Record, Table, item_of, next_index, part_of, table_of
from streamer.common.times import HOUR
from streamer.market.turbulence import TURBULENT
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup
from streamer.monitor.engine.step import Shared, Step, add_reason, ask, is_unsent, pace_of
from streamer.monitor.settings.budget import Allowance, alerts_per_bar
from streamer.monitor.stages.detecting.scoring import ScoringStage, detector_kernels, kernel_address, price_bar
from streamer.monitor.stages.outlook import LEAST_STEPS
from streamer.monitor.stages.path import is_rounding

_SIZES = ("storm", "surge")  # these also say what is critical and what is a record, even if they were not chosen
_LEAST_SURGE = Surge.storm_scale.floor
_DAYS = 60  # of peaks; a storm counts once however long it lasts, so one crisis moves a threshold little
_PRIOR_DAYS = 5  # a detector's typical threshold counts as much as this many days of the market's own
_WARM_UP_HOURS = 6.0  # normal is a guess at first, so thresholds start doubled, and fall to 1.5 times in this long
_FINE_STEP = 0.25  # hours; an hour of longer steps has so few returns that chance alone would pass the floors
_REST = 1.0  # hours of cooldown after a notice; another then needs `_ESCALATION` times its size, or to turn critical
_ESCALATION = 2.0
_PEAK_DECAY_HOURS = 2.0  # later, a notice needs the last storm's peak size, which decays with this time constant
_DAYS_SAVED = 14  # Storms come in clusters, so the budget of this many days can be saved up.
_FIRST_TOKENS = 4.0  # A series starts with this many notices in hand, and can always save as many.
_MOST_OWED = 4.0  # tokens
_PRESSURE_A_TOKEN = 0.06  # a notice needs this much more pressure for each token that the bucket is short of four
_CALM_POWER = 0.15  # if normal is calmer than the last months, the pressure needed grows by this power of their ratio
_RECORD_DAYS = 20  # an hour whose variance is the highest in this many days is a record
_RECORD_PRESSURE = 1.25  # a record alerts from this pressure, taken at one alert a day, whatever the budget
_DOUBTING_DAYS = 5  # after a bad print raised a notice, suspect closes raise none for this long
_CRITICAL_PRESSURE = 2.0  # a notice is critical from this pressure, taken at one alert a day, with `_CRITICAL_SIZE`
_CRITICAL_SIZE = 3.0  # the size that must also be forecast for the next hour
# This pressure is critical whatever the forecast, since a share's largest events are gaps that calm hours often follow.
_ALWAYS_CRITICAL_PRESSURE = 3.0
_NEVER = -1e9  # as a clock


class DailyPeaks(Record):
    """This record holds the highest value of today, and that of each of the last days."""

    today: float
    days: Annotated[BoundedList[float], _DAYS]


class Measure(Record):
    """This record holds one detector's state. Its first two fields are those of a `Strength`."""

    strength: float = math.nan
    threshold: float = math.nan
    usual: float  # the threshold at one alert a day, or 0 if that is still to be worked out
    budgeted: float  # the same at the budget
    peaks: DailyPeaks


class Storms(Record):
    """This is the stage's state. A `Measure` for each detector follows it. Clocks are in hours of trading."""

    clock: float
    today: float  # the hours since the last day of peaks ended
    fooled_at: float = _NEVER  # the clock when a bad print last raised a notice
    tokens: float = _FIRST_TOKENS  # the notices that the budget allows now
    told_at: float = _NEVER  # the clock at the latest notice, and the hour's size then
    told_size: float
    peak_size: float  # the largest size in the cooldown after that notice
    pressure: float
    budget: float = math.nan  # alerts a day
    told_critical: bool
    firing: bool
    hour_peaks: DailyPeaks  # of the last hour's variance itself, not of its size against normal


class _DetectorTuning(Record):
    kernel: int
    fixed: float  # the threshold, or 0 if it follows the budget
    is_size: bool
    calm_days: float  # the rest is a `StormScale`
    typical: float
    floor: float
    growth: float
    needs_size: bool


class _Constants(Record):
    detectors: Table
    chosen: int  # so many of them come first, and may fire
    allowance: Allowance
    needs_python: bool


@entry
def watch_storms(state: Storms, constants: _Constants, series: Shared, step: Step) -> None:
    if not step.has_leg:
        return
    if is_unsent(series, step):
        state.firing = False
        state.told_at = _NEVER
    if step.outlook.level > 0:
        _judge(state, constants, series, step)
    step.finding.pressure = max(step.finding.pressure, state.pressure)
    step.finding.holds |= state.firing


@shared
def _judge(state: Storms, constants: _Constants, series: Shared, step: Step) -> None:
    outlook = step.outlook
    pace = pace_of(step)
    size = step.outlook.hour_size
    day_hours = pace.day_length / HOUR
    if state.firing and not state.clock:  # it has taken over an open alert, which counts as told now
        state.told_at, state.told_size, state.peak_size = outlook.clock, size, size
    coarseness = math.sqrt(min(outlook.clock - state.clock, 1.0) / _FINE_STEP)
    alerts_a_day = alerts_per_bar(constants.allowance, pace) * pace.bars_per_day
    _advance_clock(state, constants, outlook.clock, day_hours, alerts_a_day)
    if outlook.steps <= LEAST_STEPS or not _score_detectors(state, constants, step, coarseness):
        return
    state.hour_peaks.today = max(state.hour_peaks.today, size * size * outlook.normal)
    age = state.clock - state.told_at
    if age <= _REST and size > state.peak_size:
        state.peak_size = size
    # For some days after a bad print, a close that may be another waits for the next step.
    if step.move.suspect and not step.bar.left and state.clock < state.fooled_at + _DOUBTING_DAYS * day_hours:
        return
    is_large = state.pressure >= 1 or size >= TURBULENT
    if is_large and not is_rounding(series, step) and _try_notice(state, constants, step):
        return
    if age >= _REST and state.pressure < 1 and (max(size, step.conditions.coming_size) < TURBULENT or age > day_hours):
        state.firing = False


@shared
def _score_detectors(state: Storms, constants: _Constants, step: Step, coarseness: float) -> bool:
    recent = local_record(RecentBars)
    _describe_hour(recent, step)
    if constants.needs_python and not ask(step, 1):
        return False
    is_large = recent.hour_size >= TURBULENT or surge(recent) >= _LEAST_SURGE
    state.pressure = 0.0
    for index in range(constants.detectors.count):
        tuning, measure = item_of(constants.detectors, index, _DetectorTuning), part_of(state, index, Measure)
        if tuning.needs_size and not is_large:
            measure.strength = 0.0
        elif tuning.kernel:
            measure.strength = call(tuning.kernel, (address_of(recent),), measure.strength)
        measure.peaks.today = max(measure.peaks.today, measure.strength)
        raised_while_young = measure.budgeted * (1 + _WARM_UP_HOURS / (_WARM_UP_HOURS + state.clock))
        measure.threshold = tuning.fixed or max(raised_while_young, tuning.floor * coarseness)
        if index < constants.chosen:
            state.pressure = max(state.pressure, measure.strength / measure.threshold)
    return True


@shared
def _describe_hour(recent: RecentBars, step: Step) -> None:
    """Fill in the fields that a detector with a `storm_scale` may read."""
    outlook = step.outlook
    recent.quarter_size, recent.hour_size, recent.hour_move = outlook.quarter_size, outlook.hour_size, outlook.hour_move
    recent.coming_size = step.conditions.coming_size
    recent.mean, recent.doubt = outlook.log_hour, outlook.doubt
    recent.usual_mean, recent.usual_doubt = outlook.usual_mean, outlook.usual_doubt


@shared
def _advance_clock(state: Storms, constants: _Constants, clock: float, day_hours: float, budget: float) -> None:
    hours = clock - state.clock
    state.clock = clock
    state.today += hours
    state.tokens = min(state.tokens + budget * hours / day_hours, max(_DAYS_SAVED * budget, _FIRST_TOKENS))
    ends_day = state.today > day_hours * (1 + 1e-9)
    if ends_day:
        state.today %= day_hours
        _end_day(state.hour_peaks, True)
    for index in range(constants.detectors.count):
        tuning, measure = item_of(constants.detectors, index, _DetectorTuning), part_of(state, index, Measure)
        if ends_day:
            _end_day(measure.peaks, clock >= 2 * day_hours)  # the first day's sizes rest on a few hours of normal
        if ends_day or budget != state.budget or not measure.usual:
            measure.usual = max(_shrunk_quantile(measure.peaks, tuning.calm_days, tuning.typical), tuning.floor)
            measure.budgeted = max(measure.usual * math.pow(budget, -tuning.growth), tuning.floor)
    state.budget = budget


@shared
def _end_day(peaks: DailyPeaks, counts: bool) -> None:
    if counts:
        peaks.days.items[next_index(peaks.days)] = peaks.today
    peaks.today = 0.0


@shared
def _shrunk_quantile(peaks: DailyPeaks, share: float, typical: float) -> float:
    """Return the `share` quantile of the daily peaks, shrunk in logs towards `typical` while the days are few."""
    days = peaks.days
    ranked = carray(scratch(_DAYS), _DAYS, np.float64)
    if not days.count:
        return typical
    for day in range(days.count):  # an insertion sort
        place = day
        while place and ranked[place - 1] > days.items[day]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = days.items[day]
    whole, fraction = divmod(share * (days.count - 1), 1.0)
    quantile = ranked[int(whole)] * (1 - fraction) + ranked[min(int(whole) + 1, days.count - 1)] * fraction
    return typical * math.pow(max(quantile / typical, 0.1), days.count / (days.count + _PRIOR_DAYS))


@shared
def _try_notice(state: Storms, constants: _Constants, step: Step) -> bool:
    """If a notice is due, add its reasons to the step's finding, spend a token where one is owed, and return True."""
    outlook, size = step.outlook, step.outlook.hour_size
    age = state.clock - state.told_at
    usual_pressure = 0.0
    for index in range(constants.detectors.count):
        if item_of(constants.detectors, index, _DetectorTuning).is_size:
            measure = part_of(state, index, Measure)
            usual_pressure = max(usual_pressure, measure.strength / measure.usual)
    # After days of unusual calm, a small move is many times normal. This ratio to the last months discounts it.
    calm_ratio = math.sqrt(min(outlook.normal * math.exp(-outlook.log_long_run), 1.0))
    lasting = usual_pressure >= _CRITICAL_PRESSURE and step.conditions.coming_size * calm_ratio >= _CRITICAL_SIZE
    critical = lasting or usual_pressure * calm_ratio >= _ALWAYS_CRITICAL_PRESSURE
    if age <= _REST * (1 + 1e-9):
        is_new_storm = size >= _ESCALATION * state.told_size or (critical and not state.told_critical)
        critical = critical or state.told_critical  # the storm itself may have raised the level of the last months
    else:
        is_new_storm = size >= state.peak_size * math.exp((_REST - age) / _PEAK_DECAY_HOURS)
    if not is_new_storm:
        return False
    variance = size * size * outlook.normal
    record = _recent_peak(state.hour_peaks)
    needed = (1 + _PRESSURE_A_TOKEN * max(_FIRST_TOKENS - state.tokens, 0.0)) / math.pow(calm_ratio, _CALM_POWER)
    affordable = state.pressure >= needed or critical or variance > record
    told = spent = budgeted = False
    for index in range(constants.chosen):
        is_fixed = item_of(constants.detectors, index, _DetectorTuning).fixed != 0
        measure = part_of(state, index, Measure)
        budgeted = budgeted or not is_fixed
        if measure.strength >= measure.threshold and (affordable or is_fixed):
            add_reason(step, index, measure.strength, measure.threshold)
            told = True
            spent = spent or not is_fixed
    if not told and budgeted and usual_pressure >= _RECORD_PRESSURE and variance > record:
        add_reason(step, constants.chosen, math.sqrt(variance / record) if record else size, 1.0)
        told = spent = True
    if spent:
        state.tokens = max(state.tokens - 1, -_MOST_OWED)
    if told:
        state.told_at, state.told_size, state.peak_size, state.told_critical = state.clock, size, size, critical
        state.firing = True
        step.finding.is_critical |= critical
    return told


@shared
def _recent_peak(peaks: DailyPeaks) -> float:
    peak = 0.0 if peaks.days.count else math.inf
    for day in range(max(peaks.days.count - _RECORD_DAYS, 0), peaks.days.count):
        peak = max(peak, peaks.days.items[day])
    return peak


class StormsStage(ScoringStage[Storms]):
    """This stage runs the detectors that have a `storm_scale`. One with a fixed threshold is outside the budget."""

    name = "storms"
    kernel = staticmethod(watch_storms)
    rule = "record"

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        return [cls.kernel, *detector_kernels(setup, _names(setup))]

    def configure(self, setup: Setup) -> None:
        choice = setup.detectors[1]
        assert choice is not None
        detectors = {name: create(name, setup.settings.own.detectors) for name in _names(setup)}
        constants = []
        self.hold({name: detectors[name] for name in choice.names})
        for name, detector in detectors.items():
            assert detector.storm_scale is not None
            fixed = detector.strength_of(choice.thresholds[name]) if name in choice.thresholds else 0.0
            constants.append(_DetectorTuning(kernel_address(detector), fixed, name in _SIZES, *detector.storm_scale))
        self.parts = {name: Measure() for name in detectors}
        self.constants = _Constants(table_of(constants), len(choice.names), self.allowance(), self.needs_python)

    def assist(self, series: Series, step: Step) -> None:
        recent = RecentBars()
        _describe_hour(recent, step)
        recent.bar = price_bar(series, step)
        for index, detector in self.in_python(series).items():
            part_of(self.state(series), index, Measure).strength = detector.strength(recent)

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        if self.name not in saved and "watch" not in series.plan.by_name and "watch" in saved:
            self.state(series).firing = bool((saved["watch"]["watch"]["episode"] or {}).get("is_open"))

    def rewind(self, series: Series, step: Step, saved: Any, undone: Storms) -> None:
        """Any alert was already sent, so it still counts against the budget."""
        self.restore(series, saved)
        state = self.state(series)
        state.tokens = undone.tokens
        if undone.told_at != state.told_at:
            state.fooled_at = undone.told_at


def _names(setup: Setup) -> list[str]:
    choice = setup.detectors[1]
    return list(dict.fromkeys([*(choice.names if choice else ()), *_SIZES]))
