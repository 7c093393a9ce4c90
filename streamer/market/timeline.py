"""Trading time: how much of it lies between two bars, and how much makes a year."""

from abc import ABC, abstractmethod

from streamer.common.times import DAY, WEEK
from streamer.market.calendars import Zone
from streamer.market.saved import Saved
from streamer.market.spacing import MONTH

YEAR = 365.25 * DAY
_LONGEST_HOLIDAY = 11  # days from one close to the next


class Timeline(Saved, ABC):
    """One symbol's trading time at one bar length. What it says of a bar rests on earlier bars alone."""

    bars_per_year: float
    bars_per_day: float
    variance_per_year: float  # in average bars; more than `bars_per_year` where prices also move overnight

    @abstractmethod
    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        """The bars of trading from one close to another, and the variance of each relative to an average bar.

        The third value says whether the market was closed in between, in which case the variance includes the gap.
        """

    @abstractmethod
    def learn(self, start: int, end: int, log_return: float) -> None: ...

    def next_variance(self, time: int) -> float:
        """The variance of the bar after the one that ended at `time`, relative to an average bar."""
        return 1.0

    def is_open(self, time: int) -> bool:
        return True

    def is_gap(self, elapsed: int, bars: float, closed: bool) -> bool:
        """Whether a stretch with no price, as `measure` found it, is one in which prices were due."""
        return True


class Weekends(Saved):
    """Whether a market trades every day, judged by its last few weekends."""

    def __init__(self, every_day: bool) -> None:
        self.share = float(every_day)
        self.seen = 0
        self.traded = 0  # days of this weekend

    @property
    def every_day(self) -> bool:
        return self.share > 0.5

    @property
    def days_per_year(self) -> float:
        return 365.0 if self.share > 0.5 else 252.0

    def learn(self, previous: int, day: int) -> None:
        """Take the numbers, counted from 1970, of two successive days with trading."""
        if (day + 3) // 7 > (previous + 3) // 7:  # a Monday has begun
            if day - previous < 7:
                self.seen += 1
                self.share += ((self.traded == 2) - self.share) / min(self.seen, 8)
            self.traded = 0
        if day > previous and is_weekend(day):
            self.traded += 1


class Closes(Timeline):
    """Bars of a day or more. A weekend or a holiday adds no time."""

    def __init__(self, length: int, zone: Zone, every_day: bool) -> None:
        self._length, self._zone = length, zone
        self.weekends = Weekends(every_day)
        self.started = False
        self._count_bars()

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        bars = round((end - start) / self._length)
        if self._length == DAY and not self.weekends.every_day:
            return (1.0 if bars <= _LONGEST_HOLIDAY else bars * 252 / 365), 1.0, False
        return float(max(bars, 1)), 1.0, False

    def learn(self, start: int, end: int, log_return: float) -> None:
        if self._length == DAY:
            if not self.started:
                self.started = True
                self.weekends.traded = (0, 0, 1, 2, 0, 0, 0)[self._day(start) % 7]  # Saturday was day 2
            self.weekends.learn(self._day(start), self._day(end))
            self._count_bars()

    def is_open(self, time: int) -> bool:
        return self._length > DAY or self.weekends.every_day or not is_weekend(self._day(time))

    def _day(self, time: int) -> int:
        return (time + (self._zone.offset(time) if time % DAY else 0)) // DAY  # a bare date is in no zone

    def _count_bars(self) -> None:
        known = {DAY: self.weekends.days_per_year, WEEK: 52.0, MONTH: 12.0}
        self.bars_per_year = self.variance_per_year = known.get(self._length, YEAR / self._length)
        self.bars_per_day = DAY / self._length


class Trades(Timeline):
    """Prices at irregular times. Each is one step, unless it follows a silence far longer than usual."""

    def __init__(self, gap: int) -> None:
        self.elapsed, self.count = float(gap), 1.0
        self._count_bars()

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        return max(1.0, (end - start) * self.count / self.elapsed / 20), 1.0, False

    def is_gap(self, elapsed: int, bars: float, closed: bool) -> bool:
        return False

    def learn(self, start: int, end: int, log_return: float) -> None:
        kept = MONTH / (MONTH + end - start)
        self.elapsed, self.count = self.elapsed * kept + (end - start) * kept, self.count * kept + 1
        self._count_bars()

    def _count_bars(self) -> None:
        self.bars_per_day = DAY * self.count / self.elapsed
        self.bars_per_year = self.variance_per_year = 365 * self.bars_per_day


def is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5
