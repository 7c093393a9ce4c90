"""This module shows the progress of long work on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_line(wanted: bool = True) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a text. A terminal gets one line that is rewritten, and a log a line now and then."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (1 if terminal else 5)
    shown = False

    def show(text: str) -> None:
        nonlocal due, shown
        if wanted and time.monotonic() >= due:
            print(f"\r{text}\x1b[K" if terminal else f"{text}\n", end="", file=sys.stderr, flush=True)
            due = time.monotonic() + (0.2 if terminal else 10)
            shown = True

    try:
        yield show
    finally:
        if terminal and shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
