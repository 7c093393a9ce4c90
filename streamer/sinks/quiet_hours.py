"""Quiet hours are the times of the week at which a sink gets no alerts."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from streamer.common.errors import InputError

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY = "|".join(_DAYS)
_SPAN = re.compile(rf"(?:({_DAY})(?:-({_DAY}))?)? ?(?:([\d:]+) ?- ?([\d:]+))?", re.ASCII)
_MINUTES_A_DAY = 24 * 60


def minute_of_day(written: str) -> int:
    """
    >>> minute_of_day("7:30"), minute_of_day("24:00")
    (450, 1440)
    """
    match = re.fullmatch(r"(\d\d?):([0-5]\d)", written, re.ASCII)
    if not match or (minute := 60 * int(match[1]) + int(match[2])) > _MINUTES_A_DAY:
        raise InputError(f"{written!r} is not a time of day: write one such as 07:30")
    return minute


class QuietHours:
    """Spans look like "22:00-07:00", "Sat-Sun" or "Fri 18:00-06:00". One that passes midnight has its start's day."""

    def __init__(self, spans: Sequence[str], zone: tzinfo) -> None:
        self._zone = zone
        self._minutes = frozenset(minute for span in spans for minute in _minutes_of_week(span))

    @property
    def always(self) -> bool:
        return len(self._minutes) == 7 * _MINUTES_A_DAY

    def cover(self, now: float) -> bool:
        """Return whether it is a quiet hour at `now`, which is in seconds since 1970."""
        if not self._minutes:
            return False
        local = datetime.fromtimestamp(now, self._zone)
        return timedelta(local.weekday(), hours=local.hour, minutes=local.minute) // _MINUTE in self._minutes


_MINUTE = timedelta(minutes=1)


def _minutes_of_week(span: str) -> list[int]:
    match = _SPAN.fullmatch(span.strip().lower())
    if not match or not any(match.groups()):
        raise InputError(f'{span!r} is not a span of time: write "22:00-07:00", "Sat-Sun" or "Fri 18:00-24:00"')
    first, last = (_DAYS.index(match[1]), _DAYS.index(match[2] or match[1])) if match[1] else (0, 6)
    start, end = (minute_of_day(match[3]), minute_of_day(match[4])) if match[3] else (0, _MINUTES_A_DAY)
    if start == end:
        raise InputError(f"{span!r} ends when it starts; a whole day is 00:00-24:00")
    days = range(first, last + 1 if last >= first else last + 8)
    minutes = range(start, end if end > start else end + _MINUTES_A_DAY)
    return [(day * _MINUTES_A_DAY + minute) % (7 * _MINUTES_A_DAY) for day in days for minute in minutes]
