"""The portfolios' files of positions, read again whenever one changes."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from streamer.common.errors import InputError
from streamer.common.wording import printable
from streamer.daemon.input_queue import InputQueue
from streamer.daemon.monitor_runner import MonitorRunner
from streamer.monitor.monitor import Monitor
from streamer.schema.portfolios import Position
from streamer.schema.records import Output

_POLL_SECONDS = 0.25

log = logging.getLogger(__name__)

Stamp: TypeAlias = tuple[int, int, int] | None  # a file's inode, size and time of change


async def follow_positions(runner: MonitorRunner, queue: InputQueue, is_warm: Callable[[], bool]) -> None:
    """Run until cancelled. A file is read once it has stopped changing, so that half of a save is never priced.

    A portfolio is also priced and held against its limit once the warm start is over, without waiting for a bar.
    """
    seen: dict[tuple[str, str], Stamp] = {}
    read: dict[tuple[str, str], Stamp] = {}
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        monitor = runner.live.monitor
        for key in [(name, each.read_from) for name, each in monitor.settings.portfolios.items() if each.read_from]:
            stamp = await asyncio.to_thread(_stamp, Path(key[1]))
            if key in seen and stamp == seen[key] and (key not in read or stamp != read[key]):
                read[key] = stamp
                await runner.change(partial(_hold, key[0], await asyncio.to_thread(_read, Path(key[1]))))
            seen[key] = stamp
        if is_warm() and any(portfolio.state.changed for portfolio in monitor.groups.portfolios.values()):
            await queue.caught_up()
            await runner.change(lambda current: current.groups.reprice())


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _read(path: Path) -> tuple[Position, ...] | str:
    """The positions, or why there are none."""
    from streamer.files.positions import read_positions

    try:
        return read_positions(path)
    except (InputError, OSError, UnicodeError) as error:
        return str(error)


def _hold(name: str, positions: tuple[Position, ...] | str, monitor: Monitor) -> Output:
    if name not in monitor.groups.portfolios:  # a reload has removed it
        return Output()
    try:
        if not isinstance(positions, str):
            return monitor.groups.hold(name, positions)
    except InputError as error:
        positions = str(error)
    log.warning("%s", printable(f"The portfolio {name} keeps its positions: {positions}"))
    return monitor.groups.portfolios[name].refuse(str(positions))
