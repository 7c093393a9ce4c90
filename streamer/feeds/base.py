"""The interface between a live source of prices and the daemon."""

from collections.abc import Sequence
from typing import Literal, Protocol, TypeAlias

from streamer.market.observations import Batch, Tick

# "silent": connected, but with no sign of life. "failed": trying again cannot help, so the feed has stopped.
Health: TypeAlias = Literal["connecting", "connected", "silent", "disconnected", "failed"]


class FeedReceiver(Protocol):
    """What a feed hands its ticks and its state to. No plain method blocks, and all are called on the event loop."""

    def ticks(self, ticks: Sequence[Tick], *, dated: bool = False) -> None: ...

    def history(self, batch: Batch) -> None:
        """Past bars to warm up on, sent before their symbol's first tick."""

    async def caught_up(self) -> None:
        """Wait until the monitor has dealt with all that was sent. For a feed that can set its own pace."""

    def discarded(self, reason: str) -> None:
        """Count a message that could not be used, under one of a few fixed words such as "malformed"."""

    def health(self, health: Health, detail: str = "") -> None:
        """Report a change. `detail` is a plain sentence that holds no secret."""

    def gap(self, symbol: str, time: int, missed: int) -> None:
        """Report that `missed` trades before `time` never came."""

    def refused(self, symbol: str, detail: str) -> None:
        """Report that the venue does not know `symbol`. The feed goes on without it."""

    def last_seen(self, symbol: str) -> int | None:
        """The time of the symbol's latest observation in the checkpoint that was restored, or since; else None."""


class Feed(Protocol):
    """A source of live prices. It is made from its table of the configuration, and connects only in `run`."""

    name: str  # for logs and metrics; it holds no secret

    async def run(self, receiver: FeedReceiver) -> None:
        """Deliver until cancelled, reconnecting as needed. Return only when the feed has failed or has ended."""
