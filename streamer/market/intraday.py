"""Trading time for bars shorter than a day: the market's hours and its time-of-day pattern together."""

import numpy as np

from filters.kernels.jit import shared
from streamer.common.times import DAY, HOUR
from streamer.market import pattern
from streamer.market.calendars import Calendar, Zone
from streamer.market.hours import ENDLESS_CLOSURE, NIGHT, SHORTEST_CLOSURE, CalendarHours, Hours, LearnedHours
from streamer.market.pattern import QUARTER, QUARTERS
from streamer.market.timeline import Timeline, is_weekend, trading_days_between
from streamer.schema.market import CalendarHoursState, IntradayState, LearnedHoursState
from streamer.schema.ticks import NEVER

NO_GAP = -1


class Intraday(Timeline):
    """Measures bars shorter than a day against the market's hours and its pattern, and learns both."""

    state: IntradayState

    def __init__(self, length: int, zone: Zone, calendar: Calendar | None, state: IntradayState | None) -> None:
        self._length = length
        self._slots = slots = pattern.slots_for(length)
        saved = state and state.hours
        self.hours: Hours = (
            CalendarHours(length, zone, calendar, saved if isinstance(saved, CalendarHoursState) else None)
            if calendar
            else LearnedHours(length, zone, slots, saved if isinstance(saved, LearnedHoursState) else None)
        )
        hours = self.hours.state
        self.state = state or IntradayState(
            hours=hours,
            pattern=pattern.flat_pattern(slots, hours.day_length / length),
            traded=np.zeros(slots, np.bool_),
        )
        learned = self.state.pattern
        arrays = (learned.factors, learned.sums, learned.counts, learned.today_sums, learned.today_counts)
        if any(array.shape != (slots,) for array in (self.state.traded, *arrays)):
            raise ValueError("its time-of-day pattern has the wrong size")
        # The slot last looked up, with its factor and the local times of its bars: every bar asks several times.
        self._slot, self._factor, self._since, self._until = 0, 1.0, NEVER, NEVER
        self._summed = np.empty(QUARTERS + 1)
        pattern.integrate(learned.factors, self._summed)
        if state is None:
            self._count_bars()

    @property
    def day_hours(self) -> float:
        return self.hours.state.day_length / HOUR

    def factor_at(self, end: int) -> float:
        """The variance of the bar that ends at `end`, relative to an average bar and without any gap before it."""
        self._look_up(end)
        return self._factor

    def weekday(self, time: int) -> int:
        """Of the moment before `time`, by the market's clocks. Monday is 0."""
        return ((self.hours.local(time) - 1) // DAY + 3) % 7

    def hours_left_today(self, time: int) -> float:
        """Until the market next closes, or else until its midnight."""
        return min(self.hours.next_closure(time)[0] - time, -self.hours.local(time) % DAY) / HOUR

    def hours_between(self, start: int, end: int) -> float:
        """The hours of trading from one time to a later one, taking every weekday as open."""
        days, rest = divmod(end - start, DAY)
        today = self.hours.local(start) // DAY
        whole = trading_days_between(today, today + days, self) - is_weekend(today + days) * (
            self.hours.days_per_year == 252
        )
        time, traded = end - rest, 0
        while time < end:
            closes, resumes = self.hours.next_closure(time)
            traded += (min(closes, end) - time) * self.hours.is_open((time + min(closes, end)) // 2)
            time = max(resumes, time + 1)
        return whole * self.day_hours + traded / HOUR

    def variance_ahead(self, time: int, hours: float) -> tuple[float, float]:
        """The variance of the next `hours` of trading, and that of the closures among them, in average hours."""
        state, day = self.state, self.hours.state.day_length
        days, left = divmod(round(hours * HOUR), day)
        traded, gaps = float(days * day), days * day * (state.variance_per_year / state.bars_per_year - 1)
        while left > 0:
            closes, resumes = self.hours.next_closure(time)
            start, run = self.hours.local(time), min(closes - time, left)
            midnights = (start + run) // DAY - start // DAY
            traded += self._summed_until(start + run) - self._summed_until(start) + midnights * self._summed.item(-1)
            left, time = left - run, resumes
            if left > 0 and (gap := kind_of_gap(resumes - closes)) != NO_GAP:
                gaps += state.pattern.gaps[gap] * self._length
                if resumes - closes >= ENDLESS_CLOSURE:  # the hours that are left count as average ones
                    traded, left = traded + left, 0
        return traded / HOUR, gaps / HOUR

    def measure(self, start: int, end: int) -> tuple[float, float, bool]:
        self._look_up(end)
        if end - start <= self._length:
            return 1.0, self._factor, False
        bars, traded, gap = self._stretch(start, end)
        return bars, (traded if gap == NO_GAP else traded + self.state.pattern.gaps[gap]) / bars, gap != NO_GAP

    def learn(self, start: int, end: int, log_return: float) -> None:
        state = self.state
        elapsed = end - start
        if elapsed > self._length:
            self._learn_stretch(start, end, log_return * log_return)
        else:
            self._look_up(end)
            if self._slot != state.slot:
                self._end_slot()
                if state.slot == 0:
                    self.hours.learn(start, end)
            state.squares += log_return * log_return
            state.bars += 1
        state.today += elapsed % DAY  # whole days without a bar say nothing of the hours
        if state.today >= DAY:
            self._end_day()

    def next_variance(self, time: int) -> float:
        if self._look_up(time) + self._length < self._until:
            return self._factor
        bars, factor, _ = self.measure(time, self.hours.next_bar(time))
        return bars * factor

    def is_open(self, time: int) -> bool:
        return self.hours.is_open(time)

    def is_gap(self, elapsed: int, bars: float, closed: bool) -> bool:
        if elapsed >= SHORTEST_CLOSURE and not self.state.pattern.days:
            return False  # it may be the first night
        return not closed or bars > self.state.bars_per_day  # an early close is no gap

    def _slot_of(self, time: int) -> int:
        return slot_at(self.hours.local(time), self._length, self._slots)

    def _look_up(self, time: int) -> int:
        """Find the slot of the bar that ends at `time`, and give that time by the market's clocks."""
        local = self.hours.local(time)
        if not self._since <= local < self._until:
            self._slot = slot_at(local, self._length, self._slots)
            self._factor = self.state.pattern.factors.item(self._slot)
            self._since, self._until = ends_in_slot(local, self._length, self._slots)
        return local

    def _stretch(self, start: int, end: int) -> tuple[float, float, int]:
        """The bars of trading up to the bar last looked up, their variance together, and the closure among them."""
        trading, closed = self.hours.between(start, end)
        bars = max(round(trading / self._length), 1)
        nearby = (self._factor + self.state.pattern.factors.item(self._slot_of(start))) / 2
        traded = self._factor + (bars - 1) * (nearby if trading <= HOUR else max(nearby, 1.0))
        return float(bars), traded, kind_of_gap(closed)

    def _summed_until(self, local: int) -> float:
        """The pattern's integral from the last midnight to a local time."""
        quarter, part = divmod(local % DAY, QUARTER)
        before, after = self._summed.item(quarter), self._summed.item(quarter + 1)
        return before + (after - before) * part / QUARTER

    def _learn_stretch(self, start: int, end: int, square: float) -> None:
        state, learned = self.state, self.state.pattern
        self.hours.learn(start, end)
        first_end = self._look_up(end) - (end - start) + self._length
        if self._slot != state.slot:
            self._end_slot()
        bars, traded, gap = self._stretch(start, end)
        if gap == NO_GAP and self._since <= first_end:
            state.squares += square
            state.bars += round(bars)
        elif gap == NO_GAP and end - start < NIGHT:
            first = self._slot_of(start + self._length)
            pattern.add_bars(learned.today_sums, learned.today_counts, first, self._slot, bars, square)
        elif gap != NO_GAP and bars < state.bars_per_day / 4 + 1:
            learned.today_gaps.append((gap, square, traded))

    def _end_slot(self) -> None:
        state = self.state
        sums, counts = state.pattern.today_sums, state.pattern.today_counts
        sums[state.slot], counts[state.slot] = (
            sums.item(state.slot) + state.squares,
            counts.item(state.slot) + state.bars,
        )
        state.slot, state.squares, state.bars = self._slot, 0.0, 0
        state.traded[state.slot] = True

    def _end_day(self) -> None:
        state = self.state
        state.today -= DAY
        self._end_slot()
        self.hours.end_day(state.traded)
        state.traded[:] = False
        self._learn_pattern()
        self._count_bars()

    def _learn_pattern(self) -> None:
        own = self.state.pattern
        level = pattern.learn_day(own.factors, own.sums, own.counts, own.today_sums, own.today_counts, own.days + 1)
        if level > 0:
            own.days += 1
            pattern.expect_gaps(own.gaps, own.gap_days, self.hours.state.day_length / self._length)
            for kind, square, traded in own.today_gaps:
                pattern.learn_gap(own.gaps, own.gap_days, kind, square / level, traded)
            pattern.integrate(own.factors, self._summed)
        own.today_gaps, self._until = [], NEVER

    def _count_bars(self) -> None:
        state = self.state
        hours, gaps = self.hours, self.state.pattern.gaps
        state.bars_per_day = max(hours.state.day_length / self._length, 1.0)
        state.bars_per_year = hours.days_per_year * state.bars_per_day
        nights = hours.state.nights or (0 if hours.days_per_year == 365 else 1 / 5)
        daily_gaps = nights * gaps[pattern.NIGHT] + hours.state.breaks * gaps[pattern.BREAK]
        state.variance_per_year = state.bars_per_year + hours.days_per_year * daily_gaps


@shared
def slot_at(local: int, length: int, slots: int) -> int:
    """The slot of the middle of the bar that ends at a local time."""
    return (local - length // 2) % DAY * slots // DAY


@shared
def ends_in_slot(local: int, length: int, slots: int) -> tuple[int, int]:
    """The first local time at which a bar of the same slot ends, and the first at which one of the next does."""
    midnight, slot = local - (local - length // 2) % DAY, slot_at(local, length, slots)
    return midnight - (-slot * DAY // slots), midnight - (-(slot + 1) * DAY // slots)


@shared
def kind_of_gap(closed: int) -> int:
    return NO_GAP if closed < SHORTEST_CLOSURE else pattern.BREAK if closed < NIGHT else pattern.NIGHT
