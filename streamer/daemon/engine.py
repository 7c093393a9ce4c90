"""The event loop's side of the monitor: it feeds the core thread, and asks it for snapshots and checkpoints.

The thread answers in order, and each answer is acted on before the next await. So no state is ever staged for the
store ahead of an alert that it covers.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from streamer.common.tasks import SerialThread
from streamer.daemon.core import GROUPS, Core, Refusal
from streamer.daemon.intake import Intake, Item
from streamer.daemon.store import Store
from streamer.monitor.groups.records import GroupRow
from streamer.monitor.monitor import Monitor
from streamer.monitor.records import Output, SymbolStatus

Result = TypeVar("Result")

_SLICE_SECONDS = 0.0005  # how long work on all the symbols may keep a tick waiting
_SNAPSHOT_PATIENCE = 2.0  # seconds; a compile or a fit must not hold up a scrape
_PAUSE, _REST = 3, 6  # after a checkpoint's slice and after its end, in its own time: so it takes a tenth at most
_FIRST_PAUSE, _FIRST_EFFORT = 9, 0.5  # longer pauses keep alerts prompt, but would let a large checkpoint grow old
_WRITE_BYTES = 16 << 20
_RESTORE_SYMBOLS = 200
_MOST_NAMED = 5

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Snapshot:
    symbols: dict[str, SymbolStatus] = field(default_factory=dict)
    observations: int = 0
    dropped: dict[str, int] = field(default_factory=dict)  # ticks, by reason
    groups: list[GroupRow] = field(default_factory=list)


class Engine:
    def __init__(self, core: Core, intake: Intake, store: Store, publish: Callable[[Output], None]) -> None:
        self.core = core
        self.worker = SerialThread("monitor")
        self.saved_at = time.time()  # the state folder holds all that was taken in by then
        self.busy_since: float | None = None  # by the monotonic clock
        self._intake, self._store, self._publish = intake, store, publish
        self._snapshot = Snapshot()
        self._refresh: asyncio.Task[None] | None = None
        self._last_step_seconds = 0.0
        self._cut_short = False  # a checkpoint was cancelled, perhaps with states taken from the core and not staged
        store.on_loss.append(self._save_all_again)

    async def pump(self) -> None:
        """Run until the intake is closed and empty."""
        while items := await self._intake.take():
            self.busy_since = time.monotonic()
            outputs, states = await self.worker.run(self._step, items)
            self._last_step_seconds, self.busy_since = time.monotonic() - self.busy_since, None
            for output in outputs:
                self._publish(output)
            self._stage(states)
            for item in items:
                if isinstance(item, asyncio.Event):
                    item.set()
            del items, outputs, states

    async def snapshot(self) -> Snapshot:
        """Every symbol as it is now or, while the monitor is busy, as it last was."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SNAPSHOT_PATIENCE):
                if self._refresh and not self._refresh.done():
                    await asyncio.shield(self._refresh)  # it began before this call, so it is too old to be the answer
                if self._refresh is None or self._refresh.done():
                    self._refresh = asyncio.create_task(self._take_snapshot())
                await asyncio.shield(self._refresh)
        return self._snapshot

    async def symbols(self) -> list[str]:
        return await self.worker.run(lambda: list(self.core.monitor.symbols))

    async def finish(self) -> None:
        if self.core.tape:
            await self.worker.run(self.core.tape.flush, True)
        if self._cut_short:
            await self.worker.run(self.core.mark_all_unsaved)
        await self.checkpoint()

    async def checkpoint(self, *, gently: bool = False) -> float:
        """Save each symbol that has changed. Returns the least time to wait before doing so again."""
        if not self._store.durable or not await self._store.flush():
            return 0.0
        started, staged, effort = time.time(), 0, 0.0
        self._cut_short = True
        async for states, seconds in self._unsaved_states():
            staged += self._stage(states, urgent=False)
            effort += seconds
            pause = _FIRST_PAUSE if effort < _FIRST_EFFORT else _PAUSE
            await asyncio.sleep(seconds * pause if gently else 0)
            if staged >= _WRITE_BYTES:
                staged = 0
                if not await self._store.flush():
                    return 0.0
        self._cut_short = False
        if await self._store.flush():
            self.saved_at = started
        return effort * _REST

    async def restore(self, symbols: Sequence[str]) -> None:
        refused = 0
        for start in range(0, len(symbols), _RESTORE_SYMBOLS):
            states = await self._store.checkpoints(list(symbols[start : start + _RESTORE_SYMBOLS]))
            refused += self._set_aside(await self.worker.run(self.core.restore, states), refused)
        if symbols:
            log.info("Symbols restored from their checkpoints: %d of %d.", len(symbols) - refused, len(symbols))

    async def restore_groups(self) -> None:
        self._set_aside(await self.worker.run(self.core.restore, await self._store.checkpoints([GROUPS])), 0)

    async def retire(self, symbols: Sequence[str]) -> None:
        self._stage(await self.worker.run(self.core.retire, symbols))

    async def hand_over(self, successor: Monitor) -> None:
        self._set_aside(await self.worker.run(self.core.hand_over, successor), 0)

    async def _unsaved_states(self) -> AsyncIterator[tuple[dict[str, bytes], float]]:
        if self.core.monitor.groups:
            started = time.perf_counter()
            yield await self.worker.run(self.core.save_together, ()), time.perf_counter() - started
            return
        async for part in self._for_each(await self.worker.run(lambda: list(self.core.unsaved)), self.core.save):
            yield part

    def _step(self, items: Sequence[Item]) -> tuple[list[Output], dict[str, bytes]]:
        """An alert is stored with its symbol's state, or after a crash it could stay open for ever."""
        outputs = self.core.step(items)
        alerted = {alert.symbol for output in outputs for alert in output.alerts} if self._store.durable else ()
        return outputs, self.core.save_together(alerted) if alerted else {}

    def _stage(self, states: dict[str, bytes], *, urgent: bool = True) -> int:
        if states:
            self._store.stage(urgent=urgent).checkpoints |= states
        return sum(map(len, states.values()))

    def _set_aside(self, refusals: list[Refusal], named: int) -> int:
        for count, (symbol, reason, state) in enumerate(refusals, named):
            self._store.set_aside(symbol, reason, state)
            if count < _MOST_NAMED:
                log.warning("%s starts afresh, and its saved state is set aside: %s.", symbol or "Each group", reason)
            elif count == _MOST_NAMED:
                log.warning("More symbols start afresh; with a state folder, its table set_aside names them all.")
        return len(refusals)

    def _save_all_again(self) -> None:
        self.worker.run(self.core.mark_all_unsaved)

    async def _take_snapshot(self) -> None:
        """Ticks pass between the slices, so they are counted first: each symbol then shows all that were counted."""
        now, counts = time.time_ns(), await self.worker.run(self.core.tick_counts)
        taken: dict[str, SymbolStatus] = {}
        async for statuses, _ in self._for_each(await self.symbols(), lambda symbol: self.core.status(symbol, now)):
            taken |= statuses
        groups = await self.worker.run(lambda: self.core.monitor.groups.status())
        self._snapshot = Snapshot(taken, *counts, groups)

    async def _for_each(
        self, symbols: Iterable[str], work: Callable[[str], Result | None]
    ) -> AsyncIterator[tuple[dict[str, Result], float]]:
        """Results, and their processor time, in slices that ticks can pass between. Long steps earn long slices."""
        waiting = deque(symbols)
        while waiting:
            yield await self.worker.run(_work_off, waiting, work, max(_SLICE_SECONDS, self._last_step_seconds / 4))


def _work_off(
    waiting: deque[str], work: Callable[[str], Result | None], seconds: float
) -> tuple[dict[str, Result], float]:
    started, results = time.thread_time(), {}
    while waiting and time.thread_time() - started < seconds:
        if (result := work(symbol := waiting.popleft())) is not None:
            results[symbol] = result
    return results, time.thread_time() - started
