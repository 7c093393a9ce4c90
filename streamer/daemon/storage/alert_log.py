"""The alert log keeps every notice in `history.sqlite`, apart from the state. Every call here blocks."""

import contextlib
import itertools
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec

from streamer.common.errors import InputError
from streamer.common.globs import is_glob, matches
from streamer.common.times import BEFORE_ALL, TIME_LIMIT, any_time, iso_time, parse_duration
from streamer.daemon.storage.sqlite_file import DamagedError, SqliteFile, connected
from streamer.schema.desk import ALERT_LOG_TABLES, AlertLogEntry, Outcome
from streamer.schema.formats import ALERT_LOG
from streamer.schema.records import Alert, Kind, Severity, Status

Result = TypeVar("Result")
Position = tuple[int, int]  # a notice's time and number

FILE_NAME = "history.sqlite"

_PAGE = 1_000  # rows in one read or deletion, so that no other process waits long for the file
_MOST_IN_MEMORY = 20_000
# Each step finds the next name in the index, so this takes as long as there are symbols, and not notices.
_ALL_SYMBOLS = (
    "WITH RECURSIVE names(name) AS (SELECT min(symbol) FROM notices UNION ALL"
    " SELECT (SELECT min(symbol) FROM notices WHERE symbol > name) FROM names WHERE name IS NOT NULL)"
    " SELECT name FROM names WHERE name IS NOT NULL"
)
_decode_alert, _decode_outcome = msgspec.json.Decoder(Alert).decode, msgspec.json.Decoder(Outcome).decode


@dataclass(frozen=True, kw_only=True)
class Query:
    """A query selects notices. `symbol` may be a pattern, and `since` and `until` apply to the notices' own times."""

    symbol: str | None = None
    kind: str | None = None
    status: str | None = None
    severity: str | None = None
    id: str | None = None
    since: int | None = None
    until: int | None = None

    def __post_init__(self) -> None:
        if any("\ud800" <= letter <= "\udfff" for letter in f"{self.symbol}{self.id}"):
            raise InputError("A symbol or an id must be UTF-8 text.")
        for name, choices in (("kind", Kind), ("status", Status), ("severity", Severity)):
            if getattr(self, name) not in (None, *get_args(choices)):
                raise InputError(f"{name} must be one of {', '.join(get_args(choices))}.")


def moment(written: str | None, now: int) -> int | None:
    """Read a time, or a length such as 7d, which means that long before `now`."""
    if written is None:
        return None
    with contextlib.suppress(InputError):
        return max(now - parse_duration(written), -TIME_LIMIT)
    try:
        return any_time(written)[0]
    except (ValueError, OverflowError):
        raise InputError(f"{written!r} is not a time: write one such as 7d, 2026-01-31 or 2026-01-31T09:30Z.") from None


class AlertLog:
    """Without a folder, the log keeps its latest notices in memory. Only its `owner` ever changes the file."""

    def __init__(self, folder: Path | None, *, owner: bool = True) -> None:
        self.file = SqliteFile(folder / FILE_NAME, ALERT_LOG, ALERT_LOG_TABLES, _check_row) if folder else None
        self._owner = owner
        self._in_use = threading.Lock()  # closing a connection that another thread is using crashes the process
        self._memory = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        self._memory.executescript(";".join(ALERT_LOG_TABLES))  # also what is read while there is no file yet

    def close(self) -> None:
        with self._in_use:
            self._memory.close()

    def open(self) -> None:
        if self.file and self.file.path.exists():
            self.file.use(self.file.open)

    def add(self, entries: Sequence[AlertLogEntry], outcomes: Mapping[str, Outcome], now: int) -> None:
        """A notice that is already there, as after a crash, is not added again."""
        encode = msgspec.json.encode
        rows = [
            (now, iso_time(a.time), a.symbol, a.kind, a.status, a.severity, a.id, entry.silenced, encode(a))
            for entry in entries
            for a in [entry.notice]
        ]

        def write(connection: sqlite3.Connection) -> None:
            self.file.begin(connection) if self.file else connection.execute("BEGIN")
            with connection:
                connection.executemany("INSERT OR IGNORE INTO notices VALUES (NULL,?,?,?,?,?,?,?,?,?,NULL)", rows)
                marks = [(encode(outcome), identity) for identity, outcome in outcomes.items()]
                connection.executemany("UPDATE notices SET followed = ? WHERE id = ? AND status = 'firing'", marks)
                if not self.file:
                    newest = "SELECT max(number) FROM notices"
                    connection.execute(f"DELETE FROM notices WHERE number <= ({newest}) - {_MOST_IN_MEMORY}")

        self.file.use(write) if self.file else self._in_memory(write)

    def forget(self, recorded_before: int) -> bool:
        """Delete some of the oldest. True if there may be more."""
        oldest = f"SELECT number FROM notices ORDER BY number LIMIT {_PAGE}"
        statement = f"DELETE FROM notices WHERE number IN ({oldest}) AND recorded < ?"
        return self._read(lambda connection: connection.execute(statement, (recorded_before,)).rowcount > 0)

    def page(
        self, query: Query, limit: int, beyond: Position | None = None, *, oldest_first: bool = False
    ) -> tuple[list[AlertLogEntry], Position | None]:
        """Return up to `limit` notices, and the position to go on from if there are more."""
        rows = self._read(lambda connection: _select(connection, query, limit + 1, beyond, oldest_first))
        return [_entry(*row[2:]) for row in rows[:limit]], rows[limit - 1][:2] if len(rows) > limit > 0 else None

    def entries(self, query: Query) -> Iterator[AlertLogEntry]:
        """Yield the entries that match, oldest first."""
        position: Position | None = (BEFORE_ALL, 0)
        while position:
            entries, position = self.page(query, _PAGE, position, oldest_first=True)
            yield from entries

    def outcomes(self, ids: Sequence[str]) -> dict[str, Outcome]:
        """Return what followed each of these alerts, where that is known."""
        statement = (
            "SELECT id, followed FROM notices WHERE id IN (SELECT value FROM json_each(?)) AND followed IS NOT NULL"
        )
        rows = self._read(
            lambda connection: connection.execute(statement, [msgspec.json.encode(ids).decode()]).fetchall()
        )
        return {identity: _decode_outcome(followed) for identity, followed in rows}

    def recorded_since(self, time: int) -> list[AlertLogEntry]:
        """Select by the wall clock, since a daily close is dated long before it arrives. The oldest comes first."""

        def read(connection: sqlite3.Connection) -> list[AlertLogEntry]:
            rows = connection.execute("SELECT recorded, notice, silenced, followed FROM notices ORDER BY number DESC")
            return [_entry(*row[1:]) for row in itertools.takewhile(lambda row: row[0] >= time, rows)]

        return self._read(read)[::-1]

    def _in_memory(self, action: Callable[[sqlite3.Connection], Result]) -> Result:
        with self._in_use:
            return action(self._memory)

    def _read(self, read: Callable[[sqlite3.Connection], Result]) -> Result:
        if not (file := self.file) or not file.path.exists():
            return self._in_memory(read)

        def checked(connection: sqlite3.Connection) -> Result:
            return read(connection) if file.version(connection) else self._in_memory(read)

        try:
            if self._owner:
                return file.use(checked)
            with connected(file.path, must_exist=True) as connection:
                return checked(connection)
        except DamagedError as error:
            raise InputError(f"{file.path} is damaged ({error}). The daemon repairs it when it starts.") from None
        except sqlite3.Error as error:
            raise InputError(f"Cannot read {file.path}: {error}.") from None


def as_json(entry: AlertLogEntry) -> dict[str, Any]:
    """Return the notice as every sink carries it, and then `silenced` and `followed` if they apply."""
    added = {"silenced": entry.silenced, "followed": entry.followed}
    notice: dict[str, Any] = msgspec.to_builtins(entry.notice)
    return notice | {key: value for key, value in added.items() if value}


def _select(
    connection: sqlite3.Connection, query: Query, limit: int, beyond: Position | None, oldest_first: bool
) -> list[Any]:
    tests = {f"{name} = ?": getattr(query, name) for name in ("kind", "status", "severity", "id")}
    tests |= {"time >= ?": query.since, "time < ?": query.until}
    index = "INDEXED BY by_time"
    if (pattern := query.symbol) is not None:
        names = [name for (name,) in connection.execute(_ALL_SYMBOLS)] if is_glob(pattern) else [pattern]
        chosen = [name for name in names if matches(pattern, name)]
        tests["symbol IN (SELECT value FROM json_each(?))"] = msgspec.json.encode(chosen).decode()
        index = "INDEXED BY by_symbol"
    clauses = ["1", *(clause for clause, value in tests.items() if value is not None)]
    values = [value for value in tests.values() if value is not None]
    if beyond:
        clauses.append(f"(time, number) {'>' if oldest_first else '<'} (?, ?)")
        values += beyond
    order = "ORDER BY time, number" if oldest_first else "ORDER BY time DESC, number DESC"
    numbers = f"SELECT number FROM notices {'' if query.id else index} WHERE {' AND '.join(clauses)} {order} LIMIT ?"
    statement = f"SELECT time, number, notice, silenced, followed FROM notices WHERE number IN ({numbers}) {order}"
    return connection.execute(statement, [*values, limit]).fetchall()


def _entry(notice: bytes, silenced: int, followed: bytes | None) -> AlertLogEntry:
    return AlertLogEntry(_decode_alert(notice), bool(silenced), _decode_outcome(followed) if followed else None)


def _check_row(table: str, row: tuple[Any, ...]) -> None:
    _entry(row[-2], row[-3], row[-1])
