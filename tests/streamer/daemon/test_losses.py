"""Prices that an outage costs are told, and what is no outage is not."""

import asyncio
import json
import os
import signal
import threading
import time

import pytest

from streamer.cli.app import main
from streamer.common.times import SECOND
from streamer.daemon.inputs import feed_alerts
from streamer.daemon.inputs.outages import Outages
from streamer.feeds.polled import file
from tests.servers import eventually, mosquitto
from tests.streamer.daemon.harness import ForkedCommand, configured, lines_of, mqtt_client


def judged(bar, *, pause=0, down=0.3, resent=(), are_candles=False):
    """The gap that is told for a connection that is lost at 1,000 s, or once a pause from then is over."""
    outages = Outages(bar, 999)
    outages.note_connection(True, 999)
    assert outages.gap(1000, False) is None
    if down:
        outages.note_connection(False, 1000 + pause)
        outages.note_connection(True, 1000 + pause + down)
    outages.note_prices([(1000 + second) * SECOND for second in resent], are_candles=are_candles)
    gaps = [gap for second in range(100) if (gap := outages.gap(1000 + pause + down + second, False))]
    assert not outages.is_open
    return gaps


@pytest.mark.parametrize(
    ("bar", "outage", "expected"),
    [
        (1, {"pause": 120}, [(1000, 1120.3)]),
        (60, {"pause": 120}, [(1000, 1120.3)]),
        (1, {"down": 5}, [(1000, 1005)]),
        (60, {"down": 5}, []),
        (1, {"pause": 120, "down": 0}, []),  # The connection outlived the pause.
        (1, {"pause": 120, "resent": range(121)}, []),  # The broker kept everything.
        (1, {"pause": 120, "resent": range(25)}, [(1024, 1120.3)]),  # Its queue was too short.
        (60, {"pause": 300, "resent": range(19, 300, 60), "are_candles": True}, []),
    ],
)
def test_only_a_stretch_that_nothing_fills_is_a_gap(bar, outage, expected):
    assert judged(bar, **outage) == expected


async def test_a_daemon_that_slept_while_its_broker_dropped_it_tells_of_the_gap(tmp_path):
    with mosquitto(tmp_path) as broker:
        config = f'bar = "1s"\n[[feeds]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{broker.port}"\n'
        with ForkedCommand(tmp_path, config + '[[sinks]]\ntype = "file"\npath = "alerts.jsonl"\n') as volmon:
            await volmon.ready()
            async with mqtt_client(broker) as (client, _):
                await client.publish("ticks/A", json.dumps({"symbol": "A", "time": time.time_ns(), "price": 1}))
            await eventually(lambda: volmon.metric("ticks_total"))
            os.kill(volmon.process.pid, signal.SIGSTOP)
            broker.stop()
            broker.start()
            await asyncio.sleep(2.5)
            os.kill(volmon.process.pid, signal.SIGCONT)
            [gap] = await eventually(lambda: lines_of(tmp_path / "alerts.jsonl"))
    assert gap["kind"] == "feed" and "has a gap: no prices were received from" in gap["message"]


@pytest.mark.parametrize(("key", "is_warned"), [("", True), ('client_id = "desk"', False)])
def test_check_warns_of_an_mqtt_feed_that_the_broker_keeps_nothing_for(tmp_path, caplog, key, is_warned):
    (path := tmp_path / "volmon.toml").write_text(f'bar = "1m"\n[[feeds]]\ntype = "mqtt"\n{key}\n')
    assert main(["run", "--config", str(path), "--check"]) == 0
    assert ("has no client_id" in caplog.text) == is_warned


async def test_a_slow_first_read_of_a_file_is_no_outage(tmp_path, monkeypatch):
    read_whole = file.read_whole

    def slowly(*arguments):
        threading.Event().wait(0.8)
        return read_whole(*arguments)

    monkeypatch.setattr(file, "read_whole", slowly)
    monkeypatch.setattr(feed_alerts, "PATIENCE", 0.1)
    (path := tmp_path / "A.csv").write_text("date,close\n2020-01-02,1\n2020-01-03,2\n")
    async with configured(feeds=[{"type": "file", "path": str(path), "poll": 0.01}]) as run:
        assert run.rows and run.alerts == []
