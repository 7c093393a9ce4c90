"""These kernels keep EWMAs on each time scale, and make the regression's features from them. `weights` lists those."""

import math
from typing import Any

from filters.intraday.layout import CLOCK, RANGE, SCALES, SIZE, SQUARE, TREND
from filters.kernels.jit import kernel
from filters.types import Floats

_HALF_HOUR, _THREE_HOURS, _DAY, _WEEK, _MONTHS = range(1, len(SCALES))
_LEAST_SHARE = 0.03  # of the week's variance, added before taking a log, so that a dead minute is no outlier
_TINY = 1e-40


@kernel
def span(spans: Floats, row: int, day_hours: float) -> float:
    """Return a row of SCALES or HORIZONS, in hours."""
    return float(spans[row, 0] + spans[row, 1] * day_hours)


@kernel
def average_in(state: Any, square: float, ranged: float, trend: float, hours: float, day_hours: float) -> None:
    """Update the EWMAs with rates that held for `hours`. A scale longer than the history holds the plain mean."""
    for scale in range(len(SCALES)):
        share = max(-math.expm1(-hours / span(SCALES, scale, day_hours)), hours / state.totals[CLOCK])
        averages = state.averages[scale]
        averages[SIZE] += share * (math.sqrt(square) - averages[SIZE])
        averages[SQUARE] += share * (square - averages[SQUARE])
        averages[RANGE] += share * (math.sqrt(ranged) - averages[RANGE])
        averages[TREND] += share * (trend - averages[TREND])


@kernel
def describe(state: Any, square: float, pending: float, day_hours: float, logs: Floats, features: Floats) -> float:
    """Fill in `features`, and return the log variance from which the regression starts. `logs` is scratch space.

    The latest moves are counted ahead, as `square` for `pending` more hours, so that a jump on one-second bars shows
    at once. The constants 0.7, 0.8 and 0.5 centre the features near 0, so that one learning rate suits them all.
    """
    averages = state.averages
    scales = len(SCALES)
    least = _LEAST_SHARE * averages[_WEEK, SIZE] ** 2 + _TINY
    range_bias = (averages[_WEEK, RANGE] ** 2 + _TINY) / (averages[_WEEK, SIZE] ** 2 + _TINY)
    features[0] = 1.0
    for scale in range(scales):
        length = span(SCALES, scale, day_hours)
        share = pending / (min(length, state.totals[CLOCK]) + pending)
        size = averages[scale, SIZE] + share * (math.sqrt(square) - averages[scale, SIZE])
        mean_square = averages[scale, SQUARE] + share * (square - averages[scale, SQUARE])
        logs[scale] = math.log(size * size + least)
        if scale:  # how much wilder each scale is than the next
            features[scale] = logs[scale - 1] - logs[scale]
        features[scales + scale] = math.log(mean_square + 2 * least) - logs[scale] - 0.7  # how jumpy it is
        if scale <= _THREE_HOURS:  # what ranges say beyond closes
            ranged = averages[scale, RANGE] ** 2 / range_bias
            features[12 + scale] = math.log((ranged + least) / (averages[scale, SIZE] ** 2 + least))
        if scale in (_HALF_HOUR, _DAY):  # the net move in standard deviations, and its size
            net = averages[scale, TREND] * math.sqrt(2 * length / (mean_square + least))
            net = min(max(net, -4.0), 4.0)
            features[14 + scale], features[15 + scale] = net, abs(net) - 0.8
    features[19] = abs(logs[0] - logs[_WEEK]) - 0.5  # extremes are the least lasting
    features[20] = abs(logs[_THREE_HOURS] - logs[_WEEK]) - 0.5
    return float((logs[_HALF_HOUR] + logs[_THREE_HOURS] + logs[_DAY] + logs[_WEEK]) / 4 + math.log(2))


@kernel
def last_day(state: Any) -> float:
    """Return the mean variance of the last day."""
    return float(state.averages[_DAY, SQUARE])


@kernel
def long_run(state: Any) -> float:
    """Return the mean variance of the last months."""
    return float(state.averages[_MONTHS, SQUARE] + _TINY)
