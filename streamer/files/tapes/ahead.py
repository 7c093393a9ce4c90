"""Reading on another core while the caller works on what has been read."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from threading import Semaphore
from typing import TypeVar

Item = TypeVar("Item")

_FIRST_ITEMS = 2  # all that is taken of a tape to find its layout, or its place among other tapes
_spare_threads = Semaphore(2)


def read_ahead(items: Iterator[Item], depth: int) -> Iterator[Item]:
    """The same items and errors in the same order, made in another thread up to `depth` ahead. No item may be None."""
    reader = ThreadPoolExecutor(1, "tapes")
    try:
        coming = deque(reader.submit(next, items, None) for _ in range(depth))
        while (item := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, items, None))
            yield item
    finally:
        reader.shutdown(cancel_futures=True)


def read_ahead_if_long(items: Iterator[Item], depth: int) -> Iterator[Item]:
    """`read_ahead` after the first items, for a few callers at a time: hundreds of tapes may be open together."""
    yield from islice(items, _FIRST_ITEMS)
    if not _spare_threads.acquire(blocking=False):
        yield from items
        return
    try:
        yield from read_ahead(items, depth)
    finally:
        _spare_threads.release()
