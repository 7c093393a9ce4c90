"""The daemon at work: its clock, its warm start, overload, reloads and faults in its parts."""

import asyncio
import threading
import time

import aiohttp
import msgspec
import pytest

from streamer.common.errors import InputError
from streamer.common.times import DAY, SECOND
from streamer.config.file import Config
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs import feed_alerts
from streamer.daemon.inputs.input_queue import FeedTicks
from streamer.daemon.running import live_monitor, monitor_runner
from streamer.daemon.setup import ConfiguredFeed, DaemonSetup
from streamer.market.observations import Tick
from streamer.net.backoff import Backoff
from streamer.serve.http import serving
from streamer.web.watchlist import Watchlist
from tests.servers import eventually
from tests.streamer.daemon.harness import ECB, Hook, as_json, as_message, by_symbol, closes, running, setup, unbroken
from tests.streamer.feeds import venues

BEFORE, AFTER = closes("2013", "2015-01-17"), closes("2015-01-17", "2017")


async def test_a_quiet_live_symbol_has_its_bar_closed_and_one_with_old_timestamps_does_not():
    async with running(bar="1s") as run:
        now = time.time_ns()
        ages = {"live": 0, "old": DAY}
        await run.pour([Tick(s, now - age - n * SECOND, 100 + n) for n in (1, 0) for s, age in ages.items()], False)
        await eventually(lambda: run.rows)
        await run.daemon.queue.caught_up()
    assert [(row.symbol, row.price) for row in run.rows] == [("live", 100)]


async def test_history_warms_the_listed_symbols_without_an_alert_and_is_not_learned_twice(tmp_path):
    tape = tmp_path / "past.csv"
    tape.write_text(
        "time,symbol,price\n" + "".join("{time},{symbol},{price}\n".format(**as_message(t)) for t in BEFORE)
    )
    for _ in range(2):
        async with running(listed=("CHF",), history=[str(tape)], state_dir=str(tmp_path)) as run:
            metrics = await run.metrics()
        assert run.alerts == [] and metrics["symbols",] == 1
        assert metrics["bars_total", "CHF"] == len(BEFORE) // 3 - 1
        assert metrics["annualised_volatility", "CHF"] > 0.2
    assert metrics["ticks_total",] == 0


async def test_history_that_no_feed_lists_is_pointed_out(caplog):
    async with running(listed=("BTC-USD",), history=[str(ECB)]):
        assert "is not used" in caplog.text


async def test_while_the_monitor_is_held_up_a_burst_is_merged_and_metrics_still_answer(monkeypatch):
    monkeypatch.setattr(monitor_runner, "_SNAPSHOT_PATIENCE", 0.05)
    prices = [tick.price for tick in closes(symbols=("USD",))]
    ticks = [Tick("A", 10**18 + n * SECOND // 10, prices[n // 50]) for n in range(50_000)]
    async with running(bar="1m") as calm:
        await calm.pour(ticks, False)
    async with running(bar="1m", queue_size=1000) as run:
        run.daemon.runner.thread.run((compiled := threading.Event()).wait)
        run.daemon.feeds["tap"].ticks(ticks)
        assert 0 < (await run.metrics())["queue_depth",] <= 1000
        compiled.set()
        await run.daemon.queue.caught_up()
        monkeypatch.undo()
        metrics = await run.metrics()
    assert metrics["ticks_total",] + metrics["queue_merged_ticks_total", "tap"] == len(ticks)
    assert [(row.time, row.price) for row in run.rows] == [(row.time, row.price) for row in calm.rows] != []


async def test_ticks_that_a_full_queue_drops_raise_one_alert_that_ends(monkeypatch):
    async with running(queue_size=100) as run:
        for year in "2013", "2014":
            await run.pour(closes(year, str(int(year) + 1)))
        [alert] = await eventually(lambda: [alert for alert in run.alerts if alert.symbol == "tap"])
        assert "Ticks of tap are being dropped" in alert.message and "queue_size" in alert.message
        monkeypatch.setattr(feed_alerts, "GAP_SETTLING", 0.0)
        await eventually(lambda: alert.id not in run.daemon.outbox.open)
    assert [each.status for each in run.alerts if each.symbol == "tap"] == ["firing", "resolved"]


async def test_a_scrape_counts_no_tick_whose_bar_it_does_not_show(monkeypatch):
    days, status = closes(symbols=("USD",)), live_monitor.LiveMonitor.statuses

    def status_and_then_a_tick(self, *arguments):
        taken = status(self, *arguments)
        self.step([FeedTicks("tap", [days[3]], dated=True, arrived=0)])
        return taken

    async with running() as run:
        await run.pour(days[:3])
        monkeypatch.setattr(live_monitor.LiveMonitor, "statuses", status_and_then_a_tick)
        metrics = await run.metrics()
    assert (metrics["ticks_total",], metrics["bars_total", "USD"]) == (3, 2)


async def test_a_reload_retires_a_symbol_and_a_later_one_brings_it_back(tmp_path):
    every, state = ("CHF", "GBP", "USD"), str(tmp_path)
    async with running(listed=every, state_dir=state) as run:
        await run.pour(BEFORE)
        await run.daemon.reload(setup(("GBP", "USD"), state_dir=state))
        assert not any("CHF" in series for series in await run.metrics())
        assert (run.alerts[-1].symbol, run.alerts[-1].status) == ("CHF", "resolved")
        await run.daemon.reload(setup(every, state_dir=state))
        await run.pour(AFTER)
    assert by_symbol(run.rows) == by_symbol(unbroken(BEFORE + AFTER).rows)


async def test_a_reload_restarts_only_the_symbol_whose_model_changed():
    async with running() as run:
        await run.pour(BEFORE)
        await run.daemon.reload(setup(symbols={"USD": {"model": "ewma"}}))
        run.rows.clear()
        await run.pour(AFTER)
    going_on = [row for row in unbroken(BEFORE + AFTER).rows if row.symbol != "USD" and row.time >= AFTER[0].time]
    afresh = [row for row in unbroken(AFTER, model="ewma").rows if row.symbol == "USD"]
    assert by_symbol(run.rows) == by_symbol(going_on + afresh)


async def test_a_group_does_not_wait_for_ever_for_a_member(monkeypatch):
    monkeypatch.setattr(live_monitor, "_GROUP_PATIENCE", 0)
    ticks = closes("2013", "2015-01-16")
    async with running(groups={"euro": {}}) as run:
        await run.pour([tick for tick in ticks if (tick.symbol, tick.time) != ("GBP", ticks[-1].time)])
        await eventually(lambda: run.alerts[-1].time == "2015-01-15")
        assert (await run.metrics())["group_members", "euro"] == 2


class Broken:
    async def run(self, receiver):
        raise RuntimeError("a bug")


class Refused:
    async def run(self, receiver):
        receiver.health("failed", "The login was refused.")


async def test_no_broken_feed_sink_subscriber_or_batch_stops_the_rest():
    async with Hook() as well, Hook(lambda body: 500) as ill:
        sinks = [{"type": "webhook", "url": hook.url} for hook in (ill, well)]
        async with running(
            sources=[ConfiguredFeed("broken", Broken()), ConfiguredFeed("refused", Refused())], sinks=sinks
        ) as run:
            with run.daemon.bus.subscription(lambda output: 1 / 0):
                await run.pour([Tick("A", 2**70, 1.0)])
                await run.pour(BEFORE)
            assert (await run.metrics())["ticks_dropped_total", "error"] == 1
    assert (well.taken[0]["kind"], well.taken[0]["symbol"]) == ("feed", "refused")
    assert [alert for alert in well.taken if alert["kind"] != "feed"] == as_json(unbroken(BEFORE).alerts)


async def test_when_every_feed_has_failed_the_daemon_ends_with_the_reason():
    with (
        Daemon(DaemonSetup(Config(), [ConfiguredFeed("refused", Refused())])) as daemon,
        pytest.raises(InputError, match="login"),
    ):
        await daemon.run()


async def test_trades_from_a_venue_come_through_a_dropped_connection():
    async with venues.Coinbase(["BTC-USD"]) as venue:
        feeds = [{"type": "coinbase", "symbols": ["BTC-USD"], "url": venue.url}]
        [source] = DaemonSetup(msgspec.convert({"bar": "1m", "feeds": feeds}, Config)).sources
        source.feed.backoff = Backoff(0.01, 0.02)
        async with running(sources=[source], bar="1m") as run:
            for minute in range(6):
                await venue.subscribed()
                await venue.trade("BTC-USD", 10**18 + minute * 60 * SECOND, 100.0 + minute)
                await eventually(lambda: run.daemon.feeds[source.name].tick_count > minute)  # noqa: B023
                if minute == 2:
                    await venue.hang_up()
            await run.daemon.queue.caught_up()
            assert (await run.metrics())["feed_disconnects_total", source.name] == 1
    assert [row.price for row in run.rows] == [101, 102, 103, 104] and run.alerts == []


async def test_a_symbol_stays_text_in_a_label():
    symbol = 'a"b\\c\n{é} # 1'
    async with running() as run:
        await run.pour([Tick(symbol, tick.time, tick.price) for tick in closes(symbols=("USD",))])
        assert (await run.metrics())["annualised_volatility", symbol] == run.rows[-1].volatility


async def test_the_token_guards_all_but_the_probes(monkeypatch):
    monkeypatch.setenv("TOKEN", "sésame")
    with Daemon(setup(http={"listen": "0", "token": "${TOKEN}"})) as daemon:
        async with serving(daemon, Watchlist(daemon)) as url, aiohttp.ClientSession(url) as session:

            async def status(path, authorization=""):
                async with session.get(path, headers={"Authorization": authorization}) as response:
                    return response.status

            assert url.startswith("http://127.0.0.1:")
            assert [await status("/healthz"), await status("/readyz")] == [200, 503]
            task = asyncio.create_task(daemon.run())
            await eventually(lambda: daemon.why_not_ready() is None)
            assert await status("/readyz") == 200
            for wrong in ("", "Bearer sesame", "Bearer ${TOKEN}", "Basic é", "Basic c8Opc2FtZQ=="):
                assert await status("/metrics", wrong) == 401
            for right in ("Bearer sésame", "Basic dTpzw6lzYW1l"):
                assert await status("/metrics", right) == 200
            daemon.stop()
            await task


async def test_a_reload_that_changes_the_model_warms_up_again_on_the_followed_file(tmp_path):
    def write(last):
        rows = ("{time},{symbol},{price}\n".format(**as_message(tick)) for tick in closes("2013", last))
        path.write_text("time,symbol,price\n" + "".join(rows))

    def following(model):
        return DaemonSetup(msgspec.convert({"model": model, "feeds": [feed]}, Config))

    feed, alerts = {"type": "file", "path": str(path := tmp_path / "closes.csv"), "poll": 0.05}, []
    write("2015-01-14")
    with Daemon(following("auto")) as daemon, daemon.bus.subscription(lambda output: alerts.extend(output.alerts)):
        task = asyncio.create_task(daemon.run())
        try:
            await eventually(lambda: daemon.why_not_ready() is None)
            await daemon.reload(following("ewma"))
            await eventually(lambda: daemon.why_not_ready() is None)
            write("2015-01-16")
            await eventually(lambda: ("CHF", "2015-01-15", "firing") in [(a.symbol, a.time, a.status) for a in alerts])
        finally:
            daemon.stop()
            await task
