"""Binance streams spot trades with no heartbeat among them, so a quiet connection is probed."""

import msgspec

from streamer.common.times import epoch_time
from streamer.feeds.history.source import Candle, Market, MarketList, RestSource
from streamer.feeds.transport.parser import FieldError
from streamer.feeds.transport.reconnecting import LostError
from streamer.feeds.venues.exchange import Exchange, TradeNumber
from streamer.market.observations import NO_ID, Tick

_INTERVALS = {1: "1s", 60: "1m", 180: "3m", 300: "5m", 900: "15m", 1800: "30m", 3600: "1h", 14_400: "4h", 86_400: "1d"}
_STREAMS_A_REQUEST = 200


class _Event(msgspec.Struct, gc=False, rename={"kind": "e", "symbol": "s", "number": "t", "price": "p", "time": "T"}):
    data: "_Event | None" = None  # a combined stream wraps each event
    kind: str = ""
    symbol: str = ""
    number: TradeNumber = NO_ID
    price: float | None = None
    time: int | None = None
    a: msgspec.Raw = msgspec.Raw()  # an aggregate trade's id; other events use the key for other things
    error: "_Event | None" = None
    msg: str = ""
    id: int | None = None  # of the request that this answers


class _Candle(msgspec.Struct, array_like=True):
    start: int  # milliseconds
    open: float
    high: float
    low: float
    close: float
    volume: float


class _Symbol(msgspec.Struct, rename="camel"):
    symbol: str
    base_asset: str
    quote_asset: str
    status: str


class _Listing(msgspec.Struct):
    symbols: list[_Symbol]


class _Ticker(msgspec.Struct, rename="camel"):
    symbol: str
    quote_volume: float


_decode = msgspec.json.Decoder(_Event, strict=False).decode


class Binance(Exchange):
    """This reads trades and aggregate trades, from plain or combined streams."""

    address = "wss://stream.binance.com:9443/stream"
    shortest_wait = 1.0  # it allows 300 connections in five minutes
    send_interval = 0.5  # and five messages a second, pings and pongs included
    most_symbols = 1024

    def send_greeting(self) -> None:
        # It would take another venue's spelling in silence, or turn down the whole request for it.
        for symbol in [symbol for symbol in self.symbols if not symbol.isalnum()]:
            self.refuse(symbol, "its symbols look like BTCUSDT")
        streams = [f"{symbol.lower()}@trade" for symbol in self.symbols]
        for start in range(0, len(streams), _STREAMS_A_REQUEST):
            self.send({"method": "SUBSCRIBE", "params": streams[start : start + _STREAMS_A_REQUEST], "id": start + 1})
        self.check_spelling_later()

    def probe(self) -> None:
        self.send({"method": "LIST_SUBSCRIPTIONS", "id": 0})

    def parse(self, message: bytes) -> None:
        event = _decode(message)
        event = event.data or event
        if event.kind == "trade":
            self.trade(_tick(event, event.number))
        elif event.kind == "aggTrade":
            self.trade(_tick(event, msgspec.json.decode(event.a, type=TradeNumber)))
        elif event.kind == "serverShutdown":
            raise LostError("binance is restarting its server.")
        elif words := (event.error or event).msg:
            self.report_error(words)
        elif event.kind or event.symbol or event.id is not None:
            self.working = True
        else:
            raise FieldError("neither an event nor an answer")


class BinanceCandles(RestSource, MarketList):
    """Binance's public REST interface allows a weight of 6,000 a minute. A page weighs 2."""

    address = "https://api.binance.com"
    request_interval = 0.05
    lengths = tuple(_INTERVALS)
    page_size = 1000

    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        span = {"startTime": start * 1000, "endTime": end * 1000 - 1, "limit": self.page_size}
        rows = await self.ask(
            "/api/v3/klines", {"symbol": symbol, "interval": _INTERVALS[length], **span}, list[_Candle]
        )
        return [Candle(row.start // 1000, row.open, row.high, row.low, row.close) for row in rows if row.volume]

    async def markets(self) -> list[Market]:
        listing = await self.ask("/api/v3/exchangeInfo", {"showPermissionSets": "false"}, _Listing)
        return [Market(s.symbol, s.base_asset, s.quote_asset, s.status == "TRADING") for s in listing.symbols]

    async def turnovers(self) -> dict[str, float]:
        tickers = await self.ask("/api/v3/ticker/24hr", {"type": "MINI"}, list[_Ticker])
        return {ticker.symbol: ticker.quote_volume for ticker in tickers}


def _tick(trade: _Event, number: int) -> Tick:
    if trade.price is None or trade.time is None or not trade.symbol:
        raise FieldError("a trade lacks its symbol, price or time")
    return Tick(trade.symbol, epoch_time(trade.time), trade.price, number)
