"""This module parses rules, horizons and confidences as a user writes them."""

import math
import re
from dataclasses import dataclass
from typing import Self

from streamer.common.errors import InputError
from streamer.common.times import DAY, HOUR, MINUTE, SECOND, parse_duration

_NUMBER = r"[0-9]{0,9}[.]?[0-9]{1,9}"
_LONGEST_SPAN = 5 * 366 * DAY


@dataclass(frozen=True)
class MoveLimit:
    """A limit says how far a price may move within a span of trading time before it raises an alert."""

    size: float  # a fraction
    direction: int  # 1 for rises, -1 for falls, 0 for both
    span: int
    in_weeks: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read 5%/15m, -5%/15m or +10%/1d."""
        match = re.fullmatch(rf"\s*([+-]?)\s*({_NUMBER})\s*%\s*(?:/|in)(.+)", text)
        if not match or not float(match[2]):
            raise InputError(f"a move is a percentage and a time, such as 5%/15m, or -5%/15m for falls, not {text!r}")
        if match[1] == "-" and float(match[2]) >= 100:
            raise InputError(f"the move {text!r} cannot happen: a price falls by less than 100%")
        return cls(float(match[2]) / 100, {"": 0, "+": 1, "-": -1}[match[1]], _span(match[3]), "w" in match[3].lower())


@dataclass(frozen=True)
class Horizon:
    """A horizon says how far ahead a forecast reaches, in trading time."""

    name: str  # as it ends a column's name
    span: int

    @property
    def in_weeks(self) -> bool:
        return self.name.endswith("w")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read 1h or 10d. The name keeps the unit that was written, unless the number would not be whole."""
        span = _span(text)
        written = re.sub(r"[^a-z]", "", text.lower())
        units = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
        for unit in [written[0]] * (written != "ms") + list("dhms"):
            if span % units[unit] == 0:
                return cls(f"{span // units[unit]}{unit}", span)
        raise InputError(f"a horizon must be a whole number of seconds, not {text!r}")


def split_levels(above: tuple[float | str, ...]) -> tuple[list[float], list[float]]:
    """Return the annualised volatilities in `above`, such as 0.8 or 80%, and the multiples of normal, such as 3x."""
    volatilities, multiples = [], []
    for level in above:
        if not isinstance(level, str):
            volatilities.append(level)
        elif match := re.fullmatch(rf"\s*({_NUMBER})\s*%\s*", level):
            volatilities.append(float(match[1]) / 100)
        elif (match := re.fullmatch(rf"\s*({_NUMBER})\s*[xX]\s*", level)) and float(match[1]):
            multiples.append(float(match[1]))
        else:
            raise InputError(
                f"a level is a volatility such as '80%', or a multiple of normal such as '3x', not {level!r}"
            )
    if not all(0 < level < math.inf for level in volatilities):
        raise InputError("a level to alert above must be a volatility above 0, such as 80%")
    return volatilities, multiples


def _span(text: str) -> int:
    if not 0 < (span := parse_duration(text)) <= _LONGEST_SPAN:
        raise InputError(f"a span of time must be above 0 and at most five years, not {text.strip()!r}")
    return span


def tail_chance(confidence: float | str) -> float:
    """Return how often a value at risk is to be passed, from a confidence such as 0.99 or "97.5%"."""
    match = re.fullmatch(rf"\s*({_NUMBER})\s*(%?)\s*", str(confidence))
    level = float(match[1]) / (100 if match[2] or float(match[1]) >= 50 else 1) if match else math.nan
    if not 0.8 <= level <= 0.99999:
        raise InputError(f"a confidence is from 80% to 99.999%, such as 97.5%, not {confidence!r}")
    return round(1 - level, 12)
