"""Kraken's spot websocket, version 2: the `trade` channel. It sends a heartbeat whenever it is idle."""

import msgspec

from streamer.common.times import iso_time
from streamer.feeds.exchange import Candle, Exchange
from streamer.feeds.parser import UNREADABLE, FieldError
from streamer.feeds.reconnecting import LostError
from streamer.feeds.sequence import TradeNumber
from streamer.market.observations import NO_ID, Tick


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


class _Candles(msgspec.Struct):
    result: dict[str, list[_Candle] | int]  # under Kraken's own name for the pair, beside a number named "last"


_decode = msgspec.json.Decoder(_Message).decode
_decode_trade = msgspec.json.Decoder(_Trade, strict=False).decode


class Kraken(Exchange):
    """Reads trades, and fills a gap from the snapshot that follows each subscription."""

    address = "wss://ws.kraken.com/v2"
    shortest_wait = 5.0  # what it asks for after maintenance; 150 attempts in ten minutes earn a ban
    candles_address = "https://api.kraken.com"
    candle_lengths = (60, 300, 900, 1800, 3600, 14_400, 86_400)
    request_interval = 1.0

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

    def candle_request(self, symbol: str, length: int) -> tuple[str, dict[str, str | int]]:
        return "/0/public/OHLC", {"pair": symbol, "interval": length // 60}

    def read_candles(self, body: bytes) -> list[Candle]:
        result = msgspec.json.decode(body, type=_Candles, strict=False).result
        (rows,) = (rows for rows in result.values() if isinstance(rows, list))
        finished = rows[:-1]
        return [Candle(row.start, row.open, row.high, row.low, row.close) for row in finished if row.volume]
