"""This module reads alert rates and budgets as users write them, such as 2/year."""

import re
from dataclasses import dataclass
from typing import Self

from streamer.common.errors import InputError

_PERIODS = ("year", "month", "week", "day", "hour")
_IN_A_YEAR = {"year": 1, "month": 12, "week": 52}


@dataclass(frozen=True)
class AlertRate:
    """An alert rate is a number of alerts in a period, such as a day or a year."""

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
        """Return the alerts in a year, in a day and in an hour. Only one of them is not 0."""
        yearly = self.count * _IN_A_YEAR.get(self.period, 0)
        return yearly, self.count * (self.period == "day"), self.count * (self.period == "hour")


def budget_name(text: str | None) -> str | None:
    """Return a budget as its events name it. One that cannot be read is an InputError.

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
