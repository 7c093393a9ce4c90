"""The outbox keeps a durable queue of alerts for each sink, so that a sink that is down holds up no other."""

import asyncio
import itertools
import logging
import time
from collections import ChainMap, Counter, deque
from collections.abc import Mapping, Sequence
from typing import Protocol

from streamer.common.tasks import for_at_most
from streamer.daemon.delivery.routing import Router, RoutingState
from streamer.daemon.delivery.sink_runner import Queue, SinkRunner
from streamer.daemon.setup import ConfiguredSink
from streamer.daemon.storage.database import StoredState
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.monitor.columns import Column
from streamer.schema.desk import Audience
from streamer.schema.records import Alert, Output, Row
from streamer.sinks.base import SinkContext
from streamer.sinks.routes import Route

log = logging.getLogger(__name__)


class DeliveryStage(Protocol):
    """A stage filters the alerts between the bus and the sinks' routers."""

    def pass_on(self, alerts: list[Alert]) -> list[Alert]:
        """Return those of `alerts` that go on to the next stage."""


class Outbox:
    """The outbox notes each alert from the bus, passes it through `stages`, and offers it to every sink."""

    def __init__(self, store: StateStore, rows: Mapping[str, Row]) -> None:
        self.open: dict[str, Alert] = {}  # the latest notice of each alert that has not ended, by id
        self.counts: Counter[tuple[str, str | None, str, str]] = Counter()  # of notices, by symbol, bar, kind, status
        self.stages: list[DeliveryStage] = []
        self.runners: dict[str, SinkRunner] = {}
        self.open_events = Ledger(store, "open_events", Alert)  # the same for sinks' own budgets; programs see none
        self.all_open = ChainMap(self.open, self.open_events.items)
        self.store = store
        self.context = SinkContext(rows, self.all_open)
        self.routing = RoutingState(store, self.all_open)
        self.fate_of_undelivered = "kept for the next start" if store.durable else "lost, since there is no state_dir"
        self._unclaimed: dict[str, Queue] = {}  # by the name of a sink that is not configured
        self._sink_names: list[str] = []  # of those in use, in this run or at the end of the last
        self._numbers = itertools.count()
        store.on_loss.append(self._stage_everything)

    def restore(self, contents: StoredState) -> None:
        self.store.restore(contents.records)
        self.open.update((alert.id, alert) for alert in contents.open_alerts)
        self._sink_names = contents.sinks
        for sink, number, alert in contents.outbox:
            self._unclaimed.setdefault(sink, deque()).append((number, alert))
            self._numbers = itertools.count(number + 1)
        if not (audiences := self.routing.audiences).items:  # as in the first format, where all went to every sink
            for alert in self.open.values():
                audiences.items[alert.id] = Audience(dict.fromkeys(contents.sinks, alert.severity))

    def contents(self) -> StoredState:
        """Return what `restore` needs to go on from now."""
        queues = self._unclaimed | {name: runner.waiting for name, runner in self.runners.items()}
        waiting = [(name, number, alert) for name, queue in queues.items() for number, alert in queue]
        waiting.sort(key=lambda entry: entry[1])
        return StoredState([], waiting, list(self.open.values()), self._sink_names, self.store.records())

    def take(self, output: Output) -> None:
        if output.rows or output.events:
            self.routing.is_list = output.is_list
        for alert in output.alerts:
            self._note(alert)
        for event in output.events:
            self._note_event(event)
        alerts = notices = output.alerts + output.events
        for stage in self.stages:
            alerts = stage.pass_on(alerts)
        now = time.time()
        for alert, number in zip(alerts, self._numbers, strict=False):
            self.routing.begin(alert)
            for runner in self.runners.values():
                if runner.router.passes(alert, now):
                    runner.add(number, alert)
        for alert in notices:
            self.routing.finish(alert)

    def send(self, runner: SinkRunner, alert: Alert) -> None:
        """Queue a notice for one sink, whatever its route says."""
        runner.add(next(self._numbers), alert)

    def release(self, now: float) -> None:
        """Queue the alerts that are still open at the end of a silence or of quiet hours."""
        for runner in self.runners.values():
            for alert in runner.router.released(now):
                self.send(runner, alert)

    async def use(self, sinks: Sequence[ConfiguredSink], columns: Sequence[Column]) -> None:
        """Deliver to these sinks from now on. One that is already in use is left undisturbed."""
        self.context.columns = columns
        wanted = {each.sink.name: each for each in sinks}
        old = {name: r for name, r in self.runners.items() if name not in wanted or wanted[name].sink is not r.sink}
        await asyncio.gather(*(runner.stop() for runner in old.values()))
        for name in old:
            if waiting := self.runners.pop(name).waiting:
                self._unclaimed[name] = waiting
        removed = [*self._sink_names, *self._unclaimed, *sorted(self.routing.sinks_told())]
        removed = [name for name in dict.fromkeys(removed) if name not in wanted]
        for name, (_, sink, route) in wanted.items():
            if name in self.runners:
                self.runners[name].router.route = route
                continue
            router = Router(name, route, self.routing)
            waiting = self._unclaimed.pop(name, deque())
            if name not in self._sink_names and not waiting:
                waiting = self._inherit(name, route, removed)
            if route.mirrors_open_alerts:
                router.owe_open_alerts()
            self.runners[name] = SinkRunner(sink, router, waiting, self.store, self.context)
            self.runners[name].left_alone_until = old[name].left_alone_until if name in old else 0.0
        self._sink_names = self.store.stage().sinks = list(wanted)
        self._stage_records()
        for name, waiting in self._unclaimed.items():
            log.warning("Undelivered alerts are kept for %s, which is no longer a sink: %d.", name, len(waiting))

    async def drain(self, patience: float) -> None:
        """Give the sinks a last chance, then stop them."""
        async with for_at_most(patience):
            await asyncio.gather(*(runner.settled() for runner in self.runners.values()))
        await asyncio.gather(*(runner.stop() for runner in self.runners.values()))
        for name, runner in self.runners.items():
            if count := len(runner.waiting):
                log.warning("Alerts not delivered to %s: %d. They are %s.", name, count, self.fate_of_undelivered)

    def _note_event(self, event: Alert) -> None:
        if event.has_ended:
            self.open_events.remove(event.id)
        else:
            self.open_events.put(event.id, event)

    def _note(self, alert: Alert) -> None:
        self.counts[alert.symbol, alert.bar, alert.kind, alert.status] += 1
        if alert.has_ended:
            self.open.pop(alert.id, None)
        else:
            self.open[alert.id] = alert
        self.store.stage().open_alerts[alert.id] = self.open.get(alert.id)

    def _inherit(self, heir: str, route: Route, removed: list[str]) -> Queue:
        """Return the backlog that a new sink takes from a removed one, since a new address renames a sink."""
        alike = [name for name in removed if name.split()[0] == heir.split()[0]]
        if not alike:
            return deque()
        # Of several, it replaces the one with the same host or service, or else one that has a backlog.
        name = max(alike, key=lambda name: (name.split()[1] == heir.split()[1], name in self._unclaimed))
        removed.remove(name)
        self.routing.hand_over(name, heir, route)
        taken, left = _split_backlog(self._unclaimed.pop(name, deque()), route)
        if left:
            self._unclaimed[name] = left
        for number, alert in taken:
            self.store.stage().outbox |= {(name, number): None, (heir, number): alert}
        if taken:
            log.info("%s takes over the undelivered alerts of %s: %d.", heir, name, len(taken))
        return taken

    def _stage_everything(self) -> None:
        self.store.stage().outbox |= {(name, number): alert for name, number, alert in self.contents().outbox}
        self.store.stage().open_alerts |= self.open
        self.store.stage().sinks = self._sink_names
        self._stage_records()

    def _stage_records(self) -> None:
        self.store.stage().records |= {(ledger, key): value for ledger, key, value in self.store.records()}


def _split_backlog(backlog: Queue, route: Route) -> tuple[Queue, Queue]:
    """Return the notices that `route` admits, and the others. An alert's end goes with its start."""
    taken: Queue = deque()
    left: Queue = deque()
    told: dict[str, bool] = {}
    for number, alert in backlog:
        if not alert.has_ended:
            admitted = route.admits(alert, is_first=not told.get(alert.id))
            told[alert.id] = told.get(alert.id, False) or admitted
        elif alert.id in told:
            admitted = told[alert.id] and alert.status in route.statuses
        else:
            admitted = route.admits(alert)
        (taken if admitted else left).append((number, alert))
    return taken, left
