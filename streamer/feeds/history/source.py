"""A venue must offer these methods for its history to be fetched and its symbols to be chosen."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import msgspec

from streamer.feeds.config import BuiltInVenueConfig
from streamer.net.paced_http import FetchError, PacedClient, Query

Answer = TypeVar("Answer")


class Candle(NamedTuple):
    """A candle is one bar of a venue's history."""

    start: int  # seconds since 1970
    open: float
    high: float
    low: float
    close: float


class Market(NamedTuple):
    """A market is one entry in a venue's list of what it trades."""

    symbol: str
    base: str
    quote: str
    is_trading: bool


class UnknownSymbolError(FetchError):
    """The fault is about one symbol, and the next may fare better."""


class CandleSource(ABC):
    """A source gives a venue's candles within its rate limit, or raises FetchError. Times are in seconds."""

    identity: str  # tells its candles from those of any other source
    lengths: Sequence[int]  # of its candles, the shortest first
    page_size: int
    kept: int | None = None  # how many candles of each length it keeps, if it is known to keep few
    delay = 0  # It has no candle that is newer than this.
    keeps_all = True  # if so, where it has no short candles it has no long ones either

    @abstractmethod
    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        """Return the candles with trades from `start` and before `end`, in any order, perhaps with others."""

    @abstractmethod
    async def close(self) -> None: ...


class MarketList(ABC):
    """Such a source also lists what its venue trades. Its methods raise FetchError."""

    @abstractmethod
    async def markets(self) -> list[Market]: ...

    @abstractmethod
    async def turnovers(self) -> dict[str, float]:
        """Return what each symbol traded in the last day, in its quote currency."""


class RestSource(CandleSource):
    """Such a source answers HTTP requests with JSON."""

    address: ClassVar[str]
    request_interval: ClassVar[float]  # seconds

    def __init__(self, config: BuiltInVenueConfig, headers: Mapping[str, str] | None = None) -> None:
        url = config.candles_url or self.address
        self.identity = f"{type(self).__name__} {url}"
        self._http = PacedClient(url, self.request_interval, headers)

    async def ask(self, path: str, query: Query, shape: type[Answer]) -> Answer:
        try:
            return msgspec.json.decode(await self._http.get(path, query), type=shape, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise FetchError("its answer cannot be read") from None
        except FetchError as error:
            if error.status in (400, 404, 422):
                raise UnknownSymbolError(str(error), error.status) from None
            raise

    async def close(self) -> None:
        await self._http.close()
