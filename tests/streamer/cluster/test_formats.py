import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from streamer.cluster.formats import Message, decode_checkpoint, decode_head, decode_message
from streamer.cluster.repeats import key
from streamer.cluster.routing import Router, encoded_pieces
from streamer.cluster.worker import WorkerNode, process_message
from streamer.common.errors import InputError
from streamer.common.times import SECOND
from streamer.daemon.running.live_monitor import LiveMonitor
from streamer.market.observations import Batch, Clock, Tick
from streamer.monitor import stages
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import GroupSettings, Settings
from streamer.monitor.stages.detecting.largest import LargestStage
from streamer.schema.codec import encode_state
from streamer.schema.daemon import CheckpointHead, PartitionCheckpoint
from tests.streamer.cluster.harness import closes_to_the_leap_without_the_dollars_last
from tests.streamer.daemon.harness import alert, as_json, closes, setup, unbroken

FIXTURES = Path(__file__).with_name("formats-v1")


def flattened(events):
    """Each tick, and each symbol of each clock."""
    for event in events:
        if isinstance(event, Clock):
            yield from ((symbol, event.time, None) for symbol in event.symbols)
        else:
            yield from zip([event.symbols[i] for i in event.symbol], event.time, event.price, strict=True)


def test_version_1_is_read():
    message = decode_message((FIXTURES / "message").read_bytes())
    assert message.sent == 9 and list(flattened(message.events)) == [("A", 1, 2.5), ("B", 2, 3.5), ("A", 5, None)]
    checkpoint = PartitionCheckpoint(7, {"A": b"state"}, (3, 4), [alert(1)], [("terminal", 0, alert(1))], ["terminal"])
    assert decode_checkpoint((FIXTURES / "checkpoint").read_bytes()) == checkpoint
    assert decode_head((FIXTURES / "head").read_bytes()) == CheckpointHead([2, 3], [key(alert(1))])


async def test_a_worker_goes_on_from_a_checkpoint_of_the_first_release(capsys, monkeypatch):
    """It is of the closes from 2013 to the day after the franc's leap, with two alerts open and one undelivered."""
    # That release kept no memory of the largest moves to go on from.
    monkeypatch.setattr(stages, "_detecting", lambda own, chosen=stages._detecting: chosen(own) | {LargestStage: False})
    checkpoint, later = decode_checkpoint((FIXTURES / "partition").read_bytes()), closes("2015-01-17", "2017")
    were_open, keys = {alert.id for alert in checkpoint.open_alerts}, {"model": "ewma", "groups": {"euro": {}}}
    node = WorkerNode(setup(**keys), nats=None)
    with node.daemon as daemon:
        await node.resume(checkpoint, told=[])
        assert daemon.outbox.open.keys() == were_open and daemon.store.set_aside_count == 0
        output = await daemon.runner.thread.run(daemon.live.process, Batch.of(later, dated=True))
        daemon.stop()
        await daemon.run(daemon.supervise())
    expected = unbroken(closes("2013", "2017"), **keys)
    # The model's figures go on exactly. Normal is newer than that release, and starts from the returns that it kept.
    rows = [row for row in expected.rows if row.time >= later[0].time]
    assert as_json([astuple(row)[:15] for row in output.rows]) == as_json([astuple(row)[:15] for row in rows])
    assert output.rows[-1].normal == pytest.approx(rows[-1].normal, rel=0.01)
    alerts = [alert for alert in expected.alerts if alert.time > "2015-01-17"]
    # That release did not keep how long the group's alert had been open, so it reaches its longest a bar later.
    later_end = {("euro", "resolved", "2015-03-12"): "2015-03-13"}
    wanted = [(later_end.get((a.symbol, a.status, a.time), a.time), a.id, a.status) for a in alerts]
    assert [(a.time, a.id, a.status) for a in output.alerts] == sorted(wanted, key=lambda each: each[0])
    assert len(were_open) == 2 and were_open <= {alert.id for alert in output.alerts if alert.status == "resolved"}
    assert checkpoint.outbox[0][2].message in capsys.readouterr().out


def test_a_newer_version_is_refused_rather_than_skipped():
    with pytest.raises(InputError, match="format 2"):
        decode_message(zlib.compress(encode_state({"version": 2})))


@given(st.binary())
def test_other_bytes_are_a_value_error(data):
    for wrapped in (data, zlib.compress(data), zlib.compress(encode_state({"version": 1, "events": data}))):
        for decode in (decode_message, decode_head, decode_checkpoint):
            with pytest.raises(ValueError):
                decode(wrapped)


def test_a_symbols_partition_is_the_published_crc_32():
    assert Router(1000, {}).partition("123456789") == 0xCBF43926 % 1000


def test_a_group_stays_in_one_partition():
    router = Router(50, {"listed": GroupSettings(members=tuple("ABCDEF")), "rest": GroupSettings()})
    [listed], [rest] = set(map(router.partition, "ABCDEF")), set(map(router.partition, "UVWXYZ"))
    assert router.with_groups == {listed, rest} and listed != rest


symbols = st.text(min_size=1, max_size=4)
ticks = st.lists(st.builds(Tick, symbols, st.integers(0, 2**62), st.floats(allow_nan=False)), max_size=60)
events = st.lists(ticks.map(Batch.of) | st.builds(Clock, st.integers(0, 2**62), st.lists(symbols)), max_size=4)


@given(events, st.integers(1, 5), st.integers(400, 2000))
def test_splitting_and_packing_keep_every_tick_in_order(events, partitions, most):
    router, counted = Router(partitions, {}), 0
    shares = router.split(events)
    for partition in range(partitions):
        pieces = list(encoded_pieces(Message(0, shares.get(partition, [])), most))
        received = [item for data, _ in pieces for item in flattened(decode_message(data).events)]
        assert received == [item for item in flattened(events) if router.partition(item[0]) == partition]
        assert all(len(data) <= most for data, _ in pieces)
        counted += sum(count for _, count in pieces)
    assert counted == sum(len(event) for event in events if isinstance(event, Batch))


@pytest.mark.parametrize("held_up", [False, True])
def test_a_wait_for_nats_is_not_taken_for_a_groups_silent_member(held_up):
    live = LiveMonitor(Monitor(Settings(groups={"euro": GroupSettings()})), 0, None)
    list(process_message(live, Message(0, [Batch.of(closes_to_the_leap_without_the_dollars_last(), dated=True)])))
    assert any(output.alerts for output in process_message(live, Message(60 * SECOND, [], held_up))) != held_up


def test_a_symbol_too_long_for_a_message_is_counted_and_holds_up_no_other():
    batch = Batch.of([Tick(np.random.default_rng(0).bytes(2000).hex(), 1, 1.0), Tick("A", 2, 1.0)])
    assert [(bool(data), count) for data, count in encoded_pieces(Message(0, [batch]), 1000)] == [(False, 1), (True, 1)]
