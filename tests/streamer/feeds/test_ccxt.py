"""The real ccxt, with its addresses turned to a loopback server that answers as three exchanges do."""

import contextlib
import json
import time

import ccxt.async_support
import pytest
from aiohttp import web

from streamer.common.errors import InputError
from streamer.common.times import MINUTE, SECOND
from streamer.feeds.config import CcxtConfig, parse_shorthand
from streamer.feeds.creation import create_feed
from streamer.feeds.venues.ccxt import CcxtSource
from streamer.files.tapes.base.options import TapeOptions
from tests.servers import eventually, free_port
from tests.streamer.feeds.history_servers import NOW, History
from tests.streamer.feeds.receiver import running

pytestmark = pytest.mark.usefixtures("loopback_only")

HOURS = 20  # of history, since ccxt's own rate limiter runs on the real clock


class Exchange(History):
    """Its websocket sends whatever `trade_frame` makes. Without one, trades are polled."""

    def __init__(self, clock):
        super().__init__(clock)
        self.sockets, self.trades = [], []

    async def handle(self, request):
        if request.headers.get("Upgrade", "").lower() != "websocket":
            self.asked.append(request.path_qs)
            if len(self.asked) == 6:
                return web.Response(status=429)
            return web.json_response(self.answer(request.path, request.query))
        await (socket := web.WebSocketResponse()).prepare(request)
        async for message in socket:
            if "subscribe" in message.data:
                self.sockets.append((socket, json.loads(message.data)))
        return socket

    async def trade(self, number, milliseconds, price):
        await eventually(lambda: self.sockets)
        socket, subscription = self.sockets[-1]
        await socket.send_json(self.trade_frame(subscription, number, milliseconds, str(price)))

    @contextlib.asynccontextmanager
    async def serving(self):
        runner, port = web.ServerRunner(web.Server(self.handle), shutdown_timeout=0.1), free_port()
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()
        self.url = f"http://127.0.0.1:{port}"
        try:
            yield self
        finally:
            await runner.cleanup()


class Okx(Exchange):
    def answer(self, path, query):
        if path.endswith("/instruments"):
            spot = {"instType": "SPOT", "instId": "BTC-USDT", "baseCcy": "BTC", "quoteCcy": "USDT"}
            swap = {"instType": "SWAP", "instId": "BTC-USDT-SWAP", "uly": "BTC-USDT", "settleCcy": "USDT", "ctVal": "1"}
            sizes = {"state": "live", "tickSz": "0.1", "lotSz": "1"}
            data = [each | sizes for each in (spot, swap) if each["instType"] == query["instType"]]
        elif path.endswith("/tickers"):
            data = [{"instType": "SPOT", "instId": "BTC-USDT", "last": "1", "vol24h": "5", "volCcy24h": "5"}]
        else:
            rows = self.rows(60, int(query["before"]) // 1000 + 1, (int(query["after"]) - 1) // 1000)
            newest = rows[::-1][: min(int(query["limit"]), 300)]
            data = [[str(t * 1000), *map(str, prices), "1", "1", "1", "1"] for t, *prices in newest]
        return {"code": "0", "msg": "", "data": data}

    def trade_frame(self, subscription, number, milliseconds, price):
        (topic,) = subscription["args"]
        trade = {"instId": topic["instId"], "tradeId": str(number), "px": price, "sz": "1", "ts": str(milliseconds)}
        return {"arg": topic, "data": [trade | {"side": "buy"}]}


class Bitstamp(Exchange):
    def answer(self, path, query):
        if "/ohlc/" not in path:
            pair = {"market_symbol": "btcusd", "base_currency": "BTC", "counter_currency": "USD", "market_type": "SPOT"}
            return [pair | {"trading": "Enabled", "base_decimals": 8, "counter_decimals": 2, "minimum_order": "1 USD"}]
        rows = self.rows(int(query["step"]), int(query["start"]), int(query["end"]))[: min(int(query["limit"]), 1000)]
        keys = ("timestamp", "open", "high", "low", "close", "volume")
        return {"data": {"ohlc": [dict(zip(keys, map(str, (*row, 1)), strict=True)) for row in rows]}}

    def trade_frame(self, subscription, number, milliseconds, price):
        trade = {"id": number, "microtimestamp": str(milliseconds * 1000), "price": price, "amount": 1, "type": 0}
        return {"event": "trade", "channel": subscription["data"]["channel"], "data": trade}


class Bitso(Exchange):
    """ccxt has no websocket for it. Its pages here are shorter than ccxt expects."""

    def answer(self, path, query):
        if "available_books" in path:
            payload = [{"book": "btc_mxn", "tick_size": "0.01"}]
        elif "trades" in path:
            payload = self.trades[::-1]
        else:
            rows = self.rows(int(query["time_bucket"]), int(query["start"]) // 1000, int(query["end"]) // 1000)[:170]
            keys = ("bucket_start_time", "first_rate", "max_rate", "min_rate", "last_rate", "volume")
            payload = [dict(zip(keys, (t * 1000, *map(str, prices), "1"), strict=True)) for t, *prices in rows]
        return {"success": True, "payload": payload}

    async def trade(self, number, milliseconds, price):
        moment = time.strftime("%Y-%m-%dT%H:%M:%S+0000", time.gmtime(milliseconds // 1000))
        self.trades.append({"book": "btc_mxn", "tid": number, "created_at": moment, "price": str(price), "amount": "1"})


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    async def unthrottled(self, cost=None):
        assert self.enableRateLimit

    monkeypatch.setattr("streamer.feeds.history.paging._WARM_SECONDS", HOURS * 3600)
    monkeypatch.setattr(ccxt.async_support.Exchange, "throttle", unthrottled)


@pytest.mark.parametrize(
    ("kind", "symbol", "table"),
    [(Okx, "BTC/USDT", {}), (Okx, "BTC/USDT:USDT", {}), (Bitstamp, "BTC/USD", {}), (Bitso, "BTC/MXN", {"poll": 0.01})],
)
async def test_history_and_then_each_trade_once(kind, symbol, table, clock):
    now, table = int(time.time()), table | {"type": "ccxt", "exchange": kind.__name__.lower(), "symbols": [symbol]}
    async with kind(clock).serving() as server, running(bar=MINUTE, url=server.url, **table) as receiver:
        await receiver.until(lambda: "connected" in receiver.states and receiver.progress[-1] == ("", set(), False))
        for number, price in ((1, 100.0), (1, 100.0), (2, 101.0), (3, 102.0)):
            await server.trade(number, (now + number // 2) * 1000, price)
        await receiver.has(3)
    expected = server.ticks(symbol, NOW // 60 * 60 - HOURS * 3600, NOW // 60 * 60)
    assert receiver.past == [(symbol, tick.time, tick.price) for tick in expected[1:]]  # the first restarts it
    assert receiver.batches[-1].high[-1] == expected[-1].high
    assert receiver.trades == [(symbol, (now + number // 2) * SECOND, 99.0 + number) for number in (1, 2, 3)]


async def test_where_an_exchange_keeps_few_short_candles_longer_ones_go_before_them(clock, monkeypatch):
    rows, oldest = Bitstamp.rows, NOW // 3600 * 3600 - 2 * 3600
    monkeypatch.setattr(Bitstamp, "rows", lambda *given: [r for r in rows(*given) if given[1] >= 300 or r[0] >= oldest])
    table = {"type": "ccxt", "exchange": "bitstamp", "symbols": ["BTC/USD"]}
    async with Bitstamp(clock).serving() as server, running(bar=MINUTE, url=server.url, **table) as receiver:
        await receiver.until(lambda: "connected" in receiver.states and receiver.progress[-1] == ("", set(), False))
    older = server.ticks("BTC/USD", oldest - (HOURS - 2) * 3600, oldest, 300)
    assert [time for _, time, _ in receiver.past] == [
        t.time for t in older[1:] + server.ticks("", oldest, NOW // 60 * 60)
    ]


async def test_a_closed_socket_is_replaced(clock, monkeypatch):
    monkeypatch.setattr("streamer.net.backoff.Backoff.delay", lambda *_: 0.01)
    table = {"type": "ccxt", "exchange": "okx", "symbols": ["top1"]}
    async with Okx(clock).serving() as server, running(url=server.url, **table) as receiver:
        await server.trade(1, int(time.time() * 1000), 100.0)
        await receiver.has(1)
        await server.sockets.pop()[0].close()
        await server.trade(2, int(time.time() * 1000), 101.0)
        await receiver.has(2)
    assert "disconnected" in receiver.states and receiver.received[0].symbol == "BTC/USDT"


async def test_misspellings_get_advice(clock):
    with pytest.raises(InputError, match="did you mean 'okx'"):
        create_feed(parse_shorthand("ccxt:okxx:BTC/USDT"), MINUTE, TapeOptions())
    table = {"type": "ccxt", "exchange": "bitstamp", "symbols": ["btc-usd"]}
    async with Bitstamp(clock).serving() as server, running(url=server.url, **table) as receiver:
        await receiver.is_now("failed")
    assert receiver.details[-1] == "ccxt:bitstamp has no symbol btc-usd: did you mean BTC/USD?"


class OkxSwaps(Okx):
    """Each swap has its contract's size, its price and its day's volume in contracts, as OKX states them."""

    swaps = (
        ("BTC", "0.01", "100000", "1500000"),
        ("PEPE", "10000000", "0.00001", "2000000"),
        ("ZEC", "0.01", "300", "1000000"),
    )

    def answer(self, path, query):
        if path.endswith("/trades") and query["instId"].startswith("ZEC"):
            return {"code": "51001", "msg": "Instrument ID does not exist", "data": []}
        data = [
            {
                "instType": "SWAP",
                "instId": f"{coin}-USDT-SWAP",
                "uly": f"{coin}-USDT",
                "settleCcy": "USDT",
                "ctVal": size,
            }
            | {"state": "live", "tickSz": "0.1", "lotSz": "1", "last": price, "vol24h": volume}
            for coin, size, price, volume in self.swaps
            if query.get("instType") == "SWAP"
        ]
        return {"code": "0", "msg": "", "data": data}


async def test_okxs_swaps_are_ranked_by_money_and_not_by_contracts(clock):
    async with OkxSwaps(clock).serving() as server:
        config = CcxtConfig(exchange="okx", symbols=("top2",), url=server.url, options={"defaultType": "swap"})
        source = CcxtSource(config)
        try:
            turnovers = await source.turnovers()
        finally:
            await source.close()
    assert turnovers == pytest.approx({"BTC/USDT:USDT": 1.5e9, "PEPE/USDT:USDT": 2e8, "ZEC/USDT:USDT": 3e6})


@pytest.mark.parametrize("polling", [{}, {"poll": 0.01}])
async def test_a_delisted_symbol_is_named_and_the_others_go_on(clock, monkeypatch, polling):
    monkeypatch.setattr("streamer.net.backoff.Backoff.delay", lambda *_: 0.01)
    table = {"type": "ccxt", "exchange": "okx", "symbols": ["ZEC/USDT:USDT", "BTC/USDT:USDT"]} | polling
    async with OkxSwaps(clock).serving() as server, running(url=server.url, **table) as receiver:
        if not polling:
            await eventually(lambda: len(server.sockets) == 2)
            socket, server.sockets = server.sockets[0][0], []
            words = "Wrong URL or channel:trades,instId:ZEC-USDT-SWAP doesn't exist."
            await socket.send_json({"event": "error", "code": "60018", "msg": words})
            await server.trade(1, int(time.time() * 1000), 100.0)
            await receiver.has(1)
        await receiver.until(lambda: receiver.refusals and receiver.states[-1] == "connected")
    assert list(receiver.refusals) == ["ZEC/USDT:USDT"] and "no longer has" in receiver.refusals["ZEC/USDT:USDT"]


class Latoken(Exchange):
    def answer(self, path, query):
        if path.endswith("/time"):
            return {"serverTime": NOW * 1000}
        if path.endswith("/currency"):
            return [{"id": f"id-{tag}", "tag": tag, "type": "CURRENCY_TYPE_CRYPTO"} for tag in ("BTC", "USDT")]
        pair = {"id": "1", "baseCurrency": "id-BTC", "quoteCurrency": "id-USDT", "status": "PAIR_STATUS_ACTIVE"}
        return [pair] if path.endswith("/pair") else []


async def test_an_exchange_that_names_its_markets_from_its_currencies_has_markets(clock):
    async with Latoken(clock).serving() as server:
        source = CcxtSource(CcxtConfig(exchange="latoken", symbols=("*",), url=server.url))
        try:
            assert [market.symbol for market in await source.markets()] == ["BTC/USDT"]
        finally:
            await source.close()
