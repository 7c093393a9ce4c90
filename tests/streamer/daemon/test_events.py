"""Events in the daemon: who gets them, and that a crash changes none."""

import asyncio
import json
import random
import signal

from streamer.cli.app import main
from tests.servers import eventually
from tests.streamer.daemon.harness import ForkedCommand, as_json, closes, lines_of, mqtt_client, running, unbroken
from tests.streamer.daemon.test_command import FILE_SINK, broker, mqtt, send  # noqa: F401 (broker is a fixture)

SYMBOLS = ("CHF", "GBP", "USD", "JPY", "CAD", "PLN", "NZD")


async def test_people_get_events_by_default_and_programs_get_the_stream(tmp_path, capsys):
    ticks = closes("2014", "2016", SYMBOLS)
    files = {name: tmp_path / name for name in ("program", "budgeted")}
    sinks = [
        {"type": "terminal"},
        {"type": "file", "path": str(files["program"])},
        {"type": "file", "path": str(files["budgeted"]), "budget": "6/year"},
    ]
    async with running(sinks=sinks) as run:
        await run.pour(ticks)
    assert lines_of(files["program"]) == as_json(run.alerts) == as_json(unbroken(ticks).alerts)
    key = lambda notice: (notice["time"], notice["id"])  # noqa: E731
    assert sorted(lines_of(files["budgeted"]), key=key) == sorted(
        as_json(unbroken(ticks, budget="6/year").alerts), key=key
    )
    shown = "".join(capsys.readouterr())
    leap = next(each for each in unbroken(ticks, budget="12/year").alerts if each.time == "2015-01-15" and each.move)
    assert leap.message in shown
    assert not any(alert.message in shown for alert in run.alerts if alert.kind == "volatility")


async def test_under_five_symbols_people_get_each_ones_alerts(capsys):
    async with running() as run:
        await run.pour(closes())
    shown = "".join(capsys.readouterr())
    assert run.alerts
    assert all(alert.message in shown for alert in run.alerts)


async def test_killed_at_random_moments_it_gives_the_events_of_a_replay(tmp_path, broker, capsys):  # noqa: F811
    ticks, chance = closes("2013", "2017", SYMBOLS), random.Random(0)
    config = 'budget = "12/year"\nstate_dir = "state"\ncheckpoint_seconds = 0.02\n' + mqtt("feeds", broker) + FILE_SINK
    volmon = ForkedCommand(tmp_path, config)
    async with mqtt_client(broker) as (client, _):
        for reach in sorted(chance.sample(range(500, len(ticks)), 6)):
            with volmon:
                await volmon.ready()
                await send(client, ticks[: reach - 500], at_once=1000)
                await eventually(lambda: volmon.metric("ticks_total") == reach - 500)  # noqa: B023
                await send(client, ticks[reach - 500 : reach], at_once=5)
                await asyncio.sleep(chance.uniform(0, 0.03))  # this only varies the moment of the kill
        with volmon:
            await volmon.ready()
            await send(client, ticks)
            await eventually(lambda: volmon.metric("ticks_total") == len(ticks))
            assert await volmon.end(signal.SIGTERM) == 0
    distinct = {json.dumps(alert): alert for alert in lines_of(tmp_path / "alerts.jsonl")}
    expected = as_json(unbroken(ticks, budget="12/year").alerts)
    assert len(expected) > 50
    assert list(distinct.values()) == expected

    capsys.readouterr()
    question = ["why", "--state-dir", str(tmp_path / "state"), "--symbol", "GBP", "--json", "--at"]
    assert main([*question, "2016-12-29"]) == 0
    assert "under the threshold" in json.loads(capsys.readouterr().out)["reason"]
    assert main([*question, "2001-01-01"]) == 2
    assert "The saved bars of GBP run from" in capsys.readouterr().err
