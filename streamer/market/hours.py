"""When a market is open: learned from its bars, or read from an exchange's calendar."""

from abc import ABC, abstractmethod
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from streamer.common.times import DAY, EPOCH, HOUR, MINUTE
from streamer.market.calendars import Calendar, Zone
from streamer.market.saved import Saved
from streamer.market.timeline import Weekends, is_weekend

SHORTEST_CLOSURE = 45 * MINUTE
NIGHT = 4 * HOUR  # a shorter closure is a break
_MEMORY = 10  # days
_RARELY = 0.15  # a slot is closed if it trades this rarely beside the busy ones
_LONGEST_WEEKEND = 4  # days; more without a bar is an outage
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


class Hours(Saved, ABC):
    day_length: int  # the trading time in a day
    nights: int  # in a day
    breaks: int

    def __init__(self, length: int, zone: Zone) -> None:
        self._length, self._zone = length, zone
        self.shift = 0

    def local(self, time: int) -> int:
        """`time` by the market's own clocks."""
        return time + self._zone.offset(time) + self.shift

    @property
    @abstractmethod
    def days_per_year(self) -> float: ...

    @abstractmethod
    def between(self, start: int, end: int) -> tuple[int, int]:
        """How long the market is open, and how long closed, from one bar's time to another's."""

    @abstractmethod
    def next_bar(self, time: int) -> int: ...

    @abstractmethod
    def is_open(self, time: int) -> bool: ...

    @abstractmethod
    def learn(self, start: int, end: int) -> None:
        """Take two successive bars that have a gap or a midnight between them."""

    def end_day(self, traded: NDArray[np.bool_]) -> None:
        """Learn which of the day's slots had a bar."""


class LearnedHours(Hours):
    """Until a whole day has been seen, the market is taken to be always open."""

    def __init__(self, length: int, zone: Zone, slots: int) -> None:
        super().__init__(length, zone)
        self.day_length, self.nights, self.breaks = DAY, 0, 0
        self.weekends = Weekends(every_day=True)
        self.activity = np.zeros(slots, np.float32)
        self.days = 0
        self.closures: list[list[int]] = []  # each one's time of day and length
        self.opening, self.same_openings = 0, 0

    @property
    def days_per_year(self) -> float:
        return 252.0 if self.nights and not self.weekends.seen else self.weekends.days_per_year

    def between(self, start: int, end: int) -> tuple[int, int]:
        elapsed = end - start
        if elapsed <= self._length:
            return elapsed, 0
        begin = self.local(start)
        days, rest = divmod(self.local(end) - begin + (HOUR if elapsed > DAY else 0), DAY)
        if elapsed > DAY:
            rest = max(rest - HOUR, 0)  # clocks may have changed, unknown to us
        trading = rest - sum(_overlap((begin - at) % DAY, rest, length) for at, length in self.closures)
        if self.weekends.every_day and self.weekends.seen:
            trading += days * self.day_length
        elif days > _LONGEST_WEEKEND:
            trading += days * self.day_length * 5 // 7
        return trading, elapsed - trading

    def next_bar(self, time: int) -> int:
        following = time + self._length
        for at, length in self.closures:
            if (self.local(following) - self._length // 2 - at) % DAY < self._length:  # the closure's first bar
                return following + length
        return following

    def is_open(self, time: int) -> bool:
        local = self.local(time)
        if any((local - at) % DAY < length for at, length in self.closures):
            return False
        return self.days_per_year == 365 or not is_weekend(local // DAY)

    def learn(self, start: int, end: int) -> None:
        if end - start > NIGHT:
            self._follow_clocks(end)
        previous, day = ((self.local(time) - self._length // 2) // DAY for time in (start, end))
        if day != previous:
            self.weekends.learn(previous, day)

    def end_day(self, traded: NDArray[np.bool_]) -> None:
        self.days += 1
        self.activity += (traded - self.activity) / np.float32(min(self.days, _MEMORY))
        shut = self.activity < _RARELY * self.activity.max()
        slots = len(shut)
        starts, ends = np.flatnonzero(shut & ~np.roll(shut, 1)), np.flatnonzero(~shut & np.roll(shut, 1))
        if len(starts) and ends[0] < starts[0]:
            ends = np.roll(ends, -1)
        runs = sorted(zip(((ends - starts) % slots).tolist(), starts.tolist(), strict=True))[-3:]
        self.closures = [[at * DAY // slots, size * DAY // slots] for size, at in runs]
        self.closures = [closure for closure in self.closures if closure[1] >= SHORTEST_CLOSURE]
        self.day_length = DAY - sum(length for _, length in self.closures)
        self.nights = sum(length >= NIGHT for _, length in self.closures)
        self.breaks = len(self.closures) - self.nights

    def _follow_clocks(self, opened: int) -> None:
        """A punctual market that opens an hour off, in spring or autumn, keeps other clocks than its stamps do."""
        moved = (self.local(opened) - self.opening + DAY // 2) % DAY - DAY // 2
        hour = HOUR if moved > 0 else -HOUR
        changed = abs(moved - hour) <= 10 * MINUTE and self.same_openings >= 2 and abs(self.shift - hour) <= HOUR
        if changed and (EPOCH + timedelta(days=opened // DAY)).month in _CLOCK_CHANGE_MONTHS:
            self.shift -= hour
        else:
            self.same_openings = self.same_openings + 1 if abs(moved) <= 10 * MINUTE else 0
            self.opening = self.local(opened) % DAY


class CalendarHours(Hours):
    def __init__(self, length: int, zone: Zone, calendar: Calendar) -> None:
        super().__init__(length, zone)
        self._calendar = calendar
        self.day_length = calendar.day_length
        self.nights, self.breaks = int(calendar.day_length <= DAY - NIGHT), int(calendar.has_break)
        self.lead = 0  # a bar's length, once bars are seen to be stamped with their starts

    @property
    def days_per_year(self) -> float:
        return 365.0 if self._calendar.every_day else 252.0

    def between(self, start: int, end: int) -> tuple[int, int]:
        if end - start <= self._length:
            return end - start, 0
        trading, time, last = 0, start + self.lead, end + self.lead
        while time < last:
            opens, closes = self._calendar.session_from(time + 1)
            trading += max(min(closes, last) - max(opens, time), 0)
            time = closes
        return trading, end - start - trading

    def next_bar(self, time: int) -> int:
        opens, _ = self._calendar.session_from(time + self.lead + 1)
        return min(max(time, opens - self.lead), time + 30 * DAY) + self._length

    def is_open(self, time: int) -> bool:
        opens, closes = self._calendar.session_from(time)
        return opens <= time <= closes - self.lead

    def learn(self, start: int, end: int) -> None:
        if end - start > self._length and self._calendar.session_from(end)[0] == end:
            self.lead = self._length


def _overlap(start: int, elapsed: int, closed: int) -> int:
    """How much of `elapsed`, less than a day, falls in a closure that began `start` before it and comes back daily."""
    return max(min(start + elapsed, closed) - start, 0) + min(max(start + elapsed - DAY, 0), closed)
