"""Trading time: how much of it lies between two bars, and how much makes a year."""

from abc import ABC, abstractmethod

from filters.kernels.jit import shared
from streamer.common.times import DAY, WEEK
from streamer.market.calendars import Zone
from streamer.market.spacing import MONTH
from streamer.schema.market import ClosesState, IntradayState, TradesState, WeekendsState

YEAR = 365.25 * DAY
_LONGEST_HOLIDAY = 11  # days from one close to the next


class Timeline(ABC):
    """One symbol's trading time at one bar length. What it says of a bar depends on earlier bars alone."""

    state: ClosesState | TradesState | IntradayState

    @property
    def day_hours(self) -> float:
        """The hours of trading in a day. Without bars inside the day, all 24 count."""
        return 24.0

    def hours_in(self, span: int, in_weeks: bool) -> float:
        """A span in hours of trading. Its days are trading days, and a week has as many as the market's has."""
        days = span / DAY
        if in_weeks and round(self.state.bars_per_year / self.state.bars_per_day) == 252:
            days *= 5 / 7
        return days * (self.day_hours if span >= DAY else 24)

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


class Closes(Timeline):
    """Trading time for bars of a day or more. A weekend or a holiday adds none."""

    state: ClosesState

    def __init__(self, length: int, zone: Zone, every_day: bool, state: ClosesState | None) -> None:
        self._length, self._zone = length, zone
        self.state = state or ClosesState(weekends=WeekendsState(float(every_day)))
        self._count_bars()

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        bars = round((end - start) / self._length)
        if self._length == DAY and not trades_every_day(self.state.weekends):
            return (1.0 if bars <= _LONGEST_HOLIDAY else bars * 252 / 365), 1.0, False
        return float(max(bars, 1)), 1.0, False

    def learn(self, start: int, end: int, log_return: float) -> None:
        state = self.state
        if self._length == DAY:
            if not state.started:
                state.started = True
                state.weekends.traded = (0, 0, 1, 2, 0, 0, 0)[self._day(start) % 7]  # Saturday was day 2
            learn_weekends(state.weekends, self._day(start), self._day(end))
            self._count_bars()

    def is_open(self, time: int) -> bool:
        return self._length > DAY or trades_every_day(self.state.weekends) or not is_weekend(self._day(time))

    def _day(self, time: int) -> int:
        return (time + (self._zone.offset(time) if time % DAY else 0)) // DAY  # a bare date is in no zone

    def _count_bars(self) -> None:
        state = self.state
        known = {DAY: days_per_year(state.weekends), WEEK: 52.0, MONTH: 12.0}
        state.bars_per_year = state.variance_per_year = known.get(self._length, YEAR / self._length)
        state.bars_per_day = DAY / self._length


class Trades(Timeline):
    """Trading time for prices at irregular times. Each is one step, unless it follows a far longer gap than usual."""

    state: TradesState

    def __init__(self, state: TradesState) -> None:
        self.state = state
        self._count_bars()

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        return max(1.0, (end - start) * self.state.count / self.state.elapsed / 20), 1.0, False

    def is_gap(self, elapsed: int, bars: float, closed: bool) -> bool:
        return False

    def learn(self, start: int, end: int, log_return: float) -> None:
        state = self.state
        kept = MONTH / (MONTH + end - start)
        state.elapsed, state.count = state.elapsed * kept + (end - start) * kept, state.count * kept + 1
        self._count_bars()

    def _count_bars(self) -> None:
        state = self.state
        state.bars_per_day = DAY * state.count / state.elapsed
        state.bars_per_year = state.variance_per_year = 365 * state.bars_per_day


@shared
def is_weekend(day: int) -> bool:
    return (day + 3) % 7 >= 5


def trading_days_between(first: int, last: int, timeline: Timeline) -> int:
    """How many closes after the day `first` it takes to reach the day `last`. Both count from 1970."""
    if round(timeline.state.bars_per_year / timeline.state.bars_per_day) != 252:
        return last - first
    weeks, rest = divmod(last - first, 7)
    return 5 * weeks + sum(not is_weekend(first + day) for day in range(1, rest + 1)) + is_weekend(last)


@shared
def trades_every_day(weekends: WeekendsState) -> bool:
    return weekends.share > 0.5


@shared
def days_per_year(weekends: WeekendsState) -> float:
    return 365.0 if trades_every_day(weekends) else 252.0


@shared
def learn_weekends(weekends: WeekendsState, previous: int, day: int) -> None:
    """Take the numbers, counted from 1970, of two successive days with trading."""
    if (day + 3) // 7 > (previous + 3) // 7:  # a Monday has begun
        if day - previous < 7:
            weekends.seen += 1
            weekends.share += ((weekends.traded == 2) - weekends.share) / min(weekends.seen, 8)
        weekends.traded = 0
    if day > previous and is_weekend(day):
        weekends.traded += 1
