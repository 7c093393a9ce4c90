"""What surrounds a public call: its warnings are kept, and its errors are all of one class."""

import contextlib
import logging
import re
import sys
import threading
from collections.abc import Iterator

from streamer.common.errors import InputError

_MOST_WARNINGS = 100


class _Keeper(logging.Handler):
    """Keeps each different warning that its own thread logs."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.kept: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage() + (f" {record.exc_info[1]!r}" if record.exc_info else "")
        if record.thread == self._thread and len(self.kept) < _MOST_WARNINGS and text not in self.kept:
            self.kept.append(text)


@contextlib.contextmanager
def keeping_warnings(progress: bool) -> Iterator[list[str]]:
    """The list fills with what the command would warn of. With `progress`, a wait for the compiler is shown."""
    keeper = _Keeper()
    with contextlib.ExitStack() as stack:
        for name, handler in ("streamer", keeper), ("filters", progress and logging.StreamHandler(sys.stderr)):
            if isinstance(handler, logging.Handler):
                logging.getLogger(name).addHandler(handler)
                stack.callback(logging.getLogger(name).removeHandler, handler)
        yield keeper.kept


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """An InputError keeps the command's sentence. If that names a flag, a note gives the keyword."""
    try:
        yield
    except InputError as error:
        if (flag := re.search(r" --([a-z-]+)", str(error))) and not hasattr(error, "__notes__"):
            keyword = {"split": "splits", "param": "parameters"}.get(flag[1], flag[1].replace("-", "_"))
            error.add_note(f"In Python, --{flag[1]} is the keyword {keyword}=.")
        raise


@contextlib.contextmanager
def file_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {doing}: {(error.strerror or str(error)).lower()}") from None
