"""The rows of a damaged SQLite file that can still be read are copied into a new file."""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

RowCheck: TypeAlias = Callable[[str, tuple[Any, ...]], object]  # given a table and a row; a bad one is a ValueError

_UNREADABLE = (sqlite3.Error, ValueError, TypeError, MemoryError)


def copy_rows(
    source: Path, target: sqlite3.Connection, tables: list[str], check: RowCheck
) -> tuple[Counter[str], list[str]]:
    """Add the sound rows of `tables` that `target` lacks. Returns their counts, and the tables not read in full."""
    counts: Counter[str] = Counter()
    try:
        connection = sqlite3.connect(f"{source.absolute().as_uri()}?immutable=1", uri=True)
    except sqlite3.Error:
        return counts, tables
    incomplete = []
    with contextlib.closing(connection):
        with contextlib.suppress(*_UNREADABLE):
            connection.execute("PRAGMA writable_schema = ON")  # without it, a file that was cut short does not open
        for table in tables:
            known = set(map(hash, target.execute(f"SELECT * FROM {table}")))
            for row in _rows(connection, table, check):
                if row is None:
                    incomplete.append(table)
                elif hash(row) not in known:
                    marks = ", ".join("?" * len(row))
                    counts[table] += target.execute(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", row).rowcount
    return counts, list(dict.fromkeys(incomplete))


def _rows(connection: sqlite3.Connection, table: str, check: RowCheck) -> Iterator[tuple[Any, ...] | None]:
    """Yield the readable rows, and None for any loss. They are fetched singly, so a bad page costs only its own."""
    numbers, complete = _row_numbers(connection, table)
    if not complete:
        yield None
    for number in sorted(numbers):
        try:
            if row := connection.execute(f"SELECT * FROM {table} WHERE rowid = ?", (number,)).fetchone():
                check(table, row)
                yield row
        except _UNREADABLE:
            yield None


def _row_numbers(connection: sqlite3.Connection, table: str) -> tuple[set[int], bool]:
    """A scan stops at the first bad page, so there is one from each end, and one through an index if there is any."""
    numbers: set[int] = set()
    for scan in ("NOT INDEXED ORDER BY rowid", "NOT INDEXED ORDER BY rowid DESC", ""):
        with contextlib.suppress(*_UNREADABLE):
            for (number,) in connection.execute(f"SELECT rowid FROM {table} {scan}"):
                numbers.add(number)
            if scan.endswith("rowid"):
                return numbers, True
    # Python reads one row ahead, and so withholds the last good one before an error.
    return numbers | {number + step for number in numbers for step in (-1, 1)}, False
