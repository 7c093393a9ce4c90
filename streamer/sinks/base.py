"""The interface between the daemon and a place that alerts go to."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from streamer.monitor.columns import Column
from streamer.schema.records import Alert, Row


class SinkError(Exception):
    """Delivery failed, and is to be tried again. The message is a plain sentence that holds no secret."""


class Mailbox(Protocol):
    """One sink's undelivered alerts, oldest first. An alert stays until the sink says what became of it."""

    async def peek(self, most: int = 1) -> list[Alert]:
        """Wait for an alert, and return up to `most` of the oldest."""

    def delivered(self, count: int = 1) -> None: ...

    def rejected(self, reason: str) -> None:
        """Give up the oldest alert, which the receiver will never take and which would hold up all the others."""

    def open_alerts(self) -> Collection[Alert]:
        """The latest notice of each alert that has fired and not yet ended."""

    def latest_rows(self) -> Mapping[str, Row]:
        """By series."""

    def columns(self) -> Sequence[Column]:
        """The numbers that a row has."""


class Sink(Protocol):
    """A place that alerts go to. It is made from its table of the configuration, and connects only in `run`."""

    name: str  # for logs, metrics and the outbox; it starts with the sink's type and a space, and holds no secret

    async def run(self, mailbox: Mailbox) -> None:
        """Deliver until cancelled. After a SinkError it is called again."""


def fingerprint(address: str) -> str:
    """Tells two addresses on one host apart, without showing the keys that they may hold."""
    return hashlib.blake2b(address.encode(), digest_size=2).hexdigest()
