"""All parsers of messages share a cap on the size, the counting of bad messages, and delivery in batches."""

import asyncio
import logging
from abc import ABC, abstractmethod

import msgspec

from streamer.feeds.base import FeedReceiver
from streamer.market.observations import Tick

log = logging.getLogger(__name__)

LARGEST_MESSAGE = 2**20  # bytes
_LONGEST_BURST = 200  # ticks; reading them takes a few milliseconds
UNREADABLE = (msgspec.DecodeError, ValueError, TypeError, LookupError, ArithmeticError, RecursionError)


class TickEmitter:
    """This delivers one feed's ticks to its receiver in batches."""

    receiver: FeedReceiver

    def __init__(self, name: str) -> None:
        self.name = name
        self._ticks: list[Tick] = []
        self._dated = False

    def emit(self, tick: Tick, dated: bool = False) -> None:
        """Deliver `tick` with the others that are read right after it."""
        if dated is not self._dated:
            self.flush()
            self._dated = dated
        if not self._ticks:
            asyncio.get_running_loop().call_soon(self._flush_when_idle, 0)
        self._ticks.append(tick)

    def _flush_when_idle(self, count_before: int) -> None:
        """aiomqtt reads one message in a turn of the event loop, and a step of the monitor for each would be slow."""
        if count_before < len(self._ticks) < _LONGEST_BURST:
            asyncio.get_running_loop().call_soon(self._flush_when_idle, len(self._ticks))
        else:
            self.flush()

    def flush(self) -> None:
        if ticks := self._ticks:
            self._ticks = []
            self.receiver.ticks(ticks, dated=self._dated)


class MessageParser(TickEmitter, ABC):
    """This turns one feed's messages into ticks. It knows nothing of how they travel."""

    _explained = False

    @abstractmethod
    def parse(self, message: bytes) -> None:
        """Pass the message's ticks to `emit`. Raising one of `UNREADABLE` counts it as malformed."""

    def read(self, message: bytes) -> None:
        if len(message) > LARGEST_MESSAGE:
            self.receiver.discarded("oversized")
            return
        try:
            self.parse(message)
        except UNREADABLE as error:
            self.malformed(error)

    def malformed(self, error: Exception) -> None:
        self.receiver.discarded("malformed")
        if not self._explained:
            self._explained = True
            # Another error's text may quote the message, and a message may echo a key.
            reason = error if isinstance(error, msgspec.DecodeError | FieldError) else "a value is not of its kind"
            log.warning("%s sent a malformed message (%s); more of them will only be counted.", self.name, reason)


class FieldError(ValueError):
    """A field is missing or unreadable. The message names the field and never quotes its value."""
