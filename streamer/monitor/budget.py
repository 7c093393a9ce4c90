"""How often a symbol may alert, as alerts per bar."""

import re
from dataclasses import dataclass
from typing import Self

from filters.kernels.jit import shared
from streamer.common.errors import InputError

_PERIODS = ("year", "month", "week", "day", "hour")
_IN_A_YEAR = {"year": 1, "month": 12, "week": 52}
_DAILY_DEFAULT = 2 / 252
_HIGHEST_DEFAULT = 1 / 60  # two a year would make every few monthly bars an event
_HIGHEST = 1 / 4

DEFAULT_COUNTS = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class AlertRate:
    """So many alerts in a period, as a user wrote it."""

    count: float
    period: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read 2/year or 0.5/day."""
        match = re.fullmatch(r"\s*([0-9]{0,9}\.?[0-9]{1,9})\s*(?:/|per)\s*([a-z]+)\s*", text.lower())
        periods = [period for period in _PERIODS if match and match[2] in (period, period.replace("month", "-")[0])]
        if not match or not periods or float(match[1]) == 0:
            raise InputError(
                f"an alert rate is a number above 0 per year, month, week, day or hour, such as 2/year, not {text!r}"
            )
        return cls(float(match[1]), periods[0])

    def counts(self) -> tuple[float, float, float]:
        """The alerts in a year, in a day and in an hour. Only one of them is not 0."""
        yearly = self.count * _IN_A_YEAR.get(self.period, 0)
        return yearly, self.count * (self.period == "day"), self.count * (self.period == "hour")


@shared
def alerts_per_bar(
    counts: tuple[float, float, float], bars_per_year: float, bars_per_day: float, bars_per_hour: float
) -> float:
    """What `AlertRate.counts` come to. A year and a day are the symbol's own, in trading time."""
    rate = counts[0] / bars_per_year + counts[1] / bars_per_day + counts[2] / bars_per_hour
    if rate:
        return min(rate, _HIGHEST)
    if bars_per_day == 1:
        return _DAILY_DEFAULT
    return min(1 / bars_per_day, _HIGHEST) if bars_per_day > 1 else min(2 / bars_per_year, _HIGHEST_DEFAULT)
