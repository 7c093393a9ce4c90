"""When a market is open: learned from its bars, or read from an exchange's calendar."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import kernel, shared
from filters.types import Integers
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.calendars import Calendar, Zone
from streamer.market.timeline import days_per_year, is_weekend, learn_weekends, trades_every_day
from streamer.schema.market import CalendarHoursState, LearnedHoursState, Singles, WeekendsState

SHORTEST_CLOSURE = 45 * MINUTE
ENDLESS_CLOSURE = 30 * DAY  # a longer one, as after the end of a calendar, is cut to this
NIGHT = 4 * HOUR  # a shorter closure is a break
_MEMORY = 10  # days
_RARELY = 0.15  # a slot is closed if it trades this rarely beside the busy ones
LONGEST_WEEKEND = 4  # days; more without a bar is an outage
MOST_CLOSURES = 3
_MARCH_1972 = 790  # its first day, counted from 1970; from there every fourth year ends with a leap day


class Hours(ABC):
    """When a market trades, for bars of one length."""

    state: LearnedHoursState | CalendarHoursState

    def __init__(self, length: int, zone: Zone) -> None:
        self._length, self._zone = length, zone

    def local(self, time: int) -> int:
        """`time` by the market's own clocks."""
        return time + self._zone.offset(time) + self.state.shift

    @property
    @abstractmethod
    def days_per_year(self) -> float: ...

    @abstractmethod
    def between(self, start: int, end: int) -> tuple[int, int]:
        """How long the market is open, and how long closed, from one bar's time to another's."""

    @abstractmethod
    def next_bar(self, time: int) -> int: ...

    @abstractmethod
    def next_closure(self, time: int) -> tuple[int, int]:
        """When trading next stops, which is `time` if it has, and when it resumes. Both are on the bars' own clock."""

    @abstractmethod
    def is_open(self, time: int) -> bool: ...

    @abstractmethod
    def learn(self, start: int, end: int) -> None:
        """Take two successive bars that have a gap or a midnight between them."""

    def end_day(self, traded: NDArray[np.bool_]) -> None:
        """Learn which of the day's slots had a bar."""
        return


class LearnedHours(Hours):
    """Hours learned from the bars. Until a whole day has been seen, the market is taken to be always open."""

    state: LearnedHoursState

    def __init__(self, length: int, zone: Zone, slots: int, state: LearnedHoursState | None) -> None:
        super().__init__(length, zone)
        self.state = state or LearnedHoursState(
            day_length=DAY, weekends=WeekendsState(1.0), activity=np.zeros(slots, np.float32)
        )
        if self.state.activity.shape != (slots,):
            raise ValueError("its hours have the wrong size")

    @property
    def days_per_year(self) -> float:
        state = self.state
        return 252.0 if state.nights and not state.weekends.seen else days_per_year(state.weekends)

    def between(self, start: int, end: int) -> tuple[int, int]:
        state = self.state
        elapsed = end - start
        if elapsed <= self._length:
            return elapsed, 0
        begin = self.local(start)
        days, rest = divmod(self.local(end) - begin + (HOUR if elapsed > DAY else 0), DAY)
        if elapsed > DAY:
            rest = max(rest - HOUR, 0)  # clocks may have changed, unknown to us
        trading = rest - sum(overlap((begin - at) % DAY, rest, length) for at, length in state.closures)
        if trades_every_day(state.weekends) and state.weekends.seen:
            trading += days * state.day_length
        elif days > LONGEST_WEEKEND:
            trading += days * state.day_length * 5 // 7
        return trading, elapsed - trading

    def next_bar(self, time: int) -> int:
        following = time + self._length
        for at, length in self.state.closures:
            if (self.local(following) - self._length // 2 - at) % DAY < self._length:  # the closure's first bar
                return following + length
        return following

    def next_closure(self, time: int) -> tuple[int, int]:
        first = time + DAY, time + DAY
        for at, length in self.state.closures:
            began = time - (self.local(time) - at) % DAY
            first = min(first, (time, began + length) if time < began + length else (began + DAY, began + DAY + length))
        return first

    def is_open(self, time: int) -> bool:
        local = self.local(time)
        if any((local - at) % DAY < length for at, length in self.state.closures):
            return False
        return self.days_per_year == 365 or not is_weekend(local // DAY)

    def learn(self, start: int, end: int) -> None:
        if end - start > NIGHT:
            follow_clocks(self.state, end, self.local(end))
        previous, day = ((self.local(time) - self._length // 2) // DAY for time in (start, end))
        if day != previous:
            learn_weekends(self.state.weekends, previous, day)

    def end_day(self, traded: NDArray[np.bool_]) -> None:
        state, closures = self.state, np.empty((MOST_CLOSURES, 2), np.int64)
        state.days += 1
        found = find_closures(state.activity, traded, state.days, closures)
        state.closures = [(at, length) for at, length in closures[:found].tolist()]
        state.day_length = DAY - sum(length for _, length in state.closures)
        state.nights = sum(length >= NIGHT for _, length in state.closures)
        state.breaks = len(state.closures) - state.nights


class CalendarHours(Hours):
    """Hours read from an exchange's calendar."""

    state: CalendarHoursState

    def __init__(self, length: int, zone: Zone, calendar: Calendar, state: CalendarHoursState | None) -> None:
        super().__init__(length, zone)
        self._calendar = calendar
        day, breaks = calendar.day_length, int(calendar.has_break)
        self.state = state or CalendarHoursState(day_length=day, nights=int(day <= DAY - NIGHT), breaks=breaks)

    @property
    def days_per_year(self) -> float:
        return 365.0 if self._calendar.every_day else 252.0

    def between(self, start: int, end: int) -> tuple[int, int]:
        if end - start <= self._length:
            return end - start, 0
        trading, time, last = 0, start + self.state.lead, end + self.state.lead
        while time < last:
            opens, closes = self._calendar.session_from(time + 1)
            trading += max(min(closes, last) - max(opens, time), 0)
            time = closes
        return trading, end - start - trading

    def next_bar(self, time: int) -> int:
        opens, _ = self._calendar.session_from(time + self.state.lead + 1)
        return min(max(time, opens - self.state.lead), time + ENDLESS_CLOSURE) + self._length

    def next_closure(self, time: int) -> tuple[int, int]:
        lead = self.state.lead
        opens, closes = self._calendar.session_from(time + lead + 1)
        if opens > time + lead:
            return time, min(opens - lead, time + ENDLESS_CLOSURE)
        return closes - lead, min(self._calendar.session_from(closes + 1)[0], closes + ENDLESS_CLOSURE) - lead

    def is_open(self, time: int) -> bool:
        opens, closes = self._calendar.session_from(time)
        return opens <= time <= closes - self.state.lead

    def learn(self, start: int, end: int) -> None:
        if end - start > self._length and self._calendar.session_from(end)[0] == end:
            self.state.lead = self._length


@shared
def overlap(start: int, elapsed: int, closed: int) -> int:
    """How much of `elapsed`, less than a day, falls in a closure that began `start` before it and comes back daily."""
    return max(min(start + elapsed, closed) - start, 0) + min(max(start + elapsed - DAY, 0), closed)


@shared
def follow_clocks(state: LearnedHoursState, opened: int, local: int) -> None:
    """A regular opening that moves by an hour, in spring or autumn, is taken as a change of the local clocks."""
    moved = (local - state.opening + DAY // 2) % DAY - DAY // 2
    hour = HOUR if moved > 0 else -HOUR
    changed = abs(moved - hour) <= 10 * MINUTE and state.same_openings >= 2 and abs(state.shift - hour) <= HOUR
    if changed and _clocks_may_change(opened // DAY):
        state.shift -= hour
    else:
        state.same_openings = state.same_openings + 1 if abs(moved) <= 10 * MINUTE else 0
        state.opening = local % DAY


@shared
def _clocks_may_change(day: int) -> bool:
    """Whether a day, counted from 1970, is in March, April, or September to November. It holds from 1901 to 2099."""
    since_march = min((day - _MARCH_1972) % (4 * 365 + 1), 4 * 365 - 1) % 365
    return since_march < 61 or 184 <= since_march < 275


@kernel
def find_closures(activity: Singles, traded: NDArray[np.bool_], days: int, closures: Integers) -> int:
    """Add a day to `activity`. Write the time of day and the length of its longest closures, and give their number."""
    slots, busiest = len(activity), np.float32(0)
    for slot in range(slots):
        activity[slot] += (np.float32(traded[slot]) - activity[slot]) / np.float32(min(days, _MEMORY))
        busiest = max(busiest, activity[slot])
    least, found = np.float32(_RARELY) * busiest, 0
    for start in range(slots):
        if activity[start] >= least or activity[start - 1] < least:
            continue
        shut = 1
        while activity[(start + shut) % slots] < least:
            shut += 1
        length, place = shut * DAY // slots, min(found, len(closures) - 1)
        if length >= SHORTEST_CLOSURE and (found < len(closures) or length >= closures[place, 1]):
            while place and closures[place - 1, 1] <= length:  # the longest comes first
                closures[place, 0], closures[place, 1] = closures[place - 1, 0], closures[place - 1, 1]
                place -= 1
            closures[place, 0], closures[place, 1] = start * DAY // slots, length
            found = min(found + 1, len(closures))
    return found
