"""Alerts on their way to the sinks: a durable queue for each, so that a sink that is down holds up no other."""

import asyncio
import itertools
import logging
import time
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from streamer.common.faults import FaultLog
from streamer.common.tasks import for_at_most, stop
from streamer.daemon.database import StoredState
from streamer.daemon.store import StateStore
from streamer.monitor.columns import Column
from streamer.net.backoff import Backoff
from streamer.schema.records import Alert, Output, Row
from streamer.sinks.base import Sink, SinkError

MOST_WAITING = 100_000  # alerts for one sink; past this the oldest are dropped, and counted

log = logging.getLogger(__name__)


class DeliveryStage(Protocol):
    """A step between the bus and the sinks' queues."""

    def pass_on(self, alerts: list[Alert]) -> list[Alert]:
        """Those of `alerts` that go on to the next stage."""


class Outbox:
    """The bus's subscriber for all sinks. It notes each alert, passes it through `stages`, and queues it for each."""

    def __init__(self, store: StateStore, rows: Mapping[str, Row]) -> None:
        self.open: dict[str, Alert] = {}  # the latest notice of each alert that has not ended, by id
        self.counts: Counter[tuple[str, str | None, str, str]] = Counter()  # of notices, by symbol, bar, kind, status
        self.stages: list[DeliveryStage] = []
        self.runners: dict[str, SinkRunner] = {}
        self.store, self.rows = store, rows
        self.columns: Sequence[Column] = ()
        self.fate_of_undelivered = "kept for the next start" if store.durable else "lost, since there is no state_dir"
        self._unclaimed: dict[str, deque[tuple[int, Alert]]] = {}  # by the name of a sink that is not configured
        self._sink_names: list[str] = []  # of those in use, in this run or at the end of the last
        self._numbers = itertools.count()
        store.on_loss.append(self._stage_everything)

    def restore(self, contents: StoredState) -> None:
        self.open = {alert.id: alert for alert in contents.open_alerts}
        self._sink_names = contents.sinks
        for sink, number, alert in contents.outbox:
            self._unclaimed.setdefault(sink, deque()).append((number, alert))
            self._numbers = itertools.count(number + 1)

    def contents(self) -> StoredState:
        """What `restore` needs to go on from now."""
        queues = self._unclaimed | {name: runner.waiting for name, runner in self.runners.items()}
        waiting = [(name, number, alert) for name, queue in queues.items() for number, alert in queue]
        return StoredState([], sorted(waiting, key=lambda entry: entry[1]), list(self.open.values()), self._sink_names)

    def take(self, output: Output) -> None:
        for alert in (alerts := output.alerts):
            self._note(alert)
        for stage in self.stages:
            alerts = stage.pass_on(alerts)
        for alert, number in zip(alerts, self._numbers, strict=False):
            for runner in self.runners.values():
                runner.add(number, alert)

    async def use(self, sinks: Sequence[Sink], columns: Sequence[Column]) -> None:
        """Deliver to these sinks from now on. One that is already in use is left undisturbed."""
        self.columns = columns
        await asyncio.gather(*(runner.stop() for runner in self.runners.values() if runner.sink not in sinks))
        for name, runner in list(self.runners.items()):
            if runner.sink not in sinks and self.runners.pop(name).waiting:
                self._unclaimed[name] = runner.waiting
        added = [sink for sink in sinks if sink.name not in self.runners]
        queues = {sink.name: self._unclaimed.pop(sink.name, deque()) for sink in added}
        for same_type_only in (True, False):
            for name in [name for name in queues if name not in self._sink_names]:
                queues[name] = queues[name] or self._inherit(name, same_type_only)
        self._sink_names = self.store.stage().sinks = [sink.name for sink in sinks]
        self.runners |= {sink.name: SinkRunner(sink, queues[sink.name], self) for sink in added}
        for name, waiting in self._unclaimed.items():
            log.warning("Undelivered alerts are kept for %s, which is no longer a sink: %d.", name, len(waiting))

    async def drain(self, patience: float) -> None:
        """Give the sinks a last chance, then stop them."""
        async with for_at_most(patience):
            for runner in self.runners.values():
                await runner.settled()
        await asyncio.gather(*(runner.stop() for runner in self.runners.values()))
        for name, runner in self.runners.items():
            if count := len(runner.waiting):
                log.warning("Alerts not delivered to %s: %d. They are %s.", name, count, self.fate_of_undelivered)

    def _note(self, alert: Alert) -> None:
        self.counts[alert.symbol, alert.bar, alert.kind, alert.status] += 1
        if alert.status in ("firing", "escalated"):
            self.open[alert.id] = alert
        else:
            self.open.pop(alert.id, None)
        self.store.stage().open_alerts[alert.id] = self.open.get(alert.id)

    def _inherit(self, heir: str, same_type_only: bool) -> deque[tuple[int, Alert]]:
        """The queue of a removed sink, for a new one: correcting a sink's address gives it a new name."""
        eligible = (name for name in self._unclaimed if name.split()[0] == heir.split()[0] or not same_type_only)
        if heir.startswith("terminal") or (name := next(eligible, None)) is None:
            return deque()
        waiting = self._unclaimed.pop(name)
        for number, alert in waiting:
            self.store.stage().outbox |= {(name, number): None, (heir, number): alert}
        log.info("%s takes over the undelivered alerts of %s: %d.", heir, name, len(waiting))
        return waiting

    def _stage_everything(self) -> None:
        self.store.stage().outbox |= {(name, number): alert for name, number, alert in self.contents().outbox}
        self.store.stage().open_alerts |= self.open
        self.store.stage().sinks = self._sink_names


class SinkRunner:
    """Runs a sink and restarts it after an error. It is the sink's `Mailbox`, and holds its queue."""

    def __init__(self, sink: Sink, waiting: deque[tuple[int, Alert]], outbox: Outbox) -> None:
        self.sink, self.waiting = sink, waiting
        self.sent = self.dropped = 0
        self.faults = FaultLog(sink.name)
        self._outbox = outbox
        self._peeked: list[int] = []
        self._backoff = Backoff(shortest=0.25, longest=15.0)
        self._added, self._moved, self._hurry = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def add(self, number: int, alert: Alert) -> None:
        if len(self.waiting) >= MOST_WAITING:
            self.dropped += self._remove_up_to(self.waiting[0][0])
            self.faults.report(f"More than {MOST_WAITING:,} alerts are waiting, so the oldest are dropped.")
        self.waiting.append((number, alert))
        self._outbox.store.stage().outbox[self.sink.name, number] = alert
        self._added.set()

    async def settled(self) -> None:
        """Wait until all is delivered, or one more attempt has failed."""
        failures = self.faults.count
        self._hurry.set()
        while self.waiting and self.faults.count == failures:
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
        self.faults.clear()

    def rejected(self, reason: str) -> None:
        self.dropped += self._remove_up_to(self._peeked[0])
        log.error("%s: %s That alert is given up.", self.sink.name, reason)

    def open_alerts(self) -> Collection[Alert]:
        return self._outbox.open.values()

    def latest_rows(self) -> Mapping[str, Row]:
        return self._outbox.rows

    def columns(self) -> Sequence[Column]:
        return self._outbox.columns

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
                self.faults.report(f"{error} Alerts wait until it works.")
            except Exception as error:
                self.faults.report("It failed unexpectedly. Alerts wait until it works.", error)
            self._moved.set()
            self._hurry.clear()
            async with for_at_most(self._backoff.delay(time.monotonic() - started)):
                await self._hurry.wait()
