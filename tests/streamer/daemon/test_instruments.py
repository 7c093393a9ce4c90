"""Dividends, rolls, wrong clocks and misspelt symbols, through a daemon."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from streamer.common.times import HOUR, MINUTE, SECOND
from streamer.config.resolving import resolve_config
from streamer.daemon.setup import ConfiguredFeed, DaemonSetup
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import Tick
from tests.servers import eventually
from tests.streamer.daemon.harness import Tap, _running, configured, running
from tests.streamer.markets import MONDAY, column, every, run, walk, weekdays

CASES = Path(__file__).parents[1] / "market" / "cases"


def ticks_of(times, prices):
    return [Tick("AAA", time, price) for time, price in zip(times.tolist(), prices.tolist(), strict=True)]


def with_files(listed=(), **config):
    return _running(DaemonSetup(resolve_config(**config), [ConfiguredFeed("tap", Tap(), listed)]))


@pytest.mark.parametrize("name", ["special_dividend", "roll_gaps"])
def test_a_followed_file_gives_its_twins_value_at_risk(name, tmp_path):
    lines = (CASES / f"{name}.csv").read_text().splitlines(keepends=True)
    (path := tmp_path / "X.csv").write_text("".join(lines[:300]))
    clean, _ = run(*Tapes([CASES / f"{name}.clean.csv"], TapeOptions()))

    async def follow():
        async with configured(feeds=[{"type": "file", "path": str(path), "poll": 0.05}]) as live:
            await eventually(lambda: live.daemon.live.last_seen)
            (draft := tmp_path / "draft").write_text("".join(lines))
            draft.replace(path)
            await eventually(lambda: live.rows and live.rows[-1].time == clean.rows[-1].time)
            return live

    live = asyncio.run(follow())
    np.testing.assert_allclose(column(live, "value_at_risk")[-200:], column(clean, "value_at_risk")[-200:], rtol=0.01)
    assert [alert.time for alert in live.alerts if alert.kind != "feed"] == [alert.time for alert in clean.alerts]


def test_the_file_of_actions_is_read_again_when_it_changes(tmp_path):
    (path := tmp_path / "actions.csv").write_text("date,symbol,action,size\n")
    prices = walk(400)
    prices[300:] /= 2
    ticks = ticks_of(weekdays(400), prices)

    async def watch():
        async with with_files(actions=str(path)) as live:
            await live.pour(ticks[:300])
            path.write_text("2016-02-29,AAA,merger,2\n")
            await eventually(lambda: live.alerts and "line 1 names no split" in live.alerts[-1].message)
            path.write_text("2016-02-29,AAA,split,2\n")
            await eventually(lambda: live.alerts[-1].status == "resolved")
            await live.pour(ticks[300:])
            return live

    assert column(asyncio.run(watch()), "log_return") == pytest.approx(np.diff(np.log(walk(400))))


def test_a_symbol_whose_clock_is_set_back_is_told_of_and_is_stale():
    ticks = ticks_of(every(MINUTE, 600), walk(600, 0.001))
    now = MONDAY + 11 * HOUR

    async def watch():
        async with running() as live:
            await live.pour(ticks, dated=False)
            for minute in range(3):
                await live.pour(ticks_of(every(SECOND, 20, now - 5 * HOUR + minute * MINUTE), walk(20)), dated=False)
                await live.daemon.desk.find_lost_prices(now + minute * MINUTE)
            return live.alerts, await live.metrics()

    alerts, metrics = asyncio.run(watch())
    assert [alert.kind for alert in alerts if "older than its latest" in alert.message] == ["data"]
    assert metrics["symbol_stale", "AAA"] == 1


@pytest.mark.parametrize(("listed", "others"), [(("AAA",), 1), ((), 0)])
def test_a_misspelt_symbol_in_a_schedule_is_told_once(tmp_path, caplog, listed, others):
    (path := tmp_path / "news.csv").write_text("time,symbols,name\n2030-01-02 12:00,aaa ZZZ,Results\n")

    async def watch():
        async with with_files(listed, schedule=str(path)) as live:
            await live.pour(ticks_of(weekdays(5), walk(5)))
            for _ in range(2):
                await live.daemon.desk.warn_of_misspelt_symbols()

    asyncio.run(watch())
    assert caplog.text.count("The schedule of aaa was not applied: no such symbol was read. Did you mean 'AAA'?") == 1
    assert caplog.text.count("ZZZ") == others
