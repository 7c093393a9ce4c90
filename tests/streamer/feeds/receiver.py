"""A receiver that keeps all it is given, and a way to run a feed into it."""

import asyncio
import collections
import contextlib

import msgspec

from streamer.feeds.base import RunContext
from streamer.feeds.config import FeedConfig
from streamer.feeds.creation import create_feed
from streamer.files.tapes.base.options import TapeOptions
from streamer.net.backoff import Backoff
from tests.servers import eventually


class Recorder:
    def __init__(self, seen=()):
        self.seen = dict(seen)
        self.received, self.dated, self.batches, self.gaps = [], [], [], []
        self.states, self.details = [], []
        self.discards = collections.Counter()
        self.refusals = {}
        self.notes, self.progress, self.dropped, self.clocks = {}, [], [], []
        self.task = None

    def ticks(self, ticks, *, dated=False):
        self.received += ticks
        self.dated += [dated] * len(ticks)

    def history(self, batch):
        self.batches.append(batch)

    async def caught_up(self):
        pass

    def discarded(self, reason):
        self.discards[reason] += 1

    def health(self, health, detail=""):
        self.states.append(health)
        self.details.append(detail)

    def gap(self, symbol, time, missed):
        self.gaps.append((symbol, time, missed))

    def refused(self, symbol, detail):
        self.refusals[symbol] = detail

    def last_seen(self, symbol):
        return self.seen.get(symbol)

    def recall(self, key):
        return self.notes.get(key)

    def remember(self, key, note):
        self.notes[key] = note

    def catching_up(self, progress, warming=(), *, holding=False):
        self.progress.append((progress, set(warming), holding))

    async def unwatched(self, symbols):
        self.dropped += symbols

    def reached(self, clock):
        self.clocks.append(clock)

    @property
    def trades(self):
        return [(tick.symbol, tick.time, tick.price) for tick in self.received]

    @property
    def past(self):
        return [
            (batch.symbols[symbol], time, price)
            for batch in self.batches
            if not batch.rewrites
            for symbol, time, price in zip(batch.symbol, batch.time, batch.price, strict=True)
        ]

    async def until(self, condition):
        """Wait for `condition`, but not for a feed that has stopped."""
        await eventually(lambda: condition() or self.task.done())
        if self.task.done():
            self.task.result()
        assert condition(), self.details

    async def has(self, count):
        await self.until(lambda: len(self.received) >= count)

    async def is_now(self, health, times=1):
        await self.until(lambda: self.states.count(health) >= times)


@contextlib.asynccontextmanager
async def running(*, bar=None, context=None, seen=(), backoff=(0.01, 0.05), **table):
    """Run the feed that a `[[feeds]]` table describes, with waits short enough for a test."""
    feed = create_feed(msgspec.convert(table, FeedConfig), bar, TapeOptions(), context or RunContext())
    if hasattr(feed, "backoff"):
        feed.backoff = Backoff(*backoff)
    receiver = Recorder(seen)
    receiver.name = feed.name
    receiver.task = asyncio.create_task(feed.run(receiver))
    try:
        yield receiver
    finally:
        receiver.task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await receiver.task
