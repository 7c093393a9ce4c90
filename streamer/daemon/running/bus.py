"""Every row and every alert, of any kind, goes through this in-process bus to the sinks and the page."""

import contextlib
from collections.abc import Callable, Container, Iterator

from streamer.common.faults import FaultLog
from streamer.daemon.running.latest_rows import LatestRows
from streamer.schema.records import Alert, Output
from streamer.schema.rows import Rows


class Bus:
    """This hands each output to every subscriber in turn. One that raises is logged, and stops no other."""

    def __init__(self) -> None:
        self.rows = LatestRows()
        self.on_forget: list[Callable[[], None]] = []  # Each is called when series have left `rows`.
        self._subscribers: list[Callable[[Output], None]] = []
        self._faults = FaultLog("bus")

    @contextlib.contextmanager
    def subscription(self, subscriber: Callable[[Output], None]) -> Iterator[None]:
        """While the block lasts, `subscriber` is called on the event loop with every output. It must not block."""
        self._subscribers.append(subscriber)
        try:
            yield
        finally:
            self._subscribers.remove(subscriber)

    def forget(self, symbols: Container[str]) -> None:
        self.rows.forget(symbols)
        for listener in self.on_forget:
            listener()

    def announce(self, *alerts: Alert) -> None:
        if alerts:
            self.publish(Output(alerts=list(alerts)))

    def publish(self, output: Output) -> None:
        output.rows = Rows.of(output.rows)  # once, for all subscribers
        self.rows.take(output.rows)
        for subscriber in list(self._subscribers):
            try:
                subscriber(output)
            except Exception as error:
                self._faults.report("A subscriber failed unexpectedly.", error)
