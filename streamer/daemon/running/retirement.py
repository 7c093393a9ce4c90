"""A symbol can retire from a running daemon and come back. Meanwhile its checkpoint stays in the state folder."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.common.times import DAY, format_duration
from streamer.common.wording import listed
from streamer.daemon.delivery.outbox import Outbox
from streamer.daemon.inputs.feed_runner import noted_symbol
from streamer.daemon.inputs.input_queue import FeedTicks, Item
from streamer.daemon.running.bus import Bus
from streamer.daemon.running.live_monitor import GROUPS
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.running.own_alerts import closing_notice, life_cycle_of
from streamer.daemon.storage.ledger import Ledger
from streamer.market.observations import Batch
from streamer.schema.daemon import FeedNote, FollowedRows
from streamer.schema.desk import RetiredSymbol
from streamer.schema.records import Alert, Output
from streamer.schema.rows import Rows

_MISSED_BARS = 5  # A monthly series is not silent merely because a few weeks have passed.

log = logging.getLogger(__name__)


class Retirement:
    """This takes symbols out of the monitor, and restores a retired one just before the monitor gets its next price.

    A checkpoint still holds the alerts that were open when its symbol retired. The sinks have been told that those
    ended, so `amend` brings the monitor and the sinks into agreement again when the symbol returns.
    """

    def __init__(self, runner: MonitorRunner, outbox: Outbox, bus: Bus, feed_notes: Ledger[FeedNote]) -> None:
        self._runner = runner
        self._live = runner.live
        self._outbox = outbox
        self._store = outbox.store
        self._bus = bus
        self._feed_notes = feed_notes
        self._retired = Ledger(self._store, "retired", RetiredSymbol)
        self._closed_alerts = Ledger(self._store, "closed alerts", Alert)  # by id
        self._returned_storms: dict[str, Alert] = {}  # by series; these closed alerts wait for a new bar
        self._suspects: dict[str, int] = {}  # These looked silent at the last review, with these times.

    @property
    def symbols(self) -> Collection[str]:
        return self._retired.items.keys()

    def last_seen(self, symbol: str) -> int | None:
        """Return the time of the symbol's latest price, whether it is monitored or retired."""
        retired = self._retired.items.get(symbol)
        return self._live.last_seen.get(symbol, retired.last_time if retired else None)

    async def retire_silent(self, patience: int, *, at_once: bool = False) -> None:
        """Retire each symbol whose latest price is more than `patience` older than the newest of all.

        An outage of every feed therefore retires nothing. Unless `at_once` is set, a symbol must also have had no price
        since the last call, because a feed may be sending prices with old times.
        """
        async with self._runner.between_steps:
            silent = await self._runner.thread.run(self._silent, patience)
            confirmed = [symbol for symbol, last in silent.items() if at_once or self._suspects.get(symbol) == last]
            await self._retire(confirmed, f"it has had no price for {format_duration(patience)}", was_silent=True)
            self._suspects = {symbol: silent[symbol] for symbol in silent.keys() - confirmed}

    async def retire_unlisted(self, symbols: Sequence[str]) -> None:
        async with self._runner.between_steps:
            await self._retire(symbols, "no feed lists it", was_silent=False)

    def leave_in_store(self, symbols: Iterable[str]) -> None:
        """Count as retired these symbols, which have checkpoints and were not restored at the start."""
        self._archive(dict.fromkeys(symbols), was_silent=False)

    async def restore_listed(self, listed_symbols: Collection[str]) -> None:
        """Restore the symbols that retired because no feed listed them, if one does now."""
        async with self._runner.between_steps:
            unlisted = (symbol for symbol, retired in self._retired.items.items() if not retired.was_silent)
            await self._restore([symbol for symbol in unlisted if symbol in listed_symbols])

    async def restore_trading(self, items: Sequence[Item]) -> None:
        """Restore the retired symbols that have prices among `items`. The runner calls this before each step."""
        if self._retired.items and (trading := self._retired.items.keys() & _symbols_in(items)):
            await self._restore(sorted(trading))

    async def delete(self, symbols: Collection[str], reason: str) -> None:
        """Drop all that is known of these symbols, whether they are monitored or retired."""
        async with self._runner.between_steps:
            gone = set(symbols)
            self._let_go(gone, await self._runner.thread.run(self._remove, gone), reason)
            self._store.stage().checkpoints |= dict.fromkeys(gone)
            for symbol in gone:
                self._retired.remove(symbol)
            for identity in [key for key, alert in self._closed_alerts.items.items() if alert.symbol in gone]:
                self._closed_alerts.remove(identity)

    def amend(self, output: Output) -> None:
        """Leave out the second end of an alert that was closed at retirement, or open it again if it goes on."""
        if not (self._returned_storms or (output.alerts and self._closed_alerts.items)):
            return
        notices: list[Alert] = []
        for notice in output.alerts:
            if self._closed_alerts.remove(notice.id) is None:
                notices.append(notice)
            elif not notice.has_ended:
                notices.append(replace(notice, status="firing"))
        output.alerts = notices
        if self._returned_storms:
            notices += self._reopened(Rows.of(output.rows))

    def _reopened(self, rows: Rows) -> Iterator[Alert]:
        """Yield a new start for each closed alert that its series still holds at its first live bar."""
        owners = [owner for owner in set(rows.owners.tolist()) if rows.names[owner].series in self._returned_storms]
        for row in (rows[position] for position in np.flatnonzero(np.isin(rows.owners, owners)).tolist()):
            closed = None if row.history else self._returned_storms.pop(row.series, None)
            if closed and row.firing and self._closed_alerts.remove(closed.id):
                message = f"{row.symbol} is monitored again, and is still turbulent."
                facts: dict[str, Any] = {"dated": row.dated, "volatility": row.shown_volatility, "price": row.price}
                notice = life_cycle_of(closed).announce(row.time, message, closed.severity, **facts)
                yield replace(notice, status="firing")

    def _silent(self, patience: int) -> dict[str, int]:
        """Return the silent symbols with the times of their latest prices. This runs on the monitor's thread."""
        last_seen = self._live.last_seen
        newest = min(max(last_seen.values(), default=0), time.time_ns())

        # A holding counts at its last price while it is monitored. Retired, it would drop out of the portfolio's risk.
        held = {symbol for book in self._live.monitor.groups.books() for symbol in book.stale}

        def is_overdue(symbol: str, silence: int) -> bool:
            bars_per_year = (status.bars_per_year for status in self._live.statuses(symbol))
            return not any(silence / (365 * DAY) * count < _MISSED_BARS for count in bars_per_year)

        return {
            symbol: last
            for symbol, last in last_seen.items()
            if newest - last > patience
            and symbol not in held
            and self._live.monitor.has(symbol)
            and is_overdue(symbol, newest - last)
        }

    async def _retire(self, symbols: Sequence[str], reason: str, *, was_silent: bool) -> None:
        if not symbols:
            return
        last_times = {symbol: self._live.last_seen.get(symbol) for symbol in symbols}

        def save_and_remove() -> tuple[dict[str, bytes], Output]:
            return self._live.save_together(symbols) if self._store.durable else {}, self._remove(last_times)

        states, output = await self._runner.thread.run(save_and_remove)
        self._store.stage().checkpoints |= states
        self._archive(last_times, was_silent=was_silent)
        for key, note in list(self._feed_notes.items.items()):
            if isinstance(note, FollowedRows) and noted_symbol(key) in last_times:
                self._feed_notes.put(key, replace(note, tail=note.tail[-1:]))  # One row is enough to notice a split.
        self._let_go(last_times, output, f"is retired, since {reason}")
        fate = "Its state is archived" if self._store.durable else "Its state is lost, since there is no state_dir"
        log.info("Each of these is retired, since %s: %s. %s.", reason, listed(symbols), fate)

    def _remove(self, symbols: Collection[str]) -> Output:
        output = self._live.forget(symbols)
        if self._live.monitor.groups:
            self._live.unsaved.add(GROUPS)
        return output

    def _archive(self, last_times: dict[str, int | None], *, was_silent: bool) -> None:
        if not self._store.durable:
            return
        for symbol, last_time in last_times.items():
            self._retired.put(symbol, RetiredSymbol(last_time, was_silent))
        for alert in self._outbox.open.values():
            if alert.symbol in last_times and alert.kind != "feed":
                self._closed_alerts.put(alert.id, alert)

    def _let_go(self, symbols: Collection[str], removal: Output, reason: str) -> None:
        """End the symbols' alerts, and take them off the page and the metrics. `removal` may be about their groups."""
        own = [alert for alert in self._outbox.open.values() if alert.symbol in symbols]
        ends = [closing_notice(alert, f"{alert.symbol} {reason}") for alert in own]
        self._bus.announce(*ends, *(alert for alert in removal.alerts if alert.symbol not in symbols))
        self._bus.forget(symbols)
        self._returned_storms = {
            key: storm for key, storm in self._returned_storms.items() if storm.symbol not in symbols
        }
        for key in [key for key in self._outbox.counts if key[0] in symbols]:
            del self._outbox.counts[key]

    async def _restore(self, symbols: list[str]) -> None:
        """Restore as many as `max_symbols` has room for. The others stay retired, and their prices are refused."""
        monitor = self._live.monitor
        room = monitor.settings.max_symbols - len(await self._runner.symbols())
        if returning := symbols[: max(room, 0)]:
            try:
                await self._runner.restore(returning, self._store.checkpoints)
            except InputError as error:  # Monitoring matters more than what was learnt.
                log.error("These symbols may start afresh: %s. %s", listed(returning), error)
        for alert in self._closed_alerts.items.values() if returning else ():
            if alert.kind == "volatility" and monitor.has(alert.symbol):
                self._returned_storms[alert.series] = alert
        for symbol in returning:
            if (retired := self._retired.remove(symbol)) and retired.last_time and monitor.has(symbol):
                await self._runner.thread.run(self._live.last_seen.setdefault, symbol, retired.last_time)


def _symbols_in(items: Sequence[Item]) -> Iterator[str]:
    for item in items:
        if isinstance(item, FeedTicks):
            yield from {tick.symbol for tick in item.ticks}
        elif isinstance(item, Batch):
            yield from item.symbols
