"""A recording holds the daemon's input exactly as the monitor got it, in files of which the oldest are deleted.

A file is the line `volmon recording 1`, then frames. A frame is a 32-bit little-endian length and that many bytes of
zlib, which hold a state (see `codec`) with a list of events.
"""

import dataclasses
import itertools
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from msgspec import convert
from msgspec.structs import asdict, astuple

from filters.types import State
from streamer.common.errors import InputError, warn
from streamer.market.observations import COLUMNS, NO_ID, Batch, Clock, Event
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.daemon import StoredBatch, StoredClock
from streamer.schema.formats import RECORDING

SUFFIX = ".volmon"

_MARK = b"volmon recording "
_FIRST_LINE = _MARK + b"%d\n" % RECORDING.version
_LENGTH = struct.Struct("<I")
_OWN_NAME = re.compile(r"(\d{6,})-\d{8}T\d{6}Z" + re.escape(SUFFIX))


class Recorder:
    """This appends to numbered files in `folder`, and keeps the newest `files` of them. Each run starts a new file."""

    def __init__(self, folder: Path, file_bytes: int, files: int) -> None:
        self._folder = folder
        self._file_bytes = file_bytes
        self._files = files
        self._path: Path | None = None
        self._size = 0

    def write(self, events: Sequence[Event]) -> None:
        """Append one frame. After an OSError the files hold none of it, and later frames can still be read."""
        packed = zlib.compress(encode_state({"events": [stored_event(event) for event in joined(events)]}), 1)
        if self._path is None or self._size >= self._file_bytes or not self._path.exists():
            self._path = self._next_path()
            self._size = 0
        starting = self._size == 0
        data = (_FIRST_LINE if starting else b"") + _LENGTH.pack(len(packed)) + packed
        with self._path.open("ab") as file:
            file.truncate(self._size)
            file.write(data)
        self._size += len(data)
        if starting:
            for _, path in self._own_files()[: -self._files]:
                path.unlink()

    def _next_path(self) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        number = max((number for number, _ in self._own_files()), default=0) + 1
        return self._folder / f"{number:06}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}{SUFFIX}"

    def _own_files(self) -> list[tuple[int, Path]]:
        return sorted((int(own[1]), path) for path in self._folder.iterdir() if (own := _OWN_NAME.fullmatch(path.name)))


def is_recording(path: Path) -> bool:
    """Return whether `path` is a recording's file, or a folder of them."""
    return any(path.glob(f"*{SUFFIX}")) if path.is_dir() else path.suffix == SUFFIX


def read_recording(paths: Iterable[Path]) -> Iterator[Event]:
    """Yield the events in these files and folders, in the order in which they were recorded."""
    files = {file for path in paths for file in (path.glob(f"*{SUFFIX}") if path.is_dir() else [path])}
    for file in sorted(files, key=lambda file: file.name):
        try:
            yield from _read_file(file)
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from None


def stored_event(event: Event) -> StoredBatch | StoredClock:
    if isinstance(event, Clock):
        return StoredClock(event.time, list(event.symbols))
    return StoredBatch(list(event.symbols), *(getattr(event, name) for name in StoredBatch.__struct_fields__[1:]))


def event_from(state: State) -> Event:
    """Return the event that was stored as `state`."""
    if "clock" in state:
        return Clock(*astuple(convert(state, StoredClock)))
    return Batch(**asdict(convert(state, StoredBatch)))


def joined(events: Iterable[Event]) -> Iterator[Event]:
    """Return the same stream in fewer batches: a live one comes a tick or two at a time, which is slow to replay."""
    for kind, run in itertools.groupby(events, key=_joinable_kind):
        if kind is None:
            yield from run
        else:
            yield join_batches([event for event in run if isinstance(event, Batch)])


def _joinable_kind(event: Event) -> tuple[bool, ...] | None:
    return (event.dated, event.history, event.late) if isinstance(event, Batch) and not event.rewrites else None


def join_batches(batches: list[Batch]) -> Batch:
    """Put batches end to end, under the flags of the first. A column that only some have is blank for the others."""
    if len(batches) == 1:
        return batches[0]
    positions: dict[str, int] = {}
    symbol = [
        np.array([positions.setdefault(name, len(positions)) for name in batch.symbols], np.int64)[batch.symbol]
        for batch in batches
    ]
    state: State = {"symbols": list(positions), "symbol": np.concatenate(symbol)}
    for name in COLUMNS:
        blank = NO_ID if name == "id" else np.nan
        parts = [(getattr(batch, name), len(batch)) for batch in batches]
        if any(part is not None for part, _ in parts):
            state[name] = np.concatenate([np.full(size, blank) if part is None else part for part, size in parts])
    state["stamped_at_start"] = tuple(dict.fromkeys(name for batch in batches for name in batch.stamped_at_start))
    state["actions"] = tuple(dict.fromkeys(action for batch in batches for action in batch.actions))
    return dataclasses.replace(batches[0], **state)


def _read_file(path: Path) -> Iterator[Event]:
    size = path.stat().st_size
    with path.open("rb") as file:
        first_line = file.readline(64)
        if not (re.fullmatch(_MARK + rb"\d+\n", first_line) or _FIRST_LINE.startswith(first_line)):
            raise InputError(f"{path} is not a volmon recording.")
        if (version := int(first_line[len(_MARK) :] or 1)) > RECORDING.version:
            raise InputError(f"{path} is a recording from a newer volmon.")
        while (start := file.tell()) < size:
            head = file.read(_LENGTH.size)
            if len(head) < _LENGTH.size or (length := _LENGTH.unpack(head)[0]) > size - file.tell():
                warn(f"{path} stops short, as after a crash: its last {size - start} bytes are left out.")
                return
            try:
                frame = RECORDING.upgrade(decode_state(zlib.decompress(file.read(length))), version)
                events = list(map(event_from, frame["events"]))
            except (zlib.error, ValueError, KeyError, TypeError):
                raise InputError(f"{path} is damaged at byte {start}.") from None
            yield from events
