"""This is the interface between the daemon and a place that alerts go to."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol, TypeAlias
from urllib.parse import urlencode

import numpy as np
from numpy.typing import NDArray

from streamer.monitor.columns import Column
from streamer.net.retry_after import seconds_to_wait
from streamer.schema.records import Alert, Row

Prices: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float64]]  # times and closes, oldest first

_NEVER_ACCEPTED = (400, 413, 422)  # the fault is in this body; any other status may pass, or be mended by the user


class SinkError(Exception):
    """Delivery failed, and is to be tried again. The message is a plain sentence that holds no secret."""

    retry_after = 0.0  # the seconds for which the receiver asked to be left alone


class RejectedError(SinkError):
    """The receiver will never take the oldest alert, which is given up so that it holds up no other."""


def error_for_answer(receiver: str, status: int, retry_after: str | None, reason: str) -> SinkError:
    """Return what an HTTP status other than success means. `retry_after` is the header of that name."""
    wait = seconds_to_wait(retry_after)
    kind = RejectedError if status in _NEVER_ACCEPTED and not wait else SinkError
    answer = f"HTTP {status} ({reason})" if reason else f"HTTP {status}"
    error = kind(f"{receiver} answered {answer}{f', and asked for a wait of {wait:.0f} s' if wait else ''}.")
    error.retry_after = wait
    return error


@dataclass
class SinkContext:
    """This holds what every sink may ask about, besides its own queue."""

    rows: Mapping[str, Row]  # the latest of each series
    open: Mapping[str, Alert]  # by id
    columns: Sequence[Column] = ()  # the numbers that a row has
    page_url: Callable[[], str | None] = lambda: None
    prices: Callable[[str], Prices] = lambda _: (np.empty(0, np.int64), np.empty(0))  # the recent ones of a series
    is_test: bool = False  # A daemon may be using the same receiver, and must not be disturbed.

    def link(self, alert: Alert | None) -> str | None:
        """Return the address of the alert on the page, or of the page itself."""
        if not (page := self.page_url()):
            return None
        return f"{page.rstrip('/')}/" + (f"#{urlencode({'alert': alert.id})}" if alert and not alert.test else "")


class Mailbox(Protocol):
    """This holds one sink's undelivered alerts, oldest first. An alert stays until the sink says what became of it."""

    context: SinkContext

    @property
    def zone(self) -> tzinfo:
        """The one in which the sink's reader wants times."""

    async def wait(self) -> None:
        """Wait for an alert."""

    async def pause(self, seconds: float) -> None:
        """Let alerts gather. It ends early when the daemon stops."""

    async def peek(self, most: int = 1) -> list[Alert]:
        """Wait for an alert, and return up to `most` of the oldest."""

    def delivered(self, count: int = 1) -> None: ...

    def open_alerts(self) -> Collection[Alert]:
        """Return the latest notice of each alert that was routed to this sink and has not yet ended."""


class Sink(Protocol):
    """A sink delivers alerts to one place. It is made from its `[[sinks]]` table, and connects only in `run`."""

    name: str  # for logs, metrics and the outbox; it starts with the sink's type and a space, and holds no secret

    async def run(self, mailbox: Mailbox) -> None:
        """Deliver until cancelled. After a SinkError it is called again."""


def fingerprint(address: str) -> str:
    """Tell two addresses on one host apart, without showing the keys that they may hold."""
    return hashlib.blake2b(address.encode(), digest_size=2).hexdigest()
