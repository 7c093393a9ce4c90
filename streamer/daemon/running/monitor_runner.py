"""The event loop gives the monitor's thread its input, and asks it for snapshots and states.

The thread answers in order, and each answer is acted on before the next await. So no state is ever staged for the
store ahead of an alert that it covers. Brief work on compiled stages is done on the loop, while the thread has none.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from streamer.common.tasks import SerialThread, for_at_most, in_background
from streamer.common.wording import listed
from streamer.daemon.inputs.input_queue import FeedTicks, InputQueue, Item
from streamer.daemon.running.bus import Bus
from streamer.daemon.running.live_monitor import GROUPS, LiveMonitor, Refusal, SymbolPast
from streamer.daemon.storage.store import StateStore
from streamer.market.observations import Batch
from streamer.monitor.engine.statuses import StatusTable
from streamer.monitor.monitor import Monitor
from streamer.schema.codec import check_state
from streamer.schema.records import GroupRow, Output, PortfolioRow
from streamer.sinks.base import SinkContext

Result = TypeVar("Result")
Subject = TypeVar("Subject")
Step: TypeAlias = Callable[[Sequence[Item]], list[Output]]  # called on the monitor's thread
Load: TypeAlias = Callable[[list[str]], Awaitable[dict[str, bytes]]]  # from names to their checkpoints

_SLICE_SECONDS = 0.0005  # how long work on all the symbols may keep a tick waiting
_SLICE_A_SUBJECT = 2.5e-7  # seconds
_SNAPSHOT_PATIENCE = 2.0  # seconds; a compile or a fit must not hold up a scrape
_PAUSE = 9  # after each slice of a checkpoint, in times its processor time
_ALL_PAUSES = 2.0  # seconds, the most for one checkpoint
_CHECKPOINT_SHARE = 0.05  # of the time, that checkpoints may take
_LONGEST_PERIOD = 25.0  # seconds between checkpoints, whatever their share
_LEAST_REST = 0.1  # of the time that a checkpoint took
_TURNS_TO_DELIVER = 2  # of the event loop, which take an alert to its sockets before the next step holds the loop
_FEW_TICKS = 50
_WRITE_BYTES = 16 << 20
_RESTORE_SYMBOLS = 200
_MOST_NAMED = 5

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Snapshot:
    """A snapshot says how the monitor stands, for the metrics and the page."""

    standing: StatusTable = field(default_factory=StatusTable)
    observations: int = 0
    dropped: dict[str, int] = field(default_factory=dict)  # ticks, by reason
    groups: list[GroupRow] = field(default_factory=list)
    portfolios: list[PortfolioRow] = field(default_factory=list)
    effort: float = 0.0  # the seconds of processor time that it took


class MonitorRunner:
    """This moves items from the queue through `step` to the bus, and saves and restores the monitor's state."""

    def __init__(
        self, live: LiveMonitor, queue: InputQueue, store: StateStore, bus: Bus, step: Step | None, context: SinkContext
    ) -> None:
        self.live = live
        self.thread = SerialThread("monitor")
        self.awaiting_history: Callable[[], set[str]] = set
        self.before_step: Callable[[Sequence[Item]], Awaitable[None]] = lambda _: asyncio.sleep(0)
        self.amend: Callable[[Output], None] = lambda _: None  # It may change a step's output before that is published.
        self.between_steps = asyncio.Lock()  # No step begins while this is held.
        self.saved_at = time.time()  # the state folder holds all that was taken in by then
        self.busy_since: float | None = None  # by the monotonic clock
        self._queue = queue
        self._store = store
        self._bus = bus
        self._process = step or live.step
        self._past = SymbolPast(lambda series: context.prices(series), store.earlier_states)
        self._snapshot = Snapshot()
        self._refresh: asyncio.Task[None] | None = None
        self._last_step_seconds = 0.0
        self._cut_short = False  # a checkpoint was cancelled, perhaps with states taken and not yet staged
        store.on_loss.append(lambda: self.thread.run(self.live.mark_all_unsaved))

    async def pump(self) -> None:
        """Run until the queue is closed and empty."""
        while items := await self._queue.take():
            async with self.between_steps:
                await self.before_step(items)
                self.busy_since = time.monotonic()
                is_brief = self._is_brief(items)
                outputs, states = self._step(items) if is_brief else await self.thread.run(self._step, items)
                self._last_step_seconds = time.monotonic() - self.busy_since
                self.busy_since = None
                for output in outputs:
                    self.amend(output)
                    self._bus.publish(output)
                self._stage(states)
            for item in items:
                if isinstance(item, asyncio.Event):
                    item.set()
            for _ in range(_TURNS_TO_DELIVER * any(output.alerts or output.events for output in outputs)):
                await asyncio.sleep(0)
            del items, outputs, states

    async def change(self, act: Callable[[Monitor], Output], *, of_groups: bool = True) -> None:
        """Run `act` between two steps, and publish what it gives. It changes the groups, or else symbols' alerts."""

        def acted() -> tuple[Output, dict[str, bytes]]:
            output = act(self.live.monitor)
            changed = {GROUPS} if of_groups else {alert.symbol for alert in output.alerts}
            self.live.unsaved |= changed
            return output, self.live.save_together(changed) if output.alerts and self._store.durable else {}

        output, states = await self.thread.run(acted)
        self._bus.publish(output)
        self._stage(states)

    async def snapshot(self) -> Snapshot:
        """Return every symbol as it is now or, while the monitor is busy, as it last was."""
        async with for_at_most(_SNAPSHOT_PATIENCE):
            if self._refresh and not self._refresh.done():
                await asyncio.shield(self._refresh)  # it began before this call, so it is too old to be the answer
            if self._refresh is None or self._refresh.done():
                self._refresh = asyncio.create_task(self._take_snapshot())
            await asyncio.shield(self._refresh)
        return self._snapshot

    async def symbols(self) -> list[str]:
        return await self.thread.run(lambda: list(self.live.monitor.symbols))

    async def finish(self) -> None:
        if self.live.recorder:
            await self.thread.run(self.live.recorder.flush, True)
        if self._cut_short:
            await self.thread.run(self.live.mark_all_unsaved)
        await self.checkpoint()

    async def keep_checkpointing(self, shortest_period: Callable[[], float]) -> None:
        """Save until cancelled. Many symbols are saved less often, so that this takes a small share of the time."""
        took = effort = 0.0
        while True:
            period = max(shortest_period(), min(effort / _CHECKPOINT_SHARE, _LONGEST_PERIOD))
            await asyncio.sleep(max(period - took, _LEAST_REST * took))
            started = time.monotonic()
            effort = await self.checkpoint(gently=True)
            took = time.monotonic() - started

    async def checkpoint(self, *, gently: bool = False) -> float:
        """Save each symbol that has changed. Returns the seconds that this took, without its pauses."""
        if not self._store.durable or not await self._store.flush():
            return 0.0
        started = time.time()
        staged = 0
        paused = 0.0
        count = max(len(self.live.unsaved), 1)
        self._cut_short = True
        async with in_background() as writes:  # one part is written while the next is copied
            async for states, seconds in self._unsaved_states():
                staged += self._stage(states, urgent=False)
                pause = min(seconds * _PAUSE, _ALL_PAUSES * len(states) / count) if gently else 0.0
                paused += pause
                await asyncio.sleep(pause)
                if staged >= _WRITE_BYTES:
                    if not all(await asyncio.gather(*writes)):
                        return 0.0
                    staged = 0
                    writes[:] = [asyncio.create_task(self._store.flush())]
            await asyncio.gather(*writes)
        self._cut_short = False
        if await self._store.flush():
            self.saved_at = started
        return time.time() - started - paused

    async def restore(self, names: Collection[str], load: Load) -> None:
        """Go on from the checkpoints of these symbols, and of GROUPS if that is among them."""
        if GROUPS in names:
            await self._restore(await load([GROUPS]), 0)
        symbols = sorted(set(names) - {GROUPS})
        refused = 0
        for start in range(0, len(symbols), _RESTORE_SYMBOLS):
            states = await load(symbols[start : start + _RESTORE_SYMBOLS])
            refused += await self._restore(states, refused)
        if symbols:
            log.info("Symbols restored from their checkpoints: %d of %d.", len(symbols) - refused, len(symbols))

    async def replace_monitor(self, successor: Monitor) -> None:
        self._set_aside(await self.thread.run(self.live.replace_monitor, successor, self._past), 0)

    async def _restore(self, states: dict[str, bytes], refused_so_far: int) -> int:
        """Restore the checkpoints, with the backup's for damaged ones, and return how many symbols start afresh."""
        refusals = await self.thread.run(self.live.restore, states, self._past)
        if damaged := [refusal.symbol for refusal in refusals if _is_damaged(refusal.state)]:
            older = await self._store.backed_up_checkpoints(damaged)
            for refusal in await self.thread.run(self.live.restore, older, self._past):
                if not refusal.goes_on:
                    del older[refusal.symbol]
            for refusal in [refusal for refusal in refusals if refusal.symbol in older]:
                self._store.set_aside(refusal.symbol, refusal.reason, refusal.state)
                refusals.remove(refusal)
            self._stage(older)
            report = f"The saved state of {listed([name or 'the groups' for name in damaged])} was damaged."
            report += f" Taken from the backup: {len(older)}. Starting afresh: {len(damaged) - len(older)}."
            log.error("%s", report)
            self._store.damage_reports.append(report)
        return self._set_aside(refusals, refused_so_far)

    async def _unsaved_states(self) -> AsyncIterator[tuple[dict[str, bytes], float]]:
        if self.live.monitor.is_joint:
            started = time.perf_counter()
            yield await self.thread.run(self.live.save_together, ()), time.perf_counter() - started
            return
        async for part in self.for_each(await self.thread.run(lambda: list(self.live.unsaved)), self.live.save):
            yield part

    def _is_brief(self, items: Sequence[Item]) -> bool:
        """Return whether the event loop should take this step itself, since handing it over would take longer."""
        ticks = items[0].ticks if len(items) == 1 and isinstance(items[0], FeedTicks) else ()
        if not (0 < len(ticks) <= _FEW_TICKS and self.live.recorder is None and self._is_free):
            return False
        return all(self.live.monitor.has(tick.symbol) for tick in ticks)  # a new symbol's model may need compiling

    @property
    def _is_free(self) -> bool:
        """Whether the event loop may use the monitor itself, for a moment."""
        return self.thread.is_idle and self.live.monitor.is_quick

    def _step(self, items: Sequence[Item]) -> tuple[list[Output], dict[str, bytes]]:
        """Process items, and save each symbol that alerted, or after a crash its alert could stay open for ever."""
        outputs = [output for output in self._process(items) if output]
        alerted = {alert.symbol for output in outputs for alert in output.alerts}
        alerted |= {GROUPS for output in outputs if output.events}
        self.live.after_step(bool(alerted))
        urgent = alerted.union(*(item.symbols for item in items if isinstance(item, Batch) and item.rewrites))
        return outputs, self.live.save_together(urgent) if urgent and self._store.durable else {}

    def _stage(self, states: dict[str, bytes], *, urgent: bool = True) -> int:
        if states:
            self._store.stage(urgent=urgent).checkpoints |= states
        return sum(map(len, states.values()))

    def _set_aside(self, refusals: list[Refusal], named: int) -> int:
        for count, (symbol, reason, state, goes_on) in enumerate(refusals, named):
            self._store.set_aside(symbol, reason, state, is_replaced=goes_on)
            if count < _MOST_NAMED and goes_on:
                log.info("%s has other settings: %s. Its old state is set aside.", symbol, reason)
            elif count < _MOST_NAMED:
                log.warning("%s starts afresh, and its saved state is set aside: %s.", symbol or "Each group", reason)
            elif count == _MOST_NAMED:
                log.warning("More states are set aside; with a state folder, its table set_aside names them all.")
        return sum(not refusal.goes_on for refusal in refusals)

    async def _take_snapshot(self) -> None:
        """Ticks are counted before the symbols are read, so that no symbol lacks a tick that was counted."""
        now = time.time_ns()
        counts = await self.thread.run(self.live.tick_counts)
        standing, effort = await self.thread.run(_timed, lambda: self.live.status_table(now))
        if awaiting := self.awaiting_history():
            standing.table["awaits_history"] = [name.symbol in awaiting for name in standing.names]
        groups = await self.thread.run(lambda: self.live.monitor.groups.status())
        portfolios = await self.thread.run(lambda: self.live.monitor.groups.books())
        self._snapshot = Snapshot(standing, *counts, groups, portfolios, effort)

    async def for_each(
        self, subjects: Iterable[Subject], work: Callable[[Subject], Result | None]
    ) -> AsyncIterator[tuple[dict[Subject, Result], float]]:
        """Work in slices with steps between them, and return the results and their processor time.

        Slices grow with the steps, and with the number of subjects, since each slice waits for a step.
        """
        waiting = deque(subjects)
        least = max(_SLICE_SECONDS, _SLICE_A_SUBJECT * len(waiting))
        while waiting:
            seconds = max(least, self._last_step_seconds / 4)
            if seconds == _SLICE_SECONDS and self._is_free:
                yield _work_off(waiting, work, seconds / 2)
                await asyncio.sleep(0)
            else:
                yield await self.thread.run(_work_off, waiting, work, seconds)


def _is_damaged(state: bytes) -> bool:
    try:
        check_state(state)
    except ValueError:
        return True
    return False


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started = time.thread_time()
    return work(), time.thread_time() - started


def _work_off(
    waiting: deque[Subject], work: Callable[[Subject], Result | None], seconds: float
) -> tuple[dict[Subject, Result], float]:
    started = time.thread_time()
    results = {}
    while waiting and time.thread_time() - started < seconds:
        if (result := work(subject := waiting.popleft())) is not None:
            results[subject] = result
    return results, time.thread_time() - started
