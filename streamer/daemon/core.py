"""The monitor and the work around it that takes time. All of it runs on one thread, away from the event loop."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from prometheus_client import Histogram

from streamer.common.faults import FaultLog
from streamer.common.times import SECOND
from streamer.config.file import RecordingConfig
from streamer.daemon.intake import Item, Parcel, Pulse
from streamer.daemon.stream_clock import StreamClock
from streamer.daemon.tape import Tape
from streamer.files.recording import joined
from streamer.market.observations import Batch, Clock, Event
from streamer.monitor.monitor import Monitor
from streamer.monitor.records import Output, Row, SymbolStatus
from streamer.schema.codec import decode_state, encode_state

_STEP_BUCKETS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
_GROUP_PATIENCE = 5 * SECOND  # how long alerts may wait for a member that has not reported
_NO_TIME = np.iinfo(np.int64).min

GROUPS = ""  # the name of the groups' checkpoint: no symbol has it

Refusal = tuple[str, str, bytes]  # a symbol, why its state cannot be used, and that state


class Core:
    def __init__(self, monitor: Monitor, bar_grid: int, recording: RecordingConfig | None) -> None:
        self.monitor, self.bar_grid = monitor, bar_grid
        self.last_seen: dict[str, int] = {}  # the event loop reads this, and nothing else here
        self.unsaved: set[str] = set()
        self.failed_ticks = 0
        self.trouble = FaultLog("monitor")
        self.step_seconds = Histogram(
            "volmon_step_seconds", "Time that the monitor took over one batch.", buckets=_STEP_BUCKETS, registry=None
        )
        self.tape = Tape(recording) if recording else None
        self._holding: tuple[int | None, int] = None, 0  # the bar whose alerts wait, and since when by the wall clock
        self._clocks: defaultdict[str, StreamClock] = defaultdict(StreamClock)

    def step(self, items: Sequence[Item]) -> list[Output]:
        outputs = [self._process(event) for event in joined(self._events(items))]
        if len(self.last_seen) > 2 * self.monitor.settings.max_symbols:
            self.take_stock()  # forget the symbols that the monitor turned away
        if self.tape:
            self.tape.flush(at_once=any(output.alerts for output in outputs))
        return [output for output in outputs if output != Output()]

    def save(self, symbol: str) -> bytes | None:
        """None if there is nothing new to save."""
        if symbol not in self.unsaved:
            return None
        self.unsaved.discard(symbol)
        try:
            return encode_state(self.monitor.groups.save() if symbol == GROUPS else self.monitor.save(symbol))
        except KeyError:
            pass  # the monitor turned the symbol away
        except Exception as error:
            self.trouble.report(f"The state of {symbol} cannot be saved.", error)
        return None

    def save_together(self, symbols: Iterable[str]) -> dict[str, bytes]:
        """A group's state makes sense only beside its members' states of the same moment, so then all are saved."""
        if self.monitor.groups and self.unsaved:
            self.unsaved.add(GROUPS)
            symbols = self.unsaved
        return {symbol: state for symbol in list(symbols) if (state := self.save(symbol))}

    def status(self, symbol: str, now: int | None = None) -> SymbolStatus | None:
        if now and any(clock.is_replaying(symbol, now) for clock in self._clocks.values()):
            now = None
        try:
            return self.monitor.status(symbol, now)
        except KeyError:
            return None  # it was retired while a snapshot was being taken

    def tick_counts(self) -> tuple[int, dict[str, int]]:
        """Ticks that reached the monitor, and those of them that it could not use, by reason."""
        return self.monitor.observations + self.failed_ticks, {**self.monitor.dropped, "error": self.failed_ticks}

    def restore(self, states: Mapping[str, bytes]) -> list[Refusal]:
        refusals = []
        for symbol, state in states.items():
            try:
                if symbol == GROUPS:
                    self.monitor.groups.restore(decode_state(state))
                else:
                    self.monitor.restore(symbol, decode_state(state))
            except ValueError as error:
                refusals.append((symbol, str(error), state))
        return refusals

    def retire(self, symbols: Sequence[str]) -> dict[str, bytes]:
        """Stop monitoring these symbols, and give their last states."""
        self.unsaved.update(symbols)
        states = self.save_together(symbols)
        for symbol in symbols:
            self.monitor.remove(symbol)
        return states

    def hand_over(self, successor: Monitor) -> list[Refusal]:
        """Go on with a monitor that has other settings."""
        old, self.monitor = self.monitor, successor
        refusals = self.restore({GROUPS: encode_state(old.groups.save())})
        for symbol in list(old.symbols):
            refusals += self.restore({symbol: encode_state(old.save(symbol))})
            old.remove(symbol)
        self.mark_all_unsaved()
        return refusals

    def take_stock(self) -> dict[str, Row | None]:
        """Bring what is known of symbols here into line with the monitor, and give the latest row of each."""
        statuses = {symbol: self.monitor.status(symbol) for symbol in self.monitor.symbols}
        seen = {symbol: status.last_time for symbol, status in statuses.items() if status.last_time is not None}
        self.last_seen |= seen
        for symbol in self.last_seen.keys() - seen.keys():
            del self.last_seen[symbol]
        self.unsaved &= {GROUPS, *statuses}
        for clock in self._clocks.values():
            clock.keep_only(statuses)
        return {symbol: status.row for symbol, status in statuses.items()}

    def mark_all_unsaved(self) -> None:
        self.unsaved = set(self.monitor.symbols) | ({GROUPS} if self.monitor.groups else set())

    def _events(self, items: Sequence[Item]) -> Iterator[Event]:
        for item in items:
            if isinstance(item, Parcel):
                yield from self._unpack(item)
            elif isinstance(item, Batch):
                self._note_times(item)
                yield item
            elif isinstance(item, Pulse) and (overdue := self._overdue(item.time)) is not None:
                yield Clock(overdue, ())
            elif isinstance(item, Pulse) and self.bar_grid:
                step = math.gcd(self.bar_grid, 60 * SECOND)
                yield from filter(None, (self._clocks[f].advance(item.time, step) for f in item.feeds))

    def _overdue(self, now: int) -> int | None:
        """The time of a group's bar that has held its alerts for too long."""
        if (bar := self.monitor.groups.holding()) != self._holding[0]:
            self._holding = bar, now
        return bar if now - self._holding[1] >= _GROUP_PATIENCE else None

    def _unpack(self, parcel: Parcel) -> Iterator[Batch]:
        try:
            batch = Batch.of(parcel.ticks, dated=parcel.dated)
        except Exception as error:
            self._fail(len(parcel.ticks), error)
            return
        self._clocks[parcel.feed].observe(self._note_times(batch), parcel.arrived)
        yield batch

    def _note_times(self, batch: Batch) -> dict[str, int]:
        """The time of each symbol's newest tick."""
        times = np.full(len(batch.symbols), _NO_TIME)
        np.maximum.at(times, batch.symbol, batch.time)
        newest = {symbol: time for symbol, time in zip(batch.symbols, times.tolist(), strict=True) if time != _NO_TIME}
        self.last_seen |= newest
        self.unsaved.update(newest)
        return newest

    def _process(self, event: Event) -> Output:
        if self.tape:
            self.tape.add(event)
        started = time.perf_counter()
        try:
            output = self.monitor.process(event)
        except Exception as error:
            self._fail(len(event) if isinstance(event, Batch) else 0, error)
            return Output()
        self.step_seconds.observe(time.perf_counter() - started)
        self.unsaved.update(row.symbol for row in output.rows)
        if self.monitor.groups and output != Output():
            self.unsaved.add(GROUPS)
        return output

    def _fail(self, ticks: int, error: Exception) -> None:
        self.failed_ticks += ticks
        self.trouble.report("A batch failed unexpectedly, and is left out.", error)
