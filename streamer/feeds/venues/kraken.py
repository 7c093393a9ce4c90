"""Version 2 of Kraken's spot websocket sends trades on the `trade` channel, and a heartbeat whenever it is idle."""

from typing import Any, TypeVar

import msgspec

from streamer.common.times import iso_time
from streamer.feeds.config import KrakenConfig, is_tokenised_stock
from streamer.feeds.history.source import Candle, Market, MarketList, RestSource, UnknownSymbolError
from streamer.feeds.transport.parser import UNREADABLE, FieldError
from streamer.feeds.transport.reconnecting import LostError
from streamer.feeds.venues.exchange import Exchange, TradeNumber
from streamer.market.observations import NO_ID, Tick
from streamer.net.paced_http import BusyError, FetchError, Query, repeated_while_busy
from streamer.net.secrets import quoted

Result = TypeVar("Result")

_NEW_NAMES = {"XBT": "BTC", "XDG": "DOGE"}  # its list still has the names of the websocket's first version
_STOCKS = "tokenized_asset"  # The REST interface leaves this class of assets out unless it is asked for.
_BUSY = ("EGeneral:Too many requests", "EAPI:Rate limit exceeded", "EService:")


class _Message(msgspec.Struct, gc=False):
    channel: str = ""
    type: str = ""
    data: tuple[msgspec.Raw, ...] = ()  # decoded one by one, so that a bad trade does not cost its neighbours
    method: str = ""
    error: str = ""
    symbol: str = ""


class _Trade(msgspec.Struct, gc=False):
    symbol: str
    price: float
    timestamp: str
    trade_id: TradeNumber = NO_ID


class _Candle(msgspec.Struct, array_like=True):
    start: int
    open: float
    high: float
    low: float
    close: float
    average: float
    volume: float


class _Answer(msgspec.Struct):
    error: list[str] = []
    result: Any = None


class _Pair(msgspec.Struct):
    wsname: str = ""
    status: str = "online"

    @property
    def currencies(self) -> tuple[str, str]:
        base, _, quote = self.wsname.partition("/")
        return _NEW_NAMES.get(base, base), _NEW_NAMES.get(quote, quote)


class _Ticker(msgspec.Struct, rename={"volume": "v", "average": "p"}):
    volume: tuple[float, float]  # today's, and that of the last 24 hours
    average: tuple[float, float]


_decode = msgspec.json.Decoder(_Message).decode
_decode_trade = msgspec.json.Decoder(_Trade, strict=False).decode


class Kraken(Exchange):
    """This reads trades, and fills a gap from the snapshot that follows each subscription."""

    address = "wss://ws.kraken.com/v2"
    shortest_wait = 5.0  # what it asks for after maintenance; 150 attempts in ten minutes earn a ban

    def send_greeting(self) -> None:
        # The snapshot is the last 50 trades, which may cover all that was missed between two connections.
        params = {"channel": "trade", "symbol": list(self.symbols), "snapshot": True}
        self.send({"method": "subscribe", "params": params})

    def parse(self, message: bytes) -> None:
        said = _decode(message)
        if said.channel == "trade":
            if said.type == "snapshot":
                self.replayed(self._ticks_of(said))
            else:
                for tick in self._ticks_of(said):
                    self.trade(tick)
        elif said.error:
            self._on_error(said)
        elif not (said.channel or said.method):
            raise FieldError("neither a channel nor an answer")
        elif said.channel != "status":  # which comes before any subscription
            self.working = True

    def _ticks_of(self, said: _Message) -> list[Tick]:
        ticks = []
        for written in said.data:
            try:
                trade = _decode_trade(written)
                ticks.append(Tick(trade.symbol, iso_time(trade.timestamp), trade.price, trade.trade_id))
            except UNREADABLE as error:
                self.malformed(error)
        return ticks

    def _on_error(self, said: _Message) -> None:
        if said.error.startswith("Currency pair"):
            self.refuse(said.symbol or said.error.rpartition(" ")[2], f"{said.error} (its symbols look like BTC/USD)")
        else:  # a subscription may have failed, which the heartbeats of the others would hide
            raise LostError(f"kraken reported an error: {self.quote(said.error)}.")


class KrakenCandles(RestSource, MarketList):
    """Kraken's public REST interface allows a request a second. It keeps 720 candles, one of them unfinished."""

    address = "https://api.kraken.com"
    request_interval = 1.0
    lengths = (60, 300, 900, 1800, 3600, 14_400, 86_400)
    page_size = 720
    kept = 719

    def __init__(self, config: KrakenConfig) -> None:
        super().__init__(config)
        self._has_stocks = any(map(is_tokenised_stock, config.symbols))

    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        query: Query = {"pair": symbol, "interval": length // 60, "since": start - length}
        if is_tokenised_stock(symbol):
            query = {**query, "asset_class": _STOCKS}
        # The rows are under Kraken's own name for the pair, beside a number named "last".
        result = await self._result("OHLC", query, dict[str, list[_Candle] | int])
        finished = [row for rows in result.values() if isinstance(rows, list) for row in rows[:-1]]
        return [Candle(row.start, row.open, row.high, row.low, row.close) for row in finished if row.volume]

    async def markets(self) -> list[Market]:
        return list((await self._markets_by_key()).values())

    async def turnovers(self) -> dict[str, float]:
        markets = await self._markets_by_key()
        tickers = await self._result("Ticker", {}, dict[str, _Ticker])
        return {markets[key].symbol: day.volume[1] * day.average[1] for key, day in tickers.items() if key in markets}

    async def _markets_by_key(self) -> dict[str, Market]:
        pairs = await self._result("AssetPairs", {}, dict[str, _Pair])
        if self._has_stocks:
            pairs |= await self._result("AssetPairs", {"aclass_base": _STOCKS}, dict[str, _Pair])
        return {
            key: Market("/".join(pair.currencies), *pair.currencies, pair.status == "online")
            for key, pair in pairs.items()
            if pair.wsname
        }

    async def _result(self, method: str, query: Query, shape: type[Result]) -> Result:
        """Kraken reports its errors, that of the rate limit too, with the status 200."""

        async def request() -> Any:
            answer = await self.ask(f"/0/public/{method}", query, _Answer)
            if error := next((each for each in answer.error if each.startswith("E")), None):
                kind = BusyError if error.startswith(_BUSY) else FetchError
                raise (UnknownSymbolError if error.startswith("EQuery") else kind)(f"it says {quoted(error)}")
            return answer.result

        try:
            return msgspec.convert(await repeated_while_busy(request), shape, strict=False)
        except msgspec.ValidationError:
            raise FetchError("its answer cannot be read") from None
