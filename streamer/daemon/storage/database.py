"""The state is in one SQLite file, beside a lock that keeps a second daemon out. Every call here blocks."""

import contextlib
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from streamer.common.errors import InputError
from streamer.daemon.storage.sqlite_file import DAMAGE, DamagedError, SqliteFile, connected
from streamer.schema.codec import check_state
from streamer.schema.daemon import STATE_TABLES
from streamer.schema.formats import STATE_FOLDER
from streamer.schema.records import Alert

Result = TypeVar("Result")

FILE_NAME = "state.sqlite"

_MANY_STATES = 100
_CACHE_KIB = 64 << 10  # more than a part of a checkpoint, and far less than the states of a market-wide storm
_FEWEST_AT_ONCE = 8  # states in a statement
_MOST_AT_ONCE = 499  # states in a statement
_STATEMENTS = 200  # for all symbols together
# Unlike REPLACE, this writes only those pages of a state that have changed.
_OVERWRITE = "INSERT INTO checkpoints VALUES {} ON CONFLICT (name) DO UPDATE SET state = excluded.state"
_decode_alert = msgspec.json.Decoder(Alert).decode


@dataclass(slots=True)
class StateChanges:
    """One transaction writes these changes. A value of None deletes its row."""

    checkpoints: dict[str, bytes | None] = field(default_factory=dict)
    set_aside: list[tuple[str, str, bytes]] = field(default_factory=list)  # name, reason, state
    outbox: dict[tuple[str, int], Alert | None] = field(default_factory=dict)  # by sink and number
    open_alerts: dict[str, Alert | None] = field(default_factory=dict)
    sinks: list[str] = field(default_factory=list)  # all that are in use, if that has changed
    records: dict[tuple[str, str], bytes | None] = field(default_factory=dict)  # by ledger and key

    def __bool__(self) -> bool:
        return bool(self.checkpoints or self.set_aside or self.outbox or self.open_alerts or self.sinks or self.records)

    def followed_by(self, later: "StateChanges") -> "StateChanges":
        return StateChanges(
            self.checkpoints | later.checkpoints,
            self.set_aside + later.set_aside,
            self.outbox | later.outbox,
            self.open_alerts | later.open_alerts,
            later.sinks or self.sinks,
            self.records | later.records,
        )


@dataclass(slots=True)
class StoredState:
    """An earlier run left this state. Checkpoints can be large, so it has only their names."""

    checkpoints: list[str] = field(default_factory=list)
    outbox: list[tuple[str, int, Alert]] = field(default_factory=list)
    open_alerts: list[Alert] = field(default_factory=list)
    sinks: list[str] = field(default_factory=list)
    records: list[tuple[str, str, bytes]] = field(default_factory=list)  # ledger, key and value


class StateDatabase:
    """This reads and writes the file. It has no write-ahead journal, so that a daemon can start on a full disk."""

    def __init__(self, folder: Path) -> None:
        self.file = state_file(folder)
        self._lock = lock_folder(folder)

    def close(self) -> None:
        self._lock.close()

    def read(self) -> StoredState:
        return self._query(self._read) if self.file.path.exists() else StoredState()

    def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        return self._query(lambda connection: _checkpoints(connection, names))

    def backed_up_checkpoints(self, names: list[str]) -> dict[str, bytes]:
        with contextlib.suppress(sqlite3.Error, DamagedError), connected(self.file.backup_path, must_exist=True) as old:
            return _checkpoints(old, names)
        return {}

    def earlier_states(self, name: str) -> list[bytes]:
        query = "SELECT state FROM set_aside WHERE name = ? ORDER BY rowid DESC LIMIT 5"
        with contextlib.suppress(sqlite3.Error, DamagedError), connected(self.file.path, must_exist=True) as connection:
            return [state for (state,) in connection.execute(query, (name,))]
        return []

    def write(self, changes: StateChanges) -> bool:
        """Write all of `changes`, or none. True if the file is new or repaired, and so may lack earlier changes."""
        repairs = self.file.repairs
        return self.file.use(lambda connection: _write(self.file, connection, changes)) or self.file.repairs > repairs

    def _query(self, read: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            return self.file.use(read)
        except (sqlite3.Error, DamagedError, OSError) as error:
            raise InputError(f"Cannot read {self.file.path}: {error}.") from None

    def _read(self, connection: sqlite3.Connection) -> StoredState:
        self.file.open(connection)
        waiting = connection.execute("SELECT sink, number, alert FROM outbox ORDER BY number")
        return StoredState(
            [name for (name,) in connection.execute("SELECT name FROM checkpoints")],
            [(sink, number, _decode_alert(alert)) for sink, number, alert in waiting],
            [_decode_alert(alert) for (alert,) in connection.execute("SELECT alert FROM open_alerts")],
            [name for (name,) in connection.execute("SELECT name FROM sinks")],
            connection.execute("SELECT ledger, key, value FROM records ORDER BY rowid").fetchall(),
        )


def state_file(folder: Path) -> SqliteFile:
    return SqliteFile(folder / FILE_NAME, STATE_FOLDER, STATE_TABLES, _check_row)


def lock_folder(folder: Path) -> sqlite3.Connection:
    """SQLite's own lock works on every system, and ends with the process however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the state folder {folder}: {error.strerror}.") from None
    try:
        try:
            return _take_lock(folder / "lock")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode not in DAMAGE:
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


def _check_row(table: str, row: tuple[Any, ...]) -> None:
    if table == "checkpoints":
        check_state(row[-1])
    elif table in ("outbox", "open_alerts"):
        _decode_alert(row[-1])


def _checkpoints(connection: sqlite3.Connection, names: list[str]) -> dict[str, bytes]:
    query = f"SELECT name, state FROM checkpoints WHERE name IN ({','.join('?' * len(names))})"
    return dict(connection.execute(query, names))


def _write(file: SqliteFile, connection: sqlite3.Connection, changes: StateChanges) -> bool:
    if len(changes.checkpoints) > _MANY_STATES:
        # A full cache waits for the disk. The journal is kept for the next such write; any other deletes it.
        connection.executescript(f"PRAGMA cache_size = -{_CACHE_KIB}; PRAGMA journal_mode = PERSIST")
    is_new = file.begin(connection)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    for name, reason, blob in changes.set_aside:
        connection.execute("INSERT INTO set_aside VALUES (?, ?, ?, ?)", (name, now, reason, blob))
    states = changes.checkpoints.items()
    connection.executemany("DELETE FROM checkpoints WHERE name = ?", [(name,) for name, state in states if not state])
    _overwrite(connection, [(name, state) for name, state in states if state])
    for (sink, number), alert in changes.outbox.items():
        _put(connection, "outbox", {"sink": sink, "number": number}, alert)
    for identity, alert in changes.open_alerts.items():
        _put(connection, "open_alerts", {"id": identity}, alert)
    for (ledger, key), value in changes.records.items():
        _put(connection, "records", {"ledger": ledger, "key": key}, value)
    if changes.sinks:
        connection.execute("DELETE FROM sinks")
        connection.executemany("INSERT INTO sinks VALUES (?)", zip(changes.sinks))
    connection.execute("COMMIT")
    return is_new


def _overwrite(connection: sqlite3.Connection, states: list[tuple[str, bytes]]) -> None:
    """A statement holds the GIL while it copies its states, which delays alerts, and then has to wait for it again.

    So statements are short, unless there are so many symbols that the waits would add up.
    """
    symbols = max(connection.execute("SELECT max(rowid) FROM checkpoints").fetchone()[0] or 0, len(states))
    at_once = min(max(symbols // _STATEMENTS, _FEWEST_AT_ONCE), _MOST_AT_ONCE)
    for start in range(0, len(states), at_once):
        some = states[start : start + at_once]
        connection.execute(_OVERWRITE.format(",".join(["(?, ?)"] * len(some))), [*chain.from_iterable(some)])


def _put(connection: sqlite3.Connection, table: str, key: dict[str, object], value: bytes | Alert | None) -> None:
    if value is None:
        connection.execute(f"DELETE FROM {table} WHERE {' AND '.join(f'{name} = ?' for name in key)}", [*key.values()])
    else:
        blob = value if isinstance(value, bytes) else msgspec.json.encode(value)
        connection.execute(f"REPLACE INTO {table} VALUES ({'?, ' * len(key)}?)", [*key.values(), blob])
