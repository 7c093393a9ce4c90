"""The desk runs the daemon's periodic jobs, such as the digest, the heartbeat, backups and the ends of silences."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable, Mapping

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.tasks import all_of
from streamer.common.times import DAY, MINUTE, iso_time
from streamer.daemon.delivery.outbox import Outbox
from streamer.daemon.inputs.feed_runner import FeedRunner
from streamer.daemon.running.bus import Bus
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.running.own_alerts import ACTIONS_FILE, MAX_SYMBOLS, STATE_FOLDER, OwnAlert, this_second
from streamer.daemon.running.retirement import Retirement
from streamer.daemon.scheduled.action_file import ActionFile
from streamer.daemon.scheduled.capacity import Capacity
from streamer.daemon.scheduled.digest import RECORD_DAYS, Digest
from streamer.daemon.scheduled.misspellings import Misspellings
from streamer.daemon.scheduled.outcomes import FollowUps
from streamer.daemon.scheduled.releases import coming_releases
from streamer.daemon.scheduled.risk_digest import RiskDigest
from streamer.daemon.scheduled.stopped_symbols import StoppedSymbols
from streamer.daemon.setup import DaemonSetup
from streamer.daemon.storage.alert_log_keeper import AlertLogKeeper
from streamer.daemon.storage.sqlite_file import DamagedError
from streamer.schema.desk import AlertLogEntry
from streamer.schema.records import Output
from streamer.schema.rows import Rows

_QUICK_SECONDS, _SLOW_SECONDS, _BACKUP_SECONDS = 0.5, 10.0, 3600.0
_CAPACITY_SECONDS = 2.0
_RETIREMENT_SECONDS = 600.0
_JOB_SHARE = 0.03  # of the time, that one job may take
_LONGEST_REST = 6  # times a job's usual rest
_FIRST_BACKUP_CHECKPOINTS = 2  # the first backup waits until there is something to keep
_DAMAGE_TOLD_FOR = 10 * MINUTE


class Desk:
    """This follows the bus, keeps the alert log, and runs each periodic job. A job that fails stops no other."""

    def __init__(
        self,
        setup: DaemonSetup,
        bus: Bus,
        outbox: Outbox,
        runner: MonitorRunner,
        feeds: Mapping[str, FeedRunner],
        retirement: Retirement,
    ) -> None:
        self.use(setup)
        self.keeper = AlertLogKeeper(outbox.store)
        self._bus = bus
        self._outbox = outbox
        self._runner = runner
        self._feeds = feeds
        self._follow_ups = FollowUps(outbox.store)
        self._digest = Digest(outbox.store)
        self._risk_digest = RiskDigest(outbox.store)
        self._stopped = StoppedSymbols(runner.live.last_seen, self._is_stale)
        self._retirement = retirement
        self.capacity = Capacity(runner, OwnAlert(MAX_SYMBOLS, "state", bus, outbox.open))
        self._action_file = ActionFile(runner, OwnAlert(ACTIONS_FILE, "data", bus, outbox.open))
        self._damage = OwnAlert(STATE_FOLDER, "state", bus, outbox.open)
        self._backup_faults = FaultLog("automatic backup")

    def use(self, setup: DaemonSetup) -> None:
        self.setup = setup
        self._misspellings = Misspellings(setup)

    def take(self, output: Output) -> None:
        if self.setup.digest_time and output.rows:
            self._digest.take(Rows.of(output.rows))
        if self.setup.digest_time and output.portfolios:
            self._risk_digest.take(output.portfolios)
        if output.alerts:
            silences = self._outbox.routing.silences
            now = time.time()
            for alert in output.alerts:
                self.keeper.add(AlertLogEntry(alert, silences.cover(alert, now)))
            self._follow_ups.take(output, self._bus.rows)

    async def run(self, is_well: Callable[[], bool]) -> None:
        """Run the jobs until cancelled. `is_well` says whether the daemon is monitoring."""

        async def beat() -> None:
            can_tell = not all(runner.faults.detail and runner.waiting for runner in self._outbox.runners.values())
            if self.setup.heartbeat and is_well() and can_tell:
                await self.setup.heartbeat.beat_if_due()

        await all_of(
            self.keeper.run(),
            _repeat(self._release, _QUICK_SECONDS),
            _repeat(self.tell_of_damage, _QUICK_SECONDS),
            _repeat(self.capacity.tell_of_refused_symbols, _CAPACITY_SECONDS),
            _repeat(self.retire_silent_symbols, _RETIREMENT_SECONDS),
            _repeat(beat, _QUICK_SECONDS),
            _repeat(self.send_digest_if_due, _SLOW_SECONDS, first=0),
            _repeat(self.judge_outcomes, _SLOW_SECONDS),
            _repeat(self.find_stopped_symbols, _SLOW_SECONDS),
            _repeat(self.find_lost_prices, _SLOW_SECONDS),
            _repeat(self.warn_of_misspelt_symbols, _SLOW_SECONDS),
            _repeat(self._action_file.read_actions, _QUICK_SECONDS),
            _repeat(self.forget_old_notices, _BACKUP_SECONDS, first=0),
            _repeat(self.back_up, _BACKUP_SECONDS, _FIRST_BACKUP_CHECKPOINTS * self.setup.config.checkpoint_seconds),
        )

    def faults(self) -> dict[str, FaultLog]:
        logs = {"history of alerts": self.keeper.faults, "automatic backup": self._backup_faults}
        return logs | ({"heartbeat": self.setup.heartbeat.faults} if self.setup.heartbeat else {})

    async def tell_of_damage(self) -> None:
        file = self.keeper.stored.file
        sources = [self._outbox.store.damage_reports, *([file.reports] if file else [])]
        if reports := [source.popleft() for source in sources for _ in range(len(source))]:
            self._damage.announce(" ".join(reports), "critical")
        elif self._damage.latest and this_second() - iso_time(self._damage.latest.time) >= _DAMAGE_TOLD_FOR:
            self._damage.end("No more damage has been found in the state folder")

    async def retire_silent_symbols(self) -> None:
        """A cluster has nowhere to archive a state, so none of its symbols retire."""
        if self.setup.retire_after and not self.setup.config.cluster:
            await self._retirement.retire_silent(self.setup.retire_after, at_once=self.setup.context.once)

    async def judge_outcomes(self) -> None:
        due = self._follow_ups.with_new_bars(self._bus.rows)
        live = self._runner.live
        async for part, _ in self._runner.for_each(due, lambda key: live.statuses(due[key].symbol)):
            for key, statuses in part.items():
                status = next((each for each in statuses if each.series == due[key].series), None)
                if judged := self._follow_ups.judge(key, status, self._outbox.context.prices(due[key].series)):
                    self.keeper.mark(*judged)

    async def send_digest_if_due(self, now: int | None = None) -> None:
        now = now or time.time_ns()
        if not self.setup.digest_time or (since := self._digest.due_since(now, *self.setup.digest_time)) is None:
            return
        recent = await self.keeper.read(lambda stored: stored.recorded_since(since))
        month = await self.keeper.read(lambda stored: stored.recorded_since(now - RECORD_DAYS * DAY))
        down = {name: feed.state for name, feed in self._feeds.items() if feed.state not in ("connected", "connecting")}
        monitor = self._runner.live.monitor
        rows = {row.name: row for row in await self._runner.thread.run(monitor.groups.books)}
        books = {name: list(self._risk_digest.lines(name, rows.get(name))) for name in monitor.groups.portfolios}
        releases = await self._runner.thread.run(coming_releases, monitor, now)
        for runner in self._outbox.runners.values():
            if "digest" in (route := runner.router.route).kinds:
                self._outbox.send(runner, self._digest.notice(route, since, now, recent, month, down, books, releases))
        self._digest.sent(now)
        self._risk_digest.sent(list(rows.values()))

    async def find_stopped_symbols(self, now: int | None = None) -> None:
        unlisted = [symbol for symbol in list(self._runner.live.last_seen) if symbol not in self.setup.listed]
        # Ticks do not say which feed brought them, so the feeds that list no symbols count as one.
        feeds = {name: feed.source.symbols for name, feed in self._feeds.items() if feed.state == "connected"}
        watched = {name: symbols for name, symbols in feeds.items() if symbols}
        if self.setup.feeds_of_any_symbol and self.setup.feeds_of_any_symbol <= feeds.keys():
            watched[" and ".join(sorted(self.setup.feeds_of_any_symbol))] = tuple(unlisted)
        self._bus.announce(*await self._stopped.review(watched, list(self._outbox.open.values()), now or this_second()))

    async def find_lost_prices(self, now: int | None = None) -> None:
        now = now or this_second()
        await self._runner.change(lambda monitor: monitor.review_losses(now), of_groups=False)

    async def warn_of_misspelt_symbols(self) -> None:
        await self._misspellings.warn(self._runner.live.last_seen)

    async def forget_old_notices(self) -> None:
        await self.keeper.forget(max(time.time_ns() - self.setup.retention, 0))

    async def back_up(self) -> None:
        try:
            await self._outbox.store.back_up()
            if file := self.keeper.stored.file:
                await self.keeper.thread.run(file.back_up)
            self._backup_faults.clear()
        except (sqlite3.Error, OSError, DamagedError, InputError) as error:
            self._backup_faults.report(f"It cannot be written: {error}.")

    async def _release(self) -> None:
        self._outbox.release(time.time())

    async def _is_stale(self, symbol: str, now: int) -> bool:
        monitor = self._runner.live.monitor
        return await self._runner.thread.run(lambda: monitor.has(symbol) and monitor.status(symbol, now).stale)


async def _repeat(job: Callable[[], Awaitable[None]], seconds: float, first: float | None = None) -> None:
    """Run a job at intervals. One that takes long, as with many thousands of open alerts, comes less often."""
    faults = FaultLog(job.__name__.strip("_").replace("_", " "))
    await asyncio.sleep(seconds if first is None else first)
    while True:
        started = time.monotonic()
        try:
            await job()
            faults.clear()
        except InputError as error:
            faults.report(str(error))
        except Exception as error:
            faults.report("It failed unexpectedly.", error)
        await asyncio.sleep(min(max(seconds, (time.monotonic() - started) / _JOB_SHARE), _LONGEST_REST * seconds))
