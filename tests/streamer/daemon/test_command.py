"""The real command, with a real broker and a real Prometheus."""

import asyncio
import json
import os
import random
import resource
import signal
import subprocess

import aiohttp
import exchange_calendars
import pytest

from streamer.cli.app import main
from streamer.net import listening
from tests.servers import Server, eventually, free_port, mosquitto, program
from tests.streamer.daemon.harness import (
    Command,
    ForkedCommand,
    as_message,
    by_symbol,
    closes,
    lines_of,
    mqtt_client,
    unbroken,
)

FILE_SINK = '[[sinks]]\ntype = "file"\npath = "alerts.jsonl"\n'


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as server:
        yield server


def mqtt(table, broker):
    return f'[[{table}]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{broker.port}"\n'


async def send(client, ticks, at_once=50):
    for start in range(0, len(ticks), at_once):
        await client.publish("ticks/fx", json.dumps([as_message(tick) for tick in ticks[start : start + at_once]]))


async def test_closes_through_a_broker_give_the_alerts_of_a_replay_and_prometheus_sees_them(tmp_path, broker):
    ticks, tape = closes(), tmp_path / "tape.csv"
    tape.write_text("time,symbol,price\n" + "".join("{time},{symbol},{price}\n".format(**as_message(t)) for t in ticks))
    assert main(["replay", str(tape), "--out", str(tmp_path)]) == 0
    expected = lines_of(tmp_path / "alerts.jsonl")
    assert ("CHF", "2015-01-15") in {(alert["symbol"], alert["time"]) for alert in expected}

    with Command(tmp_path, 'state_dir = "state"\n' + mqtt("feeds", broker) + mqtt("sinks", broker)) as volmon:
        await volmon.ready()
        async with mqtt_client(broker, "volmon/alerts/#") as (client, received):
            for tick in ticks:
                await client.publish(f"ticks/{tick.symbol}", json.dumps(as_message(tick)))
            await eventually(lambda: volmon.metric("ticks_total") == len(ticks) and len(received) >= len(expected))
        assert by_symbol([json.loads(payload) for _, payload in received]) == by_symbol(expected)
        assert all(topic == f"volmon/alerts/{json.loads(payload)['symbol']}" for topic, payload in received)

        lint = subprocess.run(  # noqa: ASYNC221
            [program("promtool"), "check", "metrics"], input=volmon.get("/metrics"), text=True, capture_output=True
        )
        assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
        last = [row for row in unbroken(ticks).rows if row.symbol == "CHF"][-1]
        assert await scraped(tmp_path, volmon.port, 'volmon_annualised_volatility{symbol="CHF"}') == last.volatility
        assert volmon.metric("bars_total", "CHF") == len(ticks) // 3 - 1


async def scraped(folder, target, query):
    config, port = folder / "prometheus.yml", free_port()
    job = {"job_name": "volmon", "scrape_interval": "200ms", "static_configs": [{"targets": [f"127.0.0.1:{target}"]}]}
    config.write_text(json.dumps({"scrape_configs": [job]}))
    flags = [f"--config.file={config}", f"--storage.tsdb.path={folder}/tsdb", f"--web.listen-address=127.0.0.1:{port}"]
    with Server([program("prometheus"), *flags], port, folder / "prometheus.log"):
        async with aiohttp.ClientSession() as session, asyncio.timeout(120):
            while True:
                async with session.get(f"http://127.0.0.1:{port}/api/v1/query", params={"query": query}) as response:
                    if response.ok and (found := (await response.json())["data"]["result"]):
                        return float(found[0]["value"][1])
                await asyncio.sleep(0.1)


async def test_killed_at_twenty_random_moments_it_delivers_the_alerts_of_an_unbroken_run(tmp_path, broker):
    ticks, chance = closes("2006", "2017"), random.Random(0)
    expected = unbroken(ticks)
    config = 'state_dir = "state"\ncheckpoint_seconds = 0.02\n' + mqtt("feeds", broker) + FILE_SINK
    volmon = ForkedCommand(tmp_path, config)
    async with mqtt_client(broker) as (client, _):
        for reach in sorted(chance.sample(range(500, len(ticks)), 20)):
            with volmon:
                await volmon.ready()
                await send(client, ticks[: reach - 500], at_once=1000)
                await eventually(lambda: volmon.metric("ticks_total") == reach - 500)  # noqa: B023
                await send(client, ticks[reach - 500 : reach], at_once=5)
                await asyncio.sleep(chance.uniform(0, 0.03))
        assert lines_of(tmp_path / "alerts.jsonl")
        with volmon:
            await volmon.ready()
            await send(client, ticks)
            await eventually(lambda: volmon.metric("ticks_total") == len(ticks))
            assert volmon.metric("annualised_volatility", "USD") == by_symbol(expected.rows)[-1]["volatility"]
            assert await volmon.end(signal.SIGTERM) == 0
    distinct = {json.dumps(alert): alert for alert in lines_of(tmp_path / "alerts.jsonl")}
    assert by_symbol(list(distinct.values())) == by_symbol(expected.alerts)
    assert "aside" not in volmon.log.read_text()


async def test_sighup_reloads_a_bad_file_changes_nothing_and_sigterm_saves(tmp_path, broker):
    ticks, config = closes(), 'state_dir = "state"\ncheckpoint_seconds = 3600\n' + mqtt("feeds", broker)
    volmon = ForkedCommand(tmp_path, config, "--json-logs")
    async with mqtt_client(broker) as (client, _):
        with volmon:
            await volmon.ready()
            volmon.path.write_text("modle = 1\n" + config)
            os.kill(volmon.process.pid, signal.SIGHUP)
            await eventually(lambda: volmon.metric("reload_failed"))
            volmon.path.write_text(config + FILE_SINK)
            os.kill(volmon.process.pid, signal.SIGHUP)
            await eventually(lambda: volmon.metric("reload_failed") == 0)
            await send(client, ticks)
            await eventually(
                lambda: volmon.metric("feed_ticks_total", f"mqtt://127.0.0.1:{broker.port}/ticks/#") == len(ticks)
            )
            assert await volmon.end(signal.SIGTERM) == 0
        assert by_symbol(lines_of(tmp_path / "alerts.jsonl")) == by_symbol(unbroken(ticks).alerts)
        with volmon:
            await volmon.ready()
            assert volmon.metric("annualised_volatility", "USD") == by_symbol(unbroken(ticks).rows)[-1]["volatility"]
    messages = [entry["message"] for entry in lines_of(volmon.log)]
    assert any("did you mean 'model'?" in message for message in messages)
    assert "If they are ticks" in messages[0]
    assert sum("connected" in message for message in messages) == 2  # once a run: no reload touched the feed


async def test_a_disk_that_fills_is_reported_and_monitoring_goes_on(tmp_path, broker):
    ticks = closes()
    config = 'state_dir = "state"\ncheckpoint_seconds = 0.05\n[recording]\nfolder = "tape"\n'
    with ForkedCommand(tmp_path, config + mqtt("feeds", broker) + mqtt("sinks", broker)) as volmon:
        await volmon.ready()
        expected, unlimited = unbroken(ticks), resource.RLIM_INFINITY
        async with mqtt_client(broker, "volmon/alerts/#") as (client, received):
            resource.prlimit(volmon.process.pid, resource.RLIMIT_FSIZE, (4096, unlimited))
            await send(client, ticks, at_once=len(ticks))
            await eventually(lambda: len(received) == len(expected.alerts))
        await eventually(lambda: volmon.metric("state_errors_total") and volmon.metric("recording_lost_ticks_total"))
        resource.prlimit(volmon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        await eventually(lambda: "state folder: working again" in volmon.log.read_text())
        assert await volmon.end(signal.SIGTERM) == 0
    with volmon:
        await volmon.ready()
        assert volmon.metric("annualised_volatility", "USD") == by_symbol(expected.rows)[-1]["volatility"]
    assert "Monitoring goes on, unsaved" in volmon.log.read_text()


def test_check_connects_to_nothing_and_makes_nothing(tmp_path, capsys):
    (tmp_path / "volmon.toml").write_text('state_dir = "state"\n' + FILE_SINK)
    feed = f"mqtt://127.0.0.1:{free_port()}/ticks/#"
    assert main(["run", feed, "--config", str(tmp_path / "volmon.toml"), "--check"]) == 0
    assert f"feed: {feed} (any symbol)" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["volmon.toml"]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ([], "Nothing to watch"),
        (["file:a.csv", "--model", "garhc"], "did you mean 'garch'"),
        (["file:a.csv", "--bar", "soon"], "soon"),
        (["file:a.csv", "--listen", "nowhere"], "HOST:PORT"),
        (["file:a.csv", "--history", "absent.csv"], "absent.csv"),
        (["file:a.csv", "--state-dir", __file__], "Cannot make the state folder"),
        (["file:a.csv", "--record", f"{__file__}/tapes"], "test_command.py is a file"),
        (["--config", "absent.toml"], "Cannot read absent.toml"),
    ],
)
def test_check_refuses_in_one_sentence(words, complaint, capsys):
    assert main(["run", "--check", *words]) == 2
    [sentence] = capsys.readouterr().err.splitlines()
    assert complaint in sentence


def test_the_demo_shows_both_crises_and_ends_although_its_port_is_taken(monkeypatch, capsys):
    with listening.listen("0") as taken:
        monkeypatch.setattr(listening, "DEFAULT", taken.getsockname())
        assert main(["demo", "--speed", "1000"]) == 0
        assert main(["demo", "--listen", str(taken.getsockname()[1])]) == 2
    shown = capsys.readouterr()
    for day, symbol in (("2015-01-15", "CHF"), ("2016-06-24", "GBP")):
        assert any(line.startswith(day) and symbol in line and "critical" in line for line in shown.out.splitlines())
    assert "is taken" in shown.err and "Address already in use" in shown.err


@pytest.mark.parametrize(
    ("code", "days_left", "is_told"), [("XSHG", 6, True), ("XSHG", 400, False), ("XNYS", 6, False)]
)
def test_a_calendar_that_ends_soon_is_pointed_out(code, days_left, is_told, monkeypatch, caplog):
    last_day = type(exchange_calendars.get_calendar("XSHG", start="2023-01-03", end="2023-12-29")).bound_max()
    monkeypatch.setattr("time.time_ns", lambda: last_day.value - days_left * 86_400 * 10**9)
    assert main(["run", "file:a.csv", "--calendar", code, "--check"]) == 0
    assert (f"The calendar {code} ends on {last_day:%Y-%m-%d}." in caplog.text) == is_told
