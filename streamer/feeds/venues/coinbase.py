"""Coinbase Exchange sends trades on the `matches` channel, and a heartbeat each second as its sign of life."""

from urllib.parse import quote

import msgspec

from streamer.common.times import SECOND, format_time, iso_time
from streamer.feeds.history.source import Candle, Market, MarketList, RestSource
from streamer.feeds.transport.parser import FieldError
from streamer.feeds.venues.exchange import Exchange, TradeNumber
from streamer.market.observations import NO_ID, Tick


class _Message(msgspec.Struct, gc=False):
    type: str
    trade_id: TradeNumber = NO_ID
    product_id: str = ""
    price: float | None = None
    time: str = ""
    message: str = ""
    reason: str = ""


class _Row(msgspec.Struct, array_like=True):
    start: int
    low: float
    high: float
    open: float
    close: float


class _Product(msgspec.Struct):
    id: str
    base_currency: str
    quote_currency: str
    status: str = "online"
    trading_disabled: bool = False

    @property
    def is_trading(self) -> bool:
        return self.status == "online" and not self.trading_disabled


class _Day(msgspec.Struct):
    last: float | str | None = None
    volume: float | str | None = None


class _Statistics(msgspec.Struct):
    stats_24hour: _Day | None = None


_decode = msgspec.json.Decoder(_Message, strict=False).decode


class Coinbase(Exchange):
    """This reads matches, and subscribes again without a product that is refused."""

    address = "wss://ws-feed.exchange.coinbase.com"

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


class CoinbaseCandles(RestSource, MarketList):
    """Coinbase's public REST interface allows ten requests a second."""

    address = "https://api.exchange.coinbase.com"
    request_interval = 0.125
    lengths = (60, 300, 900, 3600, 21_600, 86_400)
    page_size = 300

    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        first, last = format_time(start * SECOND), format_time((end - 1) * SECOND)
        path = f"/products/{quote(symbol, safe='')}/candles"
        rows = await self.ask(path, {"granularity": length, "start": first, "end": last}, list[_Row])
        return [Candle(row.start, row.open, row.high, row.low, row.close) for row in rows]

    async def markets(self) -> list[Market]:
        products = await self.ask("/products", {}, list[_Product])
        return [Market(each.id, each.base_currency, each.quote_currency, each.is_trading) for each in products]

    async def turnovers(self) -> dict[str, float]:
        statistics = await self.ask("/products/stats", {}, dict[str, _Statistics])
        days = {name: each.stats_24hour for name, each in statistics.items()}
        return {name: float(day.last or 0) * float(day.volume or 0) for name, day in days.items() if day}


def _tick(match: _Message) -> Tick:
    if match.price is None or not match.product_id:
        raise FieldError("a match lacks its product or price")
    return Tick(match.product_id, iso_time(match.time), match.price, match.trade_id)
