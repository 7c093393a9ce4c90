import time

import pytest
from aiohttp import web

from streamer.common.times import SECOND
from streamer.feeds.venues.coinbase import Coinbase
from tests.servers import free_port
from tests.streamer.feeds import venues
from tests.streamer.feeds.receiver import running

MINUTE = 60 * SECOND
START = 1_700_000_040
FINISHED = [(START + 60 * n, 10.0 + n, 13.0 + n, 9.0 + n, 11.0 + n) for n in range(3)]
UNFINISHED = (int(time.time()) + 3600, 1.0, 1.0, 1.0, 1.0)


async def warm_up(respond, kind="coinbase", make=venues.Coinbase, symbols=("A-B",), bar=MINUTE, **table):
    asked = []

    def noting(request):
        asked.append(request.path_qs)
        return respond(request)

    async with (
        make(symbols) as venue,
        venues.candle_server(noting) as url,
        running(type=kind, symbols=symbols, url=venue.url, bar=bar, **{"candles_url": url} | table) as receiver,
    ):
        await receiver.is_now("connected")
    return receiver, asked


def candles(_):
    return venues.Coinbase.candles([*FINISHED, UNFINISHED])


@pytest.mark.parametrize(
    ("kind", "make", "symbol", "request_line"),
    [
        ("coinbase", venues.Coinbase, "BTC-USD", "/products/BTC-USD/candles?granularity=60"),
        ("kraken", venues.Kraken, "BTC/USD", "/0/public/OHLC?pair=BTC/USD&interval=1"),
        ("binance", venues.Binance, "BTCUSDT", "/api/v3/klines?symbol=BTCUSDT&interval=1m&limit=1000"),
    ],
)
async def test_finished_candles_become_history(kind, make, symbol, request_line):
    receiver, asked = await warm_up(lambda _: make.candles([*FINISHED, UNFINISHED]), kind, make, [symbol])
    assert asked == [request_line]
    assert receiver.past == [(symbol, (start + 60) * SECOND - 1, close) for start, *_, close in FINISHED]
    (batch,) = receiver.batches
    assert batch.history
    assert (batch.open[0], batch.high[0], batch.low[0]) == (10.0, 13.0, 9.0)


@pytest.mark.parametrize(("minutes", "granularity"), [(2, 60), (30, 900), (240, 3600), (1440, 86_400)])
async def test_the_longest_candle_that_divides_the_bar_is_asked_for(minutes, granularity):
    _, asked = await warm_up(candles, bar=minutes * MINUTE)
    assert asked == [f"/products/A-B/candles?granularity={granularity}"]


@pytest.mark.parametrize("table", [{"bar": SECOND}, {"bar": None}, {"warm_start": False}])
async def test_nothing_is_asked_for_without_a_use(table):
    assert (await warm_up(candles, **table))[1] == []


async def test_with_url_overridden_the_venue_is_not_asked(monkeypatch):
    asked = []
    async with venues.candle_server(lambda request: asked.append(request) or []) as url:
        monkeypatch.setattr(Coinbase, "candles_address", url)
        await warm_up(candles, candles_url=None)
        assert not asked
        async with venues.Coinbase(["A-B"]) as venue:
            monkeypatch.setattr(Coinbase, "address", venue.url)
            async with running(type="coinbase", symbols=["A-B"], bar=MINUTE) as receiver:
                await receiver.is_now("connected")
        assert asked


async def test_candles_that_a_checkpoint_covers_are_left_out():
    receiver, _ = await warm_up(candles, seen={"A-B": (START + 120) * SECOND - 1})
    assert [price for *_, price in receiver.past] == [13.0]


async def test_one_unknown_symbol_does_not_cost_the_others_their_history(caplog):
    def respond(request):
        return web.json_response({"message": "NotFound"}, status=404) if "A-B" in request.path else candles(request)

    receiver, _ = await warm_up(respond, symbols=["A-B", "C-D"])
    assert {symbol for symbol, *_ in receiver.past} == {"C-D"}
    assert "No warm start for A-B" in caplog.text


@pytest.mark.parametrize(
    "answer",
    [{"status": 429}, {"status": 451}, {"text": "<html>"}, {"text": "[[1]]"}, {"text": "[" + " " * 2**21 + "]"}, None],
)
async def test_a_failure_only_logs(answer, caplog):
    table = {} if answer else {"candles_url": f"http://127.0.0.1:{free_port()}"}
    receiver, _ = await warm_up(lambda _: web.Response(**answer), **table)
    assert (receiver.batches, receiver.states) == ([], ["connecting", "connected"])
    assert "No warm start" in caplog.text
