"""Time zones and exchanges' sessions, on times in nanoseconds."""

from datetime import UTC, timedelta
from functools import cache
from typing import Any

import numpy as np

from filters.suggestions import suggestion
from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.times import DAY, EPOCH, MINUTE, SECOND, time_zone
from streamer.schema.ticks import EARLIEST, LATEST

_QUARTER = 15 * MINUTE  # clocks change on the quarter hour
DECADE = 3653 * DAY  # sessions are looked up ten years at a time
PAST_THE_END = "After that its usual weekly hours go on, with no holidays: upgrade exchange_calendars."


class Zone:
    """A time zone's offset from UTC, for times in nanoseconds."""

    def __init__(self, name: str) -> None:
        self.is_utc = name == "UTC"
        self.info = time_zone(name)
        self._last = (0, self._look_up(0))

    def offset(self, time: int) -> int:
        """Return what to add to `time` for the local time."""
        if self.is_utc:
            return 0
        quarter, last = time // _QUARTER, self._last
        if quarter != last[0]:
            last = self._last = (quarter, self._look_up(quarter))
        return last[1]

    def offsets(self, times: Integers) -> Integers:
        quarters, positions = np.unique(times // _QUARTER, return_inverse=True)
        return np.array([self._look_up(quarter) for quarter in quarters.tolist()], np.int64)[positions]

    def changes_in(self, decade: int) -> list[tuple[int, int]]:
        """Return the start of a decade and each change of the clocks in it, with the offset from then on."""
        first, day = max(decade * DECADE, EARLIEST) // _QUARTER, DAY // _QUARTER
        changes = [(first, self._look_up(first))]
        for quarter in range(first + day, min((decade + 1) * DECADE, LATEST) // _QUARTER + 1, day):
            if (offset := self._look_up(quarter)) != changes[-1][1]:
                changes.append(
                    (next(q for q in range(quarter - day, quarter + 1) if self._look_up(q) == offset), offset)
                )
        return [(quarter * _QUARTER, offset) for quarter, offset in changes]

    def _look_up(self, quarter: int) -> int:
        moment = EPOCH.replace(tzinfo=UTC) + timedelta(minutes=15 * quarter)
        return round((moment.astimezone(self.info).utcoffset() or timedelta()).total_seconds()) * SECOND


class Calendar:
    """An exchange's sessions. A day with a lunch break has two."""

    def __init__(self, code: str) -> None:
        import exchange_calendars

        codes = exchange_calendars.get_calendar_names()
        if code not in codes:
            raise InputError(f"there is no calendar {code!r}; {suggestion(code.upper(), codes, 'XNYS')}")
        regular = exchange_calendars.get_calendar(code, start="2023-01-01", end="2024-12-31")
        # Beyond the last day whose holidays are known, the usual weekly hours go on.
        self._kind: Any = type(code, (type(regular),), {"bound_max": classmethod(lambda _: None)})
        self._decades: dict[int, Integers] = {}
        self.code, last_day = code, regular.bound_max()
        self.end: int = last_day.value + DAY if last_day else LATEST  # holidays are not known beyond it
        self.zone = str(regular.tz)
        self.every_day = regular.weekmask == "1111111"
        self.has_break = bool(regular.has_break)
        self.day_length = int(np.median([len(regular.session_minutes(day)) for day in regular.sessions[-21:]])) * MINUTE

    def sessions_from(self, times: Integers) -> Integers:
        """For each time, the open, the close and the day's last close of the first session that has not yet closed."""
        found = np.empty((3, len(times)), np.int64)
        decades = times // DECADE
        for decade in np.unique(decades).tolist():
            sessions = self.sessions_in(decade)
            found[:, decades == decade] = sessions[:, np.searchsorted(sessions[1], times[decades == decade])]
        return found

    def session_from(self, time: int) -> tuple[int, int]:
        """Return the open and the close of the first session that has not closed before `time`."""
        sessions = self.sessions_in(time // DECADE)
        at = sessions[1].searchsorted(time)
        return int(sessions.item(0, at)), int(sessions.item(1, at))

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
        opens, pauses, resumes, closes = (
            days.opens_nanos,
            days.break_starts_nanos,
            days.break_ends_nanos,
            days.closes_nanos,
        )
        paused = pauses > opens
        mornings = np.array([opens, np.where(paused, pauses, closes), closes])
        sessions = np.hstack([mornings, np.array([resumes, closes, closes])[:, paused]])
        return np.ascontiguousarray(sessions[:, np.argsort(sessions[0])], np.int64)


@cache
def zone_named(name: str) -> Zone:
    return Zone(name)


@cache
def calendar_named(code: str) -> Calendar:
    return Calendar(code)
