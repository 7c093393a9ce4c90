"""Alpaca streams US stock trades. It is silent while the market is closed, so a quiet connection is probed."""

import msgspec

from streamer.common.times import SECOND, format_time, iso_time
from streamer.feeds.config import AlpacaConfig
from streamer.feeds.history.source import Candle, RestSource
from streamer.feeds.transport.parser import UNREADABLE, FieldError
from streamer.feeds.transport.protocol import Venue
from streamer.feeds.transport.reconnecting import RefusedError
from streamer.market.observations import NO_ID, Tick
from streamer.net.paced_http import FetchError
from streamer.net.secrets import expand

# Sale conditions whose price is not the market's at that moment: average price (B, W), cash, next day and seller's
# terms (C, N, R), out of sequence (G, U, Z), price variation (H), official open and close (M, Q), prior reference
# (P), contingent (V, 7), derivatively priced (4) and corrected close (9). Odd lots (I) are left out too,
# because they set no price in the bars that history is made of.
_IRREGULAR = frozenset("BWCNRGUZHMQPV749I")
_IRREGULAR_ON_TAPE_C = _IRREGULAR - {"B"}  # On Nasdaq's tape, B marks a bunched trade, which does set a price.
_SIP_DELAY = 15 * 60 + 5  # seconds; a plan with delayed trades is refused any newer candle

# Its daily bars leave out the extended hours, which the trades include.
_TIMEFRAMES = {60: "1Min", 300: "5Min", 900: "15Min", 1800: "30Min", 3600: "1Hour"}
_ID_BITS = 2**63 - 1
_REFUSALS = {
    400: "check the symbols, which look like AAPL",
    402: "check the key and the secret",
    405: "watch fewer symbols",
    408: "check the account",
    409: "the plan does not include this url",
    410: "check the url",
    411: "check the key's scope",
}


class _Message(msgspec.Struct, gc=False, rename={"kind": "T", "symbol": "S", "price": "p", "time": "t"}):
    kind: str
    symbol: str = ""
    price: float | None = None
    time: str = ""
    i: int | None = None
    x: str = ""  # the exchange, whose own number `i` is
    c: tuple[str, ...] | float | None = None  # a trade's conditions, or a bar's close
    z: str = ""  # the tape
    code: int = 0
    msg: str = ""


class _Bar(msgspec.Struct, rename={"start": "t", "open": "o", "high": "h", "low": "l", "close": "c"}):
    start: str
    open: float
    high: float
    low: float
    close: float


class _Bars(msgspec.Struct):
    bars: dict[str, list[_Bar]] | None = None
    next_page_token: str | None = None


_split = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode = msgspec.json.Decoder(_Message, strict=False).decode


class Alpaca(Venue):
    """This logs in, subscribes, and leaves out trades with irregular sale conditions."""

    address = "wss://stream.data.alpaca.markets/v2/iex"
    shortest_wait = 1.0
    send_interval = 0.0

    def __init__(self, config: AlpacaConfig) -> None:
        super().__init__(config)
        self.secrets = (config.key, config.secret)
        self._login = {"action": "auth", "key": expand(config.key), "secret": expand(config.secret)}

    def send_greeting(self) -> None:
        self.send(self._login)
        self.check_spelling_later()

    def probe(self) -> None:
        if self.working:
            self._subscribe()  # each request is answered with the list of all subscriptions

    def _subscribe(self) -> None:
        self.send({"action": "subscribe", "trades": list(self.symbols)})

    def parse(self, message: bytes) -> None:
        for written in _split(message):
            try:
                self._on_message(_decode(written))
            except UNREADABLE as error:
                self.malformed(error)

    def _on_message(self, said: _Message) -> None:
        if said.kind == "t":
            self._on_trade(said)
        elif said.kind == "success" and said.msg == "authenticated":
            self._subscribe()
        elif said.kind == "subscription":
            self.working = True
        elif said.kind == "error":
            words = f"{said.msg} ({said.code})"
            if advice := _REFUSALS.get(said.code):
                raise RefusedError(f"alpaca refused with {self.quote(words)}: {advice}.")
            self.report_error(words)

    def _on_trade(self, trade: _Message) -> None:
        if trade.price is None:
            raise FieldError("a trade lacks its price")
        number = NO_ID if trade.i is None else (trade.i << 8 | ord(trade.x[:1] or " ")) & _ID_BITS
        tick = Tick(trade.symbol, iso_time(trade.time), trade.price, number)
        if not self.usable(tick):
            return
        irregular = _IRREGULAR_ON_TAPE_C if trade.z == "C" else _IRREGULAR
        if isinstance(trade.c, tuple) and not irregular.isdisjoint(trade.c):
            self.receiver.discarded("irregular")
        else:
            self.emit(tick)


class AlpacaCandles(RestSource):
    """Alpaca's bars come from the same source as its trades. The free plan allows 200 requests a minute."""

    address = "https://data.alpaca.markets"
    request_interval = 0.35
    lengths = tuple(_TIMEFRAMES)
    page_size = 10_000

    def __init__(self, config: AlpacaConfig) -> None:
        super().__init__(config, {"APCA-API-KEY-ID": config.key, "APCA-API-SECRET-KEY": config.secret})
        stream = (config.url or "").rstrip("/").rpartition("/")[2]
        self._feed = "sip" if stream in ("sip", "delayed_sip") else "iex"
        self.delay = _SIP_DELAY if stream == "delayed_sip" else 0
        self.identity += f" {self._feed}"

    async def page(self, symbol: str, length: int, start: int, end: int) -> list[Candle]:
        query: dict[str, str | int] = {
            "symbols": symbol,
            "timeframe": _TIMEFRAMES[length],
            "start": format_time(start * SECOND),
            "end": format_time((end - 1) * SECOND),
            "limit": self.page_size,
            "adjustment": "raw",  # as the trades are
            "feed": self._feed,
        }
        bars: list[_Bar] = []
        while True:  # a page can be short, or empty, and still have another after it
            answer = await self.ask("/v2/stocks/bars", query, _Bars)
            bars += (answer.bars or {}).get(symbol, ())
            if not answer.next_page_token or answer.next_page_token == query.get("page_token"):
                break
            query["page_token"] = answer.next_page_token
        try:
            return [Candle(iso_time(bar.start) // SECOND, bar.open, bar.high, bar.low, bar.close) for bar in bars]
        except ValueError:
            raise FetchError("its answer cannot be read") from None
