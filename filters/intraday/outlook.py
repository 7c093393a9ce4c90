"""This module holds the intraday forecaster's output, and interpolates it to any horizon."""

import math

from filters.intraday.layout import HORIZONS
from filters.kernels.jit import shared
from filters.kernels.records import Record

_RETURN_DAYS = 20.0  # the time constant with which a forecast beyond the last horizon returns to the long run


class Outlook(Record):
    """An outlook is one step's output. Its variances are of an average hour, without the time of day or the weekday.

    Every field is zero while the forecaster warms up.
    """

    steps: float  # taken so far
    clock: float  # the hours that they span
    normal: float  # the variance of the last 10 days
    level: float  # the variance expected over the next hour
    quarter_size: float  # the volatility of the last 15 minutes, over the least that is normal for an alert
    hour_size: float  # the same for the last hour
    hour_move: float  # the size of its net move, in standard deviations of the calmer of normal and the long run
    weekday_factor: float  # today's variance over an average day's
    doubt: float  # the variance of the error in the log of `level`
    usual_mean: float  # the mean of the log of `level` over the last days
    usual_doubt: float  # its variance over those days, plus `doubt`
    log_ten_minutes: float  # the log variance expected over each of HORIZONS
    log_hour: float
    log_day: float
    log_week: float
    log_long_run: float


@shared
def level_over(outlook: Outlook, hours: float, day_hours: float) -> float:
    """Return the variance expected over any horizon, interpolated in the logs of both."""
    levels = outlook.log_ten_minutes, outlook.log_hour, outlook.log_day, outlook.log_week
    shorter, before = 0.0, levels[0]
    for horizon in range(len(levels)):
        longer = HORIZONS[horizon, 0] + HORIZONS[horizon, 1] * day_hours
        if hours <= longer:
            share = math.log(hours / shorter) / math.log(longer / shorter) if shorter else 1.0
            return math.exp(before + share * (levels[horizon] - before))
        shorter, before = max(longer, shorter), levels[horizon]
    fading = _RETURN_DAYS * day_hours
    lasting = (shorter - fading * math.expm1((shorter - hours) / fading)) / hours
    return lasting * math.exp(before) + (1 - lasting) * math.exp(outlook.log_long_run)
