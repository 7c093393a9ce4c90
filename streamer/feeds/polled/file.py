"""A `file` feed follows a tape that another program appends to or rewrites, such as the closes of a nightly job."""

import asyncio
import os
import time
from pathlib import Path

from streamer.common.errors import InputError
from streamer.feeds.base import FeedReceiver, Health, RunContext
from streamer.feeds.config import FileConfig
from streamer.feeds.polled.follower import Follower
from streamer.feeds.polled.whole_tape import layout_of, read_whole
from streamer.files.tapes.base.options import TapeOptions

_HALF_WRITTEN_POLLS = 10
_PACKED = {".gz", ".bz2", ".xz", ".zst", ".zip", ".parquet"}


class FileFeed:
    """This reads the whole file whenever it has changed."""

    def __init__(self, config: FileConfig, zones: TapeOptions, context: RunContext) -> None:
        self.name = f"file:{config.path}"
        self._path = Path(config.path)
        self._poll = config.poll
        self._once = context.once
        self._options = layout_of(config, zones)
        self._health: tuple[Health, str] = ("connecting", "")

    async def run(self, receiver: FeedReceiver) -> None:
        self._health = ("connecting", "")
        receiver.health("connecting")
        receiver.catching_up("Reading the file.")
        follower = Follower(receiver)
        trouble: Health = "failed" if self._once else "disconnected"
        read = before = None
        while True:
            try:
                version = await asyncio.to_thread(self._version)
                if version != read and version == before and not await asyncio.to_thread(self._half_written):
                    contents = await asyncio.to_thread(read_whole, self._path, self._options, str(self._path))
                    if await asyncio.to_thread(self._version) == version:  # or else the writer is back
                        await follower.take(contents)
                        read = version
                        self._report(receiver, "connected")
                before = version
            except InputError as error:
                read = before  # the same bytes would fail in the same way
                self._report(receiver, trouble, str(error))
            except OSError as error:
                read = None
                self._report(receiver, trouble, f"Cannot read {self._path}: {error.strerror or error}.")
            if self._once and self._health[0] != "connecting":
                return
            await asyncio.sleep(self._poll)

    def _report(self, receiver: FeedReceiver, health: Health, detail: str = "") -> None:
        if (health, detail) != self._health:
            self._health = (health, detail)
            receiver.catching_up("")
            receiver.health(health, detail)

    def _version(self) -> tuple[int, ...]:
        status = self._path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def _half_written(self) -> bool:
        """A last line with no end may be half written, as "10" for "101.5". If it stays so, it is taken as whole."""
        status = self._path.stat()
        age = time.time() - status.st_mtime
        if self._path.suffix.lower() in _PACKED or not status.st_size or abs(age) > _HALF_WRITTEN_POLLS * self._poll:
            return False
        with self._path.open("rb") as file:
            file.seek(-min(2, status.st_size), os.SEEK_END)
            return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))  # UTF-16 pads with zeros
