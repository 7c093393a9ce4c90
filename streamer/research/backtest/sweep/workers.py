"""This module runs a sweep's jobs in local processes, or on a Dask cluster."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from importlib import metadata
from typing import Any, TypeAlias

from filters.threads import cores
from streamer.common.errors import InputError
from streamer.market.observations import Event
from streamer.research.backtest.sweep.jobs import Job, JobResult, run_job

Streams: TypeAlias = Mapping[str, Sequence[Event]]
Run: TypeAlias = Callable[[Sequence[Job]], Iterator[JobResult]]  # the results come in the order of the jobs

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


@contextmanager
def local_workers(streams: Streams, processes: int | None) -> Iterator[Run]:
    if (processes := processes or cores()) == 1:
        yield lambda jobs: (run_job(job, streams[job.symbol]) for job in jobs)
        return
    # Forking is unsafe once threads have run, as the reader's have. Ctrl-C is for the parent to handle.
    context = multiprocessing.get_context("spawn")
    others = multiprocessing.active_children()
    with ProcessPoolExecutor(processes, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield lambda jobs: pool.map(run_job, jobs, [streams[job.symbol] for job in jobs])
        except BrokenExecutor:
            raise InputError("a worker process died, perhaps for lack of memory; try fewer with --processes") from None
        except BaseException:
            for process in set(multiprocessing.active_children()).difference(others):
                process.terminate()  # or leaving would wait for the jobs that are running
            raise


@contextmanager
def dask_workers(streams: Streams, address: str) -> Iterator[Run]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        _check_workers(client, address)
        # Prices go as tasks, which the scheduler can run again. Scattered data would die with the worker that held it.
        prices = {symbol: client.submit(_Parcel(events).open, pure=False) for symbol, events in streams.items()}

        def run(jobs: Sequence[Job]) -> Iterator[JobResult]:
            waiting = [client.submit(run_job, job, prices[job.symbol], pure=False) for job in jobs][::-1]
            while waiting:
                yield waiting.pop().result()

        try:
            yield run
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise InputError(f"the Dask cluster at {address} could not finish a job ({type(error).__name__})") from None


class _Parcel:
    """This wrapper keeps Dask from searching a long list of events for tasks."""

    def __init__(self, events: Sequence[Event]) -> None:
        self._events = events

    def open(self) -> Sequence[Event]:
        return self._events


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"the Dask scheduler at {address} has no workers") from None
    version = metadata.version("volmon")
    for worker, theirs in client.run(metadata.version, "volmon", on_error="return").items():
        if theirs != version and not isinstance(theirs, OSError):  # a worker that has just died does no harm
            raise InputError(f"the Dask worker {worker} needs volmon {version} installed, as it is here")
