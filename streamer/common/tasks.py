"""These helpers run blocking calls beside the event loop, and stop tasks reliably."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


def run_to_end(work: Coroutine[Any, Any, Result]) -> Result:
    """Do as `asyncio.run`, but always in a selector loop, since the one that Windows prefers cannot serve MQTT.

    On a thread that already has a running loop, as a notebook's does, the work gets a thread of its own.
    """
    if not _has_running_loop():
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            return runner.run(work)
    loop = asyncio.SelectorEventLoop()
    task = loop.create_task(work)
    with contextlib.closing(loop), ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(loop.run_until_complete, task).result()
        finally:
            loop.call_soon_threadsafe(task.cancel)  # An interrupt then need not wait for the work.


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


class SerialThread:
    """This thread runs calls in order. Unlike an executor's, it cannot hold up the exit when a call hangs."""

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[asyncio.Future[Any], Callable[..., Any], tuple[Any, ...]] | None]
        self._calls = queue.SimpleQueue()
        self._asked = self._answered = 0
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)

    @property
    def is_idle(self) -> bool:
        """Every call has been made, and whoever awaited it has had its result."""
        return self._asked == self._answered

    def run(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        """The call is made even if nobody waits for its result any more."""
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._asked += 1
        self._calls.put((future, function, arguments))
        return future

    def _serve(self) -> None:
        for call in iter(self._calls.get, None):
            self._call(*call)
            del call  # its arguments and result can be large, and the next call may be long in coming

    def _call(self, future: asyncio.Future[Any], function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        settle: Callable[[Any], None]
        try:
            settle, outcome = future.set_result, function(*arguments)
        except Exception as error:
            settle, outcome = future.set_exception, error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            future.get_loop().call_soon_threadsafe(self._answer, future, settle, outcome)

    def _answer(self, future: asyncio.Future[Any], settle: Callable[[Any], None], outcome: Any) -> None:
        if not future.cancelled():
            settle(outcome)
        future.get_loop().call_soon(self._count_answer)  # after whoever awaits it has gone on

    def _count_answer(self) -> None:
        self._answered += 1


async def stop(*tasks: asyncio.Task[Any]) -> None:
    """Cancel until they end: a library can swallow a cancellation that comes just as its own wait is over."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=1.5)


@contextlib.asynccontextmanager
async def in_background(*jobs: Coroutine[Any, Any, Any]) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Run `jobs` as tasks, and stop them when the block ends."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        await stop(*tasks)


async def all_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Start `jobs` in order, and wait for all. The first error stops the others, and is raised as it is."""
    if len(jobs) == 1:  # as a task, it would start only in the loop's next turn
        await jobs[0]
        return
    async with in_background(*jobs) as tasks:
        await asyncio.gather(*tasks)


async def until_first_ends(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run `jobs` until one returns or raises, and then stop the others."""
    async with in_background(*jobs) as tasks:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.gather(*done)


@contextlib.asynccontextmanager
async def for_at_most(seconds: float) -> AsyncIterator[None]:
    """Leave the block, with no error, when the time is up."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            yield
