"""Loopback servers that speak each venue's protocol, as its documentation describes it.

async with Coinbase(["BTC-USD"]) as venue:     # configure a feed with url = venue.url
    await venue.subscribed()
    await venue.trade("BTC-USD", time, 101.5)  # or send(venue.frame(...), ...) for frames made beforehand
    await venue.hang_up()
"""

import asyncio
import collections
import contextlib
import json
import time

import numpy as np
from aiohttp import web
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from tests.servers import eventually, free_port


def iso(nanoseconds, unit="us"):
    return np.datetime_as_string(np.datetime64(nanoseconds, "ns"), unit) + "Z"


class Server:
    """A plain websocket server. While `mute`, it answers pings and says nothing else."""

    heartbeat = None
    greeting = None

    def __init__(self, listed=(), *, beat=0.05, status=None, headers=(), ssl=None):
        self.listed, self.beat, self.status, self.headers, self.ssl = set(listed), beat, status, dict(headers), ssl
        self.mute = False
        self.attempts = []  # the time of each handshake
        self.requests = []
        self.heard = []  # every message from a client
        self.clients = set()  # those that have subscribed
        self.numbers = collections.Counter()  # each symbol's last trade id
        self.recent = collections.defaultdict(lambda: collections.deque(maxlen=50))

    async def __aenter__(self):
        self._server = await serve(
            self._attend, "127.0.0.1", 0, process_request=self._admit, compression=None, ssl=self.ssl, close_timeout=1
        )
        self.url = f"{'wss' if self.ssl else 'ws'}://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self._server.wait_closed()

    async def subscribed(self):
        await eventually(lambda: self.clients)

    async def send(self, *frames):
        for client in list(self.clients):
            with contextlib.suppress(ConnectionClosed):
                for frame in frames:
                    await self.say(client, frame)

    async def say(self, client, frame):
        if not self.mute:
            await client.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))

    async def trade(self, symbol, time, price, number=None):
        await self.send(self.frame(symbol, time, price, number))

    def frame(self, symbol, time, price, number=None):
        """The message for a trade, which is numbered next unless `number` is given. Leave it unsent to make a gap."""
        if number is None:
            number = self.numbers[symbol] = self.numbers[symbol] + 1
        record = self.record(symbol, time, price, number)
        self.recent[symbol].append(record)
        return json.dumps(self.wrap(record), separators=(",", ":"))

    def record(self, symbol, time, price, number):
        return {"symbol": symbol, "time": time, "price": price, "id": number}

    def wrap(self, record):
        return record

    async def hang_up(self):
        clients, self.clients = self.clients, set()
        for client in clients:
            await client.close(1001)

    async def answer(self, client, request):
        pass

    async def welcome(self, client):
        self.clients.add(client)

    def _admit(self, client, request):
        self.attempts.append(time.monotonic())
        self.requests.append(request)
        if self.status:
            response = client.respond(self.status, "No.")
            response.headers.update(self.headers)
            return response
        return None

    async def _attend(self, client):
        beating = asyncio.create_task(self._beat(client))
        try:
            with contextlib.suppress(ConnectionClosed):
                await self.welcome(client)
                async for message in client:
                    self.heard.append(json.loads(message))
                    await self.answer(client, self.heard[-1])
        finally:
            beating.cancel()
            self.clients.discard(client)

    async def _beat(self, client):
        with contextlib.suppress(ConnectionClosed):
            while self.heartbeat:
                await asyncio.sleep(self.beat)
                if client in self.clients:
                    await self.say(client, self.heartbeat)


class Venue(Server):
    async def welcome(self, client):
        if self.greeting:
            await self.say(client, self.greeting)


class Coinbase(Venue):
    heartbeat = '{"type":"heartbeat","sequence":90,"last_trade_id":0,"product_id":"X","time":"2024-01-01T00:00:00.1Z"}'

    async def answer(self, client, request):
        products = request["product_ids"]
        if wrong := [product for product in products if product not in self.listed]:
            reason = f"{wrong[0]} is not a valid product"
            await self.say(client, {"type": "error", "message": "Failed to subscribe", "reason": reason})
            return
        channels = [{"name": name, "product_ids": products} for name in request["channels"]]
        await self.say(client, {"type": "subscriptions", "channels": channels})
        for product in products:
            if self.recent[product]:
                await self.say(client, self.recent[product][-1] | {"type": "last_match"})
        self.clients.add(client)

    def record(self, symbol, time, price, number):
        return {
            "type": "match",
            "trade_id": number,
            "maker_order_id": "00000000-0000-4000-8000-000000000001",
            "taker_order_id": "00000000-0000-4000-8000-000000000002",
            "side": "sell",
            "size": "0.04",
            "price": str(price),
            "product_id": symbol,
            "sequence": 7 * number,
            "time": iso(time),
        }

    @staticmethod
    def candles(rows):
        return [[start, low, high, first, close, 1.5] for start, first, high, low, close in reversed(rows)]


class Kraken(Venue):
    heartbeat = '{"channel":"heartbeat"}'
    greeting = '{"channel":"status","type":"update","data":[{"system":"online","api_version":"v2"}]}'

    async def answer(self, client, request):
        for symbol in request["params"]["symbol"]:
            if symbol not in self.listed:
                error = f"Currency pair not supported {symbol}"
                await self.say(client, {"method": "subscribe", "success": False, "error": error, "symbol": symbol})
                continue
            result = {"channel": "trade", "symbol": symbol}
            await self.say(client, {"method": "subscribe", "success": True, "result": result})
            if request["params"]["snapshot"]:
                await self.say(client, {"channel": "trade", "type": "snapshot", "data": list(self.recent[symbol])})
        self.clients.add(client)

    def record(self, symbol, time, price, number):
        return {"symbol": symbol, "side": "buy", "price": price, "qty": 0.1, "trade_id": number, "timestamp": iso(time)}

    def wrap(self, record):
        return {"channel": "trade", "type": "update", "data": [record]}

    @staticmethod
    def candles(rows):
        written = [[start, *map(str, prices), "1.0", "2.5", 3] for start, *prices in rows]
        return {"error": [], "result": {"XXBTZUSD": written, "last": rows[-2][0]}}


class Binance(Venue):
    async def answer(self, client, request):
        await self.say(client, {"result": None if request["method"] == "SUBSCRIBE" else [], "id": request["id"]})
        self.clients.add(client)

    def record(self, symbol, time, price, number):
        at = time // 10**6
        return {"e": "trade", "E": at + 1, "s": symbol, "t": number, "p": str(price), "q": "0.02", "T": at, "m": True}

    def wrap(self, record):
        return {"stream": f"{str(record['s']).lower()}@trade", "data": record}

    @staticmethod
    def candles(rows):
        return [[1000 * start, *map(str, prices), "2.5", 1000 * start + 59_999, "9", 3] for start, *prices in rows]


class Alpaca(Venue):
    key, secret = "the-key", "the-secret"
    greeting = '[{"T":"success","msg":"connected"}]'

    async def answer(self, client, request):
        if request["action"] == "subscribe":
            await self.say(client, [{"T": "subscription", "trades": request["trades"]}])
            self.clients.add(client)
        elif (request["key"], request["secret"]) == (self.key, self.secret):
            await self.say(client, [{"T": "success", "msg": "authenticated"}])
        else:
            await self.say(client, [{"T": "error", "code": 402, "msg": "auth failed"}])
            await client.close()

    def record(self, symbol, time, price, number):
        return {"T": "t", "S": symbol, "i": number, "x": "V", "p": price, "s": 100, "t": iso(time, "ns"), "c": ["@"]}

    def wrap(self, record):
        return [record]


@contextlib.asynccontextmanager
async def candle_server(respond):
    """Serves `respond(request)`, which gives a response or what to send as JSON. Yields the URL."""

    async def handle(request):
        answer = respond(request)
        return answer if isinstance(answer, web.Response) else web.json_response(answer)

    runner = web.ServerRunner(web.Server(handle))
    await runner.setup()
    port = free_port()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        yield f"http://127.0.0.1:{port}"
    finally:
        await runner.cleanup()
