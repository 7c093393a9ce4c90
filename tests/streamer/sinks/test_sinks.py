import asyncio
import contextlib
import json
from urllib.parse import unquote

import aiohttp
import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.config.file import Config
from streamer.daemon.delivery import sink_runner
from streamer.daemon.delivery.outbox import Outbox
from streamer.daemon.setup import configured_sinks
from streamer.daemon.storage.store import StateStore
from streamer.monitor.columns import columns_for
from streamer.monitor.settings import Settings
from streamer.schema.records import Output
from streamer.sinks import alertmanager
from streamer.sinks.config import SinkConfig, create_sinks
from streamer.sinks.mqtt import topic_level
from tests.servers import Server, eventually, free_port, mosquitto, program
from tests.streamer.daemon.harness import ForkedCommand, Hook, alert, as_json, closes, lines_of, mqtt_client, unbroken


@contextlib.asynccontextmanager
async def delivering(rows=None, **config):
    outbox = Outbox(StateStore(None), {} if rows is None else rows)
    await outbox.use(configured_sinks(msgspec.convert({"sinks": [config]}, Config)), columns_for(Settings()))
    try:
        yield outbox, *outbox.runners.values()
    finally:
        await outbox.drain(60)


async def test_the_terminal_obeys_nothing_in_a_symbol(capsys):
    async with delivering(type="terminal") as (outbox, _):
        outbox.take(Output(alerts=[alert(symbol="\x1b[2J[b]\n")]))
    assert capsys.readouterr().out == "2015-01-15  FIRING     warning   \\x1b[2J[b]\\n volatility jumped\n"


async def test_a_file_can_be_rotated_and_a_torn_last_line_spoils_no_other(tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.write_text('{"schema": 1, "i')
    async with delivering(type="file", path=str(path)) as (outbox, runner):
        outbox.take(Output(alerts=[alert(0)]))
        await runner.settled()
        path.rename(tmp_path / "old")
        outbox.take(Output(alerts=[alert(1)]))
    assert json.loads((tmp_path / "old").read_text().splitlines()[1])["id"] == "id0"
    assert lines_of(path) == as_json([alert(1)])


async def test_a_webhook_is_retried_in_order_and_a_body_it_rejects_holds_up_nothing(monkeypatch, caplog):
    monkeypatch.setenv("KEY", "hunter2")
    answers = iter([200, 503, 302, 200, 400, 200])
    async with Hook(lambda body: next(answers)) as hook:
        config = {"url": hook.url + "/${KEY}", "headers": {"X-Key": "${KEY}"}}
        async with delivering(type="webhook", **config) as (outbox, runner):
            outbox.take(Output(alerts=[*map(alert, range(4))]))
            await eventually(lambda: not runner.waiting)
    assert hook.taken == as_json([alert(0), alert(1), alert(3)]) and hook.headers["X-Key"] == "hunter2"
    assert (runner.sent, runner.dropped, runner.faults.count) == (3, 1, 2)
    assert "HTTP 503" in caplog.text and "hunter2" not in caplog.text + runner.sink.name


async def test_a_full_outbox_drops_its_oldest_and_counts_them(monkeypatch):
    monkeypatch.setattr(sink_runner, "MOST_WAITING", 3)
    async with Hook() as hook, delivering(type="webhook", url=hook.url) as (outbox, runner):
        outbox.take(Output(alerts=[*map(alert, range(5))]))
    assert [body["id"] for body in hook.taken] == ["id2", "id3", "id4"] and runner.dropped == 2


async def test_apprise_reaches_a_service():
    pytest.importorskip("apprise")
    answers = iter([500, 200])
    async with Hook(lambda body: next(answers)) as hook:
        async with delivering(type="apprise", url=f"json://127.0.0.1:{hook.port}") as (outbox, runner):
            outbox.take(Output(alerts=[alert(severity="critical")]))
            await eventually(lambda: runner.sent)
        [body] = hook.taken
    assert (body["title"], body["type"]) == ("A: volatility alert firing", "failure") and "jumped" in body["message"]


@pytest.mark.parametrize(
    "config",
    [
        {"type": "webhook", "url": "ftp://127.0.0.1/"},
        {"type": "webhook", "url": "http://127.0.0.1/${NOT_SET_ANYWHERE}"},
        {"type": "webhook", "url": "http://127.0.0.1/", "headers": {"A": "b\nc"}},
        {"type": "alertmanager", "url": "http://127.0.0.1/", "labels": {"a-b": "c"}},
        {"type": "mqtt", "prefix": "a/#"},
        {"type": "apprise", "url": "nosuch://"},
        {"type": "file", "path": "."},
    ],
)
def test_a_sink_that_cannot_work_is_refused_before_it_runs(config):
    with pytest.raises(InputError):
        create_sinks(msgspec.convert(config, SinkConfig))


@given(st.text())
def test_a_symbol_is_one_level_of_a_topic(symbol):
    assert unquote(topic_level(symbol)) == symbol and not set(topic_level(symbol)) & set("/+#\0\n\x85")


async def test_mqtt_keeps_state_and_status_and_comes_back_after_the_broker_does(tmp_path):
    row = msgspec.structs.replace(unbroken(closes()).rows[-1], symbol="BTC/USD")
    rows = {row.symbol: row}
    with mosquitto(tmp_path) as broker:
        async with delivering(rows, type="mqtt", url=f"mqtt://127.0.0.1:{broker.port}") as (outbox, _):
            for _ in range(2):
                broker.stop()
                broker.start()
                async with mqtt_client(broker, "volmon/#") as (_, received):
                    await eventually(lambda: len(dict(received)) == 2)
            async with mqtt_client(broker, "volmon/#") as (_, received):
                await eventually(lambda: len(received) == 2)
                assert dict(received)["volmon/status"] == b"online"
                assert json.loads(dict(received)["volmon/state/BTC%2FUSD"])["volatility"] == row.volatility
                outbox.take(Output(alerts=[alert(symbol="+#%\x01\uffff é")]))
                rows.clear()
                await eventually(lambda: dict(received)["volmon/state/BTC%2FUSD"] == b"" and len(dict(received)) == 3)
                assert "volmon/alerts/%2B%23%25%01%EF%BF%BF é" in dict(received)
        async with mqtt_client(broker, "volmon/#") as (_, received):
            assert await eventually(lambda: received) == [("volmon/status", b"offline")]


async def test_the_broker_tells_of_a_daemon_that_was_killed(tmp_path):
    with mosquitto(tmp_path) as broker:
        tables = [
            f'[[{table}]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{broker.port}"\n' for table in ("feeds", "sinks")
        ]
        async with mqtt_client(broker, "volmon/status") as (_, received):
            with ForkedCommand(tmp_path, "".join(tables)):
                await eventually(lambda: received)
            await eventually(lambda: len(received) == 2)
    assert [payload for _, payload in received] == [b"online", b"offline"]


async def test_a_real_alertmanager_holds_an_alert_for_as_long_as_it_fires(tmp_path, monkeypatch):
    monkeypatch.setattr(alertmanager, "REPEAT_SECONDS", 0.2)
    port, config = free_port(), tmp_path / "alertmanager.yml"
    hook = Hook()
    route = {"receiver": "hook", "group_wait": "0s", "group_interval": "1s"}
    config.write_text(
        json.dumps({"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}]})
    )
    flags = [f"--config.file={config}", f"--storage.path={tmp_path}", f"--web.listen-address=127.0.0.1:{port}"]
    server = Server([program("prometheus-alertmanager"), *flags, "--cluster.listen-address="], port, tmp_path / "log")
    url = f"http://127.0.0.1:{port}"

    async def shows(*severities):
        async with aiohttp.ClientSession() as session, asyncio.timeout(60):
            while True:
                async with session.get(f"{url}/api/v2/alerts") as response:
                    active = await response.json()
                if tuple(entry["labels"]["severity"] for entry in active) == severities:
                    return active
                await asyncio.sleep(0.02)

    with server:
        async with hook, delivering(type="alertmanager", url=url, labels={"desk": "fx"}) as (outbox, _):
            outbox.take(Output(alerts=[alert()]))
            [active] = await shows("warning")
            assert active["labels"].items() >= {"alertname": "VolmonVolatility", "symbol": "A", "desk": "fx"}.items()
            assert active["startsAt"] == "2015-01-15T00:00:00.000Z"
            monkeypatch.setattr(alertmanager, "_LIFETIME_IN_REPEATS", 10_000)  # so that only a notice can end it
            server.stop()
            server.start()  # it has forgotten, and must be told again
            await shows("warning")
            worse = msgspec.structs.replace(alert(status="escalated", severity="critical"), time="2015-01-16")
            outbox.take(Output(alerts=[worse]))
            [active] = await shows("critical")
            assert active["startsAt"] == "2015-01-15T00:00:00.000Z"
            outbox.take(Output(alerts=[alert(status="resolved", severity="critical")]))
            await shows()
            ends = await eventually(
                lambda: [each for body in hook.taken for each in body["alerts"] if each["status"] == "resolved"]
            )
    assert all(each["startsAt"] == "2015-01-15T00:00:00Z" and each["endsAt"] > "2020" for each in ends)
