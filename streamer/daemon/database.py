"""The state folder: one SQLite file, and a lock that keeps a second daemon out. Every call here blocks."""

import contextlib
import logging
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import msgspec

from streamer.common.errors import InputError
from streamer.schema.daemon import STATE_TABLES
from streamer.schema.formats import STATE_FOLDER
from streamer.schema.records import Alert

Result = TypeVar("Result")

FILE_NAME = "state.sqlite"

_SET_VERSION = f"PRAGMA user_version = {STATE_FOLDER.version}"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

log = logging.getLogger(__name__)


@dataclass(slots=True)
class StateChanges:
    """What one transaction writes. None deletes a row."""

    checkpoints: dict[str, bytes | None] = field(default_factory=dict)
    set_aside: list[tuple[str, str, bytes]] = field(default_factory=list)  # name, reason, state
    outbox: dict[tuple[str, int], Alert | None] = field(default_factory=dict)  # by sink and number
    open_alerts: dict[str, Alert | None] = field(default_factory=dict)
    sinks: list[str] = field(default_factory=list)  # all that are in use, if that has changed

    def __bool__(self) -> bool:
        return bool(self.checkpoints or self.set_aside or self.outbox or self.open_alerts or self.sinks)

    def followed_by(self, later: "StateChanges") -> "StateChanges":
        return StateChanges(
            self.checkpoints | later.checkpoints,
            self.set_aside + later.set_aside,
            self.outbox | later.outbox,
            self.open_alerts | later.open_alerts,
            later.sinks or self.sinks,
        )


@dataclass(slots=True)
class StoredState:
    """What an earlier run left. Checkpoints can be large, so it has only their names."""

    checkpoints: list[str] = field(default_factory=list)
    outbox: list[tuple[str, int, Alert]] = field(default_factory=list)
    open_alerts: list[Alert] = field(default_factory=list)
    sinks: list[str] = field(default_factory=list)


class DamagedError(Exception):
    """The file cannot be used, and trying again will not help."""


class StateDatabase:
    """The SQLite file. Opening it writes nothing, so a daemon starts on a full disk; hence no write-ahead journal."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.files_set_aside = 0
        self._lock = _lock(folder)

    def close(self) -> None:
        self._lock.close()

    def read(self) -> StoredState:
        return self._query(_read, StoredState()) if self.path.exists() else StoredState()

    def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        query = f"SELECT name, state FROM checkpoints WHERE name IN ({','.join('?' * len(names))})"
        return self._query(lambda connection: dict(connection.execute(query, names)), {})

    def write(self, changes: StateChanges) -> bool:
        """Write all of `changes`, or none. True if the file is a new one, which holds nothing else."""
        try:
            with self._connection() as connection:
                return _write(connection, changes)
        except DamagedError as damage:
            self._set_aside(damage)
            with self._connection() as connection:
                return _write(connection, changes)

    def _query(self, read: Callable[[sqlite3.Connection], Result], if_damaged: Result) -> Result:
        try:
            with self._connection() as connection:
                return read(connection)
        except DamagedError as damage:
            self._set_aside(damage)
            return if_damaged
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {self.path}: {error}.") from None

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        """A connection for one use, so that a file which was deleted or cut short meanwhile is noticed."""
        try:
            with contextlib.closing(sqlite3.connect(self.path, isolation_level=None)) as connection:
                yield connection
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
                raise DamagedError(error) from None
            raise
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError) as error:
            raise DamagedError(error) from None

    def _set_aside(self, damage: DamagedError) -> None:
        aside = self.path.with_name(f"{FILE_NAME}.set-aside-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")
        self.path.rename(aside)
        with contextlib.suppress(FileNotFoundError):
            Path(f"{self.path}-journal").rename(f"{aside}-journal")
        self.files_set_aside += 1
        log.error("%s is damaged or not this volmon's (%s). It is set aside as %s.", self.path, damage, aside.name)


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own lock works on every system, and ends with the process however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the state folder {folder}: {error.strerror}.") from None
    try:
        try:
            return _take_lock(folder / "lock")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode not in _DAMAGE:
                raise
            (folder / "lock").write_bytes(b"")  # it holds nothing, so there is nothing to keep
            return _take_lock(folder / "lock")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another volmon is already using the state folder {folder}.") from None
        raise InputError(f"Cannot use the state folder {folder}: {error}.") from None


def _take_lock(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1, isolation_level=None)
    try:
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _version(connection: sqlite3.Connection) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    return version


def _read(connection: sqlite3.Connection) -> StoredState:
    if not 1 <= (version := _version(connection)) <= STATE_FOLDER.version:
        raise DamagedError(f"it has format version {version}, not {STATE_FOLDER.version}" if version else "it is empty")
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamagedError(verdict.splitlines()[-1])
    if version < STATE_FOLDER.version:
        connection.execute("BEGIN IMMEDIATE")
        STATE_FOLDER.upgrade(connection, version).execute(_SET_VERSION)
        connection.execute("COMMIT")
    decode = msgspec.json.Decoder(Alert).decode
    waiting = connection.execute("SELECT sink, number, alert FROM outbox ORDER BY number")
    return StoredState(
        [name for (name,) in connection.execute("SELECT name FROM checkpoints")],
        [(sink, number, decode(alert)) for sink, number, alert in waiting],
        [decode(alert) for (alert,) in connection.execute("SELECT alert FROM open_alerts")],
        [name for (name,) in connection.execute("SELECT name FROM sinks")],
    )


def _write(connection: sqlite3.Connection, changes: StateChanges) -> bool:
    connection.execute("BEGIN IMMEDIATE")
    if is_new := _version(connection) == 0:
        for statement in (*STATE_TABLES, _SET_VERSION):
            connection.execute(statement)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    for name, reason, blob in changes.set_aside:
        connection.execute("INSERT INTO set_aside VALUES (?, ?, ?, ?)", (name, now, reason, blob))
    for name, state in changes.checkpoints.items():
        _put(connection, "checkpoints", {"name": name}, state)
    for (sink, number), alert in changes.outbox.items():
        _put(connection, "outbox", {"sink": sink, "number": number}, alert)
    for identity, alert in changes.open_alerts.items():
        _put(connection, "open_alerts", {"id": identity}, alert)
    if changes.sinks:
        connection.execute("DELETE FROM sinks")
        connection.executemany("INSERT INTO sinks VALUES (?)", zip(changes.sinks))
    connection.execute("COMMIT")
    return is_new


def _put(connection: sqlite3.Connection, table: str, key: dict[str, object], value: bytes | Alert | None) -> None:
    if value is None:
        connection.execute(f"DELETE FROM {table} WHERE {' AND '.join(f'{name} = ?' for name in key)}", [*key.values()])
    else:
        blob = value if isinstance(value, bytes) else msgspec.json.encode(value)
        connection.execute(f"REPLACE INTO {table} VALUES ({'?, ' * len(key)}?)", [*key.values(), blob])
