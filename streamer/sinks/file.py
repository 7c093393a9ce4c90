"""This sink appends alerts to a file, one JSON object a line."""

import os
import stat
from pathlib import Path

import msgspec

from streamer.common.errors import InputError
from streamer.common.tasks import SerialThread
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import FileSinkConfig


class FileSink:
    """This appends alerts to a file, and syncs it before they count as delivered."""

    def __init__(self, config: FileSinkConfig) -> None:
        self._path = Path(config.path).absolute()
        self.name = f"file {self._path}"
        if self._path.is_dir():
            raise InputError(f"The path of a file sink must name a file, and {config.path} is a folder.")

    async def run(self, mailbox: Mailbox) -> None:
        encoder = msgspec.json.Encoder()
        with SerialThread(self.name) as thread:
            try:
                await thread.run(self._append, b"")  # so that a bad path shows before the first alert does
                while True:
                    alerts = await mailbox.peek(1000)
                    await thread.run(self._append, encoder.encode_lines(alerts))
                    mailbox.delivered(len(alerts))
            except OSError as error:
                raise SinkError(f"Cannot write {self._path}: {error.strerror}.") from None

    def _append(self, lines: bytes) -> None:
        """The file is opened each time, so it can be rotated by renaming it."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab", buffering=0) as file:
            before = os.fstat(file.fileno())
            regular = stat.S_ISREG(before.st_mode)
            if lines and regular and before.st_size and not self._ends_a_line():
                lines = b"\n" + lines
            try:
                while lines:
                    lines = lines[file.write(lines) :]
                if regular:
                    os.fsync(file.fileno())
            except OSError:
                if regular:
                    file.truncate(before.st_size)  # leave no half line on a full disk
                raise

    def _ends_a_line(self) -> bool:
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"
