"""A streaming feed holds one connection, and makes a new one whenever that is lost."""

import asyncio
import time
from abc import ABC, abstractmethod

from streamer.feeds.base import FeedReceiver, Health
from streamer.feeds.transport.parser import TickEmitter
from streamer.net.backoff import Backoff


class LostError(Exception):
    """The connection is of no more use. The message is a plain sentence for the user."""

    health: Health = "disconnected"

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait  # the least that the server asks for, in seconds


class SilentError(LostError):
    """The socket is open, but the server has shown no sign of life."""

    health: Health = "silent"


class RefusedError(LostError):
    """The server does not want this client as it is configured."""


class ReconnectingFeed(ABC):
    """This feed reconnects with back-off. A subclass gives `hold_connection`."""

    def __init__(self, emitter: TickEmitter, backoff: Backoff) -> None:
        self.name = emitter.name
        self.backoff = backoff
        self._emitter = emitter
        self._has_worked = False
        self._working_since: float | None = None

    @abstractmethod
    async def hold_connection(self) -> None:
        """Connect, call `mark_connected` once it works, and read until that raises LostError."""

    async def run(self, receiver: FeedReceiver) -> None:
        self._emitter.receiver = receiver
        receiver.health("connecting")
        while True:
            loss = await self._next_loss()
            # Settings that worked before are not wrong, so a later refusal may be a temporary fault of the server.
            if isinstance(loss, RefusedError) and not self._has_worked:
                receiver.health("failed", str(loss))
                return
            receiver.health(loss.health, str(loss))
            lasted = 0.0 if self._working_since is None else time.monotonic() - self._working_since
            await asyncio.sleep(max(loss.wait, self.backoff.delay(lasted)))

    async def _next_loss(self) -> LostError:
        self._working_since = None
        try:
            await self.hold_connection()
        except LostError as loss:
            return loss
        finally:
            self._emitter.flush()
        return LostError(f"{self.name} closed the connection.")

    def mark_connected(self) -> None:
        self._has_worked = True
        self._working_since = time.monotonic()
        self._emitter.receiver.health("connected")
