"""The market at a glance, for the page, the API and the terminal. It costs next to nothing while nobody looks."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Literal, Self, TypeAlias, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.common.faults import FaultLog
from streamer.common.tasks import SerialThread, stop
from streamer.common.times import format_time
from streamer.daemon.daemon import Daemon
from streamer.daemon.engine import Snapshot
from streamer.daemon.feed_runner import FeedRunner
from streamer.monitor.groups.records import GroupRow
from streamer.monitor.records import Alert, Output, Row, SymbolStatus
from streamer.web.memory import Memory, write

Standing: TypeAlias = Literal["alert", "calm", "stale", "closed", "warming up"]  # in the order of the ranking

SPARKLINE_BARS, CHANGE_BARS = 60, 20
_FADE = 0.8  # what is left of a bar's pressure one bar later; without it the ranking would never hold still
_MOST_UNUSUAL = 10.0  # or one huge move would lead the ranking for months
_RANKS = {standing: rank for rank, standing in enumerate(get_args(Standing))}
_SHARE = 0.04  # of the event loop's time may go to one reader's overviews
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.3, 3.0  # seconds
_SNAPSHOT_LIFE = 0.001  # seconds for each symbol, so that asking about them takes the monitor a few percent of its time
_SAVE_SECONDS = 300.0


class Entry(msgspec.Struct, gc=False):
    symbol: str
    state: Standing
    time: str | None
    price: float
    volatility: float
    change: float
    unusual: float
    sparkline: list[float]


class GroupEntry(msgspec.Struct):
    name: str
    state: Standing
    time: str
    members: int
    market_volatility: float
    average_correlation: float
    portfolio_volatility: float
    value_at_risk: float
    expected_shortfall: float
    factor_volatilities: tuple[float, ...]


class FeedEntry(msgspec.Struct):
    name: str
    state: str
    detail: str
    ticks: int
    discarded: int
    silent_seconds: float | None


class Overview(msgspec.Struct):
    counts: dict[Standing, int]
    matches: int
    symbols: list[Entry]
    groups: list[GroupEntry]
    feeds: list[FeedEntry]
    faults: list[str]


class Story(msgspec.Struct):
    open: bool
    notices: list[Alert]  # of one alert, oldest first


class Watchlist:
    def __init__(self, daemon: Daemon) -> None:
        self.daemon, self.memory = daemon, Memory()
        self.pause = _SHORTEST_PAUSE  # what a reader should wait between overviews: longer when they are dear
        self._unusual: dict[str, float] = {}
        self._snapshot, self._fresh_until = Snapshot(), 0.0
        self._trouble = FaultLog("page")

    @contextlib.asynccontextmanager
    async def following(self) -> AsyncIterator[Self]:
        """Take in all that the daemon gives out while the block lasts."""
        folder = Path(name) if (name := self.daemon.wiring.config.state_dir) else None
        if folder:
            self.memory.load(folder)
        with SerialThread("page") as writer, self.daemon.bus.subscription(self.take):
            upkeep = asyncio.create_task(self._keep_up(folder, writer))
            try:
                yield self
            finally:
                await stop(upkeep)
                await self._save(folder, writer)

    async def overview(self, search: str, limit: int) -> Overview:
        """The `limit` most unusual symbols with `search` in their names."""
        await self._refresh()
        started = time.thread_time()
        statuses, rows, unusual = self._snapshot.symbols, self.daemon.bus.rows, self._unusual
        standings = {symbol: standing(status, rows.get(symbol)) for symbol, status in statuses.items()}
        counts, wanted = Counter(standings.values()), search.casefold()
        ranked = sorted((_RANKS[s], -unusual.get(n, 0.0), n) for n, s in standings.items() if wanted in n.casefold())
        overview = Overview(
            counts={name: counts[name] for name in _RANKS},
            matches=len(ranked),
            symbols=[self.entry(statuses[symbol]) for _, _, symbol in ranked[:limit]],
            groups=[_group(row) for row in self._snapshot.groups],
            feeds=[_feed(feed) for feed in self.daemon.feeds.values()],
            faults=self._faults(),
        )
        self.pause = min(max((time.thread_time() - started) / _SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        return overview

    def entry(self, status: SymbolStatus) -> Entry:
        symbol = status.symbol
        row, path = self.daemon.bus.rows.get(symbol), self.memory.trails.bars(symbol, SPARKLINE_BARS)["volatility"]
        path = path[path > 0]
        return Entry(
            symbol=symbol,
            state=standing(status, row),
            time=format_time(row.time, row.dated) if row else None,
            price=row.price if row else math.nan,
            volatility=row.volatility if row else math.nan,
            change=float(path[-1]) / float(path[-CHANGE_BARS - 1 :][0]) - 1 if len(path) > 1 else math.nan,
            unusual=self._unusual.get(symbol, 0.0),
            sparkline=shortened(path),
        )

    def alerts(self, limit: int) -> list[Story]:
        """The open alerts, then those that have ended, each with the latest news first."""
        still_open = self.daemon.outbox.open
        stories: dict[str, list[Alert]] = {}
        for notice in reversed(self.memory.notices):
            stories.setdefault(notice.id, []).insert(0, notice)
        # After a crash the outbox knows better: what is remembered here can be minutes older.
        for identity, latest in still_open.items():
            if latest not in stories.setdefault(identity, []):
                stories[identity].append(latest)
        ranked = sorted(stories, key=lambda identity: identity not in still_open)
        return [Story(identity in still_open, stories[identity]) for identity in ranked[:limit]]

    def take(self, output: Output) -> None:
        self.memory.take(output)
        unusual = self._unusual
        for row in output.rows:
            faded = _FADE * unusual.get(row.symbol, 0.0)
            unusual[row.symbol] = min(row.pressure, _MOST_UNUSUAL) if row.pressure > faded else faded

    async def _refresh(self) -> None:
        if time.monotonic() >= self._fresh_until:
            self._snapshot = await self.daemon.engine.snapshot()
            self._fresh_until = time.monotonic() + _SNAPSHOT_LIFE * len(self._snapshot.symbols)

    def _faults(self) -> list[str]:
        daemon = self.daemon
        troubles = {name: courier.trouble for name, courier in daemon.outbox.couriers.items()}
        troubles["state folder"] = daemon.store.trouble
        faults = [f"{name}: {trouble.detail}" for name, trouble in troubles.items() if trouble.detail]
        if daemon.reload_failed:
            faults.append("The last reload of the configuration was refused.")
        if failures := self._snapshot.dropped.get("model_failed", 0) + self._snapshot.dropped.get("error", 0):
            faults.append(f"Prices lost to faults in the monitor itself: {failures:,}. The log says why.")
        return faults

    async def _keep_up(self, folder: Path | None, writer: SerialThread) -> None:
        while True:
            await asyncio.sleep(_SAVE_SECONDS)
            monitored = self.daemon.bus.rows
            self.memory.trails.keep_only(monitored)
            self._unusual = {symbol: value for symbol, value in self._unusual.items() if symbol in monitored}
            await self._save(folder, writer)

    async def _save(self, folder: Path | None, writer: SerialThread) -> None:
        if folder is None:
            return
        try:
            await writer.run(write, self.memory.save(), folder)
            self._trouble.clear()
        except OSError as error:
            self._trouble.report(f"Cannot save its charts in {folder}: {error.strerror}.")


def standing(status: SymbolStatus, row: Row | None) -> Standing:
    """`row` can be newer than `status`."""
    if row and row.firing:
        return "alert"
    if status.stale or status.closed:
        return "stale" if status.stale else "closed"
    return "calm" if row and row.volatility >= 0 else "warming up"


def shortened(values: NDArray[np.generic]) -> list[float]:
    """Without the digits that single precision does not have, which would double the size of a message."""
    return [float(f"{value:.5g}") for value in values.tolist()]


def _feed(feed: FeedRunner) -> FeedEntry:
    state = "ended" if feed.ended and feed.state != "failed" else feed.state
    silent = None if feed.last_arrival is None else round(time.time() - feed.last_arrival, 1)
    return FeedEntry(feed.name, state, feed.detail, feed.tick_count, feed.discard_counts.total(), silent)


def _group(row: GroupRow) -> GroupEntry:
    state: Standing = "alert" if row.firing else "calm" if row.market_volatility >= 0 else "warming up"
    figures = (getattr(row, name) for name in GroupEntry.__struct_fields__[4:])
    return GroupEntry(row.name, state, format_time(row.time, row.dated), len(row.members), *figures)
