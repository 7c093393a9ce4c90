"""The page, the API and the terminal share this overview of the market. It costs little while nobody looks."""

import asyncio
import contextlib
import glob
import math
import sqlite3
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.tasks import SerialThread, in_background
from streamer.common.times import format_time
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs.feed_runner import FeedRunner
from streamer.daemon.running.monitor_runner import Snapshot
from streamer.daemon.storage.alert_log import Query
from streamer.daemon.storage.sqlite_file import DamagedError
from streamer.monitor.engine.series import SymbolStatus
from streamer.schema.desk import Outcome
from streamer.schema.records import Alert, GroupRow, Output
from streamer.schema.rows import Rows, SeriesName
from streamer.web.alert_lists import joined
from streamer.web.market_map import MarketMap, market_map
from streamer.web.memory import MOST_NOTICES, PageMemory, write
from streamer.web.moves import recent_move
from streamer.web.ranking import STATES, SymbolState, Unusualness, leaders, state_of, states_of

SPARKLINE_BARS, CHANGE_BARS = 60, 20
_SHARE = 0.04  # of the event loop's time may go to one reader's overviews, and of the monitor's to snapshots
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.3, 3.0  # seconds
_SOONEST_SAVE, _LATEST_SAVE = 1.0, 300.0  # seconds
_SAVED_A_SECOND = 300_000  # bytes, so that a large watchlist does not wear out a disk
_FADED_AFTER = 30  # bars
_OUTCOMES_KEPT = 3.0  # seconds
_UNREADABLE_LOG = (InputError, DamagedError, sqlite3.Error, OSError)


class SymbolEntry(msgspec.Struct, gc=False):
    """The overview has one such entry for each series."""

    symbol: str  # with its bar, as in BTC-USD@1m, if it has several
    state: SymbolState
    time: str | None
    price: float
    volatility: float
    change: float
    unusual: float
    sparkline: list[float]
    hour_volatility: float
    normal: float
    times_normal: float
    hour_sparkline: list[float]
    absolute: bool  # its volatilities are in its own units
    stale: bool  # also while an alert is open
    day: str | None = None  # of a daily bar that was built from ticks
    move: float = math.nan  # over the last hour, or the last bar if that is longer
    silenced: bool = False


class GroupEntry(msgspec.Struct):
    """The overview has one such entry for each group."""

    name: str
    state: SymbolState
    time: str
    members: int
    market_volatility: float
    average_correlation: float
    portfolio_volatility: float
    value_at_risk: float
    expected_shortfall: float
    factor_volatilities: tuple[float, ...]


class FeedEntry(msgspec.Struct):
    """The overview has one such entry for each feed."""

    name: str
    state: str
    detail: str
    ticks: int
    discarded: int
    silent_seconds: float | None


class Overview(msgspec.Struct):
    """/api/overview gives this answer."""

    counts: dict[SymbolState, int]
    matches: int
    symbols: list[SymbolEntry]
    groups: list[GroupEntry]
    feeds: list[FeedEntry]
    faults: list[str]


class Watchlist:
    """This follows the bus, and ranks the symbols by how unusual they are."""

    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.memory = PageMemory()
        daemon.outbox.context.prices = self.memory.charts.prices
        daemon.bus.on_forget.append(self._tidy)
        self.pause = _SHORTEST_PAUSE  # what a reader should wait between overviews: longer when they are slow to make
        self._unusual = Unusualness()
        self._snapshot = Snapshot()
        self._fresh_until = 0.0
        self._faults = FaultLog("page")
        self._outcomes: dict[str, Outcome | None] = {}
        self._outcomes_expire = 0.0
        self._recalled = self._unsaved = False

    @contextlib.asynccontextmanager
    async def following(self) -> AsyncIterator[Self]:
        """Take in all that the daemon gives out while the block lasts."""
        folder = Path(name) if (name := self.daemon.setup.config.state_dir) else None
        if folder:
            self.memory.load(folder)
            charts = self.memory.charts
            self._unusual.recall({series: charts.bars(series, _FADED_AFTER)["pressure"] for series in charts.buffers})
        with SerialThread("page") as writer, self.daemon.bus.subscription(self.take):
            try:
                async with in_background(self._keep_up(folder, writer)):
                    yield self
            finally:
                await self._save(folder, writer)

    async def overview(self, search: str, limit: int) -> Overview:
        """Return the `limit` most unusual symbols with `search` in their names."""
        await self._refresh()
        started = time.thread_time()
        standing = self._snapshot.standing
        wanted = search.casefold()
        names = standing.names
        states = states_of(standing, self.daemon.bus.rows)
        found = np.arange(len(names))
        if wanted:
            found = np.flatnonzero([wanted in name.series.casefold() for name in names])
        first = leaders(names, states, self._unusual.of(names), found, limit)
        overview = Overview(
            counts=dict(zip(STATES, np.bincount(states, minlength=len(STATES)).tolist(), strict=True)),
            matches=len(found),
            symbols=[self.entry(standing.status(at)) for at in first],
            groups=[_group(row) for row in self._snapshot.groups],
            feeds=[_feed(feed) for feed in self.daemon.feeds.values()],
            faults=self._current_faults(),
        )
        self.pause = min(max((time.thread_time() - started) / _SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        return overview

    def entry(self, status: SymbolStatus) -> SymbolEntry:
        symbol = status.series
        row = self.daemon.bus.rows.get(symbol)
        bars = self.memory.charts.bars(symbol, SPARKLINE_BARS)
        path, hour_path = (bars[name][bars[name] > 0] for name in ("volatility", "hour_volatility"))
        silenced = self.daemon.outbox.routing.silences.names(time.time())
        return SymbolEntry(
            symbol=symbol,
            state=state_of(status, row),
            time=format_time(row.time, row.dated) if row else None,
            price=row.price if row else math.nan,
            volatility=row.volatility if row else math.nan,
            change=float(path[-1]) / float(path[-CHANGE_BARS - 1 :][0]) - 1 if len(path) > 1 else math.nan,
            unusual=self._unusual.of([SeriesName.of(status.symbol, status.bar)]).item(),
            sparkline=shortened(path),
            hour_volatility=row.hour_volatility if row else math.nan,
            normal=row.normal if row else math.nan,
            times_normal=row.times_normal if row else math.nan,
            hour_sparkline=shortened(hour_path),
            absolute=bool(row and row.absolute),
            stale=status.stale,
            day=status.day_of(row.time, row.dated) if row else None,
            move=recent_move(row, self.memory.charts).change if row else math.nan,
            silenced=status.symbol in silenced or symbol in silenced,
        )

    def heat(self) -> MarketMap:
        """Return the map of the list, as of the last overview, and lengthen the readers' pause by its cost."""
        started = time.thread_time()
        standing = self._snapshot.standing
        old = {standing.names[at].series for at in np.flatnonzero(standing.table["stale"] | standing.table["closed"])}
        groups = {member: group.name for group in self._snapshot.groups for member in group.members}
        drawn = market_map(self.daemon, self.memory.charts, groups, old)
        self.pause = min(self.pause + (time.thread_time() - started) / _SHARE, _LONGEST_PAUSE)
        return drawn

    async def outcomes(self, ids: Iterable[str]) -> Mapping[str, Outcome | None]:
        """Return what followed these alerts. The alert log is asked again about unknown ones only now and then."""
        if time.monotonic() >= self._outcomes_expire:
            self._outcomes = {key: known for key, known in list(self._outcomes.items())[-MOST_NOTICES:] if known}
            self._outcomes_expire = time.monotonic() + _OUTCOMES_KEPT
        if unknown := [identity for identity in ids if identity not in self._outcomes]:
            with contextlib.suppress(*_UNREADABLE_LOG):
                found = await self.daemon.desk.keeper.read(lambda stored: stored.outcomes(unknown))
                self._outcomes |= dict.fromkeys(unknown) | found
        return self._outcomes

    async def notices(self) -> Sequence[Alert]:
        """Return the recent notices, oldest first. After a crash, any that the page had not saved come from the log."""
        if not self._recalled and self.daemon.is_running:
            together = joined(await self.recorded(None, MOST_NOTICES), self.memory.notices)
            if len(together) > len(self.memory.notices):
                self.memory.notices = deque(together, MOST_NOTICES)
            self._recalled = True
        return self.memory.notices

    async def recorded(self, symbol: str | None, most: int) -> list[Alert]:
        """Return notices from the alert log, oldest first, or none if it cannot be read."""
        query = Query(symbol=symbol and glob.escape(symbol))
        try:
            entries, _ = await self.daemon.desk.keeper.read(lambda stored: stored.page(query, most))
        except _UNREADABLE_LOG:
            return []
        return [entry.notice for entry in reversed(entries)]

    def take(self, output: Output) -> None:
        self.memory.take(output)
        self._unsaved |= bool(output.rows or output.alerts)
        if output.rows:
            self._unusual.take(Rows.of(output.rows))

    async def _refresh(self) -> None:
        if time.monotonic() >= self._fresh_until:
            self._snapshot = await self.daemon.runner.snapshot()
            self._fresh_until = time.monotonic() + self._snapshot.effort / _SHARE

    def _current_faults(self) -> list[str]:
        daemon = self.daemon
        logs = {name: runner.faults for name, runner in daemon.outbox.runners.items()}
        logs["state folder"] = daemon.store.faults
        faults = [f"{name}: {own.detail}" for name, own in logs.items() if own.detail]
        if daemon.reload_failed:
            faults.append("The last reload of the configuration was refused.")
        if failures := self._snapshot.dropped.get("model_failed", 0) + self._snapshot.dropped.get("error", 0):
            faults.append(f"Prices lost to faults in the monitor itself: {failures:,}. The log says why.")
        return faults

    async def _keep_up(self, folder: Path | None, writer: SerialThread) -> None:
        tidied = time.monotonic()
        while True:
            size = sum(map(len, self.memory.charts.buffers.values())) + 300 * len(self.memory.notices)
            await asyncio.sleep(min(max(size / _SAVED_A_SECOND, _SOONEST_SAVE), _LATEST_SAVE))
            if not (self._unsaved and self.daemon.is_running):
                continue
            self._unsaved = False
            if time.monotonic() - tidied >= _LATEST_SAVE:
                tidied = time.monotonic()
                self._tidy()
            await self._save(folder, writer)

    def _tidy(self) -> None:
        """Drop what is kept of the series that are no longer monitored."""
        self.memory.charts.keep_only(self.daemon.bus.rows)
        self._unusual.keep_only(self.daemon.bus.rows)
        self._fresh_until = 0.0

    async def _save(self, folder: Path | None, writer: SerialThread) -> None:
        if folder is None:
            return
        try:
            await writer.run(write, self.memory.save(), folder)
            self._faults.clear()
        except OSError as error:
            self._faults.report(f"Cannot save its charts in {folder}: {error.strerror}.")


def shortened(values: NDArray[np.generic]) -> list[float]:
    """Drop the digits that single precision does not have, which would double the size of a message."""
    return [float(f"{value:.5g}") for value in values.tolist()]


def _feed(feed: FeedRunner) -> FeedEntry:
    state = "ended" if feed.ended and feed.state != "failed" else feed.state
    silent = None if feed.last_arrival is None else round(time.time() - feed.last_arrival, 1)
    return FeedEntry(
        feed.name, state, feed.detail or feed.progress, feed.tick_count, feed.discard_counts.total(), silent
    )


def _group(row: GroupRow) -> GroupEntry:
    state: SymbolState = "alert" if row.firing else "calm" if row.market_volatility >= 0 else "warming up"
    figures = (getattr(row, name) for name in GroupEntry.__struct_fields__[4:])
    return GroupEntry(row.name, state, format_time(row.time, row.dated), len(row.members), *figures)
