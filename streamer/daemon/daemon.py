"""The daemon starts from its state folder, runs, reloads its configuration, and drains and saves when it stops."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Collection, Coroutine
from pathlib import Path
from typing import Any, Self, cast

from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.tasks import SerialThread, in_background, stop, until_first_ends
from streamer.common.wording import listed
from streamer.daemon.delivery.outbox import Outbox
from streamer.daemon.inputs.feed_alerts import FeedAlerts
from streamer.daemon.inputs.feed_runner import FeedRunner, note_key
from streamer.daemon.inputs.history import read_history
from streamer.daemon.inputs.input_queue import ClockReading, InputQueue
from streamer.daemon.running.bus import Bus
from streamer.daemon.running.live_monitor import GROUPS, LiveMonitor
from streamer.daemon.running.monitor_runner import Load, MonitorRunner, Step
from streamer.daemon.running.own_alerts import SUBJECTS, closing_notice
from streamer.daemon.running.retirement import Retirement
from streamer.daemon.scheduled.desk import Desk
from streamer.daemon.scheduled.position_files import follow_positions
from streamer.daemon.setup import DaemonSetup
from streamer.daemon.storage.database import StoredState
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.schema.daemon import FeedNote
from streamer.schema.records import Output

_CLOCK_SECONDS = 0.25
_DRAIN_SECONDS, _ONCE_DRAIN_SECONDS = 5.0, 60.0  # after a single run, the next chance may be a day away
_STUCK_SECONDS = 300.0

log = logging.getLogger(__name__)


class Daemon:
    """A daemon joins the feeds, queue, monitor, bus and sinks. As a context manager, it locks the state folder.

    A node of a cluster has a daemon too. It gives its own `step` in place of the monitor's, and its own work to `run`.
    """

    def __init__(self, setup: DaemonSetup, step: Step | None = None) -> None:
        config = setup.config
        self.setup = setup
        self.feeds: dict[str, FeedRunner] = {}
        self.queue = InputQueue(config.queue_size, setup.monitor.bar_length)
        self.live = LiveMonitor(setup.monitor, setup.bar_grid, config.recording)
        self.bus = Bus()
        self.store = StateStore(Path(config.state_dir) if config.state_dir else None)
        self.outbox = Outbox(self.store, self.bus.rows)
        self.runner = MonitorRunner(self.live, self.queue, self.store, self.bus, step, self.outbox.context)
        self.runner.awaiting_history = lambda: {symbol for feed in self.feeds.values() for symbol in feed.warming}
        self.feed_notes: Ledger[FeedNote] = Ledger(self.store, "feeds", cast(Any, FeedNote))
        self.retirement = Retirement(self.runner, self.outbox, self.bus, self.feed_notes)
        self.runner.before_step = self.retirement.restore_trading
        self.runner.amend = self.retirement.amend
        self.desk = Desk(setup, self.bus, self.outbox, self.runner, self.feeds, self.retirement)
        self.feeds_ended = asyncio.Event()
        self.reload_failed = False
        self._phase = "starting"
        self._stopping = asyncio.Event()
        self._changing = asyncio.Lock()
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._resources.enter_context(self.store)
        self._resources.enter_context(self.runner.thread)
        self._resources.enter_context(self.bus.subscription(self.outbox.take))
        self._resources.enter_context(contextlib.closing(self.desk.keeper.stored))
        self._resources.enter_context(self.desk.keeper.thread)
        self._resources.enter_context(self.bus.subscription(self.desk.take))
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def is_running(self) -> bool:
        return self._phase == "running"

    def stop(self) -> None:
        self._stopping.set()

    def why_not_ready(self) -> str | None:
        if self._phase != "running":
            return self._phase
        states = {feed.state for feed in self.feeds.values()}
        return "connecting" if "connecting" in states else None if "connected" in states else "no feed is connected"

    def why_unhealthy(self) -> str | None:
        """Report only a fault that a restart could mend."""
        since = self.runner.busy_since
        return "the monitor is stuck" if since and time.monotonic() - since > _STUCK_SECONDS else None

    async def run(self, work: Coroutine[Any, Any, None] | None = None) -> None:
        """Run until `stop` is called, then drain and save. `work` must call `start` and then `supervise`."""
        pump = asyncio.create_task(self.runner.pump())
        async with in_background(self.store.run(), work or self.work(), self._stopping.wait()) as tasks:
            try:
                done, _ = await asyncio.wait([pump, *tasks], return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    task.result()
            finally:
                has_started = self.is_running
                self._phase = "stopping"
                await stop(*tasks[1:])
                await self._shut_down(pump, has_started)

    async def work(self) -> None:
        """Start from the state folder, then supervise and save until cancelled."""
        stored = await self.store.read()
        await self.desk.keeper.open()
        await self.start(stored, self.store.checkpoints)
        saving = self.runner.keep_checkpointing(lambda: self.setup.config.checkpoint_seconds)
        await until_first_ends(self.supervise(), saving)

    async def start(self, stored: StoredState, load: Load) -> None:
        """Go on from what an earlier run left, read the history, and start the sinks and the feeds."""
        async with self._changing:
            self.outbox.restore(stored)
            monitored = set(stored.checkpoints).difference(self.retirement.symbols)
            wanted = {name for name in monitored if name == GROUPS or self.setup.wants(name)}
            await self.runner.restore(wanted, load)
            await self.retirement.restore_listed(self.setup.listed)
            self.retirement.leave_in_store(monitored - wanted)
            await self.outbox.use(self.setup.sinks, self.setup.columns)  # not before: a newer state must stay as it is
            await self._take_up_symbols()
            await self.desk.tell_of_damage()
            self._start_feeds()
            self._phase = "running"

    async def supervise(self) -> None:
        """Give the feeds and the monitor the time, until cancelled. If every feed fails, that is an InputError."""
        desk = self.desk.run(lambda: not (self.why_not_ready() or self.why_unhealthy()))
        positions = follow_positions(self.runner, self.queue, lambda: self.why_not_ready() != "connecting")
        await until_first_ends(self._keep_time(), desk, positions)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_CLOCK_SECONDS)
            feeds = self.feeds.values()
            for feed in feeds:
                feed.review()
            real_time = tuple(feed.name for feed in feeds if feed.is_real_time)
            self.queue.add_clock_reading(ClockReading(time.time_ns(), real_time))
            if not self._changing.locked() and all(feed.ended for feed in feeds):
                if failures := [feed.detail for feed in feeds if feed.state == "failed"]:
                    raise InputError(failures[0])
                self.feeds_ended.set()

    async def reload(self, setup: DaemonSetup) -> None:
        """Go on with another configuration, disturbing only the feeds, symbols and sinks that it changes."""
        async with self._changing:
            if self._phase != "running":
                return
            old, self.setup = self.setup, setup
            self.desk.use(setup)
            setup.keep_sinks_of(old)
            _log_removals(old, setup)
            await self.outbox.use(setup.sinks, setup.columns)
            recipes = {source.name: source.recipe for source in setup.sources}
            afresh = not setup.monitor.can_go_on_from(old.monitor)  # a feed brings its history only as it starts
            changed = [f for f in self.feeds.values() if afresh or f.ended or f.source.recipe != recipes.get(f.name)]
            await asyncio.gather(*(self.feeds.pop(feed.name).stop() for feed in changed))
            try:
                await self._reload_symbols(old)
            except Exception as error:  # the feeds must start again, whatever became of the symbols
                unexpected = None if isinstance(error, InputError) else error
                log.error("Some symbols may start cold: %s", error, exc_info=unexpected)
            self._start_feeds()

    async def known_symbols(self, pattern: str) -> list[str]:
        """Return the monitored and retired symbols that match. A symbol's exact name matches only itself."""
        known = {*await self.runner.symbols(), *self.retirement.symbols}
        return [pattern] if pattern in known else sorted(symbol for symbol in known if matches(pattern, symbol))

    async def forget(self, symbols: Collection[str]) -> None:
        """Delete all that is known of these symbols. One that trades again starts afresh."""
        async with self._changing:
            await self._delete(symbols, "is forgotten")

    async def reset(self, symbols: Collection[str]) -> None:
        """Make these symbols learn afresh. The feeds that have their past start again, so that they bring it."""
        async with self._changing:
            sources = [source for source in self.setup.sources if source.has_past and source.name in self.feeds]
            names = [each.name for each in sources if not each.symbols or set(each.symbols).intersection(symbols)]
            await asyncio.gather(*(self.feeds.pop(name).stop() for name in names))
            try:
                if names:
                    self.setup.renew_feeds(names)
                await self._delete(symbols, "is reset, and starts afresh")
                await self._read_history()
            finally:
                self._start_feeds()

    async def _delete(self, symbols: Collection[str], reason: str) -> None:
        await self.queue.caught_up()
        await self.retirement.delete(symbols, reason)
        for source in self.setup.sources:
            for symbol in symbols:
                self.feed_notes.remove(note_key(source.name, symbol))
        log.info("Each of these %s: %s.", reason, listed(sorted(symbols)))

    async def _reload_symbols(self, old: DaemonSetup) -> None:
        setup = self.setup
        await self.queue.caught_up()
        await self._retire_symbols(old)
        if setup.monitor.settings != old.monitor.settings:
            await self.store.flush()
            await self.runner.replace_monitor(setup.monitor)
        self.queue.capacity = setup.config.queue_size
        self.queue.bar_of = setup.monitor.bar_length
        self.live.bar_grid = setup.bar_grid
        await self.retirement.restore_listed(setup.listed)
        await self._take_up_symbols()

    async def _retire_symbols(self, old: DaemonSetup) -> None:
        setup = self.setup
        unlisted = old.listed - setup.listed if setup.feeds_of_any_symbol <= old.feeds_of_any_symbol else set()
        retired = [symbol for symbol in await self.runner.symbols() if symbol in unlisted or not setup.wants(symbol)]
        await self.retirement.retire_unlisted(retired)

    async def _take_up_symbols(self) -> None:
        standing = await self.runner.thread.run(self.live.reconcile)
        self.bus.rows.keep_only(())
        self.bus.rows.take(standing.rows())
        groups = await self.runner.thread.run(self.live.monitor.groups.alerting)
        forgotten = await self.runner.thread.run(self.live.forgotten, list(self.outbox.all_open.values()))
        self._close_orphans({*(name.symbol for name in standing.names), *groups, *SUBJECTS}, forgotten)
        await self._read_history()

    async def _read_history(self) -> None:
        with SerialThread("history") as reader:
            batches = read_history(self.setup, self.retirement.last_seen)
            while (batch := await reader.run(next, batches, None)) is not None:
                self.queue.add_history(batch)
                await self.queue.caught_up()

    def _close_orphans(self, monitored: set[str], forgotten: set[str]) -> None:
        """Resolve each open alert whose symbol, group or feed is gone, since nothing else would."""
        feeds = {source.name for source in self.setup.sources} | self.setup.listed
        for alert in list(self.outbox.open.values()):
            is_gone = alert.symbol not in monitored and not (alert.kind == "feed" and alert.symbol in feeds)
            if is_gone or alert.id in forgotten:
                message = f"{alert.symbol} is no longer monitored, or has started afresh"
                self.bus.announce(closing_notice(alert, message))
        events = self.outbox.open_events.items.values()
        if lost := [event for event in events if event.id in forgotten or event.symbol not in monitored]:
            self.bus.publish(Output(events=[closing_notice(event, "The list has started afresh") for event in lost]))
        for key in [key for key in self.outbox.counts if key[0] not in monitored and key[0] not in feeds]:
            del self.outbox.counts[key]

    def _start_feeds(self) -> None:
        for source in self.setup.sources:
            if source.name not in self.feeds and self._phase != "stopping":
                alerts = FeedAlerts(source.name, self.bus.announce, self.outbox.open.values(), time.time())
                self.feeds[source.name] = FeedRunner(
                    source, self.queue, self.retirement.last_seen, alerts, self.feed_notes, self._forget_unwatched
                )

    async def _forget_unwatched(self, symbols: Collection[str]) -> None:
        """Forget symbols that a selector no longer chooses, with their states. One that returns warms up again."""
        await self.queue.caught_up()
        await self.retirement.delete(set(symbols) - self.setup.listed, "is no longer monitored")

    async def _shut_down(self, pump: asyncio.Task[None], has_started: bool) -> None:
        await asyncio.gather(*(feed.stop() for feed in self.feeds.values()))
        await asyncio.sleep(0)  # a feed hands over its last ticks in the next turn of the loop
        self.queue.close()
        await asyncio.wait([pump])
        await self.runner.finish()
        if has_started:
            await self.desk.retire_silent_symbols()
            await self.desk.capacity.tell_of_refused_symbols()
            await self.desk.judge_outcomes()
            await self.desk.keeper.flush()
        await self.outbox.drain(_ONCE_DRAIN_SECONDS if self.setup.context.once else _DRAIN_SECONDS)
        await self.runner.checkpoint()  # what was delivered, and everything else if the file was found damaged
        if self.store.faults.detail:
            log.error("The state could not be saved: %s", self.store.faults.detail)
        elif has_started:
            await self.desk.back_up()


def _log_removals(old: DaemonSetup, new: DaemonSetup) -> None:
    for name in sorted({source.name for source in old.sources} - {source.name for source in new.sources}):
        log.warning("The reload removes the feed %s, so its prices are no longer watched.", name)
    for name in sorted({each.sink.name for each in old.sinks} - {each.sink.name for each in new.sinks}):
        log.warning("The reload removes the sink %s, so it gets no more alerts.", name)
