"""This module looks up time zones and exchanges' sessions, for times in nanoseconds."""

from datetime import UTC, timedelta, tzinfo
from functools import cache, lru_cache
from typing import Any

import numpy as np

from filters.suggestions import suggestion
from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.times import DAY, EPOCH, MINUTE, QUARTER_HOUR, SECOND, time_zone
from streamer.schema.ticks import EARLIEST, LATEST

DECADE = 3653 * DAY  # sessions are looked up ten years at a time
PAST_THE_END = "After that its usual weekly hours go on, with no holidays: upgrade exchange_calendars."


class Zone:
    """A zone gives the offset of local time from UTC, for times in nanoseconds."""

    def __init__(self, name: str) -> None:
        self.is_utc = name == "UTC"
        self.info = time_zone(name)

    def offset(self, time: int) -> int:
        """Return what to add to `time` for the local time."""
        return 0 if self.is_utc else _offset_in(self.info, time // QUARTER_HOUR)

    def offsets(self, times: Integers) -> Integers:
        quarters, positions = np.unique(times // QUARTER_HOUR, return_inverse=True)
        return np.array([_offset_in(self.info, quarter) for quarter in quarters.tolist()], np.int64)[positions]

    def changes_in(self, decade: int) -> list[tuple[int, int]]:
        """Return the start of a decade and each change of the clocks in it, with the offset from then on."""
        first = max(decade * DECADE, EARLIEST) // QUARTER_HOUR * QUARTER_HOUR
        changes = [(first, self.offset(first))]
        for time in range(first + DAY, min((decade + 1) * DECADE, LATEST) + 1, DAY):
            if (offset := self.offset(time)) != changes[-1][1]:
                last_day = range(time - DAY, time + 1, QUARTER_HOUR)
                changes.append((next(each for each in last_day if self.offset(each) == offset), offset))
        return changes


@lru_cache
def _offset_in(zone: tzinfo, quarter: int) -> int:
    moment = EPOCH.replace(tzinfo=UTC) + timedelta(minutes=15 * quarter)
    return round((moment.astimezone(zone).utcoffset() or timedelta()).total_seconds()) * SECOND


class Calendar:
    """A calendar gives an exchange's sessions. A day with a lunch break has two."""

    def __init__(self, code: str) -> None:
        import exchange_calendars

        codes = exchange_calendars.get_calendar_names()
        if code not in codes:
            raise InputError(f"there is no calendar {code!r}; {suggestion(code.upper(), codes, 'XNYS')}")
        regular = exchange_calendars.get_calendar(code, start="2023-01-01", end="2024-12-31")
        # Beyond the last day whose holidays are known, the usual weekly hours go on.
        self._kind: Any = type(code, (type(regular),), {"bound_max": classmethod(lambda _: None)})
        self._decades: dict[int, Integers] = {}
        self.code = code
        last_day = regular.bound_max()
        self.end: int = last_day.value + DAY if last_day else LATEST  # holidays are not known beyond it
        self.zone = str(regular.tz)
        self.every_day = regular.weekmask == "1111111"
        self.has_break = bool(regular.has_break)
        self.day_length = int(np.median([len(regular.session_minutes(day)) for day in regular.sessions[-21:]])) * MINUTE

    def sessions_from(self, times: Integers) -> Integers:
        """Return the open, the close and the day's last close of the first session not yet closed at each time."""
        found = np.empty((3, len(times)), np.int64)
        decades = times // DECADE
        for decade in np.unique(decades).tolist():
            sessions = self.sessions_in(decade)
            found[:, decades == decade] = sessions[:, np.searchsorted(sessions[1], times[decades == decade])]
        return found

    def sessions_in(self, decade: int) -> Integers:
        """Return opens, closes and the days' last closes, in a decade and a little beyond. The last is endless."""
        if decade not in self._decades:
            self._decades[decade] = np.column_stack([self._sessions(decade), np.full(3, LATEST)])
        return self._decades[decade]

    def _sessions(self, decade: int) -> Integers:
        import pandas as pd

        start, end = (pd.Timestamp((decade * 3653 + days) * 86_400, unit="s") for days in (-3, 3653 + 30))
        start = max(start, self._kind.bound_min() or start)
        if start >= end or start.year < 1800 or end.year > 2200:
            return np.empty((3, 0), np.int64)
        days = self._kind(start=start, end=end)
        opens, closes = days.opens_nanos, days.closes_nanos
        pauses, resumes = days.break_starts_nanos, days.break_ends_nanos
        paused = pauses > opens
        mornings = np.array([opens, np.where(paused, pauses, closes), closes])
        sessions = np.hstack([mornings, np.array([resumes, closes, closes])[:, paused]])
        return np.ascontiguousarray(sessions[:, np.argsort(sessions[0])], np.int64)


# Settings that name the same zone or calendar get the same object, and so share their tables.
zone_named = cache(Zone)
calendar_named = cache(Calendar)
