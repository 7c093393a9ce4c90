"""One symbol's bars, turned into the returns that a filter can trust."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import msgspec

from filters.stale import STALE_RUN
from streamer.common.times import DAY, HOUR, MINUTE, format_duration
from streamer.market import bad_prices, filler
from streamer.market.bad_prices import Split
from streamer.market.bars import Bar
from streamer.market.grid import Grid
from streamer.market.intraday import Intraday
from streamer.market.spacing import IRREGULAR, infer_length
from streamer.market.timeline import Closes, Timeline, Trades
from streamer.schema.market import CleanerState, ClosesState, IntradayState, SuspectJump, TradesState

Reason: TypeAlias = Literal[
    "not_positive", "whole_ratio", "bad_print", "bad_range", "unseen_split", "outside_hours", "gap", "filler", "break"
]

SCALE_MEMORY, FEWEST_MOVES = 30, 8
SHORTEST_GAP, OVERDUE = 30, 5  # bars without a price before that is reported, and before the price is stale
LONG_ABSENCE, _LONG_ABSENCE_BARS = 30 * DAY, 20
_SHORTEST_NIGHT = 4 * HOUR
LONGEST_SESSION = 20  # hours; a market that is open for longer is not one of shares
WIDE_BARS_KEPT, WIDE_DAYS = 12, 7
NO_RANGE = (math.nan,) * 4


class Move(msgspec.Struct, gc=False):
    """The return of one bar, and how a model should take it."""

    log_return: float
    bars: float = 1.0  # of trading time
    factor: float = 1.0  # the variance of each, relative to an average bar
    inside: tuple[float, ...] = NO_RANGE  # open, high, low and realised variance, for an average bar
    sigma: float = math.nan
    stalled: bool = False  # the filter is to skip it
    suspect: bool = False  # the next bar may show it to be a bad print
    undoes: bool = False  # the suspect move before it was one: this return is from the last good price
    closed: bool = False  # the market was closed for part of it, so `factor` includes a gap
    may_split: bool = False  # a split is possible there; at a close this is worked out only for a large move


class Fault(NamedTuple):
    """Something that was wrong with a bar."""

    reason: Reason
    bar: Bar | SuspectJump
    text: str  # a sentence without its subject, the symbol; empty for a fault that is only counted


class Cleaner:
    """Turns one series' bars into returns, without splits and bad prints. The caller empties `faults`."""

    def __init__(
        self, grid: Grid, splits: Sequence[Split], state: CleanerState, *, absolute: bool, guess_splits: bool | None
    ) -> None:
        self._grid, self._splits, self.state = grid, () if absolute else splits, state
        self._absolute, self._guess_splits = absolute, guess_splits
        self.level: Callable[[float], float] = float if absolute else math.log  # a move is a change in this
        self.faults: list[Fault] = []
        # None before the first return. It is another object once the length of a bar has changed.
        self.timeline = self._new_timeline(DAY) if state.timeline else None

    def clean(self, bar: Bar, forecast: float) -> Move | None:
        """The bar's return, if it has one. `forecast` is the filter's variance for an average bar, or NaN."""
        state = self.state
        if bar.price <= 0 and not self._absolute:
            text = f"has an impossible price, {bar.price:g}, which was left out"
            self._report("not_positive", bar, f"{text}; if it is a series that crosses zero, use --moves absolute")
            return None
        time, log_price = bar.time if bar.length < DAY else self._date_of(bar.time), self.level(bar.price)
        if math.isnan(state.price):
            state.price, state.log_price, state.time, state.seen = bar.price, log_price, time, time
            filler.note_change(state.filler, bar, time)
            return None
        if not filler.repeats(state.filler, bar, state.price):
            filler.note_change(state.filler, bar, time)
        elif self._is_filler(bar, time):
            self._report("filler", bar, "")
            return None
        timeline = self._keep_time(bar, time)
        if self._grid.calendar and not bar.length and 0 < state.length < DAY and not timeline.is_open(time):
            self._report("outside_hours", bar, "")
            return None
        if self._splits:
            state.log_price -= self._declared_splits(bar, time, log_price)
        if time - state.time >= LONG_ABSENCE and self._breaks(bar, time, log_price, forecast, timeline):
            self.state, self.timeline = CleanerState(), None
            return self.clean(bar, math.nan)
        state.zeros = state.zeros + 1 if bar.price == state.price and not bar.high > bar.low else 0
        if state.zeros >= STALE_RUN:
            state.stalled += 1
            return Move(0.0, stalled=True)
        move = self._judge(bar, time, log_price - state.log_price, forecast, timeline)
        state.price, state.log_price, state.time, state.stalled = bar.price, log_price, time, 0
        return move

    def preview(self, look: Bar, forecast: float) -> Move | None:
        """The return so far of a bar that is still open, unless it looks like a split or the end of a bad print."""
        state, end = self.state, look.time + look.left
        time, log_price = end if look.length < DAY else self._date_of(end), math.log(look.price)
        if self.timeline is None or time <= state.time or (state.stalled and look.price == state.price):
            return None
        change = log_price - state.log_price + self._declared_splits(look, time, log_price)
        if state.suspect and _takes_back(state.suspect, change):
            return None
        bars, factor, closed = self.timeline.measure(state.time, time)
        sigma = self._sigma(forecast, bars * factor)
        may_split = self._may_split(look, closed, self.timeline)
        if bad_prices.whole_ratio(change, sigma, may_split):
            return None
        suspect = abs(change) >= bad_prices.SUSPECT * sigma
        return Move(change, bars, factor, sigma=sigma, suspect=suspect, closed=closed, may_split=may_split)

    def is_overdue(self, last: int, now: int) -> bool:
        """Whether another price should have come by `now`, in a market that is open, after one at `last`."""
        state = self.state
        if self.timeline is None or now - last <= MINUTE:
            return False
        # A holiday adds no time to a return, so calendar days are counted too.
        calendar_bars = (now - last) / state.length if state.length >= DAY else 0
        return max(self.timeline.measure(last, now)[0], calendar_bars) > max(OVERDUE, 3 * state.longest)

    def _report(self, reason: Reason, bar: Bar | SuspectJump, text: str) -> None:
        self.faults.append(Fault(reason, bar, text))

    def _is_filler(self, bar: Bar, time: int) -> bool:
        length, timeline = self.state.length, self.timeline
        if timeline is None and (bar.dated or bar.length == DAY) and time - self.state.time == DAY:
            every_day = bool(self._grid.calendar and self._grid.calendar.every_day)
            length, timeline = DAY, Closes(DAY, self._grid.zone, every_day, None)
        is_weekend = length == DAY and timeline is not None and not timeline.is_open(time)
        return filler.is_filler(self.state.filler, bar, time, length, is_weekend)

    def _breaks(self, bar: Bar, time: int, level: float, forecast: float, timeline: Timeline) -> bool:
        """Whether the price that ends a long absence is taken for another series', as when a ticker is used again."""
        state = self.state
        bars, factor, _ = timeline.measure(state.time, time)
        change, sigma = level - state.log_price, self._sigma(forecast, bars * factor)
        if bars < _LONG_ABSENCE_BARS or not bad_prices.is_another_series(change, sigma, self._absolute):
            return False
        size = f"{change:+g}" if self._absolute else f"{math.expm1(min(change, 700)):+,.0%}"
        text = (
            f"went from {state.price:g} to {bar.price:g} ({size}) after {(time - state.time) // DAY} days with no trade"
        )
        self._report("break", bar, f"{text}; it is taken for a new series, and is learned afresh")
        return True

    def _may_split(self, bar: Bar, closed: bool, timeline: Timeline) -> bool:
        """Only shares split, and only between one session and the next."""
        if self._absolute or self._guess_splits is not None:
            return bool(self._guess_splits) and not self._absolute
        counts, last = timeline.state, self.state.price
        if isinstance(timeline, Intraday):
            return closed and timeline.day_hours <= LONGEST_SESSION
        if isinstance(timeline, Trades):
            return bar.time - self.state.time >= _SHORTEST_NIGHT
        middle = math.sqrt(last * bar.price)
        moved_in_session = self.state.length == DAY and bar.low < middle < bar.high
        return counts.bars_per_year != 365 and not moved_in_session

    def _keep_time(self, bar: Bar, time: int) -> Timeline:
        state = self.state
        if time <= state.seen:  # a false leap in time has been undone
            state.time = state.seen = time - max(state.length, 1)
        gap, state.seen = time - state.seen, time
        length = bar.length or infer_length(state.spacing, gap)
        if self.timeline is None or length != state.length:
            state.length, state.suspect, state.usual, state.moves = length, None, 0.0, 0
            state.timeline = None
            self.timeline = self._new_timeline(gap)
            state.timeline = self.timeline.state
        return self.timeline

    def _new_timeline(self, gap: int) -> Timeline:
        """The timeline for the length of a bar. It goes on from the stored one, if there is one."""
        state = self.state
        zone, calendar, saved = self._grid.zone, self._grid.calendar, self.state.timeline
        if state.length == IRREGULAR:
            return Trades(saved if isinstance(saved, TradesState) else TradesState(elapsed=float(gap)))
        if state.length < DAY:
            return Intraday(state.length, zone, calendar, saved if isinstance(saved, IntradayState) else None)
        every_day = bool(calendar and calendar.every_day)
        return Closes(state.length, zone, every_day, saved if isinstance(saved, ClosesState) else None)

    def _date_of(self, end: int) -> int:
        return (end - 1 + self._grid.zone.offset(end - 1)) // DAY * DAY

    def _declared_splits(self, bar: Bar, time: int, log_price: float) -> float:
        """The log ratio of the splits since the last close that the price shows."""
        state, ratio = self.state, 0.0
        start, end = state.time, time
        if not bar.dated and bar.length < DAY:
            start, end = (moment - bool(bar.length) + self._grid.zone.offset(moment) for moment in (start, end))
        for split in self._splits:
            if split.falls_in(start, end) and bar.price != state.price:
                change = log_price - state.log_price + ratio
                if abs(change + split.log_ratio) < abs(change):
                    ratio += split.log_ratio
                elif not bar.left:
                    self._report("unseen_split", bar, "shows no sign of its declared split, which was not applied")
        return ratio

    def _sigma(self, forecast: float, average_bars: float) -> float:
        usual = self.state.usual if self.state.moves >= FEWEST_MOVES else math.nan
        return math.sqrt((forecast if forecast > usual else usual) * average_bars)

    def _judge(self, bar: Bar, time: int, change: float, forecast: float, timeline: Timeline) -> Move | None:
        state = self.state
        start, suspect, undone = state.time, state.suspect, False
        if suspect and change:
            state.suspect = None
            if undone := self._was_false(suspect, change, timeline):
                start, change = suspect.start, suspect.jump + change
        bars, factor, closed = timeline.measure(start, time)
        if state.length >= DAY or state.length == IRREGULAR:
            bars = max(bars, 1.0 + state.stalled + undone)
        if bars > 1 and not state.stalled:
            self._note_gap(bar, time - start, bars, closed, timeline)
        sigma, undoes = self._sigma(forecast, bars * factor), undone and bool(suspect and suspect.filtered)
        move = Move(change, bars, factor, NO_RANGE, sigma, False, False, undoes, closed)
        if not abs(change) < bad_prices.SPLIT_SIZED * sigma:
            move.may_split = self._may_split(bar, closed, timeline)
        # A spike that is gone by the next bar is usual in a spread or a price of power, so none is doubted.
        if not abs(change) < bad_prices.SUSPECT * sigma and not self._absolute:
            ratio = bad_prices.whole_ratio(change, sigma, move.may_split)
            if ratio and not move.undoes:
                state.suspect = SuspectJump(start, change, sigma, False, bar.time, bar.price, bar.dated, bar.history)
                self._report("whole_ratio", bar, _ratio_text(state.price, bar.price, ratio, move.may_split))
                return None
            if sigma > 0:
                state.suspect = SuspectJump(start, change, sigma, True, bar.time, bar.price, bar.dated, bar.history)
                move.suspect = True
        if state.suspect is None:
            self._learn(start, time, change, bars * factor, timeline)
        if bar.high > bar.low and bars == 1 and not closed:
            move.inside = self._inside(bar, move)
        return move

    def _was_false(self, suspect: SuspectJump, change: float, timeline: Timeline) -> bool:
        """Whether the suspect jump was a bad print."""
        if not suspect.filtered:
            return _takes_back(suspect, change)
        if _takes_back(suspect, change):
            text = f"had a bad print, {suspect.price:g}, which the next price took back; the estimate leaves it out"
            self._report("bad_print", suspect, text)
            return True
        bars, factor, _ = timeline.measure(suspect.start, self.state.time)
        self._learn(suspect.start, self.state.time, suspect.jump, bars * factor, timeline)
        return False

    def _learn(self, start: int, end: int, change: float, variance: float, timeline: Timeline) -> None:
        state = self.state
        timeline.learn(start, end, change)
        if change:  # so that one tick of a coarse price is never an outlier
            state.moves += 1
            square = change * change / variance
            if state.moves > FEWEST_MOVES and square > 25 * state.usual:
                square = 25 * state.usual
            state.usual += (square - state.usual) / (state.moves if state.moves < SCALE_MEMORY else SCALE_MEMORY)

    def _note_gap(self, bar: Bar, elapsed: int, bars: float, closed: bool, timeline: Timeline) -> None:
        state = self.state
        if not timeline.is_gap(elapsed, bars, closed):
            return
        if bars >= max(SHORTEST_GAP, 3 * state.longest) and elapsed >= 5 * MINUTE:
            text = f"had no price for {format_duration(elapsed)}; the return across the gap is scaled to its length"
            self._report("gap", bar, text)
        state.longest = max(0.99 * state.longest, min(bars, 10 * state.longest))

    def _inside(self, bar: Bar, move: Move) -> tuple[float, ...]:
        if not (-math.inf if self._absolute else 0) < bar.low <= bar.price <= bar.high < math.inf:
            return NO_RANGE
        base, change, realised = self.state.log_price, move.log_return, bar.realised
        high, low = self.level(bar.high) - base, self.level(bar.low) - base
        opening = self.level(bar.open) - base if bar.low <= bar.open <= bar.high else math.nan
        above, below = (high - change, -low) if change > 0 else (high, change - low)
        unit = max(move.sigma, abs(change) / 3, math.sqrt(realised) if realised > 0 else 0.0)
        wide = max(above, below) > bad_prices.WIDE_RANGE * unit and not realised > 0
        if (wide or self.state.wide_bars) and self.state.length < DAY and self._range_recurs(bar, wide):
            return NO_RANGE
        if max(above, below) > bad_prices.WILD_RANGE * unit:
            if max(above, below) > bad_prices.BAD_RANGE * unit:
                price = bar.high if above > below else bar.low
                self._report(
                    "bad_range", bar, f"touched {price:g} inside a bar, a suspected bad print that was left out"
                )
            if not abs(opening) < bad_prices.WILD_RANGE * unit:
                return NO_RANGE
            high = low = math.nan
        scale = math.sqrt(move.factor)
        return opening / scale, high / scale, low / scale, realised / move.factor

    def _range_recurs(self, bar: Bar, wide: bool) -> bool:
        """Whether the bars at this time of day keep having an impossible range, as when one holds a whole day's."""
        earlier, repeats = self.state.wide_bars, 0
        while earlier and earlier[0] < bar.time - WIDE_DAYS * DAY:
            del earlier[0]
        for time in earlier:
            repeats += (bar.time - time) % DAY == 0
        if wide:
            earlier[:] = *earlier[1 - WIDE_BARS_KEPT :], bar.time
        if wide and repeats >= 2:
            text = f"has a range too wide for one bar, {bar.low:g} to {bar.high:g}, at this time on most days"
            self._report("bad_range", bar, f"{text}; such ranges are left out")
        return repeats >= 2


def _takes_back(suspect: SuspectJump, change: float) -> bool:
    if suspect.filtered:
        return bad_prices.snapped_back(suspect.jump, change, suspect.sigma)
    return abs(suspect.jump + change) < abs(suspect.jump) / 2


def _ratio_text(before: float, after: float, ratio: int, may_split: bool) -> str:
    moved = f"{'rose' if after > before else 'fell'} by a factor of {ratio:,}, from {before:g} to {after:g}"
    text = f"{moved}: a suspected {'split, ' * may_split}change of units or bad print, which the estimate leaves out"
    return text + "; --no-guess-splits takes it for a real move" * (may_split and ratio < 100)
