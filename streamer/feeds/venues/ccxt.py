"""The library ccxt gives the candles of many exchanges, and their trades by websocket or else by polling."""

import asyncio
import contextlib
import logging
import math
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NoReturn

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.tasks import all_of
from streamer.common.times import MINUTE
from streamer.feeds.config import CcxtConfig
from streamer.feeds.history.source import Candle, CandleSource, Market, MarketList, UnknownSymbolError
from streamer.feeds.transport.parser import TickEmitter
from streamer.feeds.transport.reconnecting import LostError, ReconnectingFeed, RefusedError
from streamer.feeds.venues.choosing import unknown_symbol
from streamer.market.observations import NO_ID, Tick, trade_id
from streamer.net.backoff import Backoff
from streamer.net.endpoints import is_loopback, split_url
from streamer.net.paced_http import BusyError, FetchError, repeated_while_busy
from streamer.net.secrets import quoted

try:
    import ccxt.async_support
    import ccxt.pro
except ImportError:
    raise InputError("A ccxt feed needs that library: pip install ccxt.") from None

_MILLISECOND = 10**6
_PAGE_SIZE = 100  # where ccxt states none
_LIST_SECONDS = 3600.0  # for which a list of markets is not fetched again
_PAUSE_WHEN_LIMITED = 30.0  # seconds
_ORIGIN = re.compile(r"\A(http|ws)s?://[^/]*")

logging.getLogger("ccxt").setLevel(logging.INFO)  # at the debug level it logs every request and answer


class CcxtSource(CandleSource, MarketList):
    """This holds one exchange's client. ccxt spaces its requests by the exchange's rate limit."""

    keeps_all = False

    def __init__(self, config: CcxtConfig) -> None:
        if config.exchange not in ccxt.async_support.exchanges:
            advice = suggestion(config.exchange, ccxt.async_support.exchanges, "okx")
            raise InputError(f"ccxt has no exchange called {config.exchange!r}: {advice}")
        self.name = f"ccxt:{config.exchange}"
        self.identity = f"ccxt {config.exchange} {config.url}"
        self._written_url = config.url
        url = config.url and split_url(config.url, ("https", "http"))
        kind = getattr(ccxt.pro, config.exchange, None) or getattr(ccxt.async_support, config.exchange)
        self.client = client = kind({"options": config.options, "aiohttp_trust_env": not (url and is_loopback(url))})
        self._has_currencies = client.has.get("fetchCurrencies")
        client.has["fetchCurrencies"] = False  # they are for deposits, and some exchanges want a login for them
        if url:
            client.urls["api"] = _redirected(client.urls["api"], url.netloc, url.scheme == "https")
        frames = (client.timeframes or {}) if client.has.get("fetchOHLCV") else {}
        self._frames = {client.parse_timeframe(name): name for name in frames if re.fullmatch(r"\d+[smhd]", name)}
        self.lengths = sorted(length for length in self._frames if 86_400 % length == 0)
        self.page_size = min(_stated_limits(client.features), default=_PAGE_SIZE)
        self._listed_at = -math.inf
        self._listing: asyncio.Task[Any] | None = None

    async def listing(self) -> dict[str, Any]:
        """Return ccxt's markets. Its callers share one request, which none of them may cancel."""
        task = self._listing
        is_old = time.monotonic() - self._listed_at > _LIST_SECONDS
        if task is None or (task.done() and (is_old or task.cancelled() or task.exception())):
            self._listed_at = time.monotonic()
            task = self._listing = asyncio.create_task(self._ask(self._load_markets))
        markets: dict[str, Any] = await asyncio.shield(task)
        return markets

    async def markets(self) -> list[Market]:
        return [
            Market(symbol, each["base"], each["quote"], each["active"] is not False and (each["spot"] or each["swap"]))
            for symbol, each in (await self.listing()).items()
        ]

    async def turnovers(self) -> dict[str, float]:
        tickers = await self._ask(self.client.fetch_tickers)
        markets = await self.listing()
        return {symbol: self._turnover(each, markets[symbol]) for symbol, each in tickers.items() if symbol in markets}

    async def is_delisted(self, symbol: str) -> bool:
        """Return whether the exchange refuses a request for this symbol's trades."""

        async def is_refused() -> bool:
            with contextlib.suppress(ccxt.BadRequest):
                await self.client.fetch_trades(symbol)
                return False
            return True

        try:
            return bool(await self._ask(is_refused))
        except FetchError:
            return False

    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        """An exchange may give fewer than it was asked for, so the rest is asked for until no more come."""
        if symbol not in await self.listing():
            raise UnknownSymbolError(f"{self.name} does not list it")
        candles: list[Candle] = []
        while start < end:
            rows = [row for row in await self._rows(symbol, length, start, end) if start <= row[0] // 1000 < end]
            candles += (Candle(row[0] // 1000, *row[1:5]) for row in rows if None not in row[:5] and row[5] != 0)
            start = max((row[0] // 1000 + length for row in rows), default=end)
        return candles

    async def close(self) -> None:
        if self._listing and not self._listing.cancel() and not self._listing.cancelled():
            self._listing.exception()  # or asyncio would log it as never retrieved
        await self.client.close()

    def explain(self, error: Exception) -> str:
        return f"{type(error).__name__} ({quoted(str(error), self._written_url)})"

    async def _load_markets(self) -> Any:
        """A few exchanges, such as latoken, name their markets from the currencies, and list none without those."""
        if not (markets := await self.client.load_markets(True)) and self._has_currencies:
            self.client.has["fetchCurrencies"] = True
            markets = await self.client.load_markets(True)
        return markets

    def _turnover(self, ticker: dict[str, Any], market: dict[str, Any]) -> float:
        volume = ticker["baseVolume"] or 0
        price = ticker["last"] or 0
        if isinstance(self.client, ccxt.async_support.okx) and market["contract"]:
            # ccxt passes on OKX's count of contracts as the base volume. An inverse contract's size is in dollars.
            return float(volume * (market["contractSize"] or 1) * (1 if market["inverse"] else price))
        return float(ticker["quoteVolume"] or volume * price)

    async def _rows(self, symbol: str, length: int, start: int, end: int) -> list[list[Any]]:
        async def ask() -> list[list[Any]]:
            with contextlib.suppress(ccxt.BadRequest):  # how an exchange refuses candles older than those it keeps
                count = -((start - end) // length)
                return list(await self.client.fetch_ohlcv(symbol, self._frames[length], start * 1000, count))
            return []

        return list(await self._ask(ask))

    async def _ask(self, request: Callable[[], Awaitable[Any]]) -> Any:
        async def attempt() -> Any:
            try:
                return await request()
            except ccxt.BaseError as error:
                kind = BusyError if isinstance(error, ccxt.OperationFailed) else FetchError
                status = 403 if isinstance(error, ccxt.AuthenticationError) else None
                raise kind(f"ccxt reported {self.explain(error)}", status) from None

        return await repeated_while_busy(attempt)


class _Trades(TickEmitter):
    """This passes on each of ccxt's trades once. A poll repeats most of the last one's."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._newest: dict[str, tuple[int, set[tuple[int, float]]]] = {}  # a time, and the ids and prices at it
        self._started = time.time_ns() - MINUTE  # a first answer may hold trades of any age

    def take(self, symbol: str, trades: list[dict[str, Any]], *, polled: bool) -> None:
        for trade in sorted(trades, key=lambda trade: trade["timestamp"] or 0):
            if trade["timestamp"] is None or trade["price"] is None:
                self.receiver.discarded("malformed")
                continue
            number = NO_ID if trade["id"] is None else trade_id(trade["id"])
            tick = Tick(symbol, int(trade["timestamp"]) * _MILLISECOND, float(trade["price"]), number)
            newest, known = self._newest.get(symbol) or (self._started, set())
            if tick.time < newest or (tick.time == newest and (number, tick.price) in known):
                if not polled:
                    self.receiver.discarded("duplicate")
            elif math.isfinite(tick.price):
                self._newest[symbol] = tick.time, (known if tick.time == newest else set()) | {(number, tick.price)}
                self.emit(tick)
            else:
                self.receiver.discarded("not_finite")


class CcxtFeed(ReconnectingFeed):
    """This feed delivers the trades of some symbols. ccxt pings its websockets, and reports a dead one as an error."""

    def __init__(self, config: CcxtConfig, source: CcxtSource, symbols: Sequence[str]) -> None:
        self._trades = _Trades(source.name)
        self._source = source
        self._symbols = symbols
        self._poll = config.poll
        super().__init__(self._trades, Backoff(shortest=2.0))
        self._is_streamed = bool(source.client.has.get("watchTrades")) and config.poll is None
        if not (self._is_streamed or source.client.has.get("fetchTrades")):
            raise InputError(f"ccxt has no trades from {config.exchange}.")

    async def hold_connection(self) -> None:
        source = self._source
        try:
            symbols = self._known(await source.listing())
            if self._is_streamed:
                await all_of(*map(self._stream, symbols), self._confirm_socket())
            await self._keep_polling(symbols)
        except FetchError as error:
            raise (RefusedError if error.status else LostError)(f"{self.name} gives no list: {error}.") from None
        except (ccxt.AuthenticationError, ccxt.NotSupported) as error:
            if not self._is_streamed:
                raise RefusedError(f"{self.name} refused: {source.explain(error)}.") from None
            self._is_streamed = False
            raise LostError(f"{self.name} will be polled, since its websocket wants a login.") from None
        except (ccxt.BaseError, OSError) as error:
            if isinstance(error, ccxt.BadRequest):
                await self._drop_delisted(error)
            wait = _PAUSE_WHEN_LIMITED if isinstance(error, ccxt.RateLimitExceeded | ccxt.DDoSProtection) else 0.0
            raise LostError(f"No connection to {self.name}: {source.explain(error)}.", wait) from None
        finally:
            sockets = source.client.clients or {}
            source.client.clients = {}
            await asyncio.gather(*(each.close() for each in list(sockets.values())), return_exceptions=True)

    def _known(self, markets: dict[str, Any]) -> Sequence[str]:
        self._drop({each: unknown_symbol(self.name, each, markets) for each in self._symbols if each not in markets})
        return self._symbols

    async def _drop_delisted(self, error: Exception) -> None:
        """ccxt gives a socket's error to all its subscribers, so each suspect is asked about by itself."""
        source = self._source
        markets = source.client.markets
        named = [symbol for symbol in self._symbols if symbol not in markets or markets[symbol]["id"] in str(error)]
        delisted = [symbol for symbol in named or self._symbols if await source.is_delisted(symbol)]
        self._drop({symbol: f"{self.name} no longer has {symbol}: {source.explain(error)}." for symbol in delisted})

    def _drop(self, faults: dict[str, str]) -> None:
        """Go on without these symbols, each of which has a sentence. If none would be left, that is a refusal."""
        if len(faults) == len(self._symbols):
            raise RefusedError(faults[self._symbols[0]])
        for symbol, sentence in faults.items():
            self._trades.receiver.refused(symbol, sentence)
        self._symbols = [symbol for symbol in self._symbols if symbol not in faults]

    async def _stream(self, symbol: str) -> NoReturn:
        while True:
            self._trades.take(symbol, await self._source.client.watch_trades(symbol), polled=False)

    async def _confirm_socket(self) -> None:
        """ccxt says nothing until the first trade, which on a quiet market may be long in coming."""
        while not any(each.isConnected for each in self._source.client.clients.values()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        self.mark_connected()

    async def _keep_polling(self, symbols: Sequence[str]) -> NoReturn:
        has_answered = False
        while True:
            for symbol in symbols:
                self._trades.take(symbol, await self._source.client.fetch_trades(symbol), polled=True)
                if not has_answered:
                    has_answered = True
                    self.mark_connected()
            await asyncio.sleep(self._poll or 2.0)


def _redirected(urls: Any, server: str, is_secure: bool) -> Any:
    """Return ccxt's table of an exchange's addresses, with every one moved to `server`."""
    if isinstance(urls, dict):
        return {key: _redirected(value, server, is_secure) for key, value in urls.items()}
    if isinstance(urls, str):
        return _ORIGIN.sub(lambda origin: f"{origin[1]}{'s' * is_secure}://{server}", urls)
    return urls


def _stated_limits(features: Any) -> list[int]:
    """Return the page sizes that ccxt states for each kind of market."""
    if not isinstance(features, dict):
        return []
    if "fetchOHLCV" in features:
        return [limit] if (limit := (features["fetchOHLCV"] or {}).get("limit")) else []
    return [limit for inner in features.values() for limit in _stated_limits(inner)]
