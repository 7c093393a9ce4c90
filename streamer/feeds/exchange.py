"""What the coin exchanges have in common: numbered trades, and public candles to warm up on."""

import asyncio
import logging
import math
import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import aiohttp

from streamer.common.times import SECOND
from streamer.feeds.config import CandleVenueConfig
from streamer.feeds.parser import LARGEST_MESSAGE, UNREADABLE
from streamer.feeds.protocol import Venue
from streamer.feeds.sequence import TradeSequence
from streamer.market.observations import Batch, Tick
from streamer.net.endpoints import is_loopback, split_url

log = logging.getLogger(__name__)

_PATIENCE = aiohttp.ClientTimeout(total=5)
_ABOUT_ONE_SYMBOL = (400, 404)  # any other bad status would be the same for the next symbol


class Candle(NamedTuple):
    """One bar of a venue's history."""

    start: int  # seconds since 1970
    open: float
    high: float
    low: float
    close: float


class Exchange(Venue):
    """A venue that numbers its trades, and serves candles for a warm start."""

    candles_address: ClassVar[str]
    candle_lengths: ClassVar[Sequence[int]]  # seconds
    request_interval: ClassVar[float]  # seconds

    def __init__(self, config: CandleVenueConfig, bar: int | None) -> None:
        super().__init__(config, bar)
        self._sequence = TradeSequence(self)
        self._bar = bar
        # Whoever overrides the venue's address does not expect requests to the venue itself.
        source = config.candles_url or (None if config.url else self.candles_address)
        self._candles_url = split_url(source, ("https", "http")) if source and config.warm_start else None
        self.secrets = (source or "",)

    @abstractmethod
    def candle_request(self, symbol: str, length: int) -> tuple[str, Mapping[str, str | int]]:
        """The path and query that give the latest candles of `length` seconds."""

    @abstractmethod
    def read_candles(self, body: bytes) -> list[Candle]:
        """The candles that had trades, in any order. Raises one of UNREADABLE if there are none to be read."""

    def trade(self, tick: Tick) -> None:
        if self.usable(tick):
            self._sequence.add(tick)
        else:
            self._sequence.skip(tick)

    def replayed(self, ticks: Sequence[Tick]) -> None:
        self._sequence.add_replayed([tick for tick in ticks if self.usable(tick)])

    def end(self) -> None:
        super().end()
        self.flush()
        self._sequence.report_gaps()

    async def warm_up(self) -> None:
        if not self._candles_url or not self._bar:
            return
        bar, base = self._bar, self._candles_url.geturl().rstrip("/")
        length = max((length for length in self.candle_lengths if bar % (length * SECOND) == 0), default=None)
        if length is None:
            log.info("%s has no candles that make up bars of %g s, so there is no warm start.", self.name, bar / SECOND)
            return
        try:
            async with aiohttp.ClientSession(timeout=_PATIENCE, trust_env=not is_loopback(self._candles_url)) as http:
                for position, symbol in enumerate(self.symbols):
                    await asyncio.sleep(self.request_interval if position else 0)
                    await self._warm_up_symbol(http, base, symbol, length)
        except (aiohttp.ClientError, OSError) as error:
            log.warning("No warm start from %s: %s.", self.name, self.quote(str(error) or "no answer in time"))

    async def _warm_up_symbol(self, http: aiohttp.ClientSession, base: str, symbol: str, length: int) -> None:
        path, query = self.candle_request(symbol, length)
        asked_at = time.time_ns()
        async with http.get(base + path, params=query, allow_redirects=False) as response:
            if response.status != 200 and response.status not in _ABOUT_ONE_SYMBOL:
                raise ConnectionError(f"it answered HTTP {response.status}")
            body = await _read_capped(response)
        try:
            ticks = _as_ticks(symbol, self.read_candles(body), length, self.receiver.last_seen(symbol) or 0, asked_at)
        except UNREADABLE:
            answer = self.quote(body.decode(errors="replace"))
            log.warning("No warm start for %s, so check its spelling: %s answered %s.", symbol, self.name, answer)
            return
        if ticks:
            self.receiver.history(Batch.of(ticks, history=True))
            log.info("Warming %s up on %d candles from %s.", symbol, len(ticks), self.name)


async def _read_capped(response: aiohttp.ClientResponse) -> bytes:
    try:
        await response.content.readexactly(LARGEST_MESSAGE + 1)
    except asyncio.IncompleteReadError as whole:
        return whole.partial
    raise ConnectionError("its answer is too large")


def _as_ticks(symbol: str, candles: Sequence[Candle], length: int, after: int, now: int) -> list[Tick]:
    """Each finished candle as one tick in its last nanosecond, which puts it in the bar that its trades were in."""
    ticks = [
        Tick(symbol, (start + length) * SECOND - 1, close, open=first, high=high, low=low)
        for start, first, high, low, close in sorted(candles)
    ]
    return [tick for tick in ticks if after < tick.time < now and math.isfinite(tick.price)]
