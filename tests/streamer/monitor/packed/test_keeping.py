"""When a series is packed, and what becomes of one whose settings or bytes change."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.kernels import processes
from streamer.cli.app import main
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.calendars import BLOCK, zone_named
from streamer.monitor import notices
from streamer.monitor.carry_over import series_in
from streamer.monitor.monitor import Monitor
from streamer.monitor.packed import compiling
from streamer.monitor.packed.clock_tables import ClockTables
from streamer.monitor.packed.packing import series_of
from streamer.monitor.settings import Settings
from streamer.schema.codec import decode_state, encode_state
from tests.streamer.markets import MONDAY, batch, every, gathered, merged, pieces, run, same, walk

MINUTES = batch(every(MINUTE, 400), walk(400, 1e-3))
TABLES = {}  # by zone, so that each example adds to those before it


def is_packed(monitor, symbol="X"):
    return decode_state(monitor.save(symbol))["series"][0]["packed"] is not None


@pytest.mark.parametrize(
    ("chosen", "packed"),
    [
        ({}, True),
        ({"bar": "1m", "alert_rate": "3/day", "thresholds": {"storm": 4.0}}, True),
        ({"splits": ("X@2020-01-02=2", "Y@2030-01-02=2")}, True),
        ({"splits": ("X@2030-01-02=2",)}, False),
        ({"model": "garch"}, False),
        ({"detectors": ("storm",)}, False),
        ({"above": (0.5,)}, False),
        ({"horizons": ("1h",)}, False),
        ({"moves": "absolute"}, False),
    ],
)
def test_only_a_series_that_needs_nothing_more_is_packed(chosen, packed):
    assert is_packed(run(MINUTES, **chosen)[1]) == packed


def test_a_packed_series_goes_on_under_a_new_rule_and_back():
    first, second, third = pieces(MINUTES, [150, 300])
    expected, outputs, state = run(MINUTES)[0], [], None
    for piece, chosen in (first, {}), (second, {"above": (50.0,)}), (third, {}):
        monitor = Monitor(Settings(**chosen))
        if state:
            monitor.restore("X", state)
        outputs.append(monitor.process(piece))
        state = monitor.save("X")
        assert is_packed(monitor) == (not chosen)
    assert [row.hour_volatility for row in gathered(outputs).rows[30:]] == [
        r.hour_volatility for r in expected.rows[30:]
    ]
    assert series_in(state)[0].bars == len(expected.rows)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["slots"], 2000),
        (["length"], 0),
        (["has_twins"], True),
        (["oldest_point"], -1),
        (["points", "count"], 65),
        (["peaks", 3, "count"], -1),
        (["timeline", "slot"], 1440),
        (["forecaster", "weekday"], 7),
        (["forecaster", "day_count"], -3),
        (["forecaster", "minute_count"], np.nan),
        (["hours", "day_length"], 0),
    ],
)
def test_a_block_that_would_lead_the_step_out_of_its_memory_is_refused(path, value):
    monitor = run(MINUTES)[1]
    state = decode_state(sound := monitor.save("X"))
    block = np.frombuffer(state["series"][0]["packed"], np.uint8).copy()
    record = series_of(block)
    for key in path[:-1]:
        record = record[key]
    record[path[-1]], state["series"][0]["packed"] = value, block.data
    with pytest.raises(ValueError, match="packed state is damaged"):
        monitor.restore("X", encode_state(state))
    assert monitor.save("X") == sound


def test_a_notice_that_fails_loses_no_other_symbols_alert(monkeypatch):
    prices = MINUTES.price * np.where(np.arange(400) < 350, 1, 0.9)
    whole, announce = merged(*(batch(MINUTES.time, prices, symbol) for symbol in "ABC")), notices.announce
    monkeypatch.setattr(
        notices, "announce", lambda step, *rest: 1 / 0 if step.series.symbol == "B" else announce(step, *rest)
    )
    output, monitor = run(whole, bar="1m")
    assert [alert.symbol for alert in output.alerts] == ["A", "C"]
    assert monitor.dropped["model_failed"] == 1 and monitor.status("B").state == "calm"


def test_a_slot_that_is_used_again_renames_no_earlier_row():
    monitor = Monitor(Settings(bar="1m"))
    first = monitor.process(MINUTES)
    monitor.remove("X")
    second = monitor.process(batch(MINUTES.time, MINUTES.price, "Y"))
    assert [{row.symbol for row in output.rows} for output in (first, second)] == [{"X"}, {"Y"}]
    assert second.rows[-1].volatility == first.rows[-1].volatility


def test_a_run_does_not_wait_for_the_compiler_and_changes_over_when_it_is_done(monkeypatch):
    expected, done, started = run(MINUTES, bar="1m")[0], [], []
    monkeypatch.setattr(compiling, "is_compiled", lambda kernel: bool(done))
    monkeypatch.setattr(processes, "start_now", lambda *_: started.append(True))
    monkeypatch.setattr(compiling, "_WORTH_A_PROCESS", 100)
    monkeypatch.setattr(compiling, "_BETWEEN_LOOKS", 10)
    monitor, (short, longer, rest) = Monitor(Settings(bar="1m")), pieces(MINUTES, [50, 200])
    outputs = [monitor.process(short)]
    assert not started
    outputs.append(monitor.process(longer))
    assert started and not is_packed(monitor)
    done.append(True)
    outputs += [monitor.process(rest), monitor.finish()]
    assert is_packed(monitor) and same(gathered(outputs), expected)


def test_what_is_compiled_ahead_is_what_a_monitor_calls():
    monitor = run(MINUTES)[1]
    assert monitor.status("X", MONDAY + DAY).stale
    assert [len(kernel.signatures) for kernel in (compiling.step.advance, compiling.reading.read)] == [1, 1]


@pytest.mark.parametrize("name", ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"])
@given(st.lists(st.integers(-3 * BLOCK // MINUTE, 7 * BLOCK // MINUTE), min_size=1, max_size=3))
def test_a_table_of_offsets_says_what_the_zone_says(name, minutes):
    tables, times = TABLES.setdefault(name, ClockTables(zone_named(name), None)), np.array(minutes) * MINUTE
    tables.cover(times)
    changes = tables.offsets[0, 1:]
    times = np.concatenate(
        [times - 60 * DAY, times + 60 * DAY, changes, changes[np.diff(changes, prepend=0) < 300 * DAY] - 1]
    )
    times = times[times >= changes[0]]
    found = tables.offsets[1, np.searchsorted(tables.offsets[0], times, "right") - 1]
    assert found.tolist() == zone_named(name).offsets(times).tolist()


def test_a_long_batch_is_searched_for_its_times_once_however_often_it_halts(monkeypatch):
    prices = MINUTES.price * 0.9 ** (np.arange(400) // 100)
    searched, cover = [], ClockTables.cover
    monkeypatch.setattr(ClockTables, "cover", lambda self, times: searched.append(len(times)) or cover(self, times))
    output = Monitor(Settings(bar="1m", timezone="America/New_York")).process(batch(MINUTES.time, prices))
    assert output.alerts and len(searched) == 1


def test_a_restart_just_after_the_spacing_has_changed_outside_the_hours_changes_nothing():
    time = np.append(every(MINUTE, 120, MONDAY + 19 * HOUR), every(5 * MINUTE, 300, MONDAY + 21 * HOUR))
    before, after = pieces(batch(time, walk(len(time), 1e-3)), [250])
    unbroken, restarted = (Monitor(Settings(calendar="XNYS")) for _ in range(2))
    unbroken.process(before)
    restarted.restore("X", unbroken.save("X"))
    expected = gathered([unbroken.process(after)])
    assert expected.rows and same(gathered([restarted.process(after)]), expected)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_replay_that_went_without_the_compiled_step_says_how_to_get_it(tmp_path, monkeypatch, caplog, is_compiled):
    monkeypatch.setattr(compiling, "is_compiled", lambda kernel: is_compiled)
    monkeypatch.setattr("streamer.research.replay._WORTH_COMPILING", 300)
    lines = (f"{time},{price}" for time, price in zip(MINUTES.time, MINUTES.price, strict=True))
    (tape := tmp_path / "tape.csv").write_text("\n".join(["time,close", *lines]))
    assert main(["replay", str(tape)]) == 0
    assert ("volmon compile" in caplog.text) != is_compiled
