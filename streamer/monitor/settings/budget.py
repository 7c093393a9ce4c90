"""How often a symbol, or a whole watch list, may alert."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from filters.kernels.jit import shared
from filters.kernels.records import Record
from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.times import HOUR
from streamer.market.timeline import Pace
from streamer.schema.records import Alert

DEFAULT_BUDGET = "default"  # the name of the one that people's sinks have when nothing else is set
PLAIN_RULES = ("level", "move", "times_normal", "implied_gap")
_PERIODS = ("year", "month", "week", "day", "hour")
_IN_A_YEAR = {"year": 1, "month": 12, "week": 52}
_DAILY_DEFAULT = 2 / 252
_HIGHEST_DEFAULT = 1 / 60  # two a year would make every few monthly bars an event
_HIGHEST = 1 / 4


class Allowance(Record):
    """An `AlertRate` as kernels see it. One count at most is not 0. With none, the bar's default holds."""

    yearly: float
    daily: float
    hourly: float
    share: float = 1.0  # of the rate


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


def budget_name(text: str | None) -> str | None:
    """A budget as its events name it. One that cannot be read is an InputError.

    >>> budget_name("2.0 per d"), budget_name("none")
    ('2/day', None)
    """
    if text is None or text.strip().lower() == "none":
        return None
    try:
        rate = AlertRate.parse(text)
    except InputError as error:
        raise InputError(str(error).replace("an alert rate", "a budget").replace("2/year", "2/day")) from None
    return f"{rate.count:.9f}".rstrip("0").removesuffix(".") + f"/{rate.period}"


def passes_any_budget(alert: Alert, always: Iterable[str]) -> bool:
    """Whether a symbol's own notice goes out beside the events."""
    is_ruled = any(score.name in PLAIN_RULES for score in alert.detectors)
    return is_ruled or any(matches(pattern, alert.symbol) for pattern in always)


def allowance_of(rate: AlertRate | None, share: float = 1.0) -> Allowance:
    return Allowance(*(rate.counts() if rate else ()), share=share)


@shared
def alerts_per_bar(allowance: Allowance, pace: Pace) -> float:
    """A year and a day are the symbol's own, in trading time."""
    bars_per_hour = HOUR / pace.length if pace.length else pace.bars_per_day / 24
    rate = (
        allowance.yearly / pace.bars_per_year + allowance.daily / pace.bars_per_day + allowance.hourly / bars_per_hour
    )
    if rate:
        rate = min(rate, _HIGHEST)
    elif pace.bars_per_day == 1:
        rate = _DAILY_DEFAULT
    elif pace.bars_per_day > 1:
        rate = min(1 / pace.bars_per_day, _HIGHEST)
    else:
        rate = min(2 / pace.bars_per_year, _HIGHEST_DEFAULT)
    return rate * allowance.share
