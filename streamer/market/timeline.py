"""This module holds what all clocks share: a series' `Pace`, and its market's zone and sessions for kernels."""

import math

import numpy as np

from filters.kernels.addresses import record_at, size_of
from filters.kernels.jit import shared
from filters.kernels.records import Record, Table, item_of
from filters.types import Integers
from streamer.common.times import DAY, HOUR, WEEK
from streamer.market.calendars import DECADE
from streamer.market.grid import Grid
from streamer.schema.ticks import EARLIEST, LATEST, NEVER

_REACH = 62 * DAY  # kernels look no further than this from a bar, either way


class Pace(Record):
    """A pace says how long a series' bars are, and how many make a day and a year. Every clock begins with one."""

    length: int  # in nanoseconds; 0 for prices at irregular times
    day_length: int = DAY  # the trading time in a day; without bars inside the day, all of it counts
    bars_per_year: float = math.nan
    bars_per_day: float = math.nan
    variance_per_year: float = math.nan  # in average bars; above `bars_per_year` where prices also move overnight


class Weekends(Record):
    """This record holds the share of recent weekends that had trading on both days."""

    share: float
    seen: int
    traded: int  # days of this weekend


class _Entry(Record):
    time: int  # from which an offset holds, or at which a session closes
    value: int  # the offset, or the session's open


class Market(Record):
    """This record holds what the settings say of a series' market. `MarketTables` keeps its two tables up to date."""

    bar: int  # the length of the bars that are built, or 0
    absolute: bool  # moves are differences, and not log returns
    has_calendar: bool
    every_day: bool  # by its calendar
    offsets: Table
    sessions: Table


class MarketTables:
    """This makes a `Market`, and extends its tables by ten years whenever `cover` is given a time beyond them."""

    def __init__(self, grid: Grid, absolute: bool) -> None:
        self._zone, self._calendar = grid.zone, grid.calendar
        self._decades: set[int] = set()
        every_day = bool(grid.calendar and grid.calendar.every_day)
        self.market = Market(grid.bar, absolute, grid.calendar is not None, every_day)
        self._offsets, self._sessions = np.array([[NEVER, 0]]), np.array([[LATEST, LATEST]])
        self._point_at_tables()

    def cover(self, times: Integers) -> None:
        if not len(times) or (self._zone.is_utc and not self._calendar):
            return
        first, last = np.clip([times.min(), times.max()], EARLIEST, LATEST).tolist()
        near = [first, last] if last - first < DECADE else np.unique(times.clip(first, last) // DAY * DAY).tolist()
        if not (new := {(time + side) // DECADE for time in near for side in (-_REACH, _REACH)} - self._decades):
            return
        self._decades |= new
        self._offsets = np.unique(np.vstack([self._offsets, *map(self._zone.changes_in, new)]), axis=0)
        if self._calendar:
            sessions = (self._calendar.sessions_in(decade)[1::-1].T for decade in new)
            self._sessions = np.ascontiguousarray(np.unique(np.vstack([self._sessions, *sessions]), axis=0))
        self._point_at_tables()

    def _point_at_tables(self) -> None:
        self.market.offsets = Table(self._offsets.ctypes.data, len(self._offsets))
        self.market.sessions = Table(self._sessions.ctypes.data, len(self._sessions))


@shared
def zone_offset(market: Market, time: int) -> int:
    """Return what to add to `time` for the local time."""
    return item_of(market.offsets, max(count_before(market.offsets, time + 1, size_of(_Entry)) - 1, 0), _Entry).value


@shared
def session_from(market: Market, time: int) -> tuple[int, int]:
    """Return the open and the close of the first session that has not closed before `time`."""
    closed = count_before(market.sessions, time, size_of(_Entry))
    session = item_of(market.sessions, min(closed, market.sessions.count - 1), _Entry)
    return session.value, session.time


@shared
def count_before(table: Table, time: int, size: int) -> int:
    """Count the records before a time, in a table whose records have this size and begin with a rising time."""
    low, high = 0, table.count
    while low < high:
        middle = (low + high) // 2
        is_before = record_at(table.address + middle * size, _Entry).time < time
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@shared
def local_day(market: Market, time: int) -> int:
    """Return the market's day, counted from 1970. A time at midnight is taken for a bare date, which is in no zone."""
    return (time + (zone_offset(market, time) if time % DAY else 0)) // DAY


@shared
def period_of(pace: Pace, market: Market, dated: bool, time: int) -> int:
    """Return the time that matches bars across series: the market's date, or the nearest end of a bar."""
    if pace.length < DAY:
        return (time + pace.length // 2) // pace.length * pace.length if pace.length else time
    return time if dated else (time - (market.bar != 0) + zone_offset(market, time)) // DAY * DAY


@shared
def is_intraday(pace: Pace) -> bool:
    return 0 < pace.length < DAY


@shared
def has_five_day_week(pace: Pace) -> bool:
    return abs(pace.bars_per_year / pace.bars_per_day - 252) < 0.5


@shared
def hours_in(pace: Pace, span: int, in_weeks: bool) -> float:
    """Return a span in hours of trading. Its days are trading days, and a week has as many as the market's has."""
    days = span / DAY
    if in_weeks and has_five_day_week(pace):
        days *= 5 / 7
    return days * (pace.day_length / HOUR if span >= DAY else 24.0)


@shared
def bar_hours(pace: Pace) -> float:
    """Return one bar's hours of trading. A day of closes has 24, and a week has as many days as are traded."""
    if 0 < pace.length <= DAY:
        return pace.length / HOUR
    return hours_in(pace, pace.length, pace.length >= WEEK) if pace.length else 24 / pace.bars_per_day


@shared
def is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5  # day 0, the first of 1970, was a Thursday


@shared
def trading_days_between(pace: Pace, first: int, last: int) -> int:
    """Return how many closes after the day `first` it takes to reach the day `last`. Both count from 1970."""
    if not has_five_day_week(pace):
        return last - first
    days = (last - first) // 7 * 5 + is_weekend(last)
    for day in range(1, (last - first) % 7 + 1):
        days += not is_weekend(first + day)
    return days


@shared
def trades_every_day(weekends: Weekends) -> bool:
    return weekends.share > 0.5


@shared
def learn_weekends(weekends: Weekends, previous: int, day: int) -> None:
    """Take the numbers, counted from 1970, of two successive days with trading."""
    if (day + 3) // 7 > (previous + 3) // 7:  # a Monday has begun
        if day - previous < 7:
            weekends.seen += 1
            weekends.share += ((weekends.traded == 2) - weekends.share) / min(weekends.seen, 8)
        weekends.traded = 0
    if day > previous and is_weekend(day):
        weekends.traded += 1
