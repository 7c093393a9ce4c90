"""Details of single venues and of the network, each against a stand-in that behaves as its source describes."""

import asyncio
import contextlib
import time

import pytest
from aiohttp import web

from streamer.common.times import MINUTE, SECOND, iso_time
from streamer.feeds.transport import websocket
from tests.streamer.feeds import venues
from tests.streamer.feeds.history_servers import NOW, AlpacaHistory, KrakenHistory
from tests.streamer.feeds.receiver import running

pytestmark = pytest.mark.usefixtures("loopback_only")

LOGIN = {"key": venues.Alpaca.key, "secret": venues.Alpaca.secret}


async def test_a_websocket_feed_goes_through_a_socks_proxy(monkeypatch):
    ports = []

    async def copy(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(data)

    async def socks5(reader, writer):
        """RFC 1928, with no login, for an IPv4 address."""
        await reader.readexactly((await reader.readexactly(2))[1])
        writer.write(b"\x05\x00")
        ports.append(int.from_bytes((await reader.readexactly(10))[-2:]))
        from_venue, to_venue = await asyncio.open_connection("127.0.0.1", ports[-1])
        writer.write(b"\x05\x00\x00\x01" + bytes(6))
        await asyncio.gather(copy(reader, to_venue), copy(from_venue, writer))

    async with await asyncio.start_server(socks5, "127.0.0.1") as proxy, venues.Coinbase(["BTC-USD"]) as venue:
        address = f"socks5://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        monkeypatch.setattr("urllib.request.getproxies", lambda: {"socks": address})
        monkeypatch.setattr("urllib.request.proxy_bypass", lambda _: False)
        monkeypatch.setattr(websocket, "is_loopback", lambda _: False)
        async with running(type="coinbase", symbols=["BTC-USD"], url=venue.url) as receiver:
            await receiver.is_now("connected")
            await venue.trade("BTC-USD", time.time_ns(), 1.5)
            await receiver.has(1)
    assert venue.url.endswith(f":{ports[0]}")


class KrakenWithStocks(KrakenHistory):
    """Kraken knows a tokenised stock only in a request that names that class of assets."""

    def answer(self, path, query, headers):
        wants_stocks = "tokenized_asset" in (query.get("aclass_base"), query.get("asset_class"))
        self.listed = {"AAPLx/USD" if wants_stocks else "ETH/USD": 1.0}
        return super().answer(path, query, headers)


async def test_krakens_stocks_keep_their_small_letter_and_have_candles(clock):
    async with (
        venues.Kraken(["AAPLx/USD", "ETH/USD"]) as venue,
        KrakenWithStocks(clock, faulty=False).serving() as rest,
    ):
        table = {"type": "kraken", "symbols": ["AAPLx/USD", "eth/usd"], "url": venue.url, "candles_url": rest.url}
        async with running(bar=MINUTE, **table) as receiver:
            await receiver.until(lambda: "connected" in receiver.states and receiver.progress[-1] == ("", set(), False))
    assert receiver.refusals == {} and {symbol for symbol, _, _ in receiver.past} == {"AAPLx/USD", "ETH/USD"}


async def test_alpacas_condition_b_sets_a_price_on_tape_c_alone():
    async with venues.Alpaca() as venue, running(type="alpaca", symbols=["A"], url=venue.url, **LOGIN) as receiver:
        await venue.subscribed()
        for number, tape in enumerate("ABC"):
            await venue.send([venue.record("A", NOW * SECOND, 100 + number, number) | {"c": ["@", "B"], "z": tape}])
        await receiver.has(1)
    assert ([tick.price for tick in receiver.received], receiver.discards) == ([102], {"irregular": 2})


class DelayedSip(AlpacaHistory):
    """Without a subscription, the consolidated tape's last 15 minutes are refused."""

    def answer(self, path, query, headers):
        assert query["feed"] == "sip"
        if iso_time(query["end"]) > (NOW - 900) * SECOND:
            return web.json_response({"message": "subscription does not permit querying recent SIP data"}, status=403)
        return super().answer(path, {**query, "feed": "iex"}, headers)


async def test_alpacas_delayed_stream_gets_the_consolidated_candles_up_to_its_delay(clock, monkeypatch):
    monkeypatch.setattr("streamer.feeds.history.paging._WARM_SECONDS", 86_400)
    async with venues.Alpaca() as venue, DelayedSip(clock, faulty=False).serving() as rest:
        table = {"type": "alpaca", "symbols": ["A"], "url": f"{venue.url}/v2/delayed_sip", "candles_url": rest.url}
        async with running(bar=MINUTE, **table, **LOGIN) as receiver:
            await receiver.until(lambda: "connected" in receiver.states and receiver.progress[-1] == ("", set(), False))
    assert receiver.past[-1][1] == (NOW - 900) // 60 * MINUTE - 1
