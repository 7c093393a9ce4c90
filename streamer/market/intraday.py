"""Trading time for bars shorter than a day: the market's hours and its time-of-day pattern together."""

import numpy as np

from streamer.market import pattern
from streamer.market.calendars import Calendar, Zone
from streamer.market.hours import NIGHT, SHORTEST_CLOSURE, CalendarHours, Hours, LearnedHours
from streamer.market.layouts import NEVER
from streamer.market.pattern import Pattern
from streamer.market.timeline import Timeline
from streamer.times import DAY, HOUR, MINUTE


class Intraday(Timeline):
    def __init__(self, length: int, zone: Zone, calendar: Calendar | None) -> None:
        self._length = length
        self._slots = slots = round(DAY / length) if length >= MINUTE else DAY // (5 * MINUTE)
        self.hours: Hours = CalendarHours(length, zone, calendar) if calendar else LearnedHours(length, zone, slots)
        self.pattern = Pattern(slots, self.hours.day_length / length)
        self.traded = np.zeros(slots, np.bool_)
        self.today = 0  # how much of the 24 hours that are learned together has passed
        self._known_time, self._known_slot = NEVER, 0
        self._count_bars()

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        factor: float = self.pattern.factors.item(self._known_slot if end == self._known_time else self._slot(end))
        if end - start <= self._length:
            return 1.0, factor, False
        bars, traded, gap = self._stretch(start, end, factor)
        return bars, (traded if gap is None else traded + self.pattern.gaps[gap]) / bars, gap is not None

    def learn(self, start: int, end: int, log_return: float) -> None:
        elapsed = end - start
        if elapsed <= self._length:
            slot = self._known_slot if end == self._known_time else self._slot(end)
            self.pattern.add_bar(slot, log_return * log_return)
            if slot == 0:
                self.hours.learn(start, end)
        else:
            self.hours.learn(start, end)
            slot = self._slot(end)
            self._learn_stretch(start, end, slot, log_return * log_return)
        self.traded[slot] = True
        self.today += elapsed % DAY  # whole days without a bar say nothing of the hours
        if self.today >= DAY:
            self.today -= DAY
            self.hours.end_day(self.traded)
            self.traded[:] = False
            self.pattern.end_day(self.hours.day_length / self._length)
            self._count_bars()

    def next_variance(self, time: int) -> float:
        bars, factor, _ = self.measure(time, self.hours.next_bar(time))
        return bars * factor

    def is_open(self, time: int) -> bool:
        return self.hours.is_open(time)

    def is_gap(self, elapsed: int, bars: float, closed: bool) -> bool:
        if elapsed >= SHORTEST_CLOSURE and not self.pattern.days:
            return False  # it may be the first night
        return not closed or bars > self.bars_per_day  # an early close is no gap

    def _slot(self, time: int) -> int:
        """The slot of the bar that ends at `time`. The answer is kept, because each bar asks three times."""
        self._known_time = time
        self._known_slot = (self.hours.local(time) - self._length // 2) % DAY * self._slots // DAY
        return self._known_slot

    def _learn_stretch(self, start: int, end: int, slot: int, square: float) -> None:
        bars, traded, gap = self._stretch(start, end, self.pattern.factors.item(slot))
        if gap is None and end - start < NIGHT:
            self.pattern.add_bars(self._slot(start + self._length), slot, bars, square)
        elif gap is not None and bars < self.bars_per_day / 4 + 1:
            self.pattern.add_gap(gap, square, traded)

    def _stretch(self, start: int, end: int, factor: float) -> tuple[float, float, int | None]:
        """The bars of trading in a stretch, their variance together, and the kind of closure in it."""
        trading, closed = self.hours.between(start, end)
        bars = max(round(trading / self._length), 1)
        nearby = (factor + self.pattern.factors.item(self._slot(start))) / 2
        traded = factor + (bars - 1) * (nearby if trading <= HOUR else max(nearby, 1.0))
        gap = None if closed < SHORTEST_CLOSURE else pattern.BREAK if closed < NIGHT else pattern.NIGHT
        return float(bars), traded, gap

    def _count_bars(self) -> None:
        hours, gaps = self.hours, self.pattern.gaps
        self.bars_per_day = max(hours.day_length / self._length, 1.0)
        self.bars_per_year = hours.days_per_year * self.bars_per_day
        nights = hours.nights or (0 if hours.days_per_year == 365 else 1 / 5)
        daily_gaps = nights * gaps[pattern.NIGHT] + hours.breaks * gaps[pattern.BREAK]
        self.variance_per_year = self.bars_per_year + hours.days_per_year * daily_gaps
