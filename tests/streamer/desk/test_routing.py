"""Rules, silences and acknowledgements."""

import asyncio
import json
import os
import signal
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import aiohttp
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from streamer.cli.app import main
from streamer.common.errors import InputError
from streamer.sinks import chat
from streamer.sinks.quiet_hours import QuietHours
from tests.servers import Server, eventually, free_port, mosquitto, program
from tests.streamer.daemon.harness import ForkedCommand, Hook, as_message, closes, lines_of, mqtt_client, running, setup
from tests.streamer.desk.stand_ins import Chat, heard, notice, publish


def hours_around_now():
    now = datetime.now(ZoneInfo("Asia/Tokyo"))
    return {"hours": f"{now - timedelta(hours=1):%H:%M}-{now + timedelta(hours=1):%H:%M}", "timezone": "Asia/Tokyo"}


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, "Af Bf Ae Ff Ae Ar Br"),
        ({"symbols": ["B*", "F"]}, "Bf Ff Br"),
        ({"kinds": ["feed"]}, "Ff"),
        ({"min_severity": "critical"}, "Ae Ar"),
        ({"statuses": ["firing"]}, "Af Bf Ff"),
        ({"statuses": ["resolved"]}, ""),
        (hours_around_now(), ""),
    ],
)
async def test_a_sink_gets_what_its_rules_admit_and_an_end_only_after_a_start(tmp_path, rules, expected):
    async with running(sinks=[{"type": "file", "path": str(tmp_path / "out"), **rules}]) as run:
        publish(run, notice("A"), notice("B"), notice("A", "escalated", "critical"), notice("F", kind="feed"))
        publish(run, notice("A", "escalated"), notice("A", "resolved"), notice("B", "resolved"))
    assert " ".join(symbol + status[0] for symbol, status in heard(lines_of(tmp_path / "out"))) == expected


async def test_a_silence_holds_back_starts_but_not_ends_and_what_is_still_open_is_told_when_it_is_over(tmp_path):
    async with running(sinks=[{"type": "file", "path": str(tmp_path / "out")}]) as run:
        outbox = run.daemon.outbox
        publish(run, notice("DOGE1"))
        outbox.routing.silences.add("DOGE*", "2h", "", time.time())
        publish(run, notice("DOGE2"), notice("DOGE3"), notice("DOGE1", "resolved"), notice("DOGE2", "resolved"))
        outbox.release(time.time() + 7100)
        publish(run, notice("BTC"))
        for _ in range(2):
            outbox.release(time.time() + 7201)
        recorded = await run.daemon.desk.keeper.read(lambda stored: stored.recorded_since(0))
    expected = [("DOGE1", "firing"), ("DOGE1", "resolved"), ("BTC", "firing"), ("DOGE3", "firing")]
    assert heard(lines_of(tmp_path / "out")) == expected
    assert [entry.silenced for entry in recorded] == [False, True, True, True, True, False]


async def test_an_acknowledged_alert_is_not_repeated_on_chat_until_it_turns_critical(monkeypatch):
    monkeypatch.setattr(chat, "SHORTEST_PAUSE", 0)
    async with Chat() as phone, running(sinks=[phone.sink(group_interval="0s")]) as run:
        publish(run, notice("A", move=0.01))
        run.daemon.outbox.routing.acknowledgements.add(notice("A"), "", time.time())
        publish(run, notice("A", "escalated", move=0.02), notice("A", "escalated", "critical", move=0.03))
    assert phone.titles == ["A +1%", "A +3%"]


async def test_a_backlog_goes_only_to_a_replacement_of_the_same_type_as_far_as_its_rules_admit(tmp_path):
    file = {"type": "file", "path": str(tmp_path / "out")}
    async with Hook() as hook, running(listed=("A", "B"), sinks=[{"type": "webhook", "url": Hook().url}]) as run:
        publish(run, notice("A", kind="feed"), notice("B"), notice("B", "resolved"))
        await run.daemon.reload(setup(("A", "B"), sinks=[file]))
        await run.daemon.reload(setup(("A", "B"), sinks=[file, {"type": "webhook", "url": hook.url, "symbols": ["A"]}]))
        publish(run, notice("A", "resolved", kind="feed"))
    assert heard(hook.taken) == [("A", "firing"), ("A", "resolved")] and lines_of(tmp_path / "out") == []


def test_quiet_hours_follow_their_zone_past_midnight_and_through_a_change_of_clocks():
    hours = QuietHours(["22:00-07:00", "Sat-Sun"], ZoneInfo("Europe/Berlin"))
    times = ["03-27T05:59", "03-27T06:00", "03-27T20:59", "03-27T21:00", "03-29T12:00", "03-30T04:59", "03-30T05:00"]
    quiet = [hours.cover(datetime.fromisoformat(f"2026-{time}Z").timestamp()) for time in times]
    assert quiet == [True, False, False, True, True, True, False]


@given(st.text("0123459:- satunmo", max_size=16))
def test_any_text_is_quiet_hours_or_a_clear_refusal(text):
    try:
        hours = QuietHours([text], UTC)
    except InputError as error:
        assert "is not a" in str(error) or "ends when" in str(error)
    else:
        assert any(hours.cover(60 * minute) for minute in range(7 * 24 * 60))


@pytest.mark.parametrize(
    ("rule", "status", "said"),
    [
        ('kinds = ["volatilty"]', 2, 'sinks[0].kinds[0] must be "data" or'),
        ('min_severity = "high"', 2, 'sinks[0].min_severity must be "critical" or "warning"'),
        ("symbols = []", 2, "sinks[0].symbols cannot be empty"),
        ('hours = "22:00-25:00"\ntimezone = "UTC"', 2, "sinks[0].hours: '25:00' is not a time of day"),
        ('hours = "22:00-07:00"', 2, "sinks[0].hours: quiet hours need a named zone"),
        ('timezone = "Europe/Berln"', 2, "sinks[0].timezone: there is no time zone"),
        ('[digest]\nat = "noon"', 2, "digest.at: 'noon' is not a time of day"),
        ('symbols = ["BTC*", "DOGE*"]', 0, "sinks[0].symbols: 'DOGE*' matches no symbol"),
        ('statuses = ["resolved"]', 0, "sinks[0].statuses: this matches nothing"),
        ('[symbols."*-EUR"]\nseed = 1', 0, "The settings of '*-EUR' are not used"),
    ],
)
def test_the_check_refuses_a_bad_rule_and_warns_of_an_idle_one(tmp_path, capsys, caplog, rule, status, said):
    (tmp_path / "c.toml").write_text(f'[[sinks]]\ntype = "terminal"\n{rule}\n')
    assert main(["run", "coinbase:BTC-USD", "--config", str(tmp_path / "c.toml"), "--check"]) == status
    assert said in capsys.readouterr().err + caplog.text and "BTC*" not in caplog.text


async def test_every_rule_and_a_silence_hold_across_a_reload_and_a_kill_with_real_servers(tmp_path):
    port, rules = free_port(), tmp_path / "alertmanager.yml"
    rules.write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    flags = [f"--config.file={rules}", f"--storage.path={tmp_path}", f"--web.listen-address=127.0.0.1:{port}"]
    manager = Server([program("prometheus-alertmanager"), *flags, "--cluster.listen-address="], port, tmp_path / "log")
    leap, calm = closes("2014-06", "2015-01-16", ("CHF",)), closes("2015-01-16", "2016", ("CHF",))
    files = {"critical": {"min_severity": "critical"}, "starts": {"statuses": ["firing"]}, "data": {"kinds": ["data"]}}

    async def active():
        async with aiohttp.ClientSession() as session, session.get(f"http://127.0.0.1:{port}/api/v2/alerts") as answer:
            return {each["labels"]["symbol"]: each["generatorURL"] for each in await answer.json()}

    with manager, mosquitto(tmp_path) as broker:
        url = f"mqtt://127.0.0.1:{broker.port}"
        async with Chat() as phone, Chat() as asleep, mqtt_client(broker, "volmon/alerts/#") as (client, received):
            sinks = [
                {"type": "mqtt", "url": url, "symbols": ["A*", "DOGE*"]},
                {"type": "alertmanager", "url": f"http://127.0.0.1:{port}", "symbols": ["B*", "DOGE*"]},
                phone.sink(symbols=["B*", "DOGE*"], group_interval="0s"),
                asleep.sink(**hours_around_now()),
                *({"type": "file", "path": name, **keys} for name, keys in (files | {"all": {}}).items()),
            ]
            config = {"state_dir": "state", "model": "rolling", "feeds": [{"type": "mqtt", "url": url}], "sinks": sinks}
            config |= {"detectors": ["level"], "above": [0.3], "checkpoint_seconds": 0.2}
            config["symbols"] = {"A*": {"detectors": ["level"], "above": [], "move": "10%/1d"}}  # only ever a warning

            async def pour(ticks, symbols, status):
                for symbol in symbols:
                    await client.publish("ticks/x", json.dumps([as_message(t) | {"symbol": symbol} for t in ticks]))
                await eventually(lambda: {(s, status) for s in symbols} - {*heard(lines_of(tmp_path / "all"))} <= muted)
                await eventually(
                    lambda: all(f'"symbol":"{s}"' in daemon.get(f"/api/history?status={status}") for s in symbols)
                )

            muted = {(f"DOGE{n}", status) for n in (1, 2, 3) for status in ("firing", "resolved")}
            with ForkedCommand(tmp_path, tomli_w.dumps(config)) as daemon:
                await daemon.ready()
                silence = ["silence", "DOGE*", "--for", "2h", "--config", str(daemon.path)]
                assert await asyncio.to_thread(main, silence) == 0
                await pour(leap, ["A1", "B1", "DOGE1"], "firing")
                sinks[0]["symbols"], sinks[-2]["kinds"] = ["A2", "A3", "DOGE*"], ["data", "feed"]
                daemon.path.write_text(tomli_w.dumps(config))
                os.kill(daemon.process.pid, signal.SIGHUP)
                await eventually(lambda: "is reloaded" in daemon.log.read_text())
                await pour(leap, ["A2", "B2", "DOGE2"], "firing")
                await eventually(lambda: len(phone.taken) == 2 and len(received) == 2)
                await asyncio.to_thread(main, [*silence[:1], "OTHER", *silence[2:]])  # which also writes the state
                await daemon.end(signal.SIGKILL)
                await daemon.start().ready()
                await pour(leap, ["A3", "B3", "DOGE3"], "firing")
                while len(shown := await active()) < 3:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
                assert shown.keys() == {"B1", "B2", "B3"} and f":{daemon.port}/#alert=" in shown["B1"]
                await pour(calm, [f"{name}{n}" for name in ("A", "B", "DOGE") for n in (1, 2, 3)], "resolved")
                assert await daemon.end(signal.SIGTERM) == 0
            await eventually(lambda: len({payload for _, payload in received}) == 6)
            assert await active() == {}
    on_mqtt = set(heard(json.loads(payload) for _, payload in received))
    assert on_mqtt == {(f"A{n}", status) for n in (1, 2, 3) for status in ("firing", "resolved")}
    assert {title.split()[0] for title in phone.titles} == {"B1", "B2", "B3"} and asleep.taken == []
    assert not any("resolved" in title for title in phone.titles)
    everything = lines_of(tmp_path / "all")
    assert {line["symbol"][0] for line in everything} == {"A", "B"} and lines_of(tmp_path / "data") == []
    assert set(heard(lines_of(tmp_path / "starts"))) == {each for each in heard(everything) if each[1] == "firing"}
    assert {(line["symbol"][0], line["severity"]) for line in everything} == {("A", "warning"), ("B", "critical")}
    assert set(heard(lines_of(tmp_path / "critical"))) == {each for each in heard(everything) if each[0][0] == "B"}
