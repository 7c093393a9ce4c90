"""A bounded queue stands between the feeds and the monitor. Only the event loop uses it."""

import asyncio
import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TypeAlias

from streamer.common.times import SECOND
from streamer.market.observations import Batch, Clock, Tick

_STEP_TICKS = 10_000  # bounds how long one step of the monitor takes, and how much it gives out
_SESSION_GRID = 900 * SECOND  # sessions and time zones start on a quarter of an hour


@dataclass(slots=True)
class FeedTicks:
    """These ticks are from one feed. The last of them came at `arrived`, by the wall clock."""

    feed: str
    ticks: list[Tick]
    dated: bool
    arrived: int


@dataclass(frozen=True, slots=True)
class ClockReading:
    """The wall clock read `time`, and these feeds had handed over all that they had."""

    time: int
    feeds: tuple[str, ...]


Item: TypeAlias = FeedTicks | ClockReading | Batch | Clock | asyncio.Event  # an event is set once all before it is done


class InputQueue:
    """The queue holds `capacity` ticks. From half full, a bar keeps only its first, highest, lowest and last."""

    def __init__(self, capacity: int, bar_of: Callable[[str], int | None]) -> None:
        self.capacity = capacity
        self.bar_of = bar_of
        self.depth = 0
        self.merged: Counter[str] = Counter()  # by feed
        self.dropped: Counter[str] = Counter()
        self._queue: deque[Item] = deque()
        self._overflow: dict[Hashable, FeedTicks] = {}  # by bar; newer than everything in the queue
        self._unique = itertools.count()
        self._filled = asyncio.Event()
        self._closed = False

    def add_ticks(self, feed: str, ticks: Sequence[Tick], dated: bool = False) -> None:
        now = time.time_ns()
        room = 0 if self._overflow else max(self.capacity // 2 - self.depth, 0)
        if room:
            self._enqueue(feed, ticks[:room], dated, now)
            self.depth += min(room, len(ticks))
        for tick in ticks[room:]:
            self._merge_into_overflow(feed, tick, dated, now)
        self._filled.set()

    def add_history(self, batch: Batch | Clock) -> None:
        """History is never merged or dropped: its feed holds all of it in memory as it is."""
        self._enqueue_overflow()
        self._queue.append(batch)
        self._filled.set()

    def add_clock_reading(self, reading: ClockReading) -> None:
        if self._overflow:
            return  # it would overtake the ticks there, and make them late
        if self._queue and isinstance(self._queue[-1], ClockReading):
            self._queue.pop()
        self._queue.append(reading)
        self._filled.set()

    async def caught_up(self) -> None:
        """Wait until the monitor has dealt with all that is here now."""
        self._enqueue_overflow()
        self._queue.append(reached := asyncio.Event())
        self._filled.set()
        await reached.wait()

    def close(self) -> None:
        self._closed = True
        self._filled.set()

    async def take(self) -> list[Item]:
        """Return the next items in order. The list is empty only once the queue is closed and drained."""
        while not (self._queue or self._overflow or self._closed):
            self._filled.clear()
            await self._filled.wait()
        if not self._queue:
            self._enqueue_overflow()
        items: list[Item] = []
        size = 0
        while self._queue and size < _STEP_TICKS:
            items.append(item := self._queue.popleft())
            if isinstance(item, FeedTicks):
                self.depth -= len(item.ticks)
                size += len(item.ticks)
            elif isinstance(item, Batch):
                size += len(item)
        return items

    def _enqueue(self, feed: str, ticks: Sequence[Tick], dated: bool, arrived: int) -> None:
        for start in range(0, len(ticks), _STEP_TICKS):
            part = ticks[start : start + _STEP_TICKS]
            last = self._queue[-1] if self._queue else None
            same_stream = isinstance(last, FeedTicks) and last.feed == feed and last.dated == dated
            if same_stream and isinstance(last, FeedTicks) and len(last.ticks) + len(part) <= _STEP_TICKS:
                last.ticks += part
                last.arrived = arrived
            else:
                self._queue.append(FeedTicks(feed, list(part), dated, arrived))

    def _merge_into_overflow(self, feed: str, tick: Tick, dated: bool, now: int) -> None:
        bar = self.bar_of(tick.symbol)
        # A close or a whole bar has nothing to merge with, and a bad price is for the monitor to report.
        mergeable = bar and not dated and tick.price > 0 and math.isnan(tick.high)
        key = (feed, tick.symbol, tick.time // math.gcd(bar or 0, _SESSION_GRID)) if mergeable else next(self._unique)
        kept = self._overflow.get(key)
        if kept is None and self.depth >= self.capacity:
            self.dropped[feed] += 1
            return
        if kept is None:
            kept = self._overflow[key] = FeedTicks(feed, [], dated, now)
        before = len(kept.ticks)
        ticks = _open_high_low_close([*kept.ticks, tick])
        if len(ticks) > before and self.depth >= self.capacity:
            ticks = ticks[1:]  # the close matters most
        kept.ticks, kept.arrived = ticks, now
        self.depth += len(ticks) - before
        self.merged[feed] += before + 1 - len(ticks)

    def _enqueue_overflow(self) -> None:
        for kept in self._overflow.values():
            self._enqueue(kept.feed, kept.ticks, kept.dated, kept.arrived)
        self._overflow = {}


def _open_high_low_close(ticks: list[Tick]) -> list[Tick]:
    """Return those of a bar's ticks that make its open, high, low and close, in order of time."""
    ticks.sort(key=attrgetter("time"))
    prices = [tick.price for tick in ticks]
    needed = {0, prices.index(max(prices)), prices.index(min(prices)), len(ticks) - 1}
    return [ticks[position] for position in sorted(needed)]
