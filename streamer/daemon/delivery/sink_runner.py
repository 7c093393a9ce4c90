"""The daemon gives each sink a queue, and runs the sink again after a failure."""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Collection
from datetime import tzinfo
from typing import TypeAlias

from streamer.common.faults import FaultLog
from streamer.common.tasks import for_at_most, stop
from streamer.daemon.delivery.routing import Router
from streamer.daemon.storage.store import StateStore
from streamer.net.backoff import Backoff
from streamer.schema.records import Alert
from streamer.sinks.base import RejectedError, Sink, SinkContext, SinkError

Queue: TypeAlias = deque[tuple[int, Alert]]  # with rising numbers

MOST_WAITING = 100_000  # alerts for one sink; past this the oldest are dropped, and counted

log = logging.getLogger(__name__)


class SinkRunner:
    """This runs a sink and restarts it after an error. It is the sink's `Mailbox`, and holds its queue."""

    def __init__(self, sink: Sink, router: Router, waiting: Queue, store: StateStore, context: SinkContext) -> None:
        self.sink = sink
        self.router = router
        self.waiting = waiting
        self.sent = self.dropped = 0
        self.faults = FaultLog(sink.name)
        self.last_rejection = ""
        self.context = context
        self.left_alone_until = 0.0  # by the monotonic clock, as the receiver asked
        self._store = store
        self._peeked: list[int] = []
        self._backoff = Backoff(shortest=0.25, longest=15.0)
        self._added = asyncio.Event()
        self._moved = asyncio.Event()
        self._hurry = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    @property
    def zone(self) -> tzinfo:
        return self.router.route.zone

    def add(self, number: int, alert: Alert) -> None:
        if len(self.waiting) >= MOST_WAITING:
            self.dropped += self._remove_up_to(self.waiting[0][0])
            self.faults.report(f"More than {MOST_WAITING:,} alerts are waiting, so the oldest are dropped.")
        self.waiting.append((number, alert))
        self._store.stage().outbox[self.sink.name, number] = alert
        self._added.set()

    async def settled(self) -> None:
        """Wait until all is delivered, or one more attempt has failed or is not allowed."""
        failures = self.faults.count
        self._hurry.set()
        while self.waiting and self.faults.count == failures and time.monotonic() >= self.left_alone_until:
            self._moved.clear()
            await self._moved.wait()

    async def stop(self) -> None:
        await stop(self._task)

    async def wait(self) -> None:
        while not self.waiting:
            self._added.clear()
            await self._added.wait()

    async def pause(self, seconds: float) -> None:
        if seconds > 0:
            async with for_at_most(seconds):
                await self._hurry.wait()

    async def peek(self, most: int = 1) -> list[Alert]:
        oldest: list[tuple[int, Alert]] = []
        while not oldest:
            await self.wait()
            if self.router.route.is_chat:
                self._take_back_muted()
            oldest = list(itertools.islice(self.waiting, most))
        self._peeked = [number for number, _ in oldest]
        return [alert for _, alert in oldest]

    def delivered(self, count: int = 1) -> None:
        self.sent += self._remove_up_to(self._peeked[count - 1])
        self._backoff.reset()
        self.faults.clear()

    def open_alerts(self) -> Collection[Alert]:
        return list(self.router.open_alerts())

    def _take_back_muted(self) -> None:
        """Remove the queued notices that have been muted since, so that a new silence takes effect at once."""
        now = time.time()
        entries = list(self.waiting)
        self.waiting.clear()
        for number, alert in entries:
            if not alert.test and self.router.takes_back(alert, now):
                self._store.stage().outbox[self.sink.name, number] = None
            else:
                self.waiting.append((number, alert))
        self._moved.set()

    def _remove_up_to(self, last: int) -> int:
        before = len(self.waiting)
        while self.waiting and self.waiting[0][0] <= last:
            self._store.stage().outbox[self.sink.name, self.waiting.popleft()[0]] = None
        self._moved.set()
        return before - len(self.waiting)

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(self.left_alone_until - time.monotonic())
            started = time.monotonic()
            try:
                await self.sink.run(self)
            except RejectedError as error:
                self.dropped += self._remove_up_to(self._peeked[0])
                self.last_rejection = str(error)
                log.error("%s: %s That alert is given up.", self.sink.name, error)
                continue
            except SinkError as error:
                self.faults.report(f"{error} Alerts wait until it works.")
                self.left_alone_until = time.monotonic() + error.retry_after
            except Exception as error:
                self.faults.report("It failed unexpectedly. Alerts wait until it works.", error)
            self._moved.set()
            self._hurry.clear()
            await self.pause(self._backoff.delay(time.monotonic() - started))
