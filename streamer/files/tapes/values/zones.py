"""This module converts the time on a wall clock to UTC."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from filters.types import Integers
from streamer.common.globs import best_match
from streamer.common.times import DAY, EPOCH, MINUTE, SECOND, STEP_BACK, time_zone
from streamer.files.tapes.base.arrays import Mask
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.rows import Rows, SymbolNumbers


class LocalTimes:
    """This turns the times of a tape that state no zone into UTC, each by its symbol's zone."""

    def __init__(self, options: TapeOptions, symbols: SymbolNumbers, *, newest_first: bool, ticks: bool) -> None:
        self._symbols = symbols
        self._usual, self._own = options.timezone, options.own_zones
        zones = {self._usual, *self._own.values()} - {"UTC"}
        self._clocks = {zone: WallClock(time_zone(zone), newest_first=newest_first, ticks=ticks) for zone in zones}

    def to_utc(self, rows: Rows, local: Mask) -> Integers:
        time: Integers = rows["time"].copy() if self._clocks else rows["time"]
        for zone, clock in self._clocks.items():
            in_zone = np.array([self._zone_of(name) == zone for name in self._symbols.names])
            if (chosen := local & in_zone[rows["symbol"]]).any():
                time[chosen] = clock.to_utc(time[chosen], rows["symbol"][chosen])
        return time

    def save(self) -> dict[str, tuple[int, int, bool]]:
        """Return where each symbol stands in the last repeated hour that it met."""
        names = self._symbols.names
        clocks = self._clocks.values()
        return {names[number]: place for clock in clocks for number, place in clock.repeated_hour.items()}

    def restore(self, saved: dict[str, tuple[int, int, bool]]) -> None:
        for name, place in saved.items():
            if clock := self._clocks.get(self._zone_of(name)):
                clock.repeated_hour[self._symbols.number(name)] = place

    def _zone_of(self, name: str) -> str:
        return self._own.get(best_match(self._own, name) or name, self._usual)


class WallClock:
    """This converts one zone's times, chunk by chunk, and follows each symbol through the hour that autumn repeats."""

    def __init__(self, zone: ZoneInfo, *, newest_first: bool = False, ticks: bool = False) -> None:
        self._zone = zone
        self._newest_first = newest_first
        self._ticks = ticks
        self.repeated_hour: dict[int, tuple[int, int, bool]] = {}  # by symbol: first and last time, and whether turned

    def to_utc(self, time: Integers, symbol: Integers | None = None) -> Integers:
        days, day = np.unique(time // DAY, return_inverse=True)
        at_dawn, at_dusk = self._offsets(days * DAY, fold=0), self._offsets((days + 1) * DAY, fold=1)
        offset = at_dawn[day]
        changing = np.flatnonzero((at_dawn != at_dusk)[day])
        minutes, minute = np.unique(time[changing] // MINUTE, return_inverse=True)
        before, after = (self._offsets(minutes * MINUTE, fold)[minute] for fold in (0, 1))
        offset[changing] = before
        repeated = before > after
        for row, later in zip(changing[repeated].tolist(), after[repeated].tolist(), strict=True):
            if self._is_second_pass(0 if symbol is None else int(symbol[row]), int(time[row])) != self._newest_first:
                offset[row] = later
        return time - offset

    def _is_second_pass(self, symbol: int, time: int) -> bool:
        """Return whether the tape is going through the repeated hour for the second time."""
        first, last, turned = self.repeated_hour.get(symbol, (time, time - DAY, False))
        if abs(time - last) >= DAY:
            first, turned = time, False
        elif (time - last if self._newest_first else last - time) >= STEP_BACK or (time == first and not self._ticks):
            turned = True
        self.repeated_hour[symbol] = first, time, turned
        return turned

    def _offsets(self, times: Integers, fold: int) -> Integers:
        moments = (EPOCH + timedelta(seconds=second) for second in (times // SECOND).tolist())
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([int(offset.total_seconds()) * SECOND for offset in offsets], np.int64)
