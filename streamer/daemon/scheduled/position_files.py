"""The daemon reads a portfolio's files of positions again whenever one of them changes."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from streamer.common.errors import InputError, warn
from streamer.common.wording import printable
from streamer.daemon.inputs.input_queue import InputQueue
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.monitor.monitor import Monitor
from streamer.monitor.portfolios.wording import position_changes
from streamer.monitor.settings import PortfolioSettings
from streamer.schema.portfolios import Position
from streamer.schema.records import Output

if TYPE_CHECKING:
    from streamer.files.positions.reading import Book

_POLL_SECONDS = 0.25
_DOUBTFUL_SECONDS = 5.0  # for which a file that may be half written must stay as it is

log = logging.getLogger(__name__)

Stamp: TypeAlias = tuple[int, int, int] | None  # a file's inode, size and time of change


class BookFiles:
    """This watches one portfolio's files, and gives its book once they are still."""

    def __init__(self, settings: PortfolioSettings) -> None:
        self._paths = [Path(file) for file in settings.files]
        self._stamps: list[Stamp] | None = None
        self._changed_at = 0.0
        self._pending = True  # the files, as they are now, have been neither taken nor refused
        self._doubtful: Book | str | None = None  # what they gave, while it waits
        self.held: Sequence[Position] = [each for each in settings.positions if isinstance(each, Position)]
        self._contents = [b""] * len(self._paths)  # of the book that is held
        self._had_total = False
        self._read_contents = self._contents

    def poll(self, now: float) -> "Book | str | None":
        """Return a new book, or the reason why the files hold none, or None if there is no news. This blocks."""
        if (stamps := list(map(stamp_of, self._paths))) != self._stamps:
            self._stamps = stamps
            self._changed_at = now
            self._pending = True
            self._doubtful = None
            return None
        if not self._pending:
            return None
        found = self._doubtful or self._read()
        if isinstance(found, str) or self._lacks_the_end(found):
            self._doubtful = found
            if now - self._changed_at < _DOUBTFUL_SECONDS:
                return None
        if list(map(stamp_of, self._paths)) != stamps:  # a write began while they were read
            return None
        self._pending = False
        return found

    def take(self, book: "Book") -> None:
        self.held = book.positions
        self._contents = self._read_contents
        self._had_total = book.has_total

    def _read(self) -> "Book | str":
        from streamer.files.positions.reading import read_book

        try:
            book = read_book(self._paths)
            self._read_contents = [path.read_bytes() for path in self._paths]
        except (InputError, OSError, UnicodeError) as error:
            return str(error)
        if self.held and book.empty_files:
            return f"{book.empty_files[0]} has a header but no positions. To hold nothing, write a line with 0 units."
        lacks_the_end = self._lacks_the_end(book)
        for path, old, new in zip(self._paths, self._contents, self._read_contents, strict=True):
            if _ends_inside_a_line(old, new, lacks_the_end):
                return f"{path} seems to be cut off inside a line. If it is whole, end it with a line break."
        if self._had_total and not book.has_total and lacks_the_end:
            return "the file seems to be cut off, since it has lost its last holding and its total."
        return book

    def _lacks_the_end(self, book: "Book") -> bool:
        """Return whether the file looks cut off: it has some of the old holdings, but not the last of them."""
        old = [position.symbol for position in self.held if position.kind != "cash"]
        new = {position.symbol for position in book.positions}
        return not new.isdisjoint(old) and old[-1] not in new


async def follow_positions(runner: MonitorRunner, queue: InputQueue, is_warm: Callable[[], bool]) -> None:
    """Run until cancelled. Files are read once they have stopped changing, so that half of a save is never priced.

    A portfolio is also priced and held against its limits once the warm start is over, without waiting for a bar.
    """
    watched: dict[tuple[str, tuple[str, ...]], BookFiles] = {}
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        monitor = runner.live.monitor
        watched = {
            (name, each.files): watched.get((name, each.files)) or BookFiles(each)
            for name, each in monitor.settings.portfolios.items()
            if each.files
        }
        for (name, _), files in watched.items():
            if found := await asyncio.to_thread(files.poll, time.monotonic()):
                await runner.change(partial(_hold, name, files, found))
        if is_warm() and any(portfolio.state.changed for portfolio in monitor.groups.portfolios.values()):
            await queue.caught_up()
            await runner.change(lambda current: current.groups.reprice())


def stamp_of(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _ends_inside_a_line(old: bytes, new: bytes, lacks_the_end: bool) -> bool:
    if new.endswith((b"\n", b"\r")) or new == old:
        return False
    if old.startswith(new):
        return old[len(new)] not in b"\r\n"
    return lacks_the_end and old.endswith(b"\n")


def _hold(name: str, files: BookFiles, book: "Book | str", monitor: Monitor) -> Output:
    if name not in monitor.groups.portfolios:  # a reload has removed it
        return Output()
    try:
        if not isinstance(book, str):
            output = monitor.groups.hold(name, book.positions, book.notes)
            if changes := position_changes(files.held, book.positions)[1]:
                log.info("%s", printable(f"The portfolio {name} has new positions: {changes}."))
            files.take(book)
            return output
    except InputError as error:
        book = str(error)
    warn(f"The portfolio {name} keeps its positions: {book}")
    return monitor.groups.portfolios[name].refuse(str(book))
