"""These kernels take the intraday forecaster through one step, of any length."""

import math
from typing import Any

import numpy as np
from numba import carray

from filters.intraday import layout, scales
from filters.intraday.layout import (
    ALERT_WEIGHT,
    CAPPED_VARIANCE,
    CLOCK,
    FEATURES,
    HORIZONS,
    LOG_PRICE,
    MARKS_A_DAY,
    MINUTE,
    NEXT_HOUR,
    NORMAL_DAYS,
    SCALES,
    STATE,
    VARIANCE,
    WEIGHT,
)
from filters.intraday.marks import add_mark, totals_at
from filters.intraday.weekdays import learn_weekday
from filters.intraday.weights import WEIGHTS
from filters.kernels.addresses import pointer, scratch
from filters.kernels.jit import kernel
from filters.types import Floats

WARM_UP = 20  # steps
_BOUNCE_TIME = 2.5 * MINUTE  # a move that is taken back sooner than this is mostly bid-ask bounce
_MOST_RANGE_SHARE = 0.75  # the weight of the range in the variance of a very long bar
_RANGE_OVER_MOVE = 4.0  # a range's variance is capped at this times the squared move,
_RANGE_OVER_USUAL = 3.0  # plus this times the last day's variance
# A move is cut to the larger of these, which keeps the running totals precise in any units.
_LARGEST_MOVE = 5.0
_LARGEST_IN_USUAL_HOURS = 300.0
_MOST_NORMAL_HOURS = 250.0  # a jump adds no more to normal than this, or a split would hide every storm for days
_LEAST_TICKS = 2.0  # a normal hour moves the price at least this far
_LONGEST_DRIFT = 5 * MINUTE  # of one step; a few long bars are too few to show that the tick has grown
_LEARNING_RATE = 1e-3
_LARGEST_ERROR = 20.0  # the most that outcome / forecast counts for in learning
_LARGEST_CORRECTION = 0.5  # to any one of the shared weights
_FIRST_DOUBT = 0.5  # the starting error variance of the next hour's log variance
_DOUBT_MEMORY = 200  # hours


@kernel
def advance(address: int, observations: Floats, table: Floats) -> None:
    """Step the state at an address by each row, and fill that row of the table."""
    state = carray(pointer(address), 1, STATE)[0]
    features = carray(scratch(FEATURES), FEATURES, np.float64)
    logs = carray(scratch(FEATURES), len(SCALES), np.float64)
    for row in range(len(observations)):
        observation = observations[row]
        outlook = table[row]
        hours, day_hours = observation[layout.HOURS], observation[layout.DAY_HOURS]
        square, pending = measure(state, observation)
        if state.steps < WARM_UP or state.totals[VARIANCE] <= 0:
            continue
        start = scales.describe(state, square, pending, day_hours, logs, features)
        for horizon in range(len(HORIZONS)):
            outlook[layout.LOG_LEVELS + horizon] = _forecast(state, horizon, start, features, day_hours)
        level = outlook[layout.LOG_LEVELS + NEXT_HOUR]
        normal = state.normal = _normal(state, day_hours)
        _average_forecast(state, level, hours / min(state.totals[CLOCK], NORMAL_DAYS * day_hours / 2))
        outlook[layout.STEPS] = state.steps
        outlook[layout.AGE] = state.totals[CLOCK]
        outlook[layout.NORMAL] = normal
        outlook[layout.LEVEL] = math.exp(level)
        outlook[layout.QUARTER_SIZE] = _size(state, max(15 * MINUTE, min(hours, 1.0)), normal)
        outlook[layout.HOUR_SIZE] = _size(state, max(hours, 1.0), normal)
        outlook[layout.HOUR_MOVE] = _net_move(state, max(hours, 1.0), min(normal, scales.long_run(state)))
        outlook[layout.WEEKDAY_FACTOR] = math.exp(state.weekday_logs[int(state.weekday)])
        outlook[layout.DOUBT] = state.doubt
        outlook[layout.USUAL_MEAN] = state.usual_mean
        outlook[layout.USUAL_DOUBT] = state.usual_spread + state.doubt
        outlook[layout.LOG_LONG_RUN] = math.log(scales.long_run(state))


@kernel
def measure(state: Any, observation: Floats) -> tuple[float, float]:
    """Add a step to the totals and averages. Return the spot variance per hour, and the hours it is still to count.

    Variance is a realised kernel (Barndorff-Nielsen and others, 2008) with exponential weights: each move adds its
    square and twice its product with the fading sum of those before. So bounce cancels, whatever the length of a bar.
    """
    move = observation[layout.MOVE]
    if abs(move) > _LARGEST_MOVE:
        usual = scales.last_day(state) if state.steps else 0.0
        largest = max(_LARGEST_MOVE, _LARGEST_IN_USUAL_HOURS * math.sqrt(max(usual, 0.0)))
        move = math.copysign(min(abs(move), largest), move)
    hours = observation[layout.HOURS]
    day_hours = observation[layout.DAY_HOURS]
    inside = observation[layout.INSIDE]
    weekday_factor = math.exp(state.weekday_logs[int(observation[layout.WEEKDAY])])
    weight = observation[layout.EXPECTED] * weekday_factor
    totals = state.totals
    state.steps += 1
    totals[CLOCK] += hours
    fading_time = min(_BOUNCE_TIME, totals[CLOCK] / 30)  # shorter at first, or the first minutes would be one sample
    decay = math.exp(-hours / fading_time)
    earlier = decay * state.recent_move
    state.recent_move, state.recent_weight = earlier + move, decay * decay * state.recent_weight + weight
    # The close of a long bar hides most of what happened in it, so there the range is the better measure.
    # A high or low may be a bad print, so it counts only as far as the close and the last day make likely.
    hidden = 0.0
    if inside > 0:
        inside = min(inside, _RANGE_OVER_MOVE * move * move + _RANGE_OVER_USUAL * scales.last_day(state) * weight)
        hidden = _MOST_RANGE_SHARE * max(1 - 6 * _BOUNCE_TIME / hours, 0.0) * (inside - move * move)
    totals[VARIANCE] += move * (move + 2 * earlier) + hidden
    totals[LOG_PRICE] += move
    totals[WEIGHT] += weight
    totals[ALERT_WEIGHT] += observation[layout.EXPECTED_FOR_ALERTS]
    square = max(state.recent_move**2 + hidden, 0.0) / state.recent_weight
    most = _MOST_NORMAL_HOURS * state.normal / max(hours, 2 * _BOUNCE_TIME) if state.normal else math.inf
    totals[CAPPED_VARIANCE] += min(square, most) * weight
    state.minute_count = add_mark(state.minutes, state.minute_count, totals, MINUTE)
    state.day_count = add_mark(state.days, state.day_count, totals, day_hours / MARKS_A_DAY)
    if move:  # the tick may grow, so its estimate drifts up until a smaller move comes
        drifted = state.smallest_move * (1 + min(hours, _LONGEST_DRIFT) / day_hours)
        state.smallest_move = min(drifted, abs(move)) if drifted else abs(move)
    ranged = (inside if inside > 0 else move * move) / weight
    scales.average_in(state, square, ranged, move / math.sqrt(weight * hours), hours, day_hours)
    learn_weekday(state, observation[layout.WEEKDAY], math.sqrt(square * weekday_factor), hours, day_hours)
    return square, decay * decay * fading_time / 2


@kernel
def _forecast(state: Any, horizon: int, start: float, features: Floats, day_hours: float) -> float:
    """Return the log variance of an average hour over a horizon. One forecast at a time is kept to learn from."""
    corrections = state.corrections[horizon]
    trial = state.trial_totals[horizon]
    totals = state.totals
    due = totals[CLOCK] - trial[CLOCK] >= scales.span(HORIZONS, horizon, day_hours) * (1 - 1e-6)
    if due and trial[CLOCK] > day_hours:  # before that, the slower scales and the time of day are unknown
        outcome = (totals[VARIANCE] - trial[VARIANCE]) / (totals[WEIGHT] - trial[WEIGHT])
        ratio = min(max(outcome * math.exp(-state.trial_level[horizon]), 0.01), _LARGEST_ERROR)
        rate = _LEARNING_RATE * min(scales.span(HORIZONS, horizon, day_hours), 1.0)
        for feature in range(FEATURES):  # a step down the gradient of QLIKE
            moved = corrections[feature] + rate * (ratio - 1) * state.trial_features[horizon, feature]
            corrections[feature] = min(max(moved, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)
        if horizon == NEXT_HOUR:
            state.doubt += (math.log(ratio) ** 2 / 2 - state.doubt) / _DOUBT_MEMORY
    level = start
    for feature in range(FEATURES):
        level += (WEIGHTS[horizon, feature] + corrections[feature]) * features[feature]
    if due:
        state.trial_level[horizon] = level
        for column in range(len(totals)):
            trial[column] = totals[column]
        for feature in range(FEATURES):
            state.trial_features[horizon, feature] = features[feature]
    return level


@kernel
def _normal(state: Any, day_hours: float) -> float:
    """Return the variance of an average hour over the last days. The latest hour is left out, as it may be a storm."""
    totals = state.totals
    end = totals[CLOCK] - min(1.0, totals[CLOCK] / 4)
    start = end - NORMAL_DAYS * day_hours
    at_end = totals_at(state.minutes, state.minute_count, totals, end, CAPPED_VARIANCE, WEIGHT)
    at_start = totals_at(state.days, state.day_count, totals, start, CAPPED_VARIANCE, WEIGHT)
    variance, weight = at_end[0] - at_start[0], at_end[1] - at_start[1]
    return float(max(variance / weight if weight > 0 else 0.0, (_LEAST_TICKS * state.smallest_move) ** 2))


@kernel
def _size(state: Any, hours: float, normal: float) -> float:
    """Return the volatility of the last `hours` over their normal. Time before the first step counts as still."""
    variance, weight = _since(state, hours, VARIANCE)
    return math.sqrt(max(variance, 0.0) / (weight * normal))


@kernel
def _net_move(state: Any, hours: float, normal: float) -> float:
    least = max(normal, (_LEAST_TICKS * state.smallest_move) ** 2)
    move, weight = _since(state, hours, LOG_PRICE)
    return abs(move) / math.sqrt(weight * least)


@kernel
def _since(state: Any, hours: float, column: int) -> tuple[float, float]:
    """Return what a running total has gained in the last `hours`, and their weight for alerts."""
    totals = state.totals
    then, weight = totals_at(state.minutes, state.minute_count, totals, totals[CLOCK] - hours, column, ALERT_WEIGHT)
    return totals[column] - then, max(totals[ALERT_WEIGHT] - weight, hours)


@kernel
def _average_forecast(state: Any, level: float, share: float) -> None:
    """Update the exponentially weighted mean and variance of the next hour's log forecast, with gain `share`."""
    if not state.doubt:
        state.doubt = _FIRST_DOUBT
        state.usual_mean = level
    shift = level - state.usual_mean
    share = min(share, 1.0)
    state.usual_mean += share * shift
    state.usual_spread = (1 - share) * (state.usual_spread + share * shift * shift)
