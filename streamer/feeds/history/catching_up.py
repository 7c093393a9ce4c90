"""At a warm start and after each outage, a symbol's candles must reach the daemon before its live ticks do."""

import asyncio
import dataclasses
import logging
from collections import deque
from collections.abc import Sequence
from operator import attrgetter
from time import monotonic, time_ns
from typing import Any

from streamer.common.tasks import all_of, until_first_ends
from streamer.common.times import DAY, MINUTE
from streamer.common.wording import counted
from streamer.feeds.base import FeedReceiver, Health, RunContext
from streamer.feeds.history.paging import CandleHistory
from streamer.feeds.history.source import UnknownSymbolError
from streamer.market.observations import Batch, Clock, Tick
from streamer.net.paced_http import FetchError
from streamer.schema.daemon import WatchedSymbols

log = logging.getLogger(__name__)

NOTE = ""  # the key of a feed's `WatchedSymbols`

_STEP_TICKS = 2_000  # of history at a time, so that the other symbols' ticks get their turns
_RECENT = 5 * MINUTE  # of a warming symbol's ticks, which may be newer than its last candle
_STILL_NEWS = 7 * DAY  # a storm that is older than this is not told
_FILL_SECONDS = 120.0  # how long live ticks may wait for one symbol's missed candles
_LOG_SECONDS = 10.0


class CatchUp:
    """This receives a venue's ticks, and keeps a symbol's back until the candles before them have been sent.

    The ticks of a symbol that waits for its warm start go on at once as history, so that it has a price and raises no
    alert. Its candles then replace them.
    """

    def __init__(
        self, name: str, receiver: FeedReceiver, history: CandleHistory, symbols: Sequence[str], context: RunContext
    ) -> None:
        self._name = name
        self._receiver = receiver
        self._history = history
        self._context = context
        self._symbols = list(symbols)
        note = receiver.recall(NOTE)
        before = note if isinstance(note, WatchedSymbols) else WatchedSymbols()
        self._warming = {each for each in symbols if each in before.warming or receiver.last_seen(each) is None}
        self._watched = set(before.chosen)  # what these missed is told
        self._news_from = self._warm_at = before.warm_at
        # A cluster's workers may know a symbol that is new here, and must not be made to forget it.
        self._shown = set() if context.clustered else set(self._warming)
        self._kept: dict[str, deque[Tick]] = {symbol: deque() for symbol in symbols}
        self._unreported_gaps: dict[str, tuple[int, int]] = {}
        self._filled_until: dict[str, int] = {}
        self._is_connected = False
        self._progress = ""
        self._logged = monotonic()
        self._fill_due = asyncio.Event()
        self._lost = asyncio.Event()
        self._remember()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._receiver, name)

    def ticks(self, ticks: Sequence[Tick], *, dated: bool = False) -> None:
        if not self._kept:
            self._receiver.ticks(ticks)
            return
        self._receiver.ticks([tick for tick in ticks if tick.symbol not in self._kept])
        for tick in ticks:
            if (kept := self._kept.get(tick.symbol)) is not None:
                kept.append(tick)
                while tick.symbol in self._warming and kept[0].time < tick.time - _RECENT:
                    kept.popleft()
        if shown := [tick for tick in ticks if tick.symbol in self._shown]:
            self._receiver.history(Batch.of(shown, history=True))

    def health(self, health: Health, detail: str = "") -> None:
        self._is_connected = health == "connected"
        if self._is_connected:
            self._fill_due.set()
        else:
            self._kept = {symbol: self._kept.get(symbol, deque()) for symbol in self._symbols}
            self._lost.set()
        self._report()
        self._receiver.health(health, detail)

    def gap(self, symbol: str, time: int, missed: int) -> None:
        """Missed trades do not count as a gap if candles have replaced them."""
        if symbol in self._kept:
            self._unreported_gaps[symbol] = time, missed + self._unreported_gaps.get(symbol, (0, 0))[1]
        elif time > self._filled_until.get(symbol, 0):
            self._receiver.gap(symbol, time, missed)

    async def run(self) -> None:
        """Warm up, and fill in after each connection, until cancelled."""
        await self._fill_due.wait()  # the first connection: a machine that starts offline must not lose its warm start
        await all_of(self._warm_up(), self._keep_filling())

    async def run_once(self) -> None:
        """Deliver every finished candle, and close the bars that they complete. Raises FetchError."""
        await self._warm_up()
        now = time_ns()
        await self._fill(now)
        self._receiver.reached(Clock(self._history.last_candle_end(now), self._symbols))

    async def _warm_up(self) -> None:
        await asyncio.to_thread(self._history.cache.clear_old)
        waiting = [symbol for symbol in self._symbols if symbol in self._warming]
        try:
            for place, symbol in enumerate(waiting, 1):
                await self._warm_up_symbol(symbol, f"{symbol} ({place} of {len(waiting)})")
                if not self._context.together:
                    self._end_warming([symbol])
        except FetchError as error:
            if self._context.once:
                raise
            log.warning("No warm start from %s: %s.", self._name, error)
        self._end_warming(waiting)

    async def _warm_up_symbol(self, symbol: str, title: str) -> None:
        def show(share: float) -> None:
            self._progress = f"Warming up {title}: {share:.0%} fetched."
            self._report()
            if monotonic() - self._logged >= _LOG_SECONDS:
                self._logged = monotonic()
                log.info("Feed %s: %s", self._name, self._progress)

        show(0.0)
        now = time_ns()
        try:
            candles = await self._history.ticks(symbol, now - self._history.warm_span, now, show)
        except UnknownSymbolError as error:
            log.warning("No warm start for %s, so check its spelling: %s.", symbol, error)
            return
        if not candles:
            return
        log.info("Warming %s up on %s from %s.", symbol, counted(len(candles), "candle"), self._name)
        restarts = int(symbol in self._shown)
        if restarts:
            self._shown.remove(symbol)
            self._receiver.history(dataclasses.replace(Batch.of(candles[:1], history=True), rewrites="all"))
        for start in range(restarts, len(candles), _STEP_TICKS):
            self._receiver.history(Batch.of(candles[start : start + _STEP_TICKS], history=True))
            await self._receiver.caught_up()
        self._kept[symbol] = deque(tick for tick in self._kept[symbol] if tick.time > candles[-1].time)

    def _end_warming(self, symbols: Sequence[str]) -> None:
        for symbol in self._shown.intersection(symbols):  # it got no candles, and the monitor has had its ticks
            del self._kept[symbol]
        self._shown -= {*symbols}
        if ended := self._warming.intersection(symbols):
            self._watched |= ended
            self._warm_at = time_ns()
        self._warming -= {*symbols}
        self._progress = ""
        self._remember()
        self._fill_due.set()

    async def _keep_filling(self) -> None:
        while await self._fill_due.wait():
            self._fill_due.clear()
            self._lost.clear()
            try:
                if self._is_connected:
                    await until_first_ends(self._fill(), self._lost.wait())
            except FetchError as error:
                log.warning("What %s missed is not filled in: %s.", self._name, error)
                self._release(self._waiting(), [])

    def _waiting(self) -> list[str]:
        return [symbol for symbol in self._kept if symbol not in self._warming]

    async def _fill(self, until: int | None = None) -> None:
        waiting = self._waiting()
        await self._receiver.caught_up()
        for symbols in [waiting] if self._context.together else [[symbol] for symbol in waiting]:
            self._release(symbols, [tick for each in symbols for tick in await self._missed(each, until or time_ns())])

    async def _missed(self, symbol: str, now: int) -> list[Tick]:
        seen = self._receiver.last_seen(symbol)
        if seen is None or seen + 1 >= self._history.last_candle_end(now):
            return []
        try:
            async with asyncio.timeout(None if self._context.once else _FILL_SECONDS):
                return await self._history.ticks(symbol, max(seen, now - self._history.warm_span), now)
        except TimeoutError:
            raise FetchError("its candles take too long") from None
        except UnknownSymbolError as error:
            log.warning("What %s missed is not filled in: %s.", symbol, error)
            return []

    def _release(self, symbols: Sequence[str], candles: list[Tick]) -> None:
        """Send the candles and the ticks that were kept back, in order of time. From now on their ticks flow."""
        ends = {candle.symbol: candle.time for candle in candles}
        live: list[Tick] = []
        for symbol in symbols:
            kept = self._kept.pop(symbol, deque())
            live += (tick for tick in kept if tick.time > ends.get(symbol, 0))
            candles += (tick for tick in kept if tick.time <= ends.get(symbol, 0))
            gap = self._unreported_gaps.pop(symbol, None)
            if symbol in ends:
                self._filled_until[symbol] = kept[0].time if kept else time_ns()
            elif gap:
                self._receiver.gap(symbol, *gap)
        candles.sort(key=attrgetter("time"))
        since = max(time_ns() - _STILL_NEWS, self._news_from)
        if old := [tick for tick in candles if tick.time < since or tick.symbol not in self._watched]:
            self._receiver.history(Batch.of(old, history=True))
        if news := [tick for tick in candles if tick.time >= since and tick.symbol in self._watched]:
            self._receiver.history(dataclasses.replace(Batch.of(news), late=True))
        self._receiver.ticks(sorted(live, key=attrgetter("time")))
        self._watched.update(symbols)
        self._report()

    def _remember(self) -> None:
        self._receiver.remember(NOTE, WatchedSymbols(self._symbols, sorted(self._warming), self._warm_at))
        self._report()

    def _report(self) -> None:
        self._receiver.catching_up(self._progress, self._warming, holding=bool(self._waiting()))
