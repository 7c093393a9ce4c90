"""A versioned SQLite file keeps a backup of itself, and is repaired when it is damaged. Every call here blocks."""

import contextlib
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import msgspec

from streamer.common.drafts import draft_of
from streamer.common.errors import InputError
from streamer.daemon.storage.salvage import RowCheck, copy_rows
from streamer.schema.formats import Format, NewerFormatError

Result = TypeVar("Result")

DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

log = logging.getLogger(__name__)


class DamagedError(Exception):
    """The file cannot be used, and trying again will not help."""


class SqliteFile:
    """`tables` are the statements that make today's version. The first table is the one that a repair reports on."""

    def __init__(self, path: Path, stored_as: Format, tables: Sequence[str], check: RowCheck) -> None:
        self.path = path
        self.backup_path = path.with_name(f"{path.name}.backup")
        self.repairs = 0
        self.reports: deque[str] = deque()  # a sentence on each repair, for the event loop to take
        self._format = stored_as
        self._statements = tables
        self._check = check

    def use(self, action: Callable[[sqlite3.Connection], Result]) -> Result:
        """Call `action`. If the file proves to be damaged, repair it and call `action` again."""
        try:
            with connected(self.path) as connection:
                return action(connection)
        except DamagedError as damage:
            self._repair(damage)
        with connected(self.path) as connection:
            return action(connection)

    def version(self, connection: sqlite3.Connection) -> int:
        """Return 0 for a file with nothing in it. One from a later volmon is an InputError."""
        version = stored_version(connection)
        try:
            return self._format.readable(version) if version > 0 else version
        except NewerFormatError as error:
            raise InputError(f"{self.path} is left as it is, since {error}.") from None

    def open(self, connection: sqlite3.Connection) -> None:
        """Check the whole file, and bring it up to date."""
        if (version := self.version(connection)) < 1:
            raise DamagedError("it is empty")
        check_pages(connection)
        if version < self._format.version:
            self.begin(connection)
            connection.execute("COMMIT")

    def begin(self, connection: sqlite3.Connection) -> bool:
        """Begin a transaction, in today's version. True if the file was empty, and has now been given its tables."""
        connection.execute("BEGIN IMMEDIATE")
        if (version := self.version(connection)) < self._format.version:
            for statement in () if version else self._statements:
                connection.execute(statement)
            if version:
                self._format.upgrade(connection, version)
            connection.execute(f"PRAGMA user_version = {self._format.version}")
        return not version

    def back_up(self) -> None:
        """A damaged file never replaces the last backup: it is repaired first."""
        if self.path.exists() and self.path.stat().st_size:
            self.use(lambda connection: copy_database(connection, self.backup_path))

    def _repair(self, damage: DamagedError) -> None:
        """Put a new file in its place, with every row that can be read and, for the others, the backup's."""
        tables = [statement.split()[2] for statement in self._statements if statement.startswith("CREATE TABLE")]
        with draft_of(self.path, sole_writer=True) as draft:
            with connected(draft) as connection:
                self.begin(connection)
                kept, incomplete = copy_rows(self.path, connection, tables, self._check)
                older, lacking = copy_rows(self.backup_path, connection, incomplete, self._check)
                connection.execute("COMMIT")
            aside = set_aside(self.path)
        main = tables[0]
        report = f"{self.path} was damaged ({damage}), and is set aside as {aside.name}."
        report += f" Of its {main}, {kept[main]:,} could be read"
        if main not in incomplete:
            report += ", which is all of them."
        elif main in lacking and not older[main]:
            report += ", and there is no backup for the rest."
        else:
            made = datetime.fromtimestamp(self.backup_path.stat().st_mtime, UTC)
            report += f", and {older[main]:,} come from the backup of {made:%Y-%m-%d %H:%M} UTC."
        if others := [table for table in incomplete if table != main]:
            report += f" Its {', '.join(others)} may have lost rows, or regained old ones."
        log.error("%s", report)
        self.repairs += 1
        self.reports.append(report)


@contextlib.contextmanager
def connected(path: Path, *, must_exist: bool = False) -> Iterator[sqlite3.Connection]:
    """Yield a connection for one use, so that a file which was deleted or cut short meanwhile is noticed."""
    address = f"{path.absolute().as_uri()}?mode={'rw' if must_exist else 'rwc'}"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True, isolation_level=None, timeout=20)) as connection:
            yield connection
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in DAMAGE:
            raise DamagedError(error) from None
        raise
    except (msgspec.DecodeError, UnicodeDecodeError, TypeError) as error:
        raise DamagedError(error) from None


def stored_version(connection: sqlite3.Connection) -> int:
    """Return the version of the file's format, which is 0 if the file is empty."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def check_pages(connection: sqlite3.Connection) -> None:
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamagedError(verdict.splitlines()[-1])


def copy_database(source: sqlite3.Connection, path: Path) -> None:
    """Copy the database as it is at one moment, even while another process writes. A damaged one is a DamagedError."""
    with draft_of(path, sole_writer=True) as draft, connected(draft) as copy:
        source.backup(copy)
        check_pages(copy)


def set_aside(path: Path) -> Path:
    """Rename the file, with its journal if it has one."""
    aside = path.with_name(f"{path.name}.set-aside-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")
    path.rename(aside)
    with contextlib.suppress(FileNotFoundError):
        Path(f"{path}-journal").rename(f"{aside}-journal")
    return aside
