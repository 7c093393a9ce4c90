"""`volmon doctor`, against loopback stand-ins."""

import asyncio
import json
import re
import time

import pytest

from streamer.cli.app import main
from streamer.common.times import DAY, MINUTE, SECOND
from streamer.daemon.setup import DaemonSetup
from streamer.serve.doctor import machine
from tests.servers import eventually, free_port
from tests.streamer.daemon.harness import ECB, setup
from tests.streamer.feeds import venues

pytestmark = pytest.mark.usefixtures("loopback_only")


@pytest.fixture
def doctor(tmp_path, capsys):
    async def run(feeds, settings="", wait=60):
        tables = ("[[feeds]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in feed.items()) for feed in feeds)
        (path := tmp_path / "volmon.toml").write_text(settings + "".join(tables))
        status = await asyncio.to_thread(main, ["doctor", "--config", str(path), "--wait", str(wait)])
        printed = capsys.readouterr()
        rows = [re.split(r"\s{2,}", line) for line in printed.out.splitlines()[3:]]
        return status, {subject: (verdict, detail) for verdict, subject, detail in reversed(rows)}, "".join(printed)

    return run


@pytest.mark.parametrize(("candle_high", "verdict"), [(103.0, "ok"), (104.0, "warning")])
async def test_a_venues_candle_is_compared_with_its_trades(doctor, tmp_path, candle_high, verdict):
    minute = time.time_ns() // MINUTE * MINUTE - MINUTE
    candles = venues.Coinbase.candles([(minute // SECOND, 101.0, candle_high, 99.0, 102.0)])
    async with venues.Coinbase(["BTC-USD"]) as venue, venues.candle_server(lambda _: candles) as candles_url:
        feed = {"type": "coinbase", "symbols": ["BTC-USD"], "url": venue.url, "candles_url": candles_url}
        examining = asyncio.create_task(doctor([feed], 'state_dir = "state"\ncalendar = "XNYS"\n'))
        await eventually(lambda: venue.clients or examining.done())
        for second, price in (-1, 50.0), (0, 101.0), (10, 103.0), (20, 99.0), (59, 102.0):
            await venue.trade("BTC-USD", minute + second * SECOND, price)
        await venue.trade("BTC-USD", max(time.time_ns(), minute + MINUTE), 200.0)
        status, checks, _ = await examining
    assert status == 0 and checks["coinbase"][1].startswith("Read 6 prices of 1 symbol")
    assert checks["coinbase candles"][0] == verdict and "bar built from 4 trades" in checks["coinbase candles"][1]
    assert [checks[subject][0] for subject in ("calendar XNYS", "compile cache")] == ["ok", "ok"]
    assert "coinbase" in checks["clock"][1] and "can be written" in checks["state folder"][1]
    assert not (tmp_path / "state").exists()


async def test_each_failure_is_named_and_no_secret_is_shown(doctor, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2-hunter2")
    async with venues.Alpaca() as alpaca, venues.Server() as garbled:
        feeds = [
            {
                "type": "alpaca",
                "symbols": ["AAPL"],
                "url": alpaca.url,
                "key": "${KEY}",
                "secret": "written-in-the-file",
            },
            {"type": "websocket", "url": garbled.url + "/?token=${KEY}"},
            {"type": "mqtt", "url": f"mqtt://user:written-in-the-file@127.0.0.1:{(port := free_port())}"},
            {"type": "file", "path": str(ECB), "symbols": ["CHF"], "poll": 0.01},
        ]
        examining = asyncio.create_task(doctor(feeds, wait=3))
        await eventually(lambda: garbled.clients or examining.done())
        await garbled.send("hunter2-hunter2 is not JSON")
        status, checks, everything = await examining
    assert status == 1 and "hunter2" not in everything and "written-in" not in everything
    assert checks["alpaca"][0] == "FAILED" and "check the key" in checks["alpaca"][1]
    assert checks[garbled.url] == ("FAILED", "It connects, but no price could be read from its messages.")
    assert checks[f"mqtt://127.0.0.1:{port}/ticks/#"][0] == "FAILED"
    assert [verdict for subject, (verdict, _) in checks.items() if subject.startswith("file:")] == ["ok"]


@pytest.mark.parametrize(("lag", "words"), [(-90, "90 s behind"), (90, "90 s ahead"), (0.05, "within 0.05 s")])
def test_the_clock_is_judged_by_the_feed_that_agrees_best(lag, words):
    assert words in machine.check_clock({"near": int(lag * SECOND), "delayed": 900 * SECOND}).detail


def test_a_calendar_that_ends_and_a_cache_that_cannot_be_kept_are_pointed_out(monkeypatch):
    ends = [("OLD", time.time_ns() - DAY), ("SOON", time.time_ns() + 30 * DAY)]
    monkeypatch.setattr(DaemonSetup, "calendar_ends", lambda _: ends)
    monkeypatch.setattr(machine, "can_be_cached", lambda _: False)
    assert [check.verdict for check in machine.check_calendars(setup())] == ["FAILED", "warning"]
    assert "NUMBA_CACHE_DIR" in machine.check_compile_cache().detail
