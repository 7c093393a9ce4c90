"""What a person's phone gets."""

import asyncio
import base64
import itertools
import json
import zlib

import numpy as np
import pytest

from streamer.common.times import DAY, MINUTE, SECOND, iso_time
from streamer.market.observations import Tick
from streamer.sinks import chat
from tests.servers import eventually, mosquitto
from tests.streamer.daemon.harness import Hook, closes, mqtt_client, running
from tests.streamer.desk.stand_ins import Chat, notice, publish
from tests.streamer.web.harness import before_the_leap, site, the_leap


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(chat, "SHORTEST_PAUSE", 0)


async def test_a_shock_to_200_symbols_is_at_most_three_messages_and_200_alerts_on_mqtt(tmp_path):
    """The clock runs twenty times too fast: the minute takes 3 s, and the default interval 1.5 s."""
    rng, names = np.random.default_rng(0), [f"C{n}" for n in range(200)]
    paths = 100 * np.exp(np.cumsum(rng.normal(0, 0.001, (100, 200)), axis=0))
    quiet = [Tick(name, (19_000 + day) * DAY, paths[day, n]) for day in range(100) for n, name in enumerate(names)]
    shock = [Tick(name, 19_100 * DAY, paths[-1, n] * (0.91 - n / 5000)) for n, name in enumerate(names)]
    with mosquitto(tmp_path) as broker:
        async with Chat() as phone, mqtt_client(broker, "volmon/alerts/#") as (_, received):
            sinks = [phone.sink(group_interval="1.5s"), {"type": "mqtt", "url": f"mqtt://127.0.0.1:{broker.port}"}]
            async with running(sinks=sinks, model="rolling", detectors=["level"], above=[0.2]) as run:
                await run.pour(quiet)
                await run.pour(shock[:23])
                assert len(run.alerts) == 23
                await eventually(lambda: phone.taken)
                for start in range(23, 200, 10):
                    await asyncio.gather(run.pour(shock[start : start + 10]), asyncio.sleep(2.5 / 18))
                await eventually(lambda: not any(runner.waiting for runner in run.daemon.outbox.runners.values()))
            await eventually(lambda: len(received) >= 200)
    assert sorted(json.loads(payload)["symbol"] for _, payload in received) == sorted(names)
    assert len(phone.taken) <= 3 and all(len(each["title"] + each["message"]) <= 1000 for each in phone.taken)
    assert phone.titles[0] == "23 of 200 symbols turbulent: C22 -9.4%, C21 -9.4%, C20 -9.4%, ..."
    assert phone.titles[-1].startswith("200 of 200 symbols turbulent: C199 -13%")


async def test_a_message_has_the_price_the_move_the_local_time_and_a_link_and_no_end_unless_asked():
    async with Chat() as phone, Chat() as eager:
        asking = eager.sink(statuses=["firing", "resolved"], group_interval="0s")
        http = {"listen": "0", "public_url": "https://desk.example/volmon"}
        async with site(sinks=[phone.sink(timezone="Asia/Tokyo"), asking], http=http) as run:
            publish(run, notice("SOL", move=-0.091, price=142.3))
            await eventually(lambda: phone.taken and eager.taken)
            publish(run, notice("SOL", "resolved"))
    assert phone.titles == ["SOL -9.1% at 142.3"] and eager.titles[1] == "SOL: volatility alert resolved"
    assert phone.taken[0]["message"].splitlines()[1:] == [
        "Mon 5 Aug 10:10 JST",
        "https://desk.example/volmon/#alert=idSOL",
    ]


async def test_a_chart_is_attached_and_a_groups_message_names_its_largest_movers():
    async with Hook() as hook:
        sink = {"type": "apprise", "url": f"json://127.0.0.1:{hook.port}", "chat": True, "group_interval": "0s"}
        async with site(sinks=[sink | {"symbols": ["CHF"]}]) as run:
            await run.pour(before_the_leap())
            await run.pour(the_leap())
            publish(run, notice("euro", time="2015-01-15", members=("CHF", "GBP", "USD"), scope="market"))
    leap, group = hook.taken[-2:]
    png = base64.b64decode(leap["attachments"][0]["base64"])
    assert leap["title"] == "CHF -14% at 1.028" and png.startswith(b"\x89PNG")
    assert bytes((204, 51, 41)) in zlib.decompress(png[41:-16])
    assert "Largest moves: CHF -14%, GBP -1%, USD -0.57%." in group["message"]


async def test_a_chart_that_the_service_refuses_does_not_cost_the_message():
    async with Hook(lambda body: 403 if body["attachments"] else 200) as hook:
        sink = {"type": "apprise", "url": f"json://127.0.0.1:{hook.port}", "chat": True, "min_severity": "critical"}
        async with site(sinks=[sink]) as run:
            await run.pour(closes("2014", "2015-01-16"))
    assert [body["title"] for body in hook.taken] == ["CHF -14% at 1.028"]


async def test_after_an_outage_a_person_gets_one_summary_and_a_program_every_notice(tmp_path):
    phone, program = Chat(), Hook()
    config = {
        "state_dir": str(tmp_path),
        "sinks": [phone.sink(), {"type": "apprise", "url": f"json://127.0.0.1:{program.port}"}],
    }
    async with running(**config) as run:
        for n in range(15):
            publish(run, notice(f"C{n}", move=n / 100), notice(f"C{n}", "resolved"))
    async with phone, program, running(**config):
        await eventually(lambda: len(program.taken) == 30)
    assert phone.titles == ["Summary of 15 alerts, all over now"] and ": C14 +14%, C13 " in phone.taken[0]["message"]


async def test_a_notice_that_the_service_will_never_take_holds_up_no_other():
    async with Chat(lambda body: 400 if "BAD" in str(body) else 200) as phone, running(sinks=[phone.sink()]) as run:
        publish(run, *map(notice, ["A", "B", "BAD", "C", "D"]))
        [runner] = run.daemon.outbox.runners.values()
        await eventually(lambda: not runner.waiting)
    assert (runner.sent, runner.dropped) == (4, 1) and all(f"{name} volatility" in str(phone.taken) for name in "ABCD")


async def test_every_http_sink_waits_as_long_as_it_is_told():
    def busy_once():
        answers = itertools.chain([(429, {"Retry-After": "2"})], itertools.repeat(200))
        return Chat(lambda body: next(answers))

    async with busy_once() as a, busy_once() as b, busy_once() as c, busy_once() as d:
        sinks = [a.sink(), {"type": "webhook", "url": b.url}, {"type": "alertmanager", "url": c.url}]
        async with running(sinks=[*sinks, {"type": "apprise", "url": f"json://127.0.0.1:{d.port}"}]) as run:
            publish(run, notice("A"))
            await eventually(lambda: all(each.taken for each in (a, b, c, d)))
    assert all(each.times[1] - each.times[0] >= 2 for each in (a, b, c, d))


async def test_a_message_keeps_to_a_short_limit(monkeypatch):
    async with Chat() as phone:
        monkeypatch.setattr("apprise.plugins.gotify.NotifyGotify.body_maxlen", 160)
        async with running(sinks=[phone.sink()]) as run:
            publish(run, *(notice(f"{'é' * 30}{n}") for n in range(20)))
    assert len((phone.titles[0] + phone.taken[0]["message"]).encode()) <= 160


async def test_the_digest_comes_once_a_day_to_chat_alone_and_a_missed_one_after_a_restart(tmp_path):
    async with Chat() as phone, Hook() as hook:
        config = {"state_dir": str(tmp_path), "digest": {"at": "07:30", "timezone": "Europe/Berlin"}}
        config["sinks"] = [phone.sink(kinds=["digest"]), {"type": "webhook", "url": hook.url}]
        async with site(**config) as run:
            await run.daemon.desk.send_digest_if_due()
            await run.pour(closes(last="2015-02-15"))
            publish(run, notice("tap", kind="feed"))
            await run.daemon.desk.send_digest_if_due()
        assert phone.taken == []
        async with site(**config) as run:
            morning = iso_time("2100-07-01T05:30:00Z")
            for now, count in ((morning - MINUTE, 1), (morning - SECOND, 1), (morning, 2), (morning + MINUTE, 2)):
                await run.daemon.desk.send_digest_if_due(now)
                await eventually(lambda: not any(runner.waiting for runner in run.daemon.outbox.runners.values()))
                assert len(phone.taken) == count
    text = phone.taken[0]["message"]
    assert text.startswith("Wildest, in times normal: CHF ") and "- CHF -14%: then " in text and "tap (1)" in text
    assert "digest" not in {body["kind"] for body in hook.taken}
