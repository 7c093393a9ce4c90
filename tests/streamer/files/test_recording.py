import time

import numpy as np
import pytest

from streamer.cli.app import main
from streamer.common.errors import InputError
from streamer.common.times import SECOND
from streamer.files.recording import Recorder, is_recording, joined, read_recording
from streamer.market.observations import NO_ID, Batch, Clock, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from tests.servers import eventually
from tests.streamer.daemon import fixtures
from tests.streamer.daemon.harness import as_json, by_symbol, closes, lines_of, running


def times_in(folder):
    return [time for batch in read_recording([folder]) for time in batch.time.tolist()]


def record(folder, frames, file_bytes=10**6, files=9):
    recorder = Recorder(folder, file_bytes, files)
    for frame in range(frames):
        recorder.write([Batch.of([Tick("A", frame, 1.0)])])
    return sorted(folder.glob("*.volmon"))


def test_events_come_back_in_order_with_small_batches_joined(tmp_path):
    bare = Batch(["B"], np.array([0]), np.array([2]), np.array([6.0]))
    events = [
        Batch.of([Tick("A", 1, 5.0, 7, 4.0, 8.0, 3.0)]),
        bare,
        Clock(3, ["A"]),
        Batch.of([Tick("A", 4, 1.0)], history=True),
    ]
    Recorder(tmp_path, 10**6, 1).write(events)
    both, clock, history = read_recording([tmp_path])
    assert [both.symbols[position] for position in both.symbol] == ["A", "B"]
    np.testing.assert_equal([both.price, both.id, both.high], [[5, 6], [7, NO_ID], [8, np.nan]])
    assert clock == events[2] and history.history and not both.history


def test_joined_batches_keep_the_volume_of_each_row():
    def bar(time, volume):
        return Batch(["A"], np.array([0]), np.array([time]), np.array([5.0]), volume=volume and np.array([volume]))

    [whole] = joined([bar(1, 10.0), bar(2, None), bar(3, 30.0)])
    np.testing.assert_equal(whole.volume, [10, np.nan, 30])
    [whole] = joined([bar(1, None), bar(2, 20.0)])
    np.testing.assert_equal(whole.volume, [np.nan, 20])


def test_rotation_keeps_the_newest_files_and_touches_no_other(tmp_path):
    (tmp_path / "notes.txt").touch()
    assert not is_recording(tmp_path)
    assert len(record(tmp_path, 10, file_bytes=1, files=3)) == 3
    assert times_in(tmp_path) == [7, 8, 9] and (tmp_path / "notes.txt").exists() and is_recording(tmp_path)


def test_a_file_cut_anywhere_gives_its_whole_frames(tmp_path, caplog):
    [path] = record(tmp_path, 2)
    whole, seen = path.read_bytes(), []
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        seen.append(tuple(times_in(tmp_path)))
    assert seen == sorted(seen) and set(seen) == {(), (0,), (0, 1)} and "stops short" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda data: data[:40] + b"xxxx" + data[44:], "damaged at byte 19"),
        (lambda data: data.replace(b"recording 1", b"recording 2"), "newer volmon"),
        (lambda data: b"time,price\n", "not a volmon recording"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, spoil, complaint):
    [path] = record(tmp_path, 2)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=complaint):
        times_in(tmp_path)


def test_the_committed_recording_still_opens():
    assert times_in(fixtures.RECORDING) == [tick.time for tick in closes("2013", "2015-01-17")]


async def test_the_replay_of_a_recording_gives_the_alerts_that_the_daemon_gave(tmp_path):
    alerts, recording = [], {"folder": str(tmp_path / "tape"), "file_megabytes": 0.001}
    for years in (("2013", "2015"), ("2015", "2016"), ("2016", "2017")):
        async with running(state_dir=str(tmp_path), recording=recording) as run:
            await run.pour(closes(*years))
        alerts += run.alerts
    assert main(["replay", recording["folder"], "--out", str(tmp_path)]) == 0
    assert by_symbol(lines_of(tmp_path / "alerts.jsonl")) == by_symbol(alerts) != []


async def test_clock_events_and_merging_are_replayed_as_they_happened(tmp_path):
    async with running(bar="1s", queue_size=100, recording={"folder": str(tmp_path)}) as run:
        now = time.time_ns()
        await run.pour([Tick("A", now - n * SECOND // 100, 100 + n % 7 / 100) for n in range(500, -1, -1)], False)
        await eventually(lambda: run.rows[-1].time > now)
    monitor = Monitor(Settings(bar="1s"))
    rows = [row for event in read_recording([tmp_path]) for row in monitor.process(event).rows]
    assert as_json(rows) == as_json(run.rows) and run.daemon.queue.merged["tap"] > 0
