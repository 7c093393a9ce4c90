"""This is the work of the monitor's thread. The event loop may do some of it, but never at the same time."""

import contextlib
import heapq
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

from prometheus_client import Histogram

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.times import SECOND
from streamer.config.file import RecordingConfig
from streamer.daemon.inputs.input_queue import ClockReading, FeedTicks, Item
from streamer.daemon.running.recorder import BufferedRecorder
from streamer.daemon.running.stream_clock import StreamClock
from streamer.files.recording import joined
from streamer.market.observations import Batch, Clock, Event
from streamer.monitor.carry_over import KeptPrices, carry_over, consequences, fits, latest_row, series_in
from streamer.monitor.engine.series import SymbolStatus
from streamer.monitor.engine.statuses import StatusTable
from streamer.monitor.monitor import Monitor
from streamer.schema.formats import NewerFormatError
from streamer.schema.records import Alert, Output
from streamer.schema.rows import Rows
from streamer.schema.symbol import SeriesState
from streamer.schema.ticks import NEVER

_STEP_BUCKETS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
_GROUP_PATIENCE = 5 * SECOND  # how long alerts may wait for a member that has not reported

GROUPS = ""  # the name of the groups' checkpoint: no symbol has it


class SymbolPast(NamedTuple):
    """This gives what a symbol can go on from, when its checkpoint was saved with other settings."""

    prices: KeptPrices
    states: Callable[[str], Iterable[bytes]]  # from a symbol to its states that were set aside, the latest first


class Refusal(NamedTuple):
    """A refusal names a saved state that cannot be used as it is, and so is to be set aside."""

    symbol: str
    reason: str
    state: bytes
    goes_on: bool = False  # with what could be kept of it


class LiveMonitor:
    """This adds the wall clock, a recording and a list of the unsaved symbols to a `Monitor`."""

    def __init__(self, monitor: Monitor, bar_grid: int, recording: RecordingConfig | None) -> None:
        self.monitor = monitor
        self.bar_grid = bar_grid
        self.last_seen: dict[str, int] = {}  # the event loop reads this, and nothing else here
        self.is_elsewhere = False  # the symbols are monitored by a cluster's workers, so `monitor` has none
        self.unsaved: set[str] = set()
        self.failed_ticks = 0
        self.faults = FaultLog("monitor")
        self.step_seconds = Histogram(
            "volmon_step_seconds", "Time that the monitor took over one batch.", buckets=_STEP_BUCKETS, registry=None
        )
        self.recorder = BufferedRecorder(recording) if recording else None
        self.group_wait: tuple[int | None, int] = None, 0  # the bar whose alerts wait for a member, and since when
        self._clocks: defaultdict[str, StreamClock] = defaultdict(StreamClock)

    def step(self, items: Sequence[Item]) -> list[Output]:
        return list(map(self.process, self.events(items)))

    def events(self, items: Sequence[Item]) -> Iterator[Event]:
        """Yield what the queue's items mean to a monitor. Each event is recorded as it is given."""
        for event in joined(self._unjoined_events(items)):
            if self.recorder:
                self.recorder.add(event)
            yield event

    def process(self, event: Event) -> Output:
        started = time.perf_counter()
        try:
            output = self.monitor.process(event)
        except Exception as error:
            self._fail(len(event) if isinstance(event, Batch) else 0, error)
            return Output()
        self.step_seconds.observe(time.perf_counter() - started)
        output.rows = rows = Rows.of(output.rows)
        if isinstance(event, Clock) or self.monitor.holds_bars:  # else the symbols' ticks were noted
            self.unsaved.update(name.symbol for name in rows.compact().names)
        if (self.monitor.groups or self.monitor.watch_list) and output:
            self.unsaved.add(GROUPS)
        return output

    def after_step(self, alerted: bool) -> None:
        if len(self.last_seen) > 2 * self.monitor.settings.max_symbols:
            self.reconcile()  # forget the symbols that the monitor refused
        if self.recorder:
            self.recorder.flush(at_once=alerted)

    def note_ticks(self, batch: Batch, feed: str | None = None, arrived: int = 0) -> None:
        """Note the times of the batch's symbols, and for live ticks also the lag of their feed."""
        self.last_seen |= (newest := batch.newest_times())
        self.unsaved.update(newest)
        if feed is not None:
            self._clocks[feed].observe(newest, arrived)

    def overdue_group(self, now: int) -> Clock | None:
        """Return the event that closes a group's bar, if its alerts have waited too long for a member."""
        if (bar := self.monitor.holding()) != self.group_wait[0]:
            self.group_wait = bar, now
        return Clock(bar, ()) if bar is not None and now - self.group_wait[1] >= _GROUP_PATIENCE else None

    def save(self, symbol: str) -> bytes | None:
        """Return None if there is nothing new to save."""
        if symbol not in self.unsaved:
            return None
        self.unsaved.discard(symbol)
        try:
            return self.monitor.groups.save() if symbol == GROUPS else self.monitor.save(symbol)
        except KeyError:
            pass  # the monitor refused the symbol
        except Exception as error:
            self.faults.report(f"The state of {symbol} cannot be saved.", error)
        return None

    def save_together(self, symbols: Iterable[str]) -> dict[str, bytes]:
        """With groups, every changed symbol is saved: a group's state must be of the same moment as its members'."""
        if self.monitor.is_joint and self.unsaved:
            self.unsaved.add(GROUPS)
            symbols = self.unsaved
        return {symbol: state for symbol in list(symbols) if (state := self.save(symbol))}

    def statuses(self, symbol: str, now: int | None = None) -> list[SymbolStatus]:
        """Return an empty list for a symbol that is not monitored."""
        try:
            return self.monitor.statuses(symbol, self._now_for(symbol, now))
        except KeyError:
            return []

    def status_table(self, now: int) -> StatusTable:
        return self.monitor.status_table(now, set().union(*(clock.replaying(now) for clock in self._clocks.values())))

    def tick_counts(self) -> tuple[int, dict[str, int]]:
        """Return ticks that reached the monitor, and those of them that it could not use, by reason."""
        return self.monitor.observations + self.failed_ticks, {**self.monitor.dropped, "error": self.failed_ticks}

    def restore(self, states: Mapping[str, bytes], past: SymbolPast) -> list[Refusal]:
        """Return the states that are not used as they are. One from a later volmon is an InputError."""
        refusals = []
        for symbol, state in states.items():
            try:
                if symbol == GROUPS:
                    self.monitor.groups.restore(state)
                elif change := self._restore_symbol(symbol, state, past):
                    refusals.append(Refusal(symbol, change, state, goes_on=True))
            except NewerFormatError as error:
                raise InputError(f"The state of {symbol or 'the groups'} is left as it is, since {error}.") from None
            except ValueError as error:
                refusals.append(Refusal(symbol, str(error), state))
        return refusals

    def _restore_symbol(self, symbol: str, state: bytes, past: SymbolPast) -> str | None:
        """Return what was done about a state that was saved with other settings."""
        try:
            self.monitor.restore(symbol, state)
            return None
        except ValueError:
            if fits(saved := series_in(state), wanted := self.monitor.settings_of(symbol)):
                raise
        self.unsaved.add(symbol)
        is_of_use = any(each.identity["bar"] == series.settings["bar"] for each in wanted for series in saved)
        for older in past.states(symbol):
            with contextlib.suppress(ValueError):
                if not is_of_use or _last_time(series_in(older)) >= _last_time(saved):
                    self.monitor.restore(symbol, older)
                    return "it goes back to the state that it had with these settings"
        self.monitor.restore(symbol, carry_over(symbol, saved, wanted, past.prices))
        return "; ".join(consequences(saved, wanted)) or "it goes on with another seed"

    def forgotten(self, alerts: Iterable[Alert]) -> set[str]:
        """Return the ids of open alerts that their symbols' states do not hold, as when a state came from a backup."""
        symbols = set(self.monitor.symbols)
        own = (alert for alert in alerts if alert.symbol in symbols and alert.kind != "feed")
        # Whichever stage raised an alert keeps its id, as text, in the checkpoint.
        joint = self.monitor.groups.save()
        save = self.monitor.save
        return {alert.id for alert in own if alert.id.encode() not in (joint if alert.budget else save(alert.symbol))}

    def forget(self, symbols: Collection[str]) -> Output:
        """Stop monitoring these symbols for good. Gives the notices that end their alerts."""
        ended = [self.monitor.remove(symbol) for symbol in self.monitor.symbols if symbol in symbols]
        for symbol in symbols:
            self.last_seen.pop(symbol, None)
        self.reconcile()
        return Output(alerts=[alert for output in ended for alert in output.alerts])

    def replace_monitor(self, successor: Monitor, past: SymbolPast) -> list[Refusal]:
        """Go on with a monitor that has other settings."""
        old, self.monitor = self.monitor, successor
        refusals = self.restore({GROUPS: old.groups.save()}, past)
        for symbol in list(old.symbols):
            refusals += self.restore({symbol: old.save(symbol)}, past)
            old.remove(symbol)
        self.mark_all_unsaved()
        return refusals

    def reconcile(self) -> StatusTable:
        """Forget the symbols that the monitor does not have, and say how those that it has stand."""
        symbols = set(self.monitor.symbols)
        standing = self.monitor.status_table()
        times = zip(standing.names, standing.table["last_time"].tolist(), strict=True)
        seen = {name.symbol: time for name, time in times if time != NEVER}
        if self.is_elsewhere:
            seen = dict(heapq.nlargest(self.monitor.settings.max_symbols, self.last_seen.items(), key=itemgetter(1)))
        self.last_seen |= seen
        for symbol in self.last_seen.keys() - seen.keys():
            del self.last_seen[symbol]
        self.unsaved &= {GROUPS, *symbols}
        for clock in self._clocks.values():
            clock.keep_only(symbols)
        return standing

    def mark_all_unsaved(self) -> None:
        self.unsaved = set(self.monitor.symbols)
        if self.monitor.groups or self.monitor.watch_list:
            self.unsaved.add(GROUPS)

    def _now_for(self, symbol: str, now: int | None) -> int | None:
        """Return the time for staleness. The wall clock does not apply to a symbol whose ticks carry old times."""
        return None if now and any(clock.is_replaying(symbol, now) for clock in self._clocks.values()) else now

    def _unjoined_events(self, items: Sequence[Item]) -> Iterator[Event]:
        for item in items:
            if isinstance(item, FeedTicks):
                try:
                    batch = Batch.of(item.ticks, dated=item.dated)
                except Exception as error:
                    self._fail(len(item.ticks), error)
                    continue
                self.note_ticks(batch, item.feed, item.arrived)
                yield batch
            elif isinstance(item, Batch):
                self.note_ticks(item)
                yield item
            elif isinstance(item, Clock):
                yield item
            elif isinstance(item, ClockReading) and (overdue := self.overdue_group(item.time)):
                yield overdue
            elif isinstance(item, ClockReading) and self.bar_grid:
                step = math.gcd(self.bar_grid, 60 * SECOND)
                yield from filter(None, (self._clocks[f].advance(item.time, step) for f in item.feeds))

    def _fail(self, ticks: int, error: Exception) -> None:
        self.failed_ticks += ticks
        self.faults.report("A batch failed unexpectedly, and is left out.", error)


def _last_time(series: Iterable[SeriesState]) -> int:
    return max((row["time"] for each in series if (row := latest_row(each))), default=0)
