"""The state folder: one SQLite file, and a lock that keeps a second daemon out. Every call here blocks."""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from streamer.common.errors import InputError
from streamer.monitor.records import Alert

VERSION = 1
FILE_NAME = "state.sqlite"

_SCHEMA = (
    "CREATE TABLE checkpoints (name TEXT PRIMARY KEY, state BLOB NOT NULL)",
    "CREATE TABLE set_aside (name TEXT NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL, state BLOB)",
    "CREATE TABLE outbox (sink TEXT, number INTEGER, alert BLOB NOT NULL, PRIMARY KEY (sink, number))",
    "CREATE TABLE open_alerts (id TEXT PRIMARY KEY, alert BLOB NOT NULL)",
    "CREATE TABLE sinks (name TEXT NOT NULL)",
    f"PRAGMA user_version = {VERSION}",
)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Changes:
    """What one transaction writes. None deletes a row."""

    checkpoints: dict[str, bytes | None] = field(default_factory=dict)
    set_aside: list[tuple[str, str, bytes]] = field(default_factory=list)  # name, reason, state
    outbox: dict[tuple[str, int], Alert | None] = field(default_factory=dict)  # by sink and number
    open_alerts: dict[str, Alert | None] = field(default_factory=dict)
    sinks: list[str] = field(default_factory=list)  # all that are in use, if that has changed

    def __bool__(self) -> bool:
        return bool(self.checkpoints or self.set_aside or self.outbox or self.open_alerts or self.sinks)

    def followed_by(self, later: "Changes") -> "Changes":
        return Changes(
            self.checkpoints | later.checkpoints,
            self.set_aside + later.set_aside,
            self.outbox | later.outbox,
            self.open_alerts | later.open_alerts,
            later.sinks or self.sinks,
        )


@dataclass(slots=True)
class Contents:
    """What an earlier run left, but for the checkpoints themselves, which can be large."""

    checkpoints: list[str] = field(default_factory=list)
    outbox: list[tuple[str, int, Alert]] = field(default_factory=list)
    open_alerts: list[Alert] = field(default_factory=list)
    sinks: list[str] = field(default_factory=list)


class DamagedError(Exception):
    """The file cannot be used, and trying again will not help."""


class Database:
    """Opening writes nothing, so a daemon starts on a full disk. That is also why the journal is not write-ahead."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.files_set_aside = 0
        self._lock = _lock(folder)

    def close(self) -> None:
        self._lock.close()

    def read(self) -> Contents:
        if not self.path.exists():
            return Contents()
        try:
            with self._connection() as connection:
                return _read(connection)
        except DamagedError as damage:
            self._set_aside(damage)
            return Contents()
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {self.path}: {error}.") from None

    def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        query = f"SELECT name, state FROM checkpoints WHERE name IN ({','.join('?' * len(names))})"
        try:
            with self._connection() as connection:
                return dict(connection.execute(query, names))
        except DamagedError as damage:
            self._set_aside(damage)
            return {}
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {self.path}: {error}.") from None

    def write(self, changes: Changes) -> bool:
        """Write all of `changes`, or none. True if the file is a new one, which holds nothing else."""
        try:
            with self._connection() as connection:
                return _write(connection, changes)
        except DamagedError as damage:
            self._set_aside(damage)
            with self._connection() as connection:
                return _write(connection, changes)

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
            return _hold(folder / "lock")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode not in _DAMAGE:
                raise
            (folder / "lock").write_bytes(b"")  # it holds nothing, so there is nothing to keep
            return _hold(folder / "lock")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another volmon is already using the state folder {folder}.") from None
        raise InputError(f"Cannot use the state folder {folder}: {error}.") from None


def _hold(path: Path) -> sqlite3.Connection:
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


def _read(connection: sqlite3.Connection) -> Contents:
    if (version := _version(connection)) != VERSION:
        raise DamagedError(f"it has format version {version}, not {VERSION}" if version else "it is empty")
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamagedError(verdict.splitlines()[-1])
    decode = msgspec.json.Decoder(Alert).decode
    waiting = connection.execute("SELECT sink, number, alert FROM outbox ORDER BY number")
    return Contents(
        [name for (name,) in connection.execute("SELECT name FROM checkpoints")],
        [(sink, number, decode(alert)) for sink, number, alert in waiting],
        [decode(alert) for (alert,) in connection.execute("SELECT alert FROM open_alerts")],
        [name for (name,) in connection.execute("SELECT name FROM sinks")],
    )


def _write(connection: sqlite3.Connection, changes: Changes) -> bool:
    connection.execute("BEGIN IMMEDIATE")
    if is_new := _version(connection) == 0:
        for statement in _SCHEMA:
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
