"""Changes to the state folder, gathered on the event loop and written in order on a thread."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Self

from streamer.common.faults import FaultLog
from streamer.common.tasks import SerialThread
from streamer.daemon.database import DamagedError, StateChanges, StateDatabase, StoredState

_RETRY_SECONDS = 2.0
_GATHER_SECONDS = 0.005  # lets an alert reach its sinks before the write competes with it for the processor
_MOST_GATHERINGS = 20


class StateStore:
    """Writes whatever is staged between two awaits in one transaction. With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.durable = folder is not None
        self.faults = FaultLog("state folder")
        self.on_loss: list[Callable[[], object]] = []  # each stages all that it has, for a file that starts empty
        self._folder = folder
        self._database: StateDatabase | None = None
        self._changes = StateChanges()
        self._staged, self._writing = asyncio.Event(), asyncio.Lock()
        self._thread = SerialThread("store")
        self._resources = contextlib.ExitStack()
        self._states_set_aside = 0

    def __enter__(self) -> Self:
        if self._folder is not None:
            self._database = self._resources.enter_context(contextlib.closing(StateDatabase(self._folder)))
            self._resources.enter_context(self._thread)
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def set_aside_count(self) -> int:
        return self._states_set_aside + (self._database.files_set_aside if self._database else 0)

    async def read(self) -> StoredState:
        return await self._thread.run(self._database.read) if self._database else StoredState()

    async def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        stored = await self._thread.run(self._database.checkpoints, names) if self._database else {}
        latest = {name: self._changes.checkpoints.get(name, stored.get(name)) for name in names}
        return {name: state for name, state in latest.items() if state is not None}

    def stage(self, *, urgent: bool = True) -> StateChanges:
        """The next transaction, to add to. What is not urgent waits for something that is, or for `flush`."""
        if not self.durable:
            return StateChanges()
        if urgent:
            self._staged.set()
        return self._changes

    def set_aside(self, name: str, reason: str, state: bytes) -> None:
        self._states_set_aside += 1
        self.stage().set_aside.append((name, reason, state))
        self.stage().checkpoints[name] = None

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
            except (sqlite3.Error, OSError, DamagedError) as error:
                self._put_back(changes)
                self.faults.report(f"Cannot write {self._database.path}: {error}. Monitoring goes on, unsaved.")
                return False
            except asyncio.CancelledError:
                self._put_back(changes)  # its outcome is unknown, and writing it twice does no harm
                raise
            self.faults.clear()
            if is_new:
                for stage_everything in self.on_loss:
                    stage_everything()
            return True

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
