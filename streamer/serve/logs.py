"""The daemon writes its log on standard error, as text or as JSON lines."""

import contextlib
import logging
import logging.handlers
import queue
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

import msgspec

from streamer.common.wording import printable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        message = printable(record.getMessage())
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:
            return f"{time} {record.levelname:<7} {message}\n{trace}".rstrip()
        entry = {"time": time, "level": record.levelname.lower(), "message": message}
        return msgspec.json.encode(entry | ({"traceback": trace} if trace else {})).decode()


def set_level(level: str) -> None:
    """Libraries stay at warnings or above, since what they log below that can hold a URL with its key."""
    logging.getLogger("streamer").setLevel(level.upper())
    logging.root.setLevel(logging.ERROR if level == "error" else logging.WARNING)


@contextlib.contextmanager
def logging_to_stderr(as_json: bool, level: str) -> Iterator[None]:
    """Lines are written by a thread of their own, so a reader that stalls cannot stall the feeds."""
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handler = logging.handlers.QueueHandler(lines)
    handler.setFormatter(_Formatter(as_json))
    writer = logging.handlers.QueueListener(lines, logging.StreamHandler(sys.stderr))
    earlier, logging.root.handlers = logging.root.handlers, [handler]
    set_level(level)
    logging.captureWarnings(True)
    writer.start()
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.handlers = earlier
        writer.stop()
