"""The daemon's life: start from the state folder, run, reload, drain and save."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Self, TypeAlias

from streamer.common.errors import InputError
from streamer.common.tasks import SerialThread, stop
from streamer.daemon.bus import Bus
from streamer.daemon.core import GROUPS, Core
from streamer.daemon.engine import Engine
from streamer.daemon.feed_alerts import resolution
from streamer.daemon.feed_runner import FeedRunner
from streamer.daemon.history import read_history
from streamer.daemon.intake import Intake, Pulse
from streamer.daemon.outbox import Outbox
from streamer.daemon.store import Store
from streamer.daemon.wiring import Wiring
from streamer.monitor.records import Alert, Output

_PULSE_SECONDS = 0.25
_DRAIN_SECONDS = 5.0
_STUCK_SECONDS = 300.0

Figure: TypeAlias = tuple[str, str, float]  # a metric's name, meaning and value

log = logging.getLogger(__name__)


class Daemon:
    """A context manager, which holds the state folder. Onlookers use `bus`, `engine.snapshot()`, `feeds`, `outbox`."""

    def __init__(self, wiring: Wiring, core: Core | None = None, store: Store | None = None) -> None:
        config = wiring.config
        self.wiring = wiring
        self.bus = Bus()
        self.feeds: dict[str, FeedRunner] = {}
        self.alert_counts: Counter[tuple[str, str, str]] = Counter()  # by symbol, kind and status
        self.intake = Intake(config.queue_size, wiring.monitor.bar_length)
        self.store = store or Store(Path(config.state_dir) if config.state_dir else None)
        self.outbox = Outbox(self.store, self.bus.rows)
        core = core or Core(wiring.monitor, wiring.bar_grid, config.recording)
        self.engine = Engine(core, self.intake, self.store, self._emit)
        self.feeds_ended = asyncio.Event()
        self.reload_failed = False
        self._dormant: set[str] = set()  # symbols that have a checkpoint, and are not being monitored
        self._phase = "starting"
        self._stopping, self._changing = asyncio.Event(), asyncio.Lock()
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._resources.enter_context(self.store)
        self._resources.enter_context(self.engine.worker)
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def stop(self) -> None:
        self._stopping.set()

    def why_not_ready(self) -> str | None:
        if self._phase != "running":
            return self._phase
        states = {feed.state for feed in self.feeds.values()}
        return "connecting" if "connecting" in states else None if "connected" in states else "no feed is connected"

    def why_unhealthy(self) -> str | None:
        """Only what a restart could mend."""
        since = self.engine.busy_since
        return "the monitor is stuck" if since and time.monotonic() - since > _STUCK_SECONDS else None

    def figures(self) -> Iterable[Figure]:
        """The metrics that a process of a cluster adds."""
        return ()

    async def run(self) -> None:
        """Run until `stop` is called. If every feed fails, that is an InputError."""
        pump = asyncio.create_task(self.engine.pump())
        chores = [asyncio.create_task(chore) for chore in (self.store.run(), self._live(), self._stopping.wait())]
        try:
            done, _ = await asyncio.wait([pump, *chores], return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self._phase = "stopping"
            await stop(*chores[1:])
            await self._shut_down(pump)
            await stop(*chores)

    async def reload(self, wiring: Wiring) -> None:
        """Go on with another configuration, disturbing only the feeds, symbols and sinks that it changes."""
        async with self._changing:
            if self._phase != "running":
                return
            old, self.wiring = self.wiring, wiring
            wiring.sinks = [next((kept for kept in old.sinks if kept[0] == new[0]), new) for new in wiring.sinks]
            await self.outbox.use([sink for _, sink in wiring.sinks])
            recipes = {source.name: source.recipe for source in wiring.sources}
            afresh = not wiring.monitor.can_go_on_from(old.monitor)  # a feed brings its history only as it starts
            changed = [f for f in self.feeds.values() if afresh or f.ended or f.source.recipe != recipes.get(f.name)]
            await asyncio.gather(*(self.feeds.pop(feed.name).stop() for feed in changed))
            try:
                await self._reload_symbols(old)
            except Exception as error:  # the feeds must start again, whatever became of the symbols
                unexpected = None if isinstance(error, InputError) else error
                log.error("Some symbols may start cold: %s", error, exc_info=unexpected)
            self._start_feeds()

    async def _reload_symbols(self, old: Wiring) -> None:
        wiring = self.wiring
        await self.intake.caught_up()
        await self._retire_symbols(old)
        if wiring.monitor.settings != old.monitor.settings:
            await self.engine.hand_over(wiring.monitor)
        self.intake.capacity, self.intake.bar_of = wiring.config.queue_size, wiring.monitor.bar_length
        self.engine.core.bar_grid = wiring.bar_grid
        await self._take_up_symbols()

    async def _live(self) -> None:
        async with self._changing:
            contents = await self.store.read()
            self.outbox.restore(contents)
            self._dormant = set(contents.checkpoints)
            await self.outbox.use([sink for _, sink in self.wiring.sinks])
            await self._take_up_symbols()
            self._start_feeds()
            self._phase = "running"
        checkpoints = asyncio.create_task(self._keep_checkpointing())
        try:
            while not checkpoints.done():
                await asyncio.sleep(_PULSE_SECONDS)
                self._pulse()
            checkpoints.result()
        finally:
            await stop(checkpoints)

    def _pulse(self) -> None:
        feeds = self.feeds.values()
        for feed in feeds:
            feed.review()
        prompt = tuple(feed.name for feed in feeds if feed.state == "connected" and feed.source.prompt)
        self.intake.add_pulse(Pulse(time.time_ns(), prompt))
        if not self._changing.locked() and all(feed.ended for feed in feeds):
            if failures := [feed.detail for feed in feeds if feed.state == "failed"]:
                raise InputError(failures[0])
            self.feeds_ended.set()

    async def _keep_checkpointing(self) -> None:
        rest = 0.0
        while True:
            await asyncio.sleep(max(self.wiring.config.checkpoint_seconds, rest))
            rest = await self.engine.checkpoint(gently=True)

    async def _retire_symbols(self, old: Wiring) -> None:
        wiring = self.wiring
        unlisted = old.listed - wiring.listed if wiring.open_feeds <= old.open_feeds else set()
        retired = [symbol for symbol in await self.engine.symbols() if symbol in unlisted or not wiring.wants(symbol)]
        await self.engine.retire(retired)
        self._dormant.update(retired if self.store.durable else ())

    async def _take_up_symbols(self) -> None:
        wiring, starting = self.wiring, self._phase == "starting"
        waking = sorted(filter(wiring.wants if starting else wiring.listed.__contains__, self._dormant - {GROUPS}))
        if starting and GROUPS in self._dormant:
            await self.engine.restore_groups()
        self._dormant.difference_update(waking)
        await self.engine.restore(waking)
        monitored = await self.engine.worker.run(self.engine.core.take_stock)
        self.bus.rows.clear()
        self.bus.rows.update((symbol, row) for symbol, row in monitored.items() if row)
        self._close_orphans(set(monitored) | await self.engine.worker.run(self.engine.core.monitor.groups.alerting))
        with SerialThread("history") as reader:
            batches = read_history(wiring, dict(self.engine.core.last_seen))
            while (batch := await reader.run(next, batches, None)) is not None:
                self.intake.add_history(batch)
                await self.intake.caught_up()

    def _close_orphans(self, monitored: set[str]) -> None:
        """End each open alert that nothing is left to end."""
        feeds = {source.name for source in self.wiring.sources} | self.wiring.listed
        for alert in list(self.outbox.open.values()):
            if alert.symbol not in monitored and not (alert.kind == "feed" and alert.symbol in feeds):
                reason = "is no longer monitored, or has started afresh"
                self._announce(resolution(alert, f"{alert.symbol} {reason}", time.time()))
        for key in [key for key in self.alert_counts if key[0] not in monitored and key[0] not in feeds]:
            del self.alert_counts[key]

    def _start_feeds(self) -> None:
        for source in self.wiring.sources:
            if source.name not in self.feeds and self._phase != "stopping":
                seen, still_open = self.engine.core.last_seen, self.outbox.open.values()
                self.feeds[source.name] = FeedRunner(source, self.intake, seen, self._announce, still_open)

    def _announce(self, alert: Alert) -> None:
        self._emit(Output(alerts=[alert]))

    def _emit(self, output: Output) -> None:
        self.outbox.add(output.alerts)
        self.alert_counts.update((alert.symbol, alert.kind, alert.status) for alert in output.alerts)
        self.bus.publish(output)

    async def _shut_down(self, pump: asyncio.Task[None]) -> None:
        await asyncio.gather(*(feed.stop() for feed in self.feeds.values()))
        await asyncio.sleep(0)  # a feed hands over its last ticks in the next turn of the loop
        self.intake.close()
        await asyncio.wait([pump])
        await self.engine.finish()
        await self.outbox.drain(_DRAIN_SECONDS)
        await self.engine.checkpoint()  # what was delivered, and everything else if the file was found damaged
        if self.store.trouble.detail:
            log.error("The state could not be saved: %s", self.store.trouble.detail)
