"""From the time on a wall clock to UTC."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from filters.types import Integers
from streamer.errors import InputError
from streamer.market.observations import DAY, SECOND
from streamer.tapes.options import TapeOptions

_MINUTE = 60 * SECOND
_STEP_BACK = 20 * _MINUTE  # more than a late tick, and less than any change of the clocks


def known_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_of(options: TapeOptions) -> ZoneInfo | None:
    if options.timezone:
        if zone := known_zone(options.timezone):
            return zone
        raise InputError(f"There is no time zone {options.timezone!r}; give one such as America/New_York or UTC.")
    if not options.calendar:
        return None
    import exchange_calendars

    try:
        return ZoneInfo(str(exchange_calendars.get_calendar(options.calendar).tz))
    except exchange_calendars.errors.InvalidCalendarName:
        raise InputError(f"There is no calendar {options.calendar!r}; give an exchange's code, such as XNYS.") from None


class WallClock:
    """Reads one tape's times, block after block, and follows each symbol through the hour that autumn repeats."""

    def __init__(self, zone: ZoneInfo, *, newest_first: bool = False, ticks: bool = False) -> None:
        self._zone = zone
        self._newest_first = newest_first
        self._ticks = ticks
        self._repeated_hour: dict[int, tuple[int, int, bool]] = {}  # by symbol: first and last time, and whether turned

    def to_utc(self, time: Integers, symbol: Integers | None = None) -> Integers:
        days, day = np.unique(time // DAY, return_inverse=True)
        at_dawn, at_dusk = self._offsets(days * DAY, fold=0), self._offsets((days + 1) * DAY, fold=1)
        offset = at_dawn[day]
        changing = np.flatnonzero((at_dawn != at_dusk)[day])
        minutes, minute = np.unique(time[changing] // _MINUTE, return_inverse=True)
        before, after = (self._offsets(minutes * _MINUTE, fold)[minute] for fold in (0, 1))
        offset[changing] = before
        repeated = before > after
        for row, later in zip(changing[repeated].tolist(), after[repeated].tolist(), strict=True):
            if self._has_turned(0 if symbol is None else int(symbol[row]), int(time[row])) != self._newest_first:
                offset[row] = later
        return time - offset

    def _has_turned(self, symbol: int, time: int) -> bool:
        """Whether the tape is going through the repeated hour for the second time."""
        first, last, turned = self._repeated_hour.get(symbol, (time, time - DAY, False))
        if abs(time - last) >= DAY:
            first, turned = time, False
        elif (time - last if self._newest_first else last - time) >= _STEP_BACK or (time == first and not self._ticks):
            turned = True
        self._repeated_hour[symbol] = first, time, turned
        return turned

    def _offsets(self, times: Integers, fold: int) -> Integers:
        moments = (datetime(1970, 1, 1) + timedelta(seconds=second) for second in (times // SECOND).tolist())
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([int(offset.total_seconds()) * SECOND for offset in offsets], np.int64)
