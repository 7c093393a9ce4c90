"""The history, outcomes, damage, changes of settings and stopped symbols."""

import contextlib
import itertools
import json
import math
import re
import time

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.cli.app import main
from streamer.common.times import DAY, HOUR, MINUTE, format_time
from streamer.daemon.storage.alert_log import AlertLog, Query
from streamer.market.observations import Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.desk import AlertLogEntry
from tests.streamer.daemon.harness import by_symbol, closes, running, setup, unbroken
from tests.streamer.desk.stand_ins import notice, publish
from tests.streamer.web.harness import site

BEFORE, AFTER = closes("2014", "2015-01-17"), closes("2015-01-17", "2015-06")
START = 19_700 * DAY


def minutes(count, symbol="A", start=START, step=MINUTE, sizes=1.0):
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.001, count) * sizes))
    return [Tick(symbol, start + n * step, price) for n, price in enumerate(prices.tolist())]


def listed(capsys, folder, *flags):
    capsys.readouterr()
    assert main(["alerts", "--state-dir", str(folder), "--json", *flags]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


async def test_every_notice_is_kept_once_and_marked_with_what_followed(tmp_path, capsys):
    async with site(state_dir=str(tmp_path), sinks=[{"type": "file", "path": str(tmp_path / "out")}]) as run:
        await run.pour(BEFORE + AFTER)
        publish(run, *run.alerts[-1:])
        paged, query = [], {"limit": "2"}
        while "before" not in query or query["before"]:
            answer = await run.api("history", **query)
            paged, query["before"] = paged + answer["notices"], answer["next"]
        assert listed(capsys, tmp_path) == paged[::-1] and len(paged) == len(run.alerts) - 1 > 3
        for bad in ({"limit": "0"}, {"since": "soon"}, {"kind": "x"}, {"before": "9" * 19 + "_1"}, {"sybmol": "A"}):
            await run.api("history", 400, **bad)
    [leap] = listed(capsys, tmp_path, "--symbol", "C*", "--since", "2015-01-15", "--until", "2015-01-16")
    returns = np.diff(np.log([tick.price for tick in BEFORE + AFTER if tick.symbol == "CHF"]))
    own = int(returns.argmin())
    ratio = math.sqrt(np.mean(returns[own + 1 : own + 11] ** 2) / np.mean(returns[own - 60 : own] ** 2))
    assert leap["followed"] == {"span": "10 bars", "times_normal": round(ratio, 2), "turbulent": True}
    assert listed(capsys, tmp_path, "--since", "7d") == []


async def test_what_followed_a_groups_alert_is_the_median_of_its_members(tmp_path, capsys):
    names = ("CHF", "GBP", "USD")
    async with site(state_dir=str(tmp_path)) as run:
        await run.pour(BEFORE)
        publish(run, notice("euro", time="2015-01-15", members=names), *(notice(n, time="2015-01-15") for n in names))
        await run.pour(AFTER)
    ratios = {each["id"]: each["followed"]["times_normal"] for each in listed(capsys, tmp_path) if "followed" in each}
    assert ratios["ideuro"] == sorted(ratios[f"id{name}"] for name in names)[1]


async def test_on_intraday_bars_the_next_hour_is_measured_against_normal(tmp_path, capsys):
    async with site(state_dir=str(tmp_path)) as run:
        await run.pour(minutes(1700, sizes=np.where(np.arange(1700) < 1500, 1, 6)), dated=False)
    followed = listed(capsys, tmp_path, "--since", format_time(START + 1500 * MINUTE))[0]["followed"]
    assert followed["span"] == "1h" and followed["times_normal"] == pytest.approx(6, rel=0.35)


def test_notices_are_forgotten_by_when_they_were_recorded(tmp_path):
    with contextlib.closing(AlertLog(tmp_path)) as history:
        for name, now in ("A", 10), ("B", 20):
            history.add([AlertLogEntry(notice(name))], {}, now)
        assert history.forget(15) and not history.forget(15)
        assert [entry.notice.symbol for entry in history.entries(Query())] == ["B"]


async def test_whichever_page_is_zeroed_every_symbol_goes_on_and_the_damage_is_told(tmp_path):
    config = {"state_dir": str(tmp_path), "model": "ewma"}
    async with running(**config) as run:
        await run.pour(BEFORE)
    files = {path: path.read_bytes() for path in tmp_path.glob("*.sqlite*")}
    path, told = tmp_path / "state.sqlite", 0
    for start in range(0, len(files[path]), 4096):
        for each, contents in files.items():
            each.write_bytes(contents)
        path.write_bytes(files[path][:start] + bytes(4096) + files[path][start + 4096 :])
        async with running(**config) as run:
            assert {row.time for row in run.daemon.bus.rows.values()} == {BEFORE[-1].time}
            assert len(run.daemon.bus.rows) == 3 and "CHF" in {each.symbol for each in run.daemon.outbox.open.values()}
            told += [alert.kind for alert in run.alerts] == ["state"]
    # A free page holds nothing to damage, but for the one that lists the others. SQLite's header has their number.
    free = int.from_bytes(files[path][36:40])
    assert told == len(files[path]) // 4096 - max(free - 1, 0)


async def test_without_a_backup_a_zeroed_page_costs_only_the_symbols_on_it(tmp_path):
    async with running(state_dir=str(tmp_path), model="ewma") as run:
        await run.pour([replace(tick, symbol=f"S{n}") for tick in BEFORE[:90:3] for n in range(40)])
    (tmp_path / "state.sqlite.backup").unlink()
    contents = (tmp_path / "state.sqlite").read_bytes()
    start = contents.index(b"S20VMST") // 4096 * 4096
    (tmp_path / "state.sqlite").write_bytes(contents[:start] + bytes(4096) + contents[start + 4096 :])
    async with running(state_dir=str(tmp_path), model="ewma") as run:
        lost = {f"S{n}" for n in range(40)} - run.daemon.bus.rows.keys()
        assert lost == {name.decode() for name in re.findall(rb"(S\d+)VMST", contents[start : start + 4096])}
        assert "no backup" in run.alerts[0].message


@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Tokyo"])
async def test_another_zone_changes_no_estimate(zone):
    ticks, config = minutes(900, step=5 * MINUTE), {"bar": "5m", "model": "ewma", "timezone": "Europe/Berlin"}
    async with running(**config) as changed, running(**config) as steady:
        await changed.pour(ticks[:700], False)
        await changed.daemon.reload(setup(**config | {"timezone": zone}))
        await changed.pour(ticks[700:], False)
        await steady.pour(ticks, False)
    assert by_symbol(changed.rows) == by_symbol(steady.rows)


async def test_another_model_warms_up_on_the_kept_bars_and_changing_back_restores_the_old(tmp_path, capsys):
    state = str(tmp_path)
    async with site(state_dir=state) as first:
        await first.pour(BEFORE)
        await first.daemon.reload(setup(state_dir=state, model="garch"))
        await first.daemon.reload(setup(state_dir=state))
        await first.pour(AFTER[:3])
    assert by_symbol(first.rows) == by_symbol(unbroken(BEFORE + AFTER[:3]).rows)
    assert main(["run", "file:none.csv", "--state-dir", state, "--model", "ewma", "--check"]) == 0
    assert "state: for CHF, GBP and USD, the model restarts, and warms up" in capsys.readouterr().out
    async with site(state_dir=state, model="ewma") as second:
        await second.pour(AFTER[3:6])
    expected = unbroken(BEFORE[3:] + AFTER[:6], model="ewma").rows[-3:]  # a first close has no bar on the page
    assert [row.volatility for row in second.rows] == pytest.approx([row.volatility for row in expected], rel=1e-3)


async def test_removing_a_bar_size_keeps_the_other_and_a_longer_one_is_rebuilt():
    ticks = minutes(700)
    async with site(bar=["1m", "2m"], model="ewma") as run:
        await run.pour(ticks, False)
        await run.daemon.reload(setup(bar="1m", model="ewma"))
        assert (await run.metrics())["bars_total", "A"] == 698
        await run.pour(minutes(700, start=START + 700 * MINUTE), False)
        await run.daemon.reload(setup(bar="5m", model="ewma"))
        assert (await run.metrics())["bars_total", "A"] >= 130


def test_a_symbols_table_lies_over_that_of_its_longest_pattern():
    tables = {"*": {"bar": "1h"}, "*-USD": {"bar": "1m", "model": "ewma"}, "BTC-USD": {"bar": "5m"}}
    monitor = Monitor(Settings(symbols=tables))
    chosen = [monitor.settings_of(name)[0] for name in ("X", "ETH-USD", "BTC-USD")]
    assert [(each.grid.bar, each.settings.model) for each in chosen] == [
        (HOUR, "auto"),
        (MINUTE, "ewma"),
        (5 * MINUTE, "ewma"),
    ]


async def test_a_symbol_that_stops_while_its_neighbours_trade_is_told_once():
    start = time.time_ns() // MINUTE * MINUTE - 3 * HOUR
    async with running(model="ewma") as run:

        async def trade(symbols, first, last):
            await run.pour([tick for name in symbols for tick in minutes(last, name, start)[first:]], False)
            await run.daemon.desk.find_stopped_symbols(start + last * MINUTE)
            return [
                (alert.symbol, alert.status)
                for alert in run.alerts
                if "other symbols" in alert.message or "again" in alert.message
            ]

        assert await trade("ABC", 0, 60) == await trade("AB", 60, 63) == []
        assert await trade("AB", 63, 80) == await trade("AB", 80, 90) == await trade("", 90, 120) == [("C", "firing")]
        assert await trade("ABC", 120, 121) == [("C", "firing"), ("C", "resolved")]


async def test_each_of_many_alerts_in_one_step_is_followed_from_its_own_bar(tmp_path, capsys):
    sizes = np.where(np.arange(700) < 500, 1, 8)
    alone = [minutes(700, f"S{number}", sizes=np.roll(sizes, number) * (1 + number)) for number in range(6)]
    followed = []
    for name, ticks in (("apart", alone), ("together", [sorted(itertools.chain(*alone), key=lambda tick: tick.time)])):
        async with site(state_dir=str(tmp_path / name)) as run:
            for each in ticks:
                for start in range(0, len(each), step := 1 if name == "apart" else len(each)):
                    await run.pour(each[start : start + step], dated=False)
        followed.append(
            {each["id"]: each["followed"] for each in listed(capsys, tmp_path / name) if "followed" in each}
        )
    assert followed[0] == followed[1] and len(followed[0]) >= 6
