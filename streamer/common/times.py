"""Times and lengths of time, to and from text. Both are held as whole nanoseconds."""

import re
from datetime import datetime, timedelta
from fractions import Fraction
from functools import lru_cache

from streamer.common.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
EPOCH = datetime(1970, 1, 1)

_UNITS = {
    WEEK: ("w", "week", "weeks"),
    DAY: ("d", "day", "days"),
    HOUR: ("h", "hour", "hours"),
    MINUTE: ("m", "min", "minute", "minutes"),
    SECOND: ("s", "sec", "second", "seconds"),
    SECOND // 1000: ("ms",),
}
_LENGTHS = {name: length for length, names in _UNITS.items() for name in names}


@lru_cache(maxsize=16)  # symbols whose bars close together ask for the same time
def format_time(time: int, dated: bool = False) -> str:
    """ISO 8601, in UTC.

    >>> format_time(1_421_280_000 * SECOND, dated=True), format_time(1_500_000_000)
    ('2015-01-15', '1970-01-01T00:00:01.500Z')
    """
    seconds, fraction = divmod(time, SECOND)
    text = (EPOCH + timedelta(seconds=seconds)).isoformat()
    if dated:
        return text[:10]
    if not fraction:
        return f"{text}Z"
    return f"{text}.{fraction:09d}".removesuffix("000").removesuffix("000") + "Z"


def parse_duration(text: str) -> int:
    """Read a length such as 30s, 5m, 1.5h or 1d."""
    match = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*([a-zA-Z]+)\s*", text)
    # To some tools 1M is a month, and to others a minute.
    unit = _LENGTHS.get(match[2].lower()) if match and match[2] != "M" else None
    if not match or not unit:
        raise InputError(f"{text!r} is not a length of time: write one such as 1s, 5m, 1h, 1d or 1w")
    return round(Fraction(match[1]) * unit)


def format_duration(length: int) -> str:
    """
    >>> format_duration(90 * MINUTE), format_duration(DAY), format_duration(100 * SECOND + 1)
    ('90m', '1d', '1.7m')
    """
    fitting = [unit for unit in _UNITS if unit <= length] or [min(_UNITS)]
    for unit in fitting[:2]:
        if length % unit == 0:
            return f"{length // unit}{_UNITS[unit][0]}"
    return f"{round(length / fitting[0], 1):g}{_UNITS[fitting[0]][0]}"
