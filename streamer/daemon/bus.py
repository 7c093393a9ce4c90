"""The in-process bus: all that the monitor gives out, for whoever asks, with no broker."""

import contextlib
from collections.abc import Callable, Iterator

from streamer.common.faults import FaultLog
from streamer.monitor.records import Output, Row


class Bus:
    def __init__(self) -> None:
        self.rows: dict[str, Row] = {}  # each symbol's latest
        self._subscribers: list[Callable[[Output], None]] = []
        self._trouble = FaultLog("bus")

    @contextlib.contextmanager
    def subscription(self, subscriber: Callable[[Output], None]) -> Iterator[None]:
        """While the block lasts, `subscriber` is called on the event loop with every output. It must not block."""
        self._subscribers.append(subscriber)
        try:
            yield
        finally:
            self._subscribers.remove(subscriber)

    def publish(self, output: Output) -> None:
        self.rows.update((row.symbol, row) for row in output.rows)
        for subscriber in list(self._subscribers):
            try:
                subscriber(output)
            except Exception as error:
                self._trouble.report("A subscriber failed unexpectedly.", error)
