"""A zone's offsets and a calendar's sessions as arrays, which the compiled step can search."""

import numpy as np

from filters.types import Integers
from streamer.common.times import DAY
from streamer.market.calendars import BLOCK, Calendar, Zone
from streamer.schema.ticks import EARLIEST, LATEST, NEVER

_REACH = 62 * DAY  # the step looks no further than this from a bar, either way


class ClockTables:
    """They cover the times that they have been shown, some years at a time."""

    def __init__(self, zone: Zone, calendar: Calendar | None) -> None:
        self._zone, self._calendar = zone, calendar
        self._blocks: set[int] = set()
        self.offsets = np.array([[NEVER], [0]])  # the times from which each holds, and the offsets
        self.sessions = np.array([[LATEST], [LATEST]])  # opens and closes

    def cover(self, times: Integers) -> bool:
        """True if that has made new tables."""
        if not len(times) or (self._zone.is_utc and not self._calendar):
            return False
        first, last = max(int(times.min()), EARLIEST), min(int(times.max()), LATEST)
        near = [first, last] if last - first < BLOCK else np.unique(times.clip(first, last) // DAY * DAY).tolist()
        if not (new := {(time + side) // BLOCK for time in near for side in (-_REACH, _REACH)} - self._blocks):
            return False
        self._blocks |= new
        changes = [change for block in new for change in self._zone.changes_in(block)]
        self.offsets = np.unique(np.hstack([self.offsets, np.transpose(changes)]), axis=1).copy()
        if self._calendar:
            sessions = [self._calendar.sessions_in(block)[:2] for block in new]
            self.sessions = np.unique(np.hstack([self.sessions, *sessions]), axis=1).copy()
        return True
