"""The event loop reads and writes the alert log through a thread."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from typing import TypeVar

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.tasks import SerialThread
from streamer.daemon.storage.alert_log import AlertLog
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.sqlite_file import DamagedError
from streamer.daemon.storage.store import StateStore
from streamer.schema.desk import AlertLogEntry, Outcome

Result = TypeVar("Result")

_MOST_UNRECORDED = 100_000
_GATHER_SECONDS, _RETRY_SECONDS = 0.05, 2.0


class AlertLogKeeper:
    """This writes notices and outcomes on a thread. Until then they are part of the state, so a crash loses none."""

    def __init__(self, store: StateStore) -> None:
        self.stored = AlertLog(store.folder)
        self.thread = SerialThread("alerts")
        self.faults = FaultLog("history of alerts")
        self._notices = Ledger(store, "unrecorded notices", AlertLogEntry)
        self._outcomes = Ledger(store, "unrecorded outcomes", Outcome)
        self._added = asyncio.Event()

    async def open(self) -> None:
        """An alert log from a later volmon is an InputError. Any other fault does not keep the daemon from starting."""
        try:
            await self.thread.run(self.stored.open)
        except (sqlite3.Error, OSError, DamagedError) as error:
            self.faults.report(f"Cannot read it: {error}.")

    def add(self, entry: AlertLogEntry) -> None:
        if len(self._notices.items) >= _MOST_UNRECORDED:
            self._notices.remove(next(iter(self._notices.items)))
            self.faults.report(f"More than {_MOST_UNRECORDED:,} notices wait to be written, so the oldest are dropped.")
        notice = entry.notice
        self._notices.put(f"{notice.id} {notice.status} {notice.time} {notice.severity}", entry)
        self._added.set()

    def mark(self, identity: str, outcome: Outcome) -> None:
        self._outcomes.put(identity, outcome)
        self._added.set()

    async def run(self) -> None:
        while True:
            self._added.clear()
            if await self.flush():
                await self._added.wait()
            await asyncio.sleep(_RETRY_SECONDS if self.faults.detail else _GATHER_SECONDS)

    async def flush(self) -> bool:
        notices, outcomes = dict(self._notices.items), dict(self._outcomes.items)
        if not (notices or outcomes):
            return True
        try:
            await self.thread.run(self.stored.add, list(notices.values()), outcomes, time.time_ns())
        except (sqlite3.Error, OSError, DamagedError, InputError) as error:
            self.faults.report(f"Cannot write it: {error}. Notices wait until that works.")
            return False
        except Exception as error:
            self.faults.report("It failed unexpectedly. Notices wait until it works.", error)
            return False
        self.faults.clear()
        for key in notices:
            self._notices.remove(key)
        for key in outcomes:
            self._outcomes.remove(key)
        return True

    async def read(self, read: Callable[[AlertLog], Result]) -> Result:
        await self.flush()
        return await self.thread.run(read, self.stored)

    async def forget(self, recorded_before: int) -> None:
        while await self.thread.run(self.stored.forget, recorded_before):
            pass
