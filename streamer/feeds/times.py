"""The times in messages, as exact nanoseconds since 1970. Whatever is not a time raises ValueError."""

import functools
import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamer.common.errors import InputError
from streamer.market.observations import SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LIMIT = 9 * 10**18  # the years 1684 to 2255, which 64 bits can hold
_DATE = re.compile(r"\d{4}-\d\d-\d\d|(19|20)\d{6}")
_NUMBER = re.compile(r"-?\d{1,19}(\.\d+)?")
_SUBMICROSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


def iso_time(text: str, zone: tzinfo = UTC) -> int:
    """An ISO 8601 time. One that states no offset is in `zone`."""
    fraction = text[20:-1]
    if fraction.isdigit() and text[-1] == "Z" and text[19] == ".":  # as venues write it
        return _start_of_second(text[:19]) + int(fraction.ljust(9, "0")[:9])
    moment = datetime.fromisoformat(text)
    time = ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // _MICROSECOND * 1000
    if rest := _SUBMICROSECONDS.search(text):
        time += int(rest[1].ljust(3, "0"))
    return _in_range(time)


@functools.lru_cache(maxsize=64)
def _start_of_second(text: str) -> int:
    return iso_time(text + "Z")


def epoch_time(number: int | Decimal) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by size, which holds for any time after 1973."""
    size = abs(int(number))
    unit = SECOND if size < 10**11 else 10**6 if size < 10**14 else 10**3 if size < 10**17 else 1
    return _in_range(int(number * unit))


def any_time(written: object, zone: tzinfo = UTC) -> tuple[int, bool]:
    """The time, and whether it is a bare date. A date stands at midnight UTC whatever the zone."""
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


def time_zone(name: str | None) -> tzinfo:
    try:
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"There is no time zone called {name!r}: use a name like America/New_York.") from None


def _in_range(time: int) -> int:
    if not -_LIMIT < time < _LIMIT:
        raise ValueError("the time is out of range")
    return time
