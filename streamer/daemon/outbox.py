"""Alerts on their way to the sinks: a durable queue for each, so that a sink that is down holds up no other."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence

from streamer.common.faults import FaultLog
from streamer.common.tasks import stop
from streamer.daemon.database import Contents
from streamer.daemon.store import Store
from streamer.monitor.records import Alert, Row
from streamer.net.backoff import Backoff
from streamer.sinks.base import Sink, SinkError

MOST_WAITING = 100_000  # alerts for one sink; past this the oldest are dropped, and counted

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, store: Store, rows: Mapping[str, Row]) -> None:
        self.open: dict[str, Alert] = {}  # the latest notice of each alert that has not ended, by id
        self.couriers: dict[str, Courier] = {}
        self.store, self.rows = store, rows
        self._unclaimed: dict[str, deque[tuple[int, Alert]]] = {}  # by the name of a sink that is not configured
        self._sink_names: list[str] = []  # of those in use, in this run or at the end of the last
        self._numbers = itertools.count()
        store.on_loss.append(self._stage_everything)

    def restore(self, contents: Contents) -> None:
        self.open = {alert.id: alert for alert in contents.open_alerts}
        self._sink_names = contents.sinks
        for sink, number, alert in contents.outbox:
            self._unclaimed.setdefault(sink, deque()).append((number, alert))
            self._numbers = itertools.count(number + 1)

    def add(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._note(alert)
            number = next(self._numbers)
            for courier in self.couriers.values():
                courier.add(number, alert)

    async def use(self, sinks: Sequence[Sink]) -> None:
        """Deliver to these sinks from now on. One that is already in use is left undisturbed."""
        await asyncio.gather(*(courier.stop() for courier in self.couriers.values() if courier.sink not in sinks))
        for name, courier in list(self.couriers.items()):
            if courier.sink not in sinks and self.couriers.pop(name).waiting:
                self._unclaimed[name] = courier.waiting
        added = [sink for sink in sinks if sink.name not in self.couriers]
        queues = {sink.name: self._unclaimed.pop(sink.name, deque()) for sink in added}
        for same_type_only in (True, False):
            for name in [name for name in queues if name not in self._sink_names]:
                queues[name] = queues[name] or self._inherit(name, same_type_only)
        self._sink_names = self.store.stage().sinks = [sink.name for sink in sinks]
        self.couriers |= {sink.name: Courier(sink, queues[sink.name], self) for sink in added}
        for name, waiting in self._unclaimed.items():
            log.warning("Undelivered alerts are kept for %s, which is no longer a sink: %d.", name, len(waiting))

    async def drain(self, patience: float) -> None:
        """Give the sinks a last chance, then stop them."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience):
                for courier in self.couriers.values():
                    await courier.settled()
        await asyncio.gather(*(courier.stop() for courier in self.couriers.values()))
        for name, courier in self.couriers.items():
            if courier.waiting:
                log.warning("Alerts not delivered to %s: %d. They are %s.", name, len(courier.waiting), self._fate())

    def _fate(self) -> str:
        return "kept for the next start" if self.store.durable else "lost, since there is no state_dir"

    def _note(self, alert: Alert) -> None:
        if alert.status in ("firing", "escalated"):
            self.open[alert.id] = alert
        else:
            self.open.pop(alert.id, None)
        self.store.stage().open_alerts[alert.id] = self.open.get(alert.id)

    def _inherit(self, heir: str, same_type_only: bool) -> deque[tuple[int, Alert]]:
        """A sink whose address was mended has a new name, and must still get what it missed."""
        eligible = (name for name in self._unclaimed if name.split()[0] == heir.split()[0] or not same_type_only)
        if heir.startswith("terminal") or (name := next(eligible, None)) is None:
            return deque()
        waiting = self._unclaimed.pop(name)
        for number, alert in waiting:
            self.store.stage().outbox |= {(name, number): None, (heir, number): alert}
        log.info("%s takes over the undelivered alerts of %s: %d.", heir, name, len(waiting))
        return waiting

    def _stage_everything(self) -> None:
        queues = self._unclaimed | {name: courier.waiting for name, courier in self.couriers.items()}
        self.store.stage().outbox |= {(name, number): alert for name in queues for number, alert in queues[name]}
        self.store.stage().open_alerts |= self.open
        self.store.stage().sinks = self._sink_names


class Courier:
    """Keeps one sink running, and is its `Mailbox`."""

    def __init__(self, sink: Sink, waiting: deque[tuple[int, Alert]], outbox: Outbox) -> None:
        self.sink, self.waiting = sink, waiting
        self.sent = self.dropped = 0
        self.trouble = FaultLog(sink.name)
        self._outbox = outbox
        self._peeked: list[int] = []
        self._backoff = Backoff(shortest=0.25, longest=15.0)
        self._added, self._moved, self._hurry = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def add(self, number: int, alert: Alert) -> None:
        if len(self.waiting) >= MOST_WAITING:
            self.dropped += self._remove_up_to(self.waiting[0][0])
            self.trouble.report(f"More than {MOST_WAITING:,} alerts are waiting, so the oldest are dropped.")
        self.waiting.append((number, alert))
        self._outbox.store.stage().outbox[self.sink.name, number] = alert
        self._added.set()

    async def settled(self) -> None:
        """Wait until all is delivered, or one more attempt has failed."""
        failures = self.trouble.count
        self._hurry.set()
        while self.waiting and self.trouble.count == failures:
            self._moved.clear()
            await self._moved.wait()

    async def stop(self) -> None:
        await stop(self._task)

    async def peek(self, most: int = 1) -> list[Alert]:
        while not self.waiting:
            self._added.clear()
            await self._added.wait()
        oldest = list(itertools.islice(self.waiting, most))
        self._peeked = [number for number, _ in oldest]
        return [alert for _, alert in oldest]

    def delivered(self, count: int = 1) -> None:
        self.sent += self._remove_up_to(self._peeked[count - 1])
        self._backoff.reset()
        self.trouble.clear()

    def rejected(self, reason: str) -> None:
        self.dropped += self._remove_up_to(self._peeked[0])
        log.error("%s: %s That alert is given up.", self.sink.name, reason)

    def open_alerts(self) -> Collection[Alert]:
        return self._outbox.open.values()

    def latest_rows(self) -> Mapping[str, Row]:
        return self._outbox.rows

    def _remove_up_to(self, last: int) -> int:
        before = len(self.waiting)
        while self.waiting and self.waiting[0][0] <= last:
            self._outbox.store.stage().outbox[self.sink.name, self.waiting.popleft()[0]] = None
        self._moved.set()
        return before - len(self.waiting)

    async def _run(self) -> None:
        while True:
            started = time.monotonic()
            try:
                await self.sink.run(self)
            except SinkError as error:
                self.trouble.report(f"{error} Alerts wait until it works.")
            except Exception as error:
                self.trouble.report("It failed unexpectedly. Alerts wait until it works.", error)
            self._moved.set()
            self._hurry.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._backoff.delay(time.monotonic() - started)):
                    await self._hurry.wait()
