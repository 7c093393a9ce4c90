"""What the intraday forecaster says after each step."""

import math
from typing import NamedTuple

from filters.intraday.layout import HORIZONS, LOG_LEVELS, LOG_LONG_RUN

_SPANS = HORIZONS.tolist()
_RETURN_DAYS = 20.0  # the time constant with which a forecast beyond the last horizon returns to the long run


class Outlook(NamedTuple):
    """A variance is that of an average hour: the time of day and the day of the week are taken out."""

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

    @property
    def ready(self) -> bool:
        """False while the forecaster warms up. The numbers are NaN until then."""
        return self.level > 0

    @property
    def mean(self) -> float:
        """The log of `level`, under the name by which detectors of beliefs read it."""
        return self.log_hour

    def level_over(self, hours: float, day_hours: float) -> float:
        """The variance expected over any horizon, interpolated in the logs of both."""
        shorter, before = 0.0, self[LOG_LEVELS]
        for (own_hours, days), level in zip(_SPANS, self[LOG_LEVELS:LOG_LONG_RUN], strict=True):
            longer = own_hours + days * day_hours
            if hours <= longer:
                share = math.log(hours / shorter) / math.log(longer / shorter) if shorter else 1.0
                return math.exp(before + share * (level - before))
            shorter, before = max(longer, shorter), level
        fading = _RETURN_DAYS * day_hours
        lasting = (shorter - fading * math.expm1((shorter - hours) / fading)) / hours
        return lasting * math.exp(before) + (1 - lasting) * math.exp(self.log_long_run)
