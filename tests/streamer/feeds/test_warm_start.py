import asyncio
import contextlib
import shutil
from pathlib import Path

import msgspec
import pytest
from aiohttp import web

from streamer.common.times import MINUTE, SECOND
from streamer.feeds.base import RunContext
from streamer.feeds.history.cache import CandleCache
from streamer.feeds.history.source import Candle
from streamer.feeds.venues import venue_feed
from streamer.feeds.venues.coinbase import CoinbaseCandles
from streamer.market.observations import Batch, Clock
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.daemon import WatchedSymbols
from streamer.web.watchlist import state_of
from tests.servers import eventually, free_port
from tests.streamer.daemon.harness import as_json, configured
from tests.streamer.feeds import history_servers as servers
from tests.streamer.feeds import venues
from tests.streamer.feeds.history_servers import DAY, NOW
from tests.streamer.feeds.receiver import running

pytestmark = pytest.mark.usefixtures("loopback_only")

VENUES = {
    "coinbase": (venues.Coinbase, servers.CoinbaseHistory, "BTC-USD"),
    "binance": (venues.Binance, servers.BinanceHistory, "BTCUSDT"),
    "kraken": (venues.Kraken, servers.KrakenHistory, "BTC/USD"),
    "alpaca": (venues.Alpaca, servers.AlpacaHistory, "AAPL"),
}
MINUTE_NOW = NOW // 60 * 60


@contextlib.asynccontextmanager
async def stand_ins(clock, kind="coinbase", listed=None, **options):
    """A venue's two servers, and the table of a feed that uses them."""
    socket, history, symbol = VENUES[kind]
    async with socket(listed or [symbol]) as venue, history(clock, listed or [symbol], **options).serving() as past:
        login = {"key": venue.key, "secret": venue.secret} if kind == "alpaca" else {}
        yield venue, past, {"type": kind, "symbols": [symbol], "url": venue.url, "candles_url": past.url, **login}


async def warmed(receiver):
    await receiver.until(lambda: "connected" in receiver.states and receiver.progress[-1] == ("", set(), False))


def thirty_days(past, kind, symbol):
    if kind != "kraken":
        return past.ticks(symbol, MINUTE_NOW - 30 * DAY, MINUTE_NOW)
    ticks, end = [], MINUTE_NOW
    for length in (60, 300, 900, 1800, 3600):
        first = (NOW // length - 719) * length
        ticks, end = past.ticks(symbol, first, end // length * length, length) + ticks, first
    return ticks


@pytest.mark.parametrize("kind", VENUES)
async def test_thirty_days_are_fetched_whole_within_the_limits(kind, clock):
    async with stand_ins(clock, kind) as (_, past, table), running(bar=MINUTE, **table) as receiver:
        await warmed(receiver)
    expected = thirty_days(past, kind, table["symbols"][0])
    assert expected[0].time <= (NOW - 29.9 * DAY) * SECOND
    assert past.violations == 0 and len(past.asked) >= 7
    assert all(batch.history for batch in receiver.batches)
    columns = ("time", "open", "high", "low", "price")
    for name in columns:
        delivered = [value for batch in receiver.batches for value in getattr(batch, name).tolist()]
        assert delivered == [getattr(tick, name) for tick in expected]


@pytest.mark.parametrize(("kind", "bar"), [("coinbase", "1m"), ("kraken", "1m"), ("kraken", "1h")])
async def test_a_warm_start_equals_a_replay_of_its_candles(kind, bar, clock):
    async with stand_ins(clock, kind) as (_, past, table):
        symbol = table["symbols"][0]
        async with configured(feeds=[table], bar=bar, model="ewma") as run:
            await eventually(lambda: not run.daemon.feeds[kind].warming and run.daemon.feeds[kind].is_real_time)
            await run.daemon.queue.caught_up()
    candles = thirty_days(past, kind, symbol)
    if bar == "1h":
        first = (NOW // 60 - 719) * 60
        older = past.ticks(symbol, (NOW // 3600 - 719) * 3600, first // 3600 * 3600, 3600)
        candles = older + past.ticks(symbol, first, MINUTE_NOW)
    replay = Monitor(Settings(bar=bar, model="ewma")).process(Batch.of(candles)).rows
    assert len(run.rows) == len(replay)
    assert as_json(run.rows[-50:]) == as_json([msgspec.structs.replace(row, history=True) for row in replay[-50:]])
    assert run.alerts == []
    true_volatility = 2e-4 * (6 * 1440 * 365) ** 0.5
    assert run.rows[-1].normal == pytest.approx(true_volatility, rel=0.25)


async def test_ticks_flow_while_a_symbol_says_that_it_is_warming_up(clock, monkeypatch):
    allowed, pause = asyncio.Event(), clock.pause

    async def held_up(seconds):
        await pause(seconds)
        if len(past.asked) > 1:
            await allowed.wait()

    async with stand_ins(clock, "kraken") as (venue, past, table):
        monkeypatch.setattr("streamer.net.paced_http.pause", held_up)
        async with configured(feeds=[table], bar="1m", model="ewma") as run:
            for minute in (-3, -2, -1, 0):
                await venue.trade("BTC/USD", (MINUTE_NOW + 60 * minute) * SECOND, 1000.0 + minute)
            await eventually(lambda: run.rows and run.rows[-1].price == 999)
            status = (await run.daemon.runner.snapshot()).standing.status(0)
            assert state_of(status, run.rows[-1]) == "warming up"
            assert run.daemon.feeds["kraken"].progress == "Warming up BTC/USD (1 of 1): 2% fetched."
            allowed.set()
            await eventually(lambda: run.daemon.live.last_seen["BTC/USD"] == MINUTE_NOW * SECOND and run.rows[100:])
            await run.daemon.queue.caught_up()
            status = (await run.daemon.runner.snapshot()).standing.status(0)
    assert not status.awaits_history
    assert status.bars == len(thirty_days(past, "kraken", "BTC/USD")) - 1


async def test_a_second_warm_start_takes_finished_pages_from_the_state_folder(clock, tmp_path):
    async with stand_ins(clock, "binance", faulty=False) as (_, past, table):
        runs = []
        for _ in range(2):
            past.asked.clear()
            async with running(bar=MINUTE, context=RunContext(state_dir=tmp_path), **table) as receiver:
                await warmed(receiver)
            runs.append((len(past.asked), receiver.past))
            min((tmp_path / "candles").iterdir()).write_bytes(b"damaged")
    assert [count for count, _ in runs] == [45, 4]  # the list, both ends and the damaged page
    assert runs[0][1] == runs[1][1]


def test_a_page_in_the_first_format_is_read(tmp_path):
    shutil.copytree(Path(__file__).parent / "candles-v1", tmp_path / "candles")
    assert CandleCache(tmp_path, "source").read("A", 60, 0, 120) == [Candle(60, 2.0, 4.0, 1.0, 3.0)]


@pytest.mark.parametrize("table", [{"bar": SECOND}, {"bar": None}, {"warm_start": False}])
async def test_no_candle_is_asked_for_without_a_use(table, clock):
    async with stand_ins(clock) as (_, past, own), running(**{"bar": MINUTE} | own | table) as receiver:
        await receiver.is_now("connected")
    assert not [path for path in past.asked if "candles" in path]


async def test_with_url_overridden_the_venue_is_not_asked(clock, monkeypatch):
    async with stand_ins(clock) as (_, past, table):
        monkeypatch.setattr(CoinbaseCandles, "address", past.url)
        async with running(bar=MINUTE, **table | {"candles_url": None}) as receiver:
            await receiver.is_now("connected")
    assert past.asked == []


async def test_after_a_history_tape_the_rest_is_history_too(clock):
    seen = {"BTC-USD": (MINUTE_NOW - 120) * SECOND - 1}
    async with stand_ins(clock) as (_, _, table), running(bar=MINUTE, seen=seen, **table) as receiver:
        await warmed(receiver)
    assert [time for _, time, _ in receiver.past] == [(MINUTE_NOW - 60) * SECOND - 1, MINUTE_NOW * SECOND - 1]
    assert receiver.batches[0].history


@pytest.mark.parametrize("answer", [{"status": 429}, {"status": 451}, {"text": "<html>"}, {"text": "[[1]]"}, None])
async def test_a_failure_only_logs(answer, clock, caplog):
    async with venues.Coinbase(["A-B"]) as venue, venues.candle_server(lambda _: web.Response(**answer)) as url:
        table = {"url": venue.url, "candles_url": url if answer else f"http://127.0.0.1:{free_port()}"}
        async with running(type="coinbase", symbols=["A-B"], bar=MINUTE, **table) as receiver:
            await warmed(receiver)
            await venue.trade("A-B", NOW * SECOND, 1.0)
            await receiver.has(1)
    assert receiver.batches == []
    assert "No warm start" in caplog.text


@pytest.mark.parametrize("restart", [False, True])
async def test_an_outage_across_a_crash_gives_one_late_alert_and_unbroken_bars(restart, clock, tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.feeds.history.paging._WARM_SECONDS", 2 * DAY)
    monkeypatch.setattr("streamer.feeds.venues.coinbase.Coinbase.shortest_wait", 0.01)
    prices = servers.minutes(crash_at=MINUTE_NOW + 300)
    async with stand_ins(clock, prices=prices) as (venue, past, table):

        def trades(first, last):
            rows = past.rows(60, MINUTE_NOW + 60 * first, MINUTE_NOW + 60 * last)
            return [("BTC-USD", (t + 10 * n) * SECOND, price) for t, *four in rows for n, price in enumerate(four)]

        async def trade(run, sent):
            await eventually(
                lambda: run.daemon.feeds["coinbase"].is_real_time and not run.daemon.feeds["coinbase"].warming
            )
            for each in sent:
                await venue.trade(*each)
            await eventually(lambda: run.daemon.live.last_seen["BTC-USD"] == sent[-1][1])

        config = {"feeds": [table], "bar": "1m", "model": "ewma", "state_dir": str(tmp_path)}
        async with contextlib.AsyncExitStack() as stack:
            runs = [await stack.enter_async_context(configured(**config))]
            await eventually(lambda: runs[0].daemon.feeds["coinbase"].is_real_time and runs[0].rows[2800:])
            clock.now = NOW + 120
            await trade(runs[0], trades(0, 2)[:-2])  # the outage begins inside a bar
            clock.now = NOW + 720
            for unsent in trades(2, 11)[2:]:
                venue.frame(*unsent)
            if restart:
                await stack.aclose()
                runs.append(await stack.enter_async_context(configured(**config)))
            else:
                await venue.hang_up()
            await eventually(lambda: runs[-1].rows and runs[-1].rows[-1].time >= (MINUTE_NOW + 660) * SECOND)
            clock.now = NOW + 840
            await trade(runs[-1], trades(12, 14))
    unbroken = Monitor(Settings(bar="1m", model="ewma"))
    rows = unbroken.process(Batch.of(past.ticks("BTC-USD", MINUTE_NOW - 2 * DAY, MINUTE_NOW), history=True)).rows
    output = unbroken.process(Batch.of([servers.Tick(*each) for each in trades(0, 14)]))
    bars = [(row.time, row.price, row.log_return) for run in runs for row in run.rows]
    assert bars == [(row.time, row.price, row.log_return) for row in (*rows, *output.rows)]
    (alert,) = [alert for run in runs for alert in run.alerts]
    assert (alert.id, alert.status, alert.late) == (output.alerts[0].id, "firing", True)
    assert alert.message.endswith("This is late: it was found after an outage.")


@pytest.mark.parametrize(
    ("kind", "listed", "rule", "chosen"),
    [
        ("coinbase", {"A-USD": 1, "B-USD": 1, "A-EUR": 1}, "*-usd", ["A-USD", "B-USD"]),
        ("coinbase", {"A-USD": 1, "B-USD": 5, "A-EUR": 9}, "top1", ["B-USD"]),
        ("binance", {"AUSDT": 1, "BUSDT": 5, "CUSDT": 3, "USDCUSDT": 9, "BUSDC": 6}, "top2", ["BUSDT", "CUSDT"]),
        ("kraken", {"BTC/USD": 5, "ETH/USD": 3}, "top1", ["BTC/USD"]),
    ],
)
async def test_rules_choose_from_the_venues_list(kind, listed, rule, chosen, clock):
    async with stand_ins(clock, kind, listed) as (_, _, table), running(**table | {"symbols": [rule]}) as receiver:
        await receiver.is_now("connected")
    assert receiver.notes[""].chosen == chosen


async def test_a_rule_is_renewed_and_a_symbol_that_it_drops_is_forgotten(clock, monkeypatch):
    monkeypatch.setattr(venue_feed, "RENEWAL_SECONDS", 0.05)
    async with (
        stand_ins(clock, listed={"A-USD": 5, "B-USD": 1}, faulty=False) as (venue, past, table),
        configured(feeds=[table | {"symbols": ["top1"], "warm_start": False}], bar="1m") as run,
    ):
        await venue.trade("A-USD", NOW * SECOND, 1.0)
        await eventually(lambda: run.daemon.live.last_seen)
        past.listed["B-USD"] = 9
        await eventually(lambda: venue.heard[-1]["product_ids"] == ["B-USD"])
        assert await run.daemon.runner.symbols() == []


async def test_a_misspelt_symbol_gets_advice(clock):
    async with stand_ins(clock, "binance", ["BTCUSDT", "ETHUSDT"]) as (_, _, table):
        async with running(bar=MINUTE, **table | {"symbols": ["ETHUSDT", "BTC-USTD"]}) as receiver:
            await receiver.is_now("connected")
        assert receiver.refusals == {"BTC-USTD": "binance has no symbol BTC-USTD: did you mean BTCUSDT?"}
        async with running(bar=MINUTE, **table | {"symbols": ["ETHUDST"]}) as receiver:
            await receiver.is_now("failed")
        assert receiver.details[-1].endswith("did you mean ETHUSDT?")


async def test_a_checkpoint_from_the_middle_of_a_warm_start_makes_no_old_storm_news(clock):
    seen = {"BTC-USD": (MINUTE_NOW - 3 * 3600) * SECOND - 1}
    async with stand_ins(clock) as (_, _, table), running(bar=MINUTE, seen=seen, **table) as receiver:
        receiver.notes[""] = WatchedSymbols(["BTC-USD"], warm_at=(MINUTE_NOW - 600) * SECOND)
        await warmed(receiver)
    assert [(len(batch), batch.history, batch.late) for batch in receiver.batches] == [
        (170, True, False),
        (10, False, True),
    ]


async def test_a_single_run_fetches_candles_closes_their_bars_and_opens_no_socket(clock):
    async with stand_ins(clock, "kraken") as (venue, _, table):
        async with running(bar=MINUTE, context=RunContext(once=True), **table) as receiver:
            await receiver.task
        assert venue.attempts == []
    assert (receiver.past[-1][1], receiver.states[-1]) == (MINUTE_NOW * SECOND - 1, "connected")
    assert receiver.clocks == [Clock(MINUTE_NOW * SECOND, ["BTC/USD"])]


async def test_a_groups_members_stay_side_by_side(clock):
    async with stand_ins(clock, "kraken", ["A/USD", "B/USD"]) as (_, _, table):
        table["symbols"] = ["A/USD", "B/USD"]
        seen = dict.fromkeys(table["symbols"], (MINUTE_NOW - 120) * SECOND - 1)
        async with running(bar=MINUTE, seen=seen, context=RunContext(together=True), **table) as receiver:
            await warmed(receiver)
    assert [symbol for symbol, *_ in receiver.past] == ["A/USD", "B/USD"] * 2


async def test_the_warm_start_waits_until_the_venue_can_be_reached(clock, monkeypatch):
    monkeypatch.setattr("streamer.feeds.venues.kraken.Kraken.shortest_wait", 0.01)
    async with stand_ins(clock, "kraken") as (venue, past, table):
        venue.status = 503
        async with running(bar=MINUTE, **table) as receiver:
            await receiver.is_now("disconnected", times=3)
            assert past.asked == ["/0/public/AssetPairs"]
            venue.status = None
            await warmed(receiver)
    assert len(receiver.past) > 2000
