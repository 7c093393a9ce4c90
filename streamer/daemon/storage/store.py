"""Changes to the state folder are gathered on the event loop, and written in order on a thread."""

import asyncio
import contextlib
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Protocol, Self

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.tasks import SerialThread
from streamer.daemon.storage.database import StateChanges, StateDatabase, StoredState
from streamer.daemon.storage.sqlite_file import DamagedError

_RETRY_SECONDS = 2.0
_GATHER_SECONDS = 0.005  # lets an alert reach its sinks before the write competes with it for the processor
_MOST_GATHERINGS = 20


class StoredTable(Protocol):
    """The store needs these methods of a `Ledger`."""

    def load(self, key: str, stored: bytes) -> None: ...
    def stored(self) -> dict[str, bytes]: ...


class StateStore:
    """This writes whatever is staged between two awaits in one transaction. With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.durable = folder is not None
        self.faults = FaultLog("state folder")
        self.on_loss: list[Callable[[], object]] = []  # each stages all that it has, for a file that starts empty
        self.folder = folder
        self.ledgers: dict[str, StoredTable] = {}
        self.damage_reports: deque[str] = deque()  # sentences, for an alert
        self._database: StateDatabase | None = None
        self._changes = StateChanges()
        self._staged = asyncio.Event()
        self._writing = asyncio.Lock()
        self._thread = SerialThread("store")
        self._resources = contextlib.ExitStack()
        self._states_set_aside = 0

    def __enter__(self) -> Self:
        if self.folder is not None:
            self._database = self._resources.enter_context(contextlib.closing(StateDatabase(self.folder)))
            self.damage_reports = self._database.file.reports
            self._resources.enter_context(self._thread)
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def set_aside_count(self) -> int:
        return self._states_set_aside + (self._database.file.repairs if self._database else 0)

    async def read(self) -> StoredState:
        return await self._thread.run(self._database.read) if self._database else StoredState()

    async def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        staged = self._changes.checkpoints  # A write that begins during the read takes these with it.
        stored = await self._thread.run(self._database.checkpoints, names) if self._database else {}
        latest = {name: self._changes.checkpoints.get(name, staged.get(name, stored.get(name))) for name in names}
        return {name: state for name, state in latest.items() if state is not None}

    async def backed_up_checkpoints(self, names: list[str]) -> dict[str, bytes]:
        return await self._thread.run(self._database.backed_up_checkpoints, names) if self._database else {}

    async def back_up(self) -> None:
        if self._database:
            repairs = self._database.file.repairs
            await self._thread.run(self._database.file.back_up)
            if self._database.file.repairs > repairs:
                self._stage_everything()

    def restore(self, records: Iterable[tuple[str, str, bytes]]) -> None:
        for ledger, key, value in records:
            if ledger in self.ledgers:
                self.ledgers[ledger].load(key, value)

    def records(self) -> list[tuple[str, str, bytes]]:
        return [(name, *record) for name, ledger in self.ledgers.items() for record in ledger.stored().items()]

    def stage(self, *, urgent: bool = True) -> StateChanges:
        """Return the next transaction, to add to. What is not urgent waits for something that is, or for `flush`."""
        if not self.durable:
            return StateChanges()
        if urgent:
            self._staged.set()
        return self._changes

    def set_aside(self, name: str, reason: str, state: bytes, *, is_replaced: bool = False) -> None:
        """If it `is_replaced`, nothing was lost, and it stays the checkpoint until its successor is saved."""
        self.stage().set_aside.append((name, reason, state))
        if not is_replaced:
            self._states_set_aside += 1
            self.stage().checkpoints[name] = None

    def earlier_states(self, name: str) -> list[bytes]:
        """Return a symbol's latest states that were set aside. It blocks, and any thread may ask."""
        return self._database.earlier_states(name) if self._database else []

    async def run(self) -> None:
        while True:
            await self._staged.wait()
            await self._gather()
            if not await self.flush():
                await asyncio.sleep(_RETRY_SECONDS)

    async def flush(self) -> bool:
        """Write what is staged. If that fails it stays staged, and the answer is False."""
        async with self._writing:
            self._staged.clear()
            if not (self._database and self._changes):
                return True
            changes, self._changes = self._changes, StateChanges()
            try:
                is_new = await self._thread.run(self._database.write, changes)
            except (sqlite3.Error, OSError, DamagedError, InputError) as error:
                self._put_back(changes)
                self.faults.report(f"Cannot write {self._database.file.path}: {error}. Monitoring goes on, unsaved.")
                return False
            except asyncio.CancelledError:
                self._put_back(changes)  # its outcome is unknown, and writing it twice does no harm
                raise
            self.faults.clear()
            if is_new:
                self._stage_everything()
            return True

    def _stage_everything(self) -> None:
        for stage_everything in self.on_loss:
            stage_everything()

    async def _gather(self) -> None:
        """Wait for more changes, since a write delays the next alert, but not while an alert stays undelivered."""
        for _ in range(_MOST_GATHERINGS):
            waiting = [key for key, alert in self._changes.outbox.items() if alert]
            await asyncio.sleep(_GATHER_SECONDS)
            if any(map(self._changes.outbox.get, waiting)):
                return

    def _put_back(self, changes: StateChanges) -> None:
        self._changes = changes.followed_by(self._changes)
        self._staged.set()
