"""This module reads and writes times, durations and time zones. Times and durations are whole nanoseconds."""

import re
from bisect import bisect
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from streamer.common.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
QUARTER_HOUR = 15 * MINUTE  # Every zone changes its clocks on a quarter hour.
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
STEP_BACK = 20 * MINUTE  # more than a late tick, and less than any change of the clocks
LONGEST_HOLIDAY = 11 * DAY  # from one close to the next
EPOCH = datetime(1970, 1, 1)
TIME_LIMIT = 88 * 10**17  # no time is read that is further from 1970: it must fit in 64 bits, with room to add to it
BEFORE_ALL, AFTER_ALL = -(2**63), 2**63 - 1

# A count since 1970 is in the first unit whose bound it is under. That is right for any time after April 1970.
EPOCH_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
EPOCH_BOUNDS = (10**10, 10**13, 10**16)

_DATE = re.compile(r"\d{4}-\d\d-\d\d|(19|20)\d{6}")
_NUMBER = re.compile(r"-?\d{1,19}(\.\d+)?")
_SUBMICROSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")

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
def as_datetime(time: int, dated: bool) -> datetime:
    """Return the time in UTC, to the microsecond. A bare date is a midnight with no zone."""
    return (EPOCH + timedelta(microseconds=time // 1000)).replace(tzinfo=None if dated else UTC)


def format_time(time: int, dated: bool = False) -> str:
    """Write a time in ISO 8601, in UTC.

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


def iso_time(text: str, zone: tzinfo = UTC) -> int:
    """Read an ISO 8601 time, or raise ValueError. One that states no offset is in `zone`."""
    fraction = text[20:-1]
    if fraction.isdigit() and text[-1] == "Z" and text[19] == ".":  # as venues write it
        return _start_of_second(text[:19]) + int(fraction.ljust(9, "0")[:9])
    moment = datetime.fromisoformat(text)
    since_1970 = (moment if moment.tzinfo else moment.replace(tzinfo=zone)) - EPOCH.replace(tzinfo=UTC)
    time = since_1970 // timedelta(microseconds=1) * 1000
    if rest := _SUBMICROSECONDS.search(text):
        time += int(rest[1].ljust(3, "0"))
    return _in_range(time)


@lru_cache(maxsize=64)
def _start_of_second(text: str) -> int:
    return iso_time(text + "Z")


def epoch_time(number: int | Decimal) -> int:
    """Read seconds, milliseconds, microseconds or nanoseconds since 1970, which are told apart by size."""
    unit = [*EPOCH_UNITS.values()][bisect(EPOCH_BOUNDS, abs(int(number)))]
    return _in_range(int(number * unit))


def any_time(written: object, zone: tzinfo = UTC) -> tuple[int, bool]:
    """Return the time and whether it is a bare date, or raise ValueError. A date is at midnight UTC in any zone."""
    if type(written) is int and written >= 10**8:
        return epoch_time(written), False
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError("not a time")
    text = str(written)
    if len(text) <= 10 and _DATE.fullmatch(text):
        return iso_time(text), True
    if text[4:5] != "-" and (isinstance(written, float) or _NUMBER.fullmatch(text)):
        return epoch_time(Decimal(text)), False
    return iso_time(text, zone), False


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        from filters.suggestions import suggestion  # The package imports numpy, which --help must not wait for.

        advice = suggestion(name, sorted(available_timezones()), "America/New_York")
        raise InputError(f"there is no time zone {name!r}; {advice}") from None


def _in_range(time: int) -> int:
    if not -TIME_LIMIT < time < TIME_LIMIT:
        raise ValueError("the time is out of range")
    return time
