"""Coinbase Exchange: the `matches` channel, with a heartbeat each second as its sign of life."""

from urllib.parse import quote

import msgspec

from streamer.common.times import iso_time
from streamer.feeds.exchange import Candle, Exchange
from streamer.feeds.parser import FieldError
from streamer.feeds.sequence import TradeNumber
from streamer.market.observations import NO_ID, Tick


class _Message(msgspec.Struct, gc=False):
    type: str
    trade_id: TradeNumber = NO_ID
    product_id: str = ""
    price: float | None = None
    time: str = ""
    message: str = ""
    reason: str = ""


_decode = msgspec.json.Decoder(_Message, strict=False).decode


class Coinbase(Exchange):
    """Reads matches, and subscribes again without a product that is refused."""

    address = "wss://ws-feed.exchange.coinbase.com"
    candles_address = "https://api.exchange.coinbase.com"
    candle_lengths = (60, 300, 900, 3600, 21_600, 86_400)
    request_interval = 0.15

    def send_greeting(self) -> None:
        self.send({"type": "subscribe", "product_ids": list(self.symbols), "channels": ["matches", "heartbeat"]})

    def parse(self, message: bytes) -> None:
        said = _decode(message)
        if said.type == "match":
            self.trade(_tick(said))
        elif said.type == "last_match":
            self.replayed([_tick(said)])
        elif said.type == "error":
            self._on_error(said)
        else:
            self.working = True

    def _on_error(self, error: _Message) -> None:
        """One wrong product voids the whole request, with a reason such as "X is not a valid product"."""
        if wrong := next((symbol for symbol in self.symbols if f" {symbol} " in f" {error.reason} "), None):
            self.refuse(wrong, f"{error.reason} (its symbols look like BTC-USD)")
            self.send_greeting()
        else:
            self.report_error(f"{error.message}. {error.reason}")

    def candle_request(self, symbol: str, length: int) -> tuple[str, dict[str, str | int]]:
        return f"/products/{quote(symbol, safe='')}/candles", {"granularity": length}

    def read_candles(self, body: bytes) -> list[Candle]:
        rows = msgspec.json.decode(body, type=list[list[float]], strict=False)
        return [Candle(int(start), first, high, low, close) for start, low, high, first, close, *_ in rows]


def _tick(match: _Message) -> Tick:
    if match.price is None or not match.product_id:
        raise FieldError("a match lacks its product or price")
    return Tick(match.product_id, iso_time(match.time), match.price, match.trade_id)
