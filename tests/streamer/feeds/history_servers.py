"""Loopback stand-ins for the venues' REST interfaces, with their documented page sizes, orders and rate limits."""

import contextlib
import functools
import ipaddress
from collections import deque
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from aiohttp import web

from streamer.common.times import SECOND, iso_time
from streamer.feeds.history import catching_up
from streamer.market.observations import Tick
from streamer.net import paced_http
from tests.streamer.feeds import venues

DAY = 86_400
NOW = 1_710_504_030  # half a minute past noon on a Friday
FIRST = (NOW // DAY - 32) * DAY


class FakeTime:
    """`now` is the market's time. `elapsed` is the rate limits', and passes only when the client waits."""

    def __init__(self):
        self.now, self.elapsed = NOW, 0.0

    async def pause(self, seconds):
        self.elapsed += max(seconds, 0)


@pytest.fixture
def clock(monkeypatch):
    fake = FakeTime()
    monkeypatch.setattr(paced_http, "pause", fake.pause)
    monkeypatch.setattr(paced_http, "monotonic", lambda: fake.elapsed)
    monkeypatch.setattr(paced_http, "_next_turns", {})
    monkeypatch.setattr(catching_up, "time_ns", lambda: fake.now * SECOND)
    return fake


@pytest.fixture
def loopback_only(monkeypatch):
    """A request by aiohttp or libcurl to any other host is stopped before it is made, and fails the test."""
    from curl_cffi import Curl, CurlOpt

    strays, request, set_option = [], aiohttp.ClientSession._request, Curl.setopt

    def check(url):
        with contextlib.suppress(ValueError):
            if ipaddress.ip_address(urlsplit(url).hostname).is_loopback:
                return
        strays.append(url)
        raise RuntimeError(f"not on loopback: {url}")

    def checked_request(self, method, url, **options):
        check(str(url))
        return request(self, method, url, **options)

    def checked_option(self, option, value):
        if option == CurlOpt.URL:
            check(value.decode() if isinstance(value, bytes) else value)
        return set_option(self, option, value)

    monkeypatch.setattr(aiohttp.ClientSession, "_request", checked_request)
    monkeypatch.setattr(Curl, "setopt", checked_option)
    yield
    assert strays == []


@functools.cache
def minutes(crash_at=None):
    """The opens, highs, lows and closes of 33 days from FIRST. From `crash_at`, five minutes fall by 2% each."""
    steps = np.random.default_rng(7).normal(0, 2e-4, (33 * 1440, 6))
    if crash_at:
        steps[(crash_at - FIRST) // 60 :][:5] -= 0.02 / 6
    path = np.round(1000 * np.exp(np.cumsum(steps).reshape(steps.shape)), 4)
    return np.column_stack([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]])


class History:
    """Every fifth request gets a 429, and every third an empty page. `violations` counts broken rules."""

    per_second = 10

    def __init__(self, clock, listed=(), *, prices=None, faulty=True):
        self.clock, self.faulty = clock, faulty
        self.listed = listed if isinstance(listed, dict) else dict.fromkeys(listed, 1.0)  # with their turnovers
        self.prices = minutes() if prices is None else prices
        self.asked, self.violations, self.is_empty = [], 0, False
        self._recent, self._banned_until = deque(), 0.0

    def rows(self, length, first, last):
        """Those that begin from `first` to `last`, the unfinished one included."""
        rows, begins = [], max(-(-first // length) * length, FIRST)
        for start in range(begins, min(last, self.clock.now) + 1, length):
            part = self.prices[(start - FIRST) // 60 :][: length // 60].tolist()
            rows.append((start, part[0][0], max(row[1] for row in part), min(row[2] for row in part), part[-1][3]))
        return rows

    def ticks(self, symbol, first, end, length=60):
        rows = self.rows(length, first, end - length)
        return [Tick(symbol, (t + length) * SECOND - 1, close, -1, *others) for t, *others, close in rows]

    def __call__(self, request):
        self.asked.append(request.path_qs)
        now = self.clock.elapsed
        self._recent.append(now)
        while self._recent[0] <= now - 1 + 1e-9:
            self._recent.popleft()
        if len(self._recent) > self.per_second or now < self._banned_until - 1e-9:
            self.violations += 1
            return self.too_many()
        if self.faulty and len(self.asked) % 5 == 0:
            self._banned_until = now + 2
            return self.too_many()
        self.is_empty = self.faulty and len(self.asked) % 3 == 0
        return self.answer(request.path, request.query, request.headers)

    def too_many(self):
        return web.Response(status=429, headers={"Retry-After": "2"})

    def refuse(self, status=400):
        self.violations += status == 400
        return web.json_response({"message": "No."}, status=status)

    @contextlib.asynccontextmanager
    async def serving(self):
        async with venues.candle_server(self) as self.url:
            yield self


class CoinbaseHistory(History):
    def answer(self, path, query, headers):
        if path == "/products":
            pairs = ((name, *name.split("-")) for name in self.listed)
            return [{"id": name, "base_currency": b, "quote_currency": q, "status": "online"} for name, b, q in pairs]
        if path == "/products/stats":
            return {name: {"stats_24hour": {"last": "1", "volume": str(size)}} for name, size in self.listed.items()}
        if path.split("/")[2] not in self.listed:
            return self.refuse(404)
        length, first, last = int(query["granularity"]), *(iso_time(query[key]) // SECOND for key in ("start", "end"))
        if length not in (60, 300, 900, 3600, 21_600, DAY) or (last - first) // length >= 300:
            return self.refuse()
        # It may add candles from before the start.
        rows = self.rows(length, first - 2 * length, last + length)[-300 - 1 :]
        return [] if self.is_empty else venues.Coinbase.candles(rows)


class BinanceHistory(History):
    per_second = 50

    def answer(self, path, query, headers):
        if path == "/api/v3/exchangeInfo":
            parts = ((name, name[:-4], name[-4:]) for name in self.listed)
            return {
                "symbols": [{"symbol": s, "baseAsset": b, "quoteAsset": q, "status": "TRADING"} for s, b, q in parts]
            }
        if path == "/api/v3/ticker/24hr":
            return [{"symbol": name, "quoteVolume": str(size)} for name, size in self.listed.items()]
        if int(query["limit"]) > 1000:
            return self.refuse()
        length = int(query["interval"][:-1]) * {"m": 60, "h": 3600, "d": DAY}[query["interval"][-1]]
        rows = self.rows(length, int(query["startTime"]) // 1000, int(query["endTime"]) // 1000)
        return [] if self.is_empty else venues.Binance.candles(rows[: int(query["limit"])])


class KrakenHistory(History):
    per_second = 1

    def too_many(self):
        return {"error": ["EGeneral:Too many requests"]}

    def answer(self, path, query, headers):
        old_names = {name: name.replace("BTC", "XBT") for name in self.listed}
        if path.endswith("AssetPairs"):
            return {"error": [], "result": {f"X{name}": {"wsname": old} for name, old in old_names.items()}}
        if path.endswith("Ticker"):
            days = {f"X{name}": {"v": ["0", str(size)], "p": ["1", "1"]} for name, size in self.listed.items()}
            return {"error": [], "result": days}
        if query["pair"] not in self.listed:
            return {"error": ["EQuery:Unknown asset pair"]}
        length = 60 * int(query["interval"])
        rows = self.rows(length, self.clock.now - 800 * length, self.clock.now)[-720:]
        if self.is_empty:
            return {"error": [], "result": {"X": [], "last": 0}}
        return venues.Kraken.candles([row for row in rows if row[0] > int(query["since"])])


class AlpacaHistory(History):
    per_second = 3

    def answer(self, path, query, headers):
        if (headers["APCA-API-KEY-ID"], headers["APCA-API-SECRET-KEY"]) != (venues.Alpaca.key, venues.Alpaca.secret):
            return self.refuse(403)
        if path != "/v2/stocks/bars" or int(query["limit"]) > 10_000 or query["feed"] != "iex":
            return self.refuse()
        first, last = (iso_time(query[key]) // SECOND for key in ("start", "end"))
        rows = self.rows(60, int(query.get("page_token", first)), last)
        count = 0 if self.is_empty and "page_token" not in query else 4000  # a page may be shorter than its limit
        bars = [dict(zip("tohlc", (venues.iso(t * SECOND, "s"), *prices), strict=True)) for t, *prices in rows[:count]]
        return {"bars": {query["symbols"]: bars}, "next_page_token": str(rows[count][0]) if rows[count:] else None}
