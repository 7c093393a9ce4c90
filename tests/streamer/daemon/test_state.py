"""Checkpoints and the outbox, across restarts and mishaps."""

import asyncio
import contextlib
import json
import os
import shutil
import sqlite3

import pytest

from streamer.common.errors import InputError
from streamer.common.times import SECOND
from streamer.daemon.daemon import Daemon
from streamer.daemon.running.live_monitor import GROUPS
from streamer.market.observations import Tick
from streamer.schema.codec import encode_state
from tests.servers import eventually, mosquitto
from tests.streamer.daemon import fixtures
from tests.streamer.daemon.harness import (
    Hook,
    as_json,
    by_symbol,
    closes,
    lines_of,
    mqtt_client,
    running,
    setup,
    unbroken,
)

BEFORE, AFTER = closes("2013", "2015-01-17"), closes("2015-01-17", "2017")  # the franc's alert is open between them


@pytest.fixture
def state(tmp_path):
    return str(tmp_path / "state")


def query(state, sql):
    with contextlib.closing(sqlite3.connect(f"{state}/state.sqlite")) as connection, connection:
        return connection.execute(sql).fetchall()


async def live(ticks, dated=True, **config):
    async with running(**config) as run:
        await run.pour(ticks, dated)
        run.last_metrics = await run.metrics()
    return run


@pytest.mark.parametrize("settings", [{}, {"model": "sv"}, {"groups": {"euro": {}}}])
async def test_after_a_stop_it_goes_on_with_identical_estimates_and_alerts(state, settings):
    first, second = [await live(ticks, state_dir=state, **settings) for ticks in (BEFORE, AFTER)]
    expected = unbroken(BEFORE + AFTER, **settings)
    assert by_symbol(first.rows + second.rows) == by_symbol(expected.rows)
    assert by_symbol(first.alerts + second.alerts) == by_symbol(expected.alerts)


async def test_a_bar_that_is_open_at_a_stop_is_finished_after_it(state):
    ticks = [Tick("A", (10**9 + 7 * n) * SECOND, tick.price) for n, tick in enumerate(closes(symbols=("USD",)))]
    first, second = [await live(part, False, state_dir=state, bar="1m") for part in (ticks[:604], ticks[604:])]
    assert as_json(first.rows + second.rows) == as_json((await live(ticks, False, bar="1m")).rows)


async def test_a_stop_in_the_middle_of_a_checkpoint_loses_nothing(state):
    async with running(state_dir=state) as run:
        await run.pour(BEFORE)
        await run.daemon.runner.checkpoint()
        await run.pour(AFTER[:3])
        checkpoint, save = asyncio.create_task(run.daemon.runner.checkpoint()), run.daemon.live.save
        loop = asyncio.get_running_loop()
        run.daemon.live.save = lambda symbol: loop.call_soon_threadsafe(checkpoint.cancel) and save(symbol)
        await asyncio.wait([checkpoint])
    metrics = (await live([], state_dir=state)).last_metrics
    assert {metrics["bars_total", symbol] for symbol in ("CHF", "GBP", "USD")} == {len(BEFORE) // 3}


async def test_one_daemon_to_a_folder(state):
    async with running(state_dir=state):
        with pytest.raises(InputError, match="already using"), Daemon(setup(state_dir=state)):
            pass


@pytest.mark.parametrize("kept", [0, 50, 4096, 20_000])
async def test_a_truncated_database_is_set_aside_untouched_and_the_backup_takes_over(state, tmp_path, caplog, kept):
    first = await live(BEFORE, state_dir=state)
    os.truncate(f"{state}/state.sqlite", kept)
    damaged = (tmp_path / "state/state.sqlite").read_bytes()
    run = await live(AFTER, state_dir=state)
    [aside] = (tmp_path / "state").glob("*set-aside*")
    assert aside.read_bytes() == damaged and aside.name in caplog.text
    assert by_symbol(first.rows + run.rows) == by_symbol(unbroken(BEFORE + AFTER).rows)
    assert (run.alerts[0].kind, run.alerts[0].severity) == ("state", "critical") and aside.name in run.alerts[0].message
    assert sorted(query(state, "SELECT name FROM checkpoints")) == [(GROUPS,), ("CHF",), ("GBP",), ("USD",)]


@pytest.mark.parametrize("newer", ["folder", "symbol"])
async def test_a_state_from_a_newer_version_is_refused_and_left_as_it_is(state, tmp_path, newer):
    await live(BEFORE, state_dir=state)
    checkpoint = encode_state({"version": 99}).hex()
    changes = {"folder": "PRAGMA user_version = 99", "symbol": f"UPDATE checkpoints SET state = x'{checkpoint}'"}
    query(state, changes[newer])
    before = {path.name: path.read_bytes() for path in (tmp_path / "state").iterdir()}
    with pytest.raises(InputError, match=r"left as it is.*format 99.*upgrade volmon"):
        async with running(state_dir=state):
            pass
    assert {path.name: path.read_bytes() for path in (tmp_path / "state").iterdir()} == before


async def test_a_database_cut_short_under_a_running_daemon_is_written_anew_in_full(state):
    async with running(state_dir=state, sinks=[{"type": "webhook", "url": Hook().url}]) as run:
        await run.pour(BEFORE)
        await run.daemon.runner.checkpoint()
        os.truncate(f"{state}/state.sqlite", 5000)
        await run.pour(AFTER[:1])
    assert sorted(query(state, "SELECT name FROM checkpoints")) == [(GROUPS,), ("CHF",), ("GBP",), ("USD",)]
    assert len(query(state, "SELECT * FROM outbox")) == len(run.alerts) > 0


@pytest.mark.parametrize("mishap", ["damage", "other settings"])
async def test_one_unusable_checkpoint_is_set_aside_and_its_alert_ends_while_the_others_go_on(state, tmp_path, mishap):
    first = await live(BEFORE, state_dir=state)
    if mishap == "damage":
        (tmp_path / "state/state.sqlite.backup").unlink()
        query(state, "UPDATE checkpoints SET state = substr(state, 1, 200) WHERE name = 'CHF'")
    [saved] = query(state, "SELECT name, state FROM checkpoints WHERE name = 'CHF'")
    own = {"CHF": {"bar": "1h"}} if mishap == "other settings" else {}
    second = await live(AFTER, state_dir=state, symbols=own)
    assert query(state, "SELECT name, state FROM set_aside") == [saved]
    others = [row for row in first.rows + second.rows if row.symbol != "CHF"]
    assert by_symbol(others) == by_symbol([row for row in unbroken(BEFORE + AFTER).rows if row.symbol != "CHF"])
    leap = [alert for alert in first.alerts if alert.symbol == "CHF"][-1]
    assert (second.alerts[0].id, second.alerts[0].status) == (leap.id, "resolved")
    assert (second.alerts[1].kind == "state") == (mishap == "damage")


async def test_alerts_outlast_a_webhook_that_is_down_a_restart_and_a_mended_address(state, tmp_path):
    file = {"type": "file", "path": str(tmp_path / "alerts.jsonl")}
    first = await live(BEFORE, state_dir=state, sinks=[{"type": "webhook", "url": Hook().url}, file])
    assert lines_of(tmp_path / "alerts.jsonl") == as_json(first.alerts)
    await live([], state_dir=state, sinks=[file])
    async with Hook() as hook:
        second = await live(AFTER, state_dir=state, sinks=[file, {"type": "webhook", "url": hook.url}])
    assert hook.taken == lines_of(tmp_path / "alerts.jsonl") == as_json(first.alerts + second.alerts)
    assert query(state, "SELECT * FROM outbox") == []


async def test_alerts_outlast_a_broker_that_is_down_and_a_restart(state, tmp_path):
    broker = mosquitto(tmp_path)
    sinks = [{"type": "mqtt", "url": f"mqtt://127.0.0.1:{broker.port}"}]
    first = await live(BEFORE, state_dir=state, sinks=sinks)
    with broker:
        async with mqtt_client(broker, "volmon/alerts/#") as (_, received), running(state_dir=state, sinks=sinks):
            await eventually(lambda: len(received) == len(first.alerts))
    assert [json.loads(payload) for _, payload in received] == as_json(first.alerts) != []


async def test_the_committed_state_folder_still_opens(state):
    shutil.copytree(fixtures.STATE, state)
    async with Hook() as hook:
        run = await live(AFTER, state_dir=state, sinks=[{"type": "webhook", "url": hook.url}])
    assert query(state, "SELECT name, reason FROM set_aside") == []
    assert ("CHF", "2015-01-15", "firing") in [
        (alert["symbol"], alert["time"], alert["status"]) for alert in hook.taken
    ]
    expected = by_symbol(unbroken(BEFORE + AFTER).rows)[-1]
    assert by_symbol(run.rows)[-1]["volatility"] == pytest.approx(expected["volatility"], rel=0.05)
    assert run.last_metrics["bars_total", "CHF"] == len(BEFORE + AFTER) // 3 - 1
