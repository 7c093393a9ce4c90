"""These functions share work among the CPU's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that release the GIL, each on its own thread. The first runs on this one."""
    if len(jobs) == 1:
        jobs[0]()
        return
    # A pool per call costs little beside this much work, and unlike a lasting one it survives a fork.
    with ThreadPoolExecutor(len(jobs)) as pool:
        others = [pool.submit(job) for job in jobs[1:]]
        jobs[0]()
        for other in others:
            other.result()
