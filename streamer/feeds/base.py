"""This is the interface between a live source of prices and the daemon."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol, TypeAlias

from streamer.market.observations import Batch, Clock, Tick
from streamer.schema.daemon import FeedNote

# "silent": connected, but with no sign of life. "failed": trying again cannot help, so the feed has stopped.
Health: TypeAlias = Literal["connecting", "connected", "silent", "disconnected", "failed"]


@dataclass(frozen=True, kw_only=True)
class RunContext:
    """A feed must know these facts about the run, besides its own table."""

    once: bool = False  # catch up, and then end
    state_dir: Path | None = None
    together: bool = False  # some symbols are judged jointly, so none may run ahead of the others
    clustered: bool = False  # the monitor is in other processes
    local_clock: bool = False  # some bars follow a calendar or a time zone, which long candles would not fit


class FeedReceiver(Protocol):
    """A feed hands its ticks and its health to this. No plain method blocks, and all are called on the event loop."""

    def ticks(self, ticks: Sequence[Tick], *, dated: bool = False) -> None: ...

    def history(self, batch: Batch) -> None:
        """Hand over past bars, which are never merged or dropped. The batch's flags say what they are for."""

    def reached(self, clock: Clock) -> None:
        """All that these symbols had up to that time has been sent, so their bars can close."""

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
        """Return the time of the symbol's latest observation, in the restored checkpoint or since; else None."""

    def recall(self, key: str) -> FeedNote | None:
        """Return what this feed last gave to `remember`, in this run or an earlier one."""

    def remember(self, key: str, note: FeedNote) -> None: ...

    def catching_up(self, progress: str, warming: Collection[str] = (), *, holding: bool = False) -> None:
        """Say how far the fetching of history is, and which symbols wait for it. `holding`: ticks are kept back."""

    async def unwatched(self, symbols: Collection[str]) -> None:
        """The feed's selectors no longer choose these symbols."""


class Feed(Protocol):
    """A feed is a source of live prices. It is made from its table of the configuration, and connects only in `run`."""

    name: str  # for logs and metrics; it holds no secret

    async def run(self, receiver: FeedReceiver) -> None:
        """Deliver until cancelled, reconnecting as needed. Return only when the feed has failed or has ended."""
