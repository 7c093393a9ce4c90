"""The daemon runs each feed as a task, and keeps its counts and its health."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from time import monotonic, time_ns

from streamer.common.faults import FaultLog
from streamer.common.tasks import stop
from streamer.common.times import SECOND, format_time
from streamer.daemon.inputs.feed_alerts import FeedAlerts
from streamer.daemon.inputs.input_queue import InputQueue
from streamer.daemon.inputs.outages import Outages
from streamer.daemon.setup import ConfiguredFeed
from streamer.daemon.storage.ledger import Ledger
from streamer.feeds.base import Health
from streamer.market.observations import Batch, Clock, Tick
from streamer.net.backoff import Backoff
from streamer.schema.daemon import FeedNote

log = logging.getLogger(__name__)


class FeedRunner:
    """This runs a feed and restarts it if it raises. As its `FeedReceiver`, it counts and queues the ticks."""

    def __init__(
        self,
        source: ConfiguredFeed,
        queue: InputQueue,
        last_seen: Callable[[str], int | None],
        alerts: FeedAlerts,
        notes: Ledger[FeedNote],
        retire: Callable[[Collection[str]], Awaitable[None]],
    ) -> None:
        self.source = source
        self.name = source.name
        self.state: Health = "connecting"
        self.detail = ""
        self.tick_count = self.disconnect_count = self.missed_count = 0
        self.discard_counts: Counter[str] = Counter()  # of messages, by reason
        self.last_arrival: float | None = None  # seconds since 1970
        self.lag: float | None = None  # seconds from the latest tick's own time to its arrival
        self._queue = queue
        self._last_seen = last_seen
        self._alerts = alerts
        self.progress = ""  # of fetching history
        self.warming: Collection[str] = ()
        self._notes = notes
        self._retire = retire
        self._is_holding = False
        self._started = time_ns()
        self._drops_told = queue.dropped[self.name]
        bars = [queue.bar_of(symbol) or 0 for symbol in source.symbols or ("",)]
        self._outages = Outages(min(bars) / SECOND, _now())
        self._task = asyncio.create_task(self._run())

    @property
    def ended(self) -> bool:
        return self._task.done()

    @property
    def is_real_time(self) -> bool:
        """Whether it has handed over all that happened until now."""
        return self.state == "connected" and self.source.real_time and not self._is_holding

    async def stop(self) -> None:
        await stop(self._task)

    def review(self) -> None:
        if (dropped := self._queue.dropped[self.name]) > self._drops_told:
            self._drops_told = dropped
            self._alerts.overflowed(_now())
        if self.state == "connecting" and self.progress:
            return  # a long first download is no outage, and one that fails says so
        if self.source.real_time and (gap := self._outages.gap(_now(), self._is_holding)):
            start, end = (format_time(int(moment) * SECOND) for moment in gap)
            sentence = f"no prices were received from {start} to {end}, since the connection was down"
            log.warning("Feed %s: %s.", self.name, sentence)
            self._alerts.lost(sentence, _now())
        if not self._outages.is_open:
            self._outages.usual_lag = self.lag or 0.0
        self._alerts.review(_now(), lambda symbol: (self._last_seen(symbol) or 0) > self._started)

    def ticks(self, ticks: Sequence[Tick], *, dated: bool = False) -> None:
        if ticks:
            self.arrived(len(ticks), ticks[-1].time)
            self._queue.add_ticks(self.name, ticks, dated)
            if self._outages.is_open:
                self._outages.note_prices(tick.time for tick in ticks)

    def arrived(self, count: int, last_time: int) -> None:
        self.tick_count += count
        self.last_arrival = _now()
        self.lag = self.last_arrival - last_time / SECOND
        self._alerts.ticked()

    def history(self, batch: Batch) -> None:
        self.tick_count += len(batch)
        self._queue.add_history(batch)
        if self._outages.is_open:
            self._outages.note_prices(batch.time.tolist(), are_candles=True)

    def reached(self, clock: Clock) -> None:
        self._queue.add_history(clock)

    async def caught_up(self) -> None:
        await self._queue.caught_up()

    def discarded(self, reason: str) -> None:
        self.discard_counts[reason] += 1

    def health(self, health: Health, detail: str = "") -> None:
        if (health, detail) != (self.state, self.detail):
            level = {"failed": logging.ERROR, "connecting": logging.INFO, "connected": logging.INFO}
            log.log(level.get(health, logging.WARNING), "Feed %s: %s. %s", self.name, health, detail)
        self.disconnect_count += self.state == "connected" and health != "connected"
        self.state, self.detail = health, detail
        self._alerts.health(health, detail, _now())
        if self.source.real_time:
            self._outages.note_connection(health == "connected", _now())

    def gap(self, symbol: str, time: int, missed: int) -> None:
        self.missed_count += missed
        self._alerts.gap(symbol, missed, _now())

    def refused(self, symbol: str, detail: str) -> None:
        log.error("Feed %s: %s", self.name, detail)
        self._alerts.refused(symbol, detail, _now())

    def last_seen(self, symbol: str) -> int | None:
        return self._last_seen(symbol)

    def recall(self, key: str) -> FeedNote | None:
        return self._notes.items.get(note_key(self.name, key))

    def remember(self, key: str, note: FeedNote) -> None:
        if note != self.recall(key):
            self._notes.put(note_key(self.name, key), note)

    def catching_up(self, progress: str, warming: Collection[str] = (), *, holding: bool = False) -> None:
        self.progress, self.warming, self._is_holding = progress, warming, holding

    async def unwatched(self, symbols: Collection[str]) -> None:
        await self._retire(symbols)

    async def _run(self) -> None:
        backoff = Backoff(shortest=5.0, longest=300.0)
        faults = FaultLog(f"Feed {self.name}")
        while True:
            started = monotonic()
            try:
                await self.source.feed.run(self)
                if self.state == "connected":
                    self._alerts.ended_well(_now())
                return
            except Exception as error:
                faults.report("It failed unexpectedly, and will be started again.", error)
                self.health("disconnected", "It failed unexpectedly.")
            await asyncio.sleep(backoff.delay(monotonic() - started))


def note_key(feed: str, key: str) -> str:
    """Return the key of a feed's note in the ledger that all feeds share."""
    return f"{feed}\n{key}"


def noted_symbol(key: str) -> str:
    """Return the feed's own key from a key of that ledger, which for followed rows is their symbol."""
    return key.partition("\n")[2]


def _now() -> float:
    return time_ns() / SECOND
