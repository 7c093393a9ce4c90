"""This module works out where bars begin and end. A bar includes its start and excludes its end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.times import DAY, HOUR, WEEK, format_time
from streamer.market.calendars import Calendar, Zone
from streamer.schema.ticks import CLOCK, NEVER, TICK

_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Grid:
    """A grid is a series' bar size, with the time zone and the sessions that its bars are aligned to."""

    bar: int  # 0: each tick is a bar
    zone: Zone
    calendar: Calendar | None

    def place(self, ticks: NDArray[Any], chosen: slice | NDArray[np.bool_], stamps_starts: NDArray[np.bool_]) -> None:
        """Fill in the end of the bar of each chosen tick. `stamps_starts` has an entry for each series."""
        time = ticks["time"][chosen]
        if self.calendar is None and self.zone.is_utc:
            ticks["end"][chosen] = self._round_up(time)
            return
        ends = self._round_up(time)  # a bare date is in no zone, and a clock event is in no bar
        timed = ~ticks["dated"][chosen] & (ticks["kind"][chosen] != CLOCK)
        if timed.any() and self.calendar:
            ends[timed] = self._session_ends(time[timed], self.calendar)
            # The closing print belongs to the session's last bar, but a bar that starts at the close is after hours.
            ends[(time == ends) & stamps_starts[ticks["symbol"][chosen]]] = NEVER
            ticks["time"][chosen] = np.where(time == ends, time - 1, time)
        elif timed.any():
            ends[timed] = self._local_ends(time[timed])
        ticks["end"][chosen] = ends

    def day_of(self, end: int) -> str | None:
        """Return the trading day of the daily bar that was built up to `end`, which may be the next midnight."""
        return format_time(end - 1 + self.zone.offset(end - 1), dated=True) if self.bar == DAY else None

    def ends_bar(self, time: int) -> bool:
        last_moment = np.zeros(1, TICK)
        last_moment["time"] = time - 1
        self.place(last_moment, slice(None), np.zeros(1, np.bool_))
        return bool(last_moment["end"][0] == time)

    def _round_up(self, time: Integers) -> Integers:
        origin = _MONDAY if self.bar % WEEK == 0 else 0
        return (time - origin) // self.bar * self.bar + (self.bar + origin)

    def _local_ends(self, time: Integers) -> Integers:
        offsets = self.zone.offsets(time)
        ends = self._round_up(time + offsets) - offsets
        if self.bar <= HOUR:
            return ends
        moved = ends + offsets - self.zone.offsets(ends)  # the clocks may change inside the bar
        return np.where(moved > time, moved, ends)

    def _session_ends(self, time: Integers, calendar: Calendar) -> Integers:
        opens, closes, day_closes = calendar.sessions_from(time)
        if self.bar < DAY:
            ends = np.minimum(opens + ((time - opens) // self.bar + 1) * self.bar, closes)
        else:
            ends = day_closes if self.bar == DAY else self._local_ends(time)
        return np.where((opens <= time) & (time <= closes), ends, NEVER)
