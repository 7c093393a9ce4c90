"""Rows of work shared among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ROWS_WORTH_A_THREAD = 128


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def by_rows(kernel: Callable[..., None], *arrays: NDArray[Any]) -> None:
    """Call a kernel that releases the GIL, and treats each row by itself, on a slice of the rows per core."""
    threads = len(arrays[0]) // _ROWS_WORTH_A_THREAD
    if threads < 2 or (threads := min(threads, cores())) < 2:
        kernel(*arrays)
        return
    parts = zip(*(np.array_split(array, threads) for array in arrays), strict=True)
    side_by_side([partial(kernel, *part) for part in parts])


def side_by_side(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that release the GIL, each on its own thread. The first runs on this one."""
    # A pool per call costs little beside this much work, and unlike a lasting one it survives a fork.
    with ThreadPoolExecutor(len(jobs)) as pool:
        others = [pool.submit(job) for job in jobs[1:]]
        jobs[0]()
        for other in others:
            other.result()
