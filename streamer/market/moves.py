"""One symbol's bars, turned into the returns that a filter can trust."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import msgspec

from filters.types import State
from streamer.common.times import DAY, MINUTE, format_duration
from streamer.market import cleaning
from streamer.market.bars import Bar
from streamer.market.cleaning import Split
from streamer.market.grid import Grid
from streamer.market.intraday import Intraday
from streamer.market.saved import Saved
from streamer.market.spacing import IRREGULAR, Spacing
from streamer.market.timeline import Closes, Timeline, Trades

Fault: TypeAlias = Literal[
    "not_positive", "whole_ratio", "bad_print", "bad_range", "unseen_split", "outside_hours", "gap"
]
Report: TypeAlias = Callable[[Fault, Bar, str], None]  # the text goes on from the symbol's name

MOST_ZEROS = 4  # after this many unchanged prices in a row, a market is stalled and not calm
_SCALE_MEMORY, _FEWEST_MOVES = 30, 8
_SHORTEST_GAP = 30  # bars
NO_RANGE = (math.nan,) * 4


class Move(msgspec.Struct, gc=False):
    log_return: float
    bars: float = 1.0  # of trading time
    factor: float = 1.0  # the variance of each, relative to an average bar
    inside: tuple[float, ...] = NO_RANGE  # open, high, low and realised variance, for an average bar
    sigma: float = math.nan
    stalled: bool = False  # the filter is to skip it
    suspect: bool = False  # the next bar may show it to be a bad print
    undoes: bool = False  # the suspect move before it was one: this return is from the last good price


class Doubt(msgspec.Struct, array_like=True):
    """A jump on which the next price has the last word."""

    start: int
    jump: float
    sigma: float
    filtered: bool
    bar: Bar


class Cleaner(Saved):
    def __init__(self, grid: Grid, splits: Sequence[Split], report: Report) -> None:
        self._grid, self._splits, self._report = grid, splits, report
        self._timeline: Timeline | None = None
        self._doubt: Doubt | None = None
        self.spacing = Spacing()
        self.length = IRREGULAR
        self.price = self.log_price = math.nan
        self.time = self.seen = 0  # of the last bar that was not stalled, and of the last bar of all
        self.usual, self.moves = 0.0, 0  # the mean square of recent moves, for an average bar
        self.zeros = self.stalled = 0
        self.longest = 1.0  # in bars, the longest recent stretch between prices

    @property
    def timeline(self) -> Timeline | None:
        """None before the first return. It is another object once the length of a bar has changed."""
        return self._timeline

    def clean(self, bar: Bar, forecast: float) -> Move | None:
        """The bar's return, if it has one. `forecast` is the filter's variance for an average bar, or NaN."""
        if bar.price <= 0:
            self._report("not_positive", bar, f"has an impossible price, {bar.price:g}, which was left out")
            return None
        time, log_price = bar.time if bar.length < DAY else self._date_of(bar.time), math.log(bar.price)
        if math.isnan(self.price):
            self.price, self.log_price, self.time, self.seen = bar.price, log_price, time, time
            return None
        timeline = self._keep_time(bar, time)
        if self._grid.calendar and not bar.length and 0 < self.length < DAY and not timeline.is_open(time):
            self._report("outside_hours", bar, "")
            return None
        if self._splits:
            self._apply_splits(bar, time, log_price)
        self.zeros = self.zeros + 1 if bar.price == self.price and not bar.high > bar.low else 0
        if self.zeros > MOST_ZEROS:
            self.stalled += 1
            return Move(0.0, stalled=True)
        move = self._judge(bar, time, log_price - self.log_price, forecast, timeline)
        self.price, self.log_price, self.time, self.stalled = bar.price, log_price, time, 0
        return move

    def save(self) -> State:
        return super().save() | {
            "timeline": self._timeline and self._timeline.save(),
            "doubt": msgspec.to_builtins(self._doubt),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._doubt = msgspec.convert(state["doubt"], Doubt | None)
        if state["timeline"] is not None:
            self._timeline = self._new_timeline(DAY)
            self._timeline.restore(state["timeline"])

    def _keep_time(self, bar: Bar, time: int) -> Timeline:
        if time <= self.seen:  # a false leap in time has been undone
            self.time = self.seen = time - max(self.length, 1)
        gap, self.seen = time - self.seen, time
        length = bar.length or self.spacing.observe(gap)
        if self._timeline is None or length != self.length:
            self.length, self._doubt, self.usual, self.moves = length, None, 0.0, 0
            self._timeline = self._new_timeline(gap)
        return self._timeline

    def _new_timeline(self, gap: int) -> Timeline:
        zone, calendar = self._grid.zone, self._grid.calendar
        if self.length == IRREGULAR:
            return Trades(gap)
        if self.length < DAY:
            return Intraday(self.length, zone, calendar)
        return Closes(self.length, zone, every_day=bool(calendar and calendar.every_day))

    def _date_of(self, end: int) -> int:
        return (end - 1 + self._grid.zone.offset(end - 1)) // DAY * DAY

    def _apply_splits(self, bar: Bar, time: int, log_price: float) -> None:
        start, end = self.time, time
        if not bar.dated and bar.length < DAY:
            start, end = (moment - bool(bar.length) + self._grid.zone.offset(moment) for moment in (start, end))
        for split in self._splits:
            if split.falls_in(start, end) and bar.price != self.price:
                if abs(log_price - self.log_price + split.log_ratio) < abs(log_price - self.log_price):
                    self.log_price -= split.log_ratio
                else:
                    self._report("unseen_split", bar, "shows no sign of its declared split, which was not applied")

    def _judge(self, bar: Bar, time: int, change: float, forecast: float, timeline: Timeline) -> Move | None:
        start, doubt, undone = self.time, self._doubt, False
        if doubt and change:
            self._doubt = None
            if undone := self._settle(doubt, change, timeline):
                start, change = doubt.start, doubt.jump + change
        bars, factor, closed = timeline.measure(start, time)
        if self.length >= DAY or self.length == IRREGULAR:
            bars = max(bars, 1.0 + self.stalled + undone)
        if bars > 1 and not self.stalled:
            self._note_gap(bar, time - start, bars, closed, timeline)
        usual = self.usual if self.moves >= _FEWEST_MOVES else math.nan
        sigma = math.sqrt((forecast if forecast > usual else usual) * bars * factor)
        move = Move(change, bars, factor, NO_RANGE, sigma, False, False, undone and bool(doubt and doubt.filtered))
        if not abs(change) < cleaning.SUSPECT * sigma:
            ratio = cleaning.whole_ratio(change, sigma)
            if ratio and not move.undoes:
                self._doubt = Doubt(start, change, sigma, False, bar)
                self._report("whole_ratio", bar, _slip(self.price, bar.price, ratio))
                return None
            if sigma > 0:
                self._doubt, move.suspect = Doubt(start, change, sigma, True, bar), True
        if self._doubt is None:
            self._learn(start, time, change, bars * factor, timeline)
        if bar.high > bar.low and bars == 1 and not closed:
            move.inside = self._inside(bar, move)
        return move

    def _settle(self, doubt: Doubt, change: float, timeline: Timeline) -> bool:
        """Whether the doubted jump was false."""
        if not doubt.filtered:
            return abs(doubt.jump + change) < abs(doubt.jump) / 2
        if cleaning.snapped_back(doubt.jump, change, doubt.sigma):
            text = f"had a bad print, {doubt.bar.price:g}, which the next price took back; the estimate leaves it out"
            self._report("bad_print", doubt.bar, text)
            return True
        bars, factor, _ = timeline.measure(doubt.start, self.time)
        self._learn(doubt.start, self.time, doubt.jump, bars * factor, timeline)
        return False

    def _learn(self, start: int, end: int, change: float, variance: float, timeline: Timeline) -> None:
        timeline.learn(start, end, change)
        if change:  # so that one tick of a coarse price is never an outlier
            self.moves += 1
            square = change * change / variance
            if self.moves > _FEWEST_MOVES and square > 25 * self.usual:
                square = 25 * self.usual
            self.usual += (square - self.usual) / (self.moves if self.moves < _SCALE_MEMORY else _SCALE_MEMORY)

    def _note_gap(self, bar: Bar, elapsed: int, bars: float, closed: bool, timeline: Timeline) -> None:
        if not timeline.is_gap(elapsed, bars, closed):
            return
        if bars >= max(_SHORTEST_GAP, 3 * self.longest) and elapsed >= 5 * MINUTE:
            text = f"had no price for {format_duration(elapsed)}; the return across the gap is scaled to its length"
            self._report("gap", bar, text)
        self.longest = max(0.99 * self.longest, min(bars, 10 * self.longest))

    def _inside(self, bar: Bar, move: Move) -> tuple[float, ...]:
        if not 0 < bar.low <= bar.price <= bar.high < math.inf:
            return NO_RANGE
        base, change, realised = self.log_price, move.log_return, bar.realised
        high, low = math.log(bar.high) - base, math.log(bar.low) - base
        opening = math.log(bar.open) - base if bar.low <= bar.open <= bar.high else math.nan
        above, below = (high - change, -low) if change > 0 else (high, change - low)
        unit = max(move.sigma, abs(change) / 3, math.sqrt(realised) if realised > 0 else 0.0)
        if max(above, below) > cleaning.WILD_RANGE * unit:
            if max(above, below) > cleaning.BAD_RANGE * unit:
                price = bar.high if above > below else bar.low
                self._report(
                    "bad_range", bar, f"touched {price:g} inside a bar, a suspected bad print that was left out"
                )
            if not abs(opening) < cleaning.WILD_RANGE * unit:
                return NO_RANGE
            high = low = math.nan
        scale = math.sqrt(move.factor)
        return opening / scale, high / scale, low / scale, realised / move.factor


def _slip(before: float, after: float, ratio: int) -> str:
    moved = f"{'rose' if after > before else 'fell'} by a factor of {ratio:,}, from {before:g} to {after:g}"
    return f"{moved}: a suspected split, change of units or bad print, which the estimate leaves out"
