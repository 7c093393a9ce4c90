"""Each promise by itself, on a real server with no peers."""

import asyncio
import contextlib
import re
import signal
import sys
import time

import certifi
import pytest

from streamer.cli.app import main
from streamer.cluster import ingest as ingest_module
from streamer.cluster.connection import LeaseLostError, NatsConnection
from streamer.cluster.formats import decode_head, decode_message
from streamer.cluster.lease import PartitionLease
from streamer.cluster.reader import PartitionReader
from streamer.common.errors import InputError
from streamer.common.tasks import in_background
from streamer.common.times import SECOND
from streamer.config.file import load_config
from streamer.market.observations import Tick
from streamer.schema.daemon import PartitionCheckpoint
from tests.servers import eventually
from tests.streamer.cluster.harness import (
    closes_to_the_leap_without_the_dollars_last,
    cluster_table,
    ingesting,
    nats_nodes,
    stored_checkpoint,
    until,
    worker,
)
from tests.streamer.daemon.harness import ForkedCommand, as_json, as_message, closes, lines_of, unbroken
from tests.streamer.daemon.test_rewritten import scaled, write

SINK = '[[sinks]]\ntype = "file"\npath = "../alerts.jsonl"\n'


@pytest.fixture
def node(tmp_path):
    with nats_nodes(tmp_path, 1)[0] as started:
        yield started


@pytest.fixture
def configure(tmp_path, node):
    def write(settings="", **keys):
        (path := tmp_path / "ingest.toml").write_text(settings + cluster_table([node], **{"hold_seconds": 2} | keys))
        return path

    return write


@contextlib.asynccontextmanager
async def linked(path):
    link = NatsConnection(load_config(path).cluster)
    await link.connect()
    try:
        await link.create_streams()
        yield link
    finally:
        await link.close()


async def test_a_former_holder_cannot_overwrite_its_successors_checkpoint(configure):
    first, second = (PartitionCheckpoint(position, {"A": bytes([position]) * 3_000_000}) for position in (1, 2))
    async with linked(configure()) as link:
        former = await PartitionLease.granted(link)
        await former.commit(first, list)
        successor = await PartitionLease.granted(link)  # since the first does not renew
        assert await successor.load() == first
        with pytest.raises(LeaseLostError):
            await former.commit(PartitionCheckpoint(9), list)
        await successor.commit(second, list)
        with pytest.raises(LeaseLostError):
            await former.release()
        assert await stored_checkpoint(link, 0) == second
        assert (await link.streams.stream_info(link.state(0))).state.bytes < 3_100_000


async def test_a_checkpoint_that_is_cut_short_does_not_count(configure):
    async with linked(configure()) as link:
        hold = await PartitionLease.granted(link)
        await hold.commit(PartitionCheckpoint(1), list)
        writing = asyncio.create_task(hold.commit(PartitionCheckpoint(2, {"A": bytes(50_000_000)}), list))
        while (await link.streams.stream_info(link.state(0))).state.messages < 5:
            pass
        writing.cancel()
        await hold.release()
        assert await (await PartitionLease.granted(link)).load() == PartitionCheckpoint(1)


async def test_a_damaged_checkpoint_is_refused(configure):
    async with linked(configure()) as link:
        hold = await PartitionLease.granted(link)
        await hold.commit(PartitionCheckpoint(1, {"A": bytes(2_000_000)}), list)
        await link.streams.delete_msg(link.state(0), hold.head.parts[1])
        with pytest.raises(InputError, match="volmon-state-0 cannot be used"):
            await hold.load()


async def test_the_reader_fetches_again_what_went_astray_and_counts_what_expired(configure):
    async with linked(configure()) as link:
        stream, reader, received = link.ticks(0), PartitionReader(link, 0, 1, 0), []

        async def read_up_to(count):
            while len(received) < count:
                received.extend(int(message.data) for message in await reader.read())

        async def divert_one():
            [consumer] = await link.streams.consumers_info(stream)
            await (await link.streams.pull_subscribe_bind(consumer.name, stream)).fetch(timeout=60)

        for number in (1, 1, 2, 3, 4, 5):
            await link.append(stream, b"%d" % number, identity=str(number))
        await link.streams.purge_stream(stream, seq=3)
        await read_up_to(1)
        await divert_one()  # one in the middle
        await read_up_to(3)
        await link.append(stream, b"6")
        await divert_one()  # and the last
        await read_up_to(4)
        assert (received, reader.expired) == ([3, 4, 5, 6], 2)


async def test_only_a_checkpoint_is_acknowledged_and_a_successor_repeats_no_alert(configure, tmp_path):
    path, ticks = configure("checkpoint_seconds = 3600\n" + SINK), closes()
    early, expected = unbroken(ticks[:2000]).alerts, unbroken(ticks).alerts
    async with ingesting(path) as (ingest, link):

        async def all_told():
            head = await link.find(lambda: link.streams.get_last_msg(link.state(0), f"{link.state(0)}.head"))
            return head and len(decode_head(head.data).told) == len(early) > 0

        async def acknowledged():
            return max(c.ack_floor.consumer_seq for c in await link.streams.consumers_info(link.ticks(0)))

        with worker(tmp_path / "first", path.read_text()):
            await ingest.pour(ticks[:2000])
            await until(all_told)
            assert await acknowledged() == 0
        with worker(tmp_path / "second", path.read_text()) as second:
            await link.append(link.ticks(0), b"not a message")
            await ingest.pour(ticks[2000:])
            await eventually(lambda: second.metric("ticks_total") == len(ticks))
            assert second.metric("cluster_repeats_total") == len(early)
            assert second.metric("feed_discarded_total", "nats", "malformed") == 1
            assert await second.end(signal.SIGTERM) == 0
        assert await until(acknowledged) == (await stored_checkpoint(link, 0)).position == 3
    assert [line for line in lines_of(tmp_path / "alerts.jsonl") if line["kind"] != "feed"] == as_json(expected)


async def test_alerts_for_a_sink_that_is_down_pass_to_the_successor(configure, tmp_path):
    path, expected = configure(SINK.replace("../", "../blocked/")), as_json(unbroken(closes()).alerts)
    (blocked := tmp_path / "blocked").touch()
    async with ingesting(path) as (ingest, _):
        with worker(tmp_path / "first", path.read_text()) as first:
            await ingest.pour(closes())
            await eventually(lambda: first.metric("ticks_total") == len(closes()))
            assert await first.end(signal.SIGTERM) == 0
        blocked.unlink()
        with worker(tmp_path / "second", path.read_text()) as second:
            await eventually(lambda: len(lines_of(blocked / "alerts.jsonl")) >= len(expected))
            assert second.metric("ticks_total") == 0
    assert lines_of(blocked / "alerts.jsonl") == expected


async def test_the_ingest_clock_closes_a_quiet_bar(configure, tmp_path):
    path = configure('bar = "1s"\nmodel = "ewma"\n')
    async with ingesting(path) as (ingest, _):
        now = time.time_ns()
        await ingest.pour([Tick("A", now - SECOND, 100.0), Tick("A", now, 100.01)], dated=False)
        with worker(tmp_path / "worker", path.read_text()) as only:
            await eventually(lambda: only.metric("bars_total", "A"))


async def test_a_group_stops_waiting_for_a_silent_member(configure, tmp_path):
    path, ticks = configure("groups.euro = {}\n" + SINK), closes_to_the_leap_without_the_dollars_last()

    def of_that_day(alerts):
        return [alert for alert in alerts if alert["time"] == "2015-01-15" and alert["kind"] == "volatility"]

    assert not of_that_day(as_json(unbroken(ticks, groups={"euro": {}}).alerts))
    async with ingesting(path) as (ingest, _):
        with worker(tmp_path / "worker", path.read_text()):
            await ingest.pour(ticks)
            await eventually(lambda: of_that_day(lines_of(tmp_path / "alerts.jsonl")))


async def test_while_nats_is_down_ticks_wait_up_to_the_bound_and_the_rest_are_counted(configure, node):
    async with ingesting(configure("queue_size = 1000\n")) as (ingest, link):
        node.stop()
        tap = ingest.daemon.feeds["tap"]
        tap.ticks(closes()[:10], dated=True)
        await eventually(lambda: ingest.daemon.queue.depth == 0 and ingest.node.why_not_ready())
        tap.ticks(closes()[10:1500], dated=True)
        node.start()
        await ingest.daemon.queue.caught_up()
        metrics, reader, times = await ingest.metrics(), PartitionReader(link, 0, 1, 0), []
        while messages := await link.retry(reader.read):
            times += [time for message in messages for time in decode_message(message.data).events[0].time]
        assert times == [tick.time for tick in closes()[:1010]]
        assert (metrics[("cluster_published_ticks_total",)], metrics["queue_dropped_ticks_total", "tap"]) == (1010, 490)


async def test_stopping_while_nats_is_down_says_what_is_lost(configure, node, monkeypatch, caplog):
    monkeypatch.setattr(ingest_module, "_PARTING_SECONDS", 0.1)
    async with ingesting(configure()) as (ingest, _):
        node.stop()
        ingest.daemon.feeds["tap"].ticks(closes()[:10], dated=True)
    assert "may be lost: 10." in caplog.text


async def test_the_command_ingests_a_file_with_a_login(tmp_path):
    rows = ["time,symbol,price\n", *("{time},{symbol},{price}\n".format(**as_message(tick)) for tick in closes())]
    (tape := tmp_path / "closes.csv").write_text("".join(rows[:31]))
    (folder := tmp_path / "ingest").mkdir()
    expected = as_json(unbroken(closes()).alerts)
    with nats_nodes(tmp_path, 1, "authorization { user: desk, password: hunter22 }")[0] as node:
        config = f'{SINK}[[feeds]]\ntype = "file"\npath = "{tape}"\n'
        config += cluster_table([node], username="desk", password="hunter22")
        with ForkedCommand(folder, config) as ingest, worker(tmp_path / "worker", config):
            await eventually(lambda: ingest.metric("cluster_published_ticks_total") == 30)
            (draft := tmp_path / "draft").write_text("".join(rows))
            draft.replace(tape)
            await eventually(lambda: len(lines_of(tmp_path / "alerts.jsonl")) >= len(expected))
            assert await ingest.end(signal.SIGTERM) == 0
    assert lines_of(tmp_path / "alerts.jsonl") == expected


@pytest.mark.parametrize(
    ("keys", "said"), [({"partitions": 3}, "has 1 partitions, not 3"), ({"name": "b", "replicas": 3}, "replicas = 1")]
)
async def test_a_layout_that_cannot_be_had_is_refused(configure, keys, said):
    async with linked(configure()):
        with pytest.raises(InputError, match=said):
            async with ingesting(configure(**keys)):
                pass


@pytest.mark.parametrize(
    ("table", "feeds", "said"),
    [
        ("", ["nats"], "needs a [cluster] table"),
        ("", ["nats://127.0.0.1"], "nats alone"),
        ('urls = ["nats://127.0.0.1"]', ["nats", "coinbase:BTC-USD"], "only feed"),
        ('urls = ["127.0.0.1:4222"]', ["nats"], "nats://host:port"),
        ('urls = ["nats://127.0.0.1"]\nname = "a.b"', ["nats"], "name"),
        ('urls = ["nats://127.0.0.1"]\nca_file = "none.pem"', ["nats"], "none.pem"),
    ],
)
def test_bad_configurations(tmp_path, capsys, table, feeds, said):
    (path := tmp_path / "volmon.toml").write_text(table and f"[cluster]\npartitions = 2\n{table}")
    assert main(["run", "--config", str(path), "--check", *feeds]) == 2
    assert said in capsys.readouterr().err


def test_a_missing_client_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    (path := tmp_path / "volmon.toml").write_text('[cluster]\npartitions = 2\nurls = ["nats://127.0.0.1"]')
    assert main(["run", "--config", str(path), "--check", "nats"]) == 2
    assert "pip install nats-py" in capsys.readouterr().err


async def test_a_partition_without_a_worker_is_reported_until_it_has_one(configure, tmp_path, caplog):
    async with ingesting(path := configure(SINK, hold_seconds=1)) as (ingest, _):

        async def unread(count):
            return (await ingest.metrics())["cluster_unread_partitions",] == count

        await ingest.pour(closes("2013", "2013-02"))
        await until(lambda: unread(1))
        assert "No worker is reading partition 0" in caplog.text
        with worker(tmp_path / "worker", path.read_text()):
            await until(lambda: unread(0))


async def test_a_standby_ingest_goes_on_with_rows_that_were_added_and_rewritten_meanwhile(tmp_path, node):
    ticks, tape = closes("2013", "2015-01-16", ("CHF",)), tmp_path / "closes.csv"
    feed = f'model = "ewma"\n[[feeds]]\ntype = "file"\npath = "{tape}"\npoll = 0.05\nsymbols = ["CHF"]\n'
    config = feed + SINK + cluster_table([node], hold_seconds=1)
    write(tape, ticks[:-1])
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
    with worker(tmp_path / "worker", config), ForkedCommand(tmp_path / "first", config) as first:
        await first.ready()
        with ForkedCommand(tmp_path / "second", config) as second:
            await eventually(lambda: "Standing by" in second.log.read_text() if second.log.exists() else False)
            async with linked(first.path) as link:
                (state,) = [s.config.name for s in await link.streams.streams_info() if "ingest-state" in s.config.name]
                await until(lambda: link.find(lambda: link.streams.get_last_msg(state, f"{state}.head")))
            assert second.metric("cluster_published_ticks_total") == 0
            await first.end(signal.SIGKILL)
            write(tape, scaled(ticks, 0.5))
            (alert,) = await eventually(lambda: lines_of(tmp_path / "alerts.jsonl"))
    expected = as_json(unbroken(scaled(ticks, 0.5), model="ewma").alerts[-1])
    assert [alert[key] for key in ("id", "move", "volatility")] == [
        expected[key] for key in ("id", "move", "volatility")
    ]


async def test_a_standby_does_not_say_that_nats_works_while_it_is_down(configure, node, caplog):
    caplog.set_level("INFO")
    async with linked(configure()) as holder, linked(configure()) as standby:
        lease = await PartitionLease.granted(holder)
        async with in_background(lease.renew(), PartitionLease.granted(standby)):
            await eventually(lambda: caplog.text.count("Standing by for a partition") == 2)
            await asyncio.sleep(0.2)  # Its subscription must be made before the server stops.
            node.stop()
            await eventually(lambda: standby.faults.count >= 4)
            assert "working again" not in caplog.text
            node.start()
            await eventually(lambda: not standby.faults.detail)


async def test_a_ca_file_keeps_the_client_from_a_server_without_tls(configure):
    link = NatsConnection(load_config(configure(ca_file=certifi.where())).cluster)
    async with in_background(link.connect()):
        await eventually(lambda: link.faults.count or link.client.is_connected)
        assert not link.client.is_connected and re.search("TLS|SSL|secure", link.faults.detail, re.IGNORECASE)
