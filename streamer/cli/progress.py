"""Progress through a long tape, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], describe: Callable[[], str]) -> Iterator[Item]:
    """Pass `items` on. A terminal gets one line that is rewritten and then wiped; a log gets a line now and then."""
    terminal = sys.stderr.isatty()
    due, shown = time.monotonic() + (1 if terminal else 5), False
    try:
        for item in items:
            yield item
            if time.monotonic() >= due:
                print(f"\r{describe()}\x1b[K" if terminal else f"{describe()}\n", end="", file=sys.stderr, flush=True)
                due, shown = time.monotonic() + (0.2 if terminal else 10), True
    finally:
        if terminal and shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
