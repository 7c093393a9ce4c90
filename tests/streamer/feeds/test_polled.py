"""Daily closes from loopback stand-ins, `volmon run --once`, and `volmon fetch`."""

import asyncio
import json
import time

import pytest
import yfinance
from aiohttp import web

import volmon
from streamer.cli.app import main
from streamer.common.times import DAY, SECOND, format_time
from streamer.feeds.base import RunContext
from streamer.feeds.polled import yahoo
from streamer.files.tapes.reading import load_closes
from tests.streamer.daemon.harness import ForkedCommand, as_json, closes, lines_of, unbroken
from tests.streamer.feeds import history_servers, venues
from tests.streamer.feeds.receiver import running

pytestmark = pytest.mark.usefixtures("loopback_only", "clock")

ONCE = RunContext(once=True)
FRANC = closes("2013", "2015-06", ("CHF",))
OPEN, CLOSE = 14 * 3600 + 1800, 21 * 3600  # of New York's winter sessions


def dated(ticks):
    return [(tick.symbol, tick.time, tick.price) for tick in ticks]


def ecb(ticks):
    def respond(request):
        currency = request.path.split(".")[1]
        assert request.path == f"/service/data/EXR/D.{currency}.EUR.SP00.A" and request.query["format"] == "csvdata"
        start = f"EXR.D.{currency}.EUR.SP00.A,D,{currency},EUR,SP00,A"
        rows = "".join(f"{start},{format_time(t.time, True)},{t.price}\r\n" for t in ticks if t.symbol == currency)
        header = "KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE\r\n"
        return web.Response(text=header + rows) if rows else web.Response(status=404, text="No results found.")

    return respond


async def read_once(respond, path="", **table):
    async with venues.candle_server(respond) as url, running(context=ONCE, url=url + path, **table) as receiver:
        await receiver.task
    return receiver


async def command(*words):
    return await asyncio.to_thread(main, list(map(str, words)))


async def test_the_ecb_gives_what_it_has_and_names_the_rest():
    receiver = await read_once(ecb(FRANC), type="ecb", symbols=["chf", "XXX"])
    assert (receiver.past, list(receiver.refusals), receiver.states[-1]) == (dated(FRANC), ["XXX"], "connected")


async def test_freds_holidays_are_no_prices_and_no_faults():
    def respond(request):
        assert (request.path, request.query["id"]) == ("/graph/fredgraph.csv", "DCOILWTICO")
        return web.Response(
            text="observation_date,DCOILWTICO\n1970-01-02,70.5\n1970-01-05,\n1970-01-06,.\n1970-01-07,71\n"
        )

    receiver = await read_once(respond, type="fred", symbols=["DCOILWTICO"])
    assert (receiver.past, receiver.discards) == ([("DCOILWTICO", DAY, 70.5), ("DCOILWTICO", 6 * DAY, 71)], {})


ROWS = [(format_time(tick.time, True), tick.price) for tick in FRANC[:30]]


@pytest.mark.parametrize(
    "body",
    [
        "date,close\n" + "".join(f"{day},{price}\n" for day, price in ROWS),
        "".join(json.dumps({"date": day, "close": price}) + "\n" for day, price in ROWS),
        json.dumps({"meta": {"tags": []}, "values": [{"date": day, "close": str(price)} for day, price in ROWS[::-1]]}),
        json.dumps({"base": "EUR", "rates": {day: {"CHF": price} for day, price in ROWS}}),
        json.dumps(ROWS),
    ],
    ids=["csv", "lines", "list", "by date", "arrays"],
)
async def test_any_address(body):
    receiver = await read_once(lambda _: web.Response(text=body), "/v1/CHF?key=1", type="url")
    assert receiver.past == dated(FRANC[:30])


@pytest.mark.parametrize(
    "answer", [{"status": 500}, {"text": "<html>Busy</html>"}, {"text": '{"error": "the-secret is no key"}'}, {}]
)
async def test_a_bad_answer_is_explained_without_the_key(answer, monkeypatch):
    monkeypatch.setenv("KEY", "the-secret")
    receiver = await read_once(lambda _: web.Response(**answer), "/prices?key=${KEY}", type="url")
    assert (receiver.states[-1], receiver.past) == ("failed", [])
    assert "127.0.0.1" in receiver.details[-1] and "the-secret" not in receiver.details[-1]


class Yahoo:
    def __init__(self, ticks):
        self.ticks, self.adjustment, self.status = ticks, 1.0, 200

    def __call__(self, request):
        if request.path.endswith("/getcrumb"):
            return web.Response(text="crumb")
        if self.status != 200:
            return web.Response(status=self.status, text="Too Many Requests")
        if (symbol := request.path.removeprefix("/v8/finance/chart/")) != "AAPL":
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return web.json_response({"chart": {"result": None, "error": error}}, status=404)
        days, prices = [tick.time // SECOND for tick in self.ticks], [tick.price for tick in self.ticks]
        period = {"timezone": "EST", "gmtoffset": -18000, "start": days[-1] + OPEN, "end": days[-1] + CLOSE}
        meta = {
            "symbol": symbol,
            "currency": "USD",
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": "America/New_York",
            "regularMarketTime": days[-1] + OPEN,
            "priceHint": 2,
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period),
            "validRanges": ["1d", "5d", "max"],
        }
        quote = dict.fromkeys(("open", "high", "low", "close"), prices) | {"volume": [1] * len(days)}
        indicators = {"quote": [quote], "adjclose": [{"adjclose": [price * self.adjustment for price in prices]}]}
        result = {"meta": meta, "timestamp": [day + OPEN for day in days], "indicators": indicators}
        return {"chart": {"result": [result], "error": None}}


@pytest.fixture
def recent(tmp_path_factory):
    """Some of the franc's closes, moved by whole weeks to within the last year."""
    yfinance.set_tz_cache_location(str(tmp_path_factory.getbasetemp() / "yfinance"))
    shift = (time.time_ns() - FRANC[300].time) // (7 * DAY) * 7 * DAY - 7 * DAY
    return [history_servers.Tick("AAPL", tick.time + shift, tick.price) for tick in FRANC[:300]]


async def test_yahoos_unfinished_day_waits_and_its_adjustments_rewrite_the_past(recent, monkeypatch):
    server, now = Yahoo(recent), recent[-1].time / SECOND + CLOSE - 60
    monkeypatch.setattr(yahoo, "time", lambda: now)
    table = {"type": "yahoo", "symbols": ["AAPL", "APPL"], "poll": 0.01}
    async with venues.candle_server(server) as url, running(url=url, **table) as receiver:
        await receiver.is_now("connected")
        assert (receiver.past, receiver.received, list(receiver.refusals)) == (dated(recent[:-1]), [], ["APPL"])
        server.status = 429
        await receiver.is_now("disconnected")
        assert "429" in receiver.details[-1], receiver.details
        server.status, server.adjustment, now = 200, 0.5, now + 3600
        await receiver.has(1)
    rewritten = receiver.batches[-1]
    assert (rewritten.rewrites, rewritten.price.tolist()) == ("all", [tick.price / 2 for tick in recent[:-1]])
    assert receiver.trades == [("AAPL", recent[-1].time, recent[-1].price / 2)]


async def test_the_noise_in_yahoos_adjusted_closes_rewrites_nothing_and_a_small_dividend_does(recent):
    server = Yahoo(recent)
    async with (
        venues.candle_server(server) as url,
        running(url=url, type="yahoo", symbols=["AAPL"], poll=0.01) as receiver,
    ):
        for server.adjustment in 1.0, 1 + 1e-5, 1 - 2e-5:
            await receiver.is_now("connected", receiver.states.count("connected") + 2)
        assert not any(batch.rewrites for batch in receiver.batches)
        server.adjustment = 0.999
        await receiver.until(lambda: receiver.batches[-1].rewrites == "all")


async def test_twenty_single_runs_give_the_alerts_of_one_replay(tmp_path):
    """On the tenth day, with an alert open, the source halves all its prices."""
    first = next(place for place, tick in enumerate(FRANC) if format_time(tick.time, True) == "2014-09-04")
    published, dollar = [], closes("2013", "2015-06", ("USD",))
    async with venues.candle_server(ecb(published)) as url:
        config = f"""
            model = "ewma"
            state_dir = "state"
            feeds = [{{type = "ecb", symbols = ["USD"], url = "{url}"}}]
            sinks = [{{type = "file", path = "alerts.jsonl"}}]
        """
        for day in range(20):
            scale = 0.5 if day >= 9 else 1.0
            published[:] = [history_servers.Tick(t.symbol, t.time, t.price * scale) for t in dollar[: first + day]]
            with ForkedCommand(tmp_path, config, "--once") as run:
                await asyncio.to_thread(run.process.wait)
                assert run.process.poll() == 0, run.log.read_text()
    keys = ("id", "status", "severity", "time")
    replay = [a for a in as_json(unbroken(published, model="ewma").alerts) if a["time"] >= "2014-09-04"]
    assert [alert["status"] for alert in replay] == ["firing", "resolved"]
    told = lines_of(tmp_path / "alerts.jsonl")
    assert [[alert[key] for key in keys] for alert in told] == [[alert[key] for key in keys] for alert in replay]
    assert [alert["volatility"] for alert in told] == pytest.approx([alert["volatility"] for alert in replay])


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["run", "file:x.csv", "--once", "--check"], "--state-dir"),
        (["run", "mqtt://127.0.0.1/a", "--once", "--state-dir", "s", "--check"], "no past"),
        (["run", "ccxt:okx", "--check"], "ccxt:okx:BTC/USDT"),
        (["fetch", "file:x.csv"], "no history"),
        (["replay", "x.csv", "--days", "5"], "for a feed"),
    ],
)
def test_mistakes(words, advice, capsys):
    assert main(words) == 2
    assert advice in capsys.readouterr().err


async def test_a_fetched_tape_replays_like_the_feeds_name(tmp_path, clock, monkeypatch):
    monkeypatch.setattr("streamer.feeds.fetching.time_ns", lambda: clock.now * SECOND)
    async with history_servers.CoinbaseHistory(clock, ["BTC-USD"]).serving() as past:
        config, tape, end = tmp_path / "volmon.toml", tmp_path / "btc.csv", clock.now // 60 * 60
        config.write_text(
            f'model = "ewma"\nfeeds = [{{type = "coinbase", symbols = ["X"], candles_url = "{past.url}"}}]'
        )
        named = ["coinbase:BTC-USD", "--days", 1, "--config", config]
        assert await command("fetch", *named, "--out", tape) == 0
        assert await command("backtest", *named, "--out", tmp_path / "named") == 0

        async def in_a_notebook():
            """A notebook's cell runs inside an event loop."""
            return volmon.replay("coinbase:BTC-USD", days=1, config=config)

        result = await asyncio.to_thread(asyncio.run, in_a_notebook())
    assert await command("replay", tape, "--config", config, "--out", tmp_path / "file") == 0
    fetched, expected = load_closes([tape])["BTC-USD"], past.ticks("BTC-USD", end - 86_400, end)
    assert list(zip(fetched.time, fetched.price, strict=True)) == [(tick.time, tick.price) for tick in expected]
    assert len({(tmp_path / name / "estimates.csv").read_text() for name in ("named", "file")}) == 1
    assert result.estimates["price"].tolist() == fetched.price[1:].tolist()
