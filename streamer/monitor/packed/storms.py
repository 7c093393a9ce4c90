"""A packed series' detectors: the twin of `detectors.storms`, for the default three."""

import math
from typing import Any

import numpy as np
from numba import carray

from detectors.storms import measures, watch
from detectors.storms.measures import WILD
from detectors.storms.peaks import DAYS, PRIOR_DAYS
from filters.intraday.layout import AGE, HOUR_MOVE, HOUR_SIZE, LOG_LONG_RUN, NORMAL, QUARTER_SIZE, STEPS
from filters.kernels.addresses import scratch
from filters.kernels.jit import kernel
from streamer.common.times import HOUR
from streamer.monitor.packed.lists import drop_first
from streamer.schema.packed import MEASURES

_STORM, _SURGE, _SWING, _HOUR_VARIANCE = range(MEASURES + 1)
_RECORD = MEASURES  # its place among a run's scores
_CALM_DAYS, _TYPICAL, _FLOOR, _GROWTH = np.array([measures.MEASURES[name][1:] for name in measures.DEFAULTS]).T.copy()


@kernel
def update(series: Any, rules: Any, coming_size: float, budget: float, suspect: bool, run: Any) -> bool:
    """Whether there is a reason to tell a person. If so, the run has its severity and its scores."""
    state, outlook, day_hours = series.storms, series.outlook, series.hours.day_length / HOUR
    size = outlook[HOUR_SIZE]
    if state.firing and not state.clock:
        state.told_at, state.told_size, state.peak_size = outlook[AGE], size, size
    _pass_time(series, outlook[AGE], day_hours, budget)
    if outlook[STEPS] <= watch.LEAST_STEPS:
        return False
    state.scores[_STORM], state.scores[_SWING] = size, outlook[HOUR_MOVE]
    state.scores[_SURGE], state.has_scores = math.sqrt(outlook[QUARTER_SIZE] * coming_size), True
    state.pressure = 0.0
    for measure in range(MEASURES):
        state.peaks_today[measure] = max(state.peaks_today[measure], state.scores[measure])
        state.pressure = max(state.pressure, state.scores[measure] / threshold(state, rules, measure))
    state.peaks_today[_HOUR_VARIANCE] = max(state.peaks_today[_HOUR_VARIANCE], size * size * outlook[NORMAL])
    age = state.clock - state.told_at
    if age <= watch.REST and size > state.peak_size:
        state.peak_size = size
    if suspect and state.clock < state.fooled_at + watch.DOUBTING_DAYS * day_hours:
        return False
    if (state.pressure >= 1 or size >= WILD) and _disturbs(series, rules, coming_size, run):
        return True
    if age >= watch.REST and state.pressure < 1 and (max(size, coming_size) < WILD or age > day_hours):
        state.firing = False
    return False


@kernel
def threshold(state: Any, rules: Any, measure: int) -> float:
    if rules.fixed[measure]:
        return float(rules.fixed[measure])
    learned = state.thresholds[measure] * (1 + watch.YOUTH / (watch.YOUTH + state.clock))
    return float(max(learned, _FLOOR[measure] * state.coarseness))


@kernel
def _pass_time(series: Any, clock: float, day_hours: float, budget: float) -> None:
    state = series.storms
    hours, state.clock = clock - state.clock, clock
    state.today += hours
    state.coarseness = math.sqrt(min(hours, 1.0) / watch.FINE_STEP)
    state.saved = min(state.saved + budget * hours / day_hours, max(watch.DAYS_SAVED * budget, watch.FIRST_SAVED))
    ends_day = state.today > day_hours * (1 + 1e-9)
    if ends_day:
        state.today %= day_hours
        _end_day(series, state.clock < 2 * day_hours)
    if ends_day or budget != state.budget:
        state.budget = budget
        for measure in range(MEASURES):
            state.thresholds[measure] = max(state.usual[measure] * math.pow(budget, -_GROWTH[measure]), _FLOOR[measure])


@kernel
def _end_day(series: Any, is_first: bool) -> None:
    state = series.storms
    for measure in range(MEASURES + 1):
        days = series.peaks[measure]
        if measure == _HOUR_VARIANCE or not is_first:
            if days.count == DAYS:
                drop_first(days, 1)
            days.items[days.count] = state.peaks_today[measure]
            days.count += 1
        state.peaks_today[measure] = 0.0
        if measure < MEASURES:
            state.usual[measure] = max(_passed_on(days, 1 - _CALM_DAYS[measure], _TYPICAL[measure]), _FLOOR[measure])


@kernel
def _passed_on(days: Any, share: float, typical: float) -> float:
    if not days.count:
        return typical
    ranked = carray(scratch(DAYS), DAYS, np.float64)
    for day in range(days.count):
        place = day
        while place and ranked[place - 1] > days.items[day]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = days.items[day]
    rank = (1 - share) * (days.count - 1)
    whole, part = int(rank), rank - int(rank)
    own = ranked[whole] * (1 - part) + ranked[min(whole + 1, days.count - 1)] * part
    return typical * math.pow(max(own / typical, 0.1), days.count / (days.count + PRIOR_DAYS))


@kernel
def _disturbs(series: Any, rules: Any, coming_size: float, run: Any) -> bool:
    state, outlook = series.storms, series.outlook
    size, age = outlook[HOUR_SIZE], state.clock - state.told_at
    usual_pressure = max(state.scores[_STORM] / state.usual[_STORM], state.scores[_SURGE] / state.usual[_SURGE])
    calm = math.sqrt(min(outlook[NORMAL] * math.exp(-outlook[LOG_LONG_RUN]), 1.0))
    lasting = usual_pressure >= watch.CRITICAL_PRESSURE and coming_size * calm >= watch.CRITICAL_SIZE
    run.critical = lasting or usual_pressure * calm >= watch.ALWAYS_CRITICAL_PRESSURE
    if age <= watch.REST * (1 + 1e-9):
        is_news = size >= watch.WORSE * state.told_size or (run.critical and not state.told_critical)
        run.critical = run.critical or state.told_critical
    else:
        is_news = size >= state.peak_size * math.exp((watch.REST - age) / watch.FADING)
    if not is_news:
        return False
    variance, earlier = size * size * outlook[NORMAL], _recent_peak(series.peaks[_HOUR_VARIANCE])
    short = max(watch.FIRST_SAVED - state.saved, 0.0)
    needed = (1 + watch.PRESSURE_A_NOTICE * short) / math.pow(calm, watch.CALM_POWER)
    affordable = state.pressure >= needed or run.critical or variance > earlier
    told = spent = budgeted = False
    for measure in range(MEASURES):
        is_fixed, mark = rules.fixed[measure] != 0, threshold(state, rules, measure)
        fires = state.scores[measure] >= mark and (affordable or is_fixed)
        run.scores[measure], run.thresholds[measure] = state.scores[measure], mark if fires else 0.0
        told, spent, budgeted = told or fires, spent or (fires and not is_fixed), budgeted or not is_fixed
    is_record = budgeted and usual_pressure >= watch.RECORD_PRESSURE and variance > earlier and not told
    run.scores[_RECORD], run.thresholds[_RECORD] = math.sqrt(variance / earlier) if earlier else size, is_record
    if not (told or is_record):
        return False
    if spent or is_record:
        state.saved = max(state.saved - 1, -watch.MOST_OWED)
    state.told_at, state.told_size, state.peak_size, state.told_critical = state.clock, size, size, run.critical
    state.firing = True
    return True


@kernel
def _recent_peak(days: Any) -> float:
    peak = 0.0 if days.count else math.inf
    for day in range(max(days.count - watch.RECORD_DAYS, 0), days.count):
        peak = max(peak, days.items[day])
    return peak
