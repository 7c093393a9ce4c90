"""What the engine promises, whatever the stages are."""

import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Detector, StormScale, Watch
from filters import create, threads
from filters.regimes.hmm import HiddenMarkov
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.calendars import DECADE, zone_named
from streamer.market.grid import Grid
from streamer.market.timeline import MarketTables, zone_offset
from streamer.monitor.alerts import notices
from streamer.monitor.engine import batches
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.schema.codec import decode_layout, decode_state, encode_layout, encode_state
from tests.streamer.markets import (
    MONDAY,
    batch,
    column,
    daily,
    dropped,
    every,
    gathered,
    merged,
    pieces,
    run,
    same,
    walk,
)
from tests.streamer.monitor.recorded_cases import CASES
from tests.streamer.monitor.rough_markets import rough_market

SHOCK = 300
MINUTES = batch(every(MINUTE, 400), walk(400, 1e-3))
TABLES = {}  # by zone, so that each example adds to those before it


def shocked(symbol, seed=0):
    prices = walk(320, seed=seed)
    prices[SHOCK:] *= 0.7
    return daily(prices, symbol)


def of(output, symbol):
    return repr([[each for each in part if each.symbol == symbol] for part in (output.rows, output.alerts)])


def outcome(monitor, events):
    return gathered(map(monitor.process, events))


class Fragile(Detector):
    """It raises `error` at the one move that it is given."""

    def __init__(self, move=None, error=ZeroDivisionError):
        self.move, self.error = move, error

    def strength(self, recent):
        if recent.move == self.move:
            raise self.error
        return recent.square / recent.usual_square / 25


THREE = merged(*(shocked(symbol, seed) for seed, symbol in enumerate("ABC")))


def with_detector(detector):
    return Monitor(Settings(detectors=("onset", "own")), OwnObjects({"own": detector}))


def test_a_detector_that_raises_loses_no_other_symbols_alert():
    sound = outcome(with_detector(Fragile()), [THREE])
    monitor = with_detector(Fragile(sound.rows[3 * (SHOCK - 1) + 1].move))
    output = outcome(monitor, [THREE])
    assert [of(output, symbol) for symbol in "AC"] == [of(sound, symbol) for symbol in "AC"]
    assert of(output, "B") != of(sound, "B") and dropped(monitor) == {"model_failed": 1}
    assert column(output, "volatility")[-3:].tolist() == column(sound, "volatility")[-3:].tolist()


def test_a_model_that_raises_restarts_its_own_series_alone(monkeypatch):
    sound, monitor = run(THREE, model="hmm")[0], Monitor(Settings(model="hmm"))
    before, during, after = pieces(THREE, [3 * SHOCK, 3 * SHOCK + 3])
    outputs, advance = [monitor.process(before)], HiddenMarkov._advance
    broken = monitor.status("B").filter
    monkeypatch.setattr(
        HiddenMarkov, "_advance", lambda model, *rest: 1 / 0 if model is broken else advance(model, *rest)
    )
    output = gathered([*outputs, monitor.process(during), monitor.process(after)])
    assert [of(output, symbol) for symbol in "AC"] == [of(sound, symbol) for symbol in "AC"]
    assert dropped(monitor) == {"model_failed": 1} and monitor.status("B").state == "warming up"


def test_ctrl_c_inside_a_stage_stops_the_batch():
    move = run(THREE)[0].rows[200].move
    with pytest.raises(KeyboardInterrupt):
        with_detector(Fragile(move, KeyboardInterrupt)).process(THREE)


def test_a_signal_that_came_during_compiled_code_is_not_swallowed():
    """Its handler runs in the next callback, before any line of that."""
    prices = walk(300_000, 1e-3) * np.where(np.arange(300_000) % 1000 == 999, 0.5, 1)
    monitor, (start, rest) = Monitor(Settings()), pieces(batch(every(MINUTE, len(prices)), prices), [2000])
    monitor.process(start)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
            monitor.process(rest)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_a_notice_that_fails_loses_no_other_symbols_alert(monkeypatch):
    prices, announce = MINUTES.price * np.where(np.arange(400) < 350, 1, 0.9), notices.announce
    monkeypatch.setattr(
        notices, "announce", lambda series, *rest: 1 / 0 if series.symbol == "B" else announce(series, *rest)
    )
    output, monitor = run(merged(*(batch(MINUTES.time, prices, symbol) for symbol in "ABC")), bar="1m")
    assert [alert.symbol for alert in output.alerts] == ["A", "C"]
    assert monitor.dropped["model_failed"] == 1


def test_the_compiled_watch_says_what_the_public_one_says_in_python():
    output, model, watch = run(shocked("A"))[0], create("auto"), Watch(create("auto"))
    found = [watch.update(row.move, model.update(row.move), 2 / 252) for row in output.rows]
    told = [(each.status, each.volatility, [r.score for r in each.readings]) for each in found if each]
    assert told == [
        (
            each.status,
            pytest.approx(each.volatility),
            pytest.approx([d.score for d in each.detectors if d.name != "largest"]),
        )
        for each in output.alerts
    ]
    assert told


class HourSize(Detector):
    storm_scale = StormScale(0.75, 2.2, 1.55, 0.35)

    def strength(self, recent):
        return recent.hour_size


def test_a_plug_in_with_a_storm_scale_is_judged_as_the_built_in_one_is():
    market = rough_market(1, 5 * MINUTE, 3000)
    own = outcome(Monitor(Settings(detectors=("own",)), OwnObjects({"own": HourSize()})), [market])
    built_in = outcome(Monitor(Settings(detectors=("storm",))), [market])
    assert repr(own).replace("'own'", "'storm'") == repr(built_in) and "'storm'" in repr(built_in.alerts)


@pytest.mark.parametrize("cores", [1, 2, 7])
def test_results_depend_on_neither_the_batch_nor_the_threads(cores, monkeypatch):
    whole = rough_market(3, MINUTE, 400, symbols=[f"S{number}" for number in range(20)])
    expected = outcome(Monitor(Settings(bar="1m")), pieces(whole, range(13, len(whole), 13)))
    used = []
    monkeypatch.setattr(batches, "cores", lambda: cores)
    monkeypatch.setattr(batches, "side_by_side", lambda jobs: used.append(len(jobs)) or threads.side_by_side(jobs))
    assert same(outcome(Monitor(Settings(bar="1m")), [whole]), expected)
    assert max(used) == cores and expected.alerts


@pytest.mark.parametrize("case", ["rules with looks", "releases", "intraday garch", "days from ticks", "daily rules"])
def test_a_series_goes_on_exactly_from_a_checkpoint_at_any_bar(case):
    market, chosen = CASES[case]
    whole = pieces(market(7), [1200])[0]
    expected, outputs, monitor = outcome(Monitor(Settings(**chosen)), [whole]), [], Monitor(Settings(**chosen))
    for piece in pieces(whole, range(1, len(whole))):
        outputs.append(monitor.process(piece))
        monitor.restore("X", monitor.save("X"))
    assert same(gathered(outputs), expected)


def test_a_series_goes_on_under_a_new_rule_and_back():
    expected, outputs, state = run(MINUTES)[0], [], None
    for piece, chosen in zip(pieces(MINUTES, [150, 300]), ({}, {"above": (50.0, "9x")}, {}), strict=True):
        monitor = Monitor(Settings(**chosen))
        if state:
            monitor.restore("X", state)
        outputs.append(monitor.process(piece))
        state = monitor.save("X")
    assert same(gathered(outputs), expected)


def test_a_new_horizon_has_its_figures_before_the_next_bar():
    prices, chosen = daily(walk(300)), {"horizons": ("10d",), "confidence": "97.5%"}
    monitor = Monitor(Settings(**chosen))
    monitor.restore("X", run(prices)[1].save("X"))
    added, throughout = monitor.status("X").row, run(prices, **chosen)[0].rows[-1]
    assert (added.next_variance, added.horizons[0]) == (throughout.next_variance, throughout.horizons[0])
    # A horizon's tails are calibrated only while it is set, by 0.3% a breach.
    risks = [(row.value_at_risk, row.expected_shortfall, *row.horizons[1:]) for row in (added, throughout)]
    assert risks[0] == pytest.approx(risks[1], rel=0.02)


def stored(monitor):
    """A checkpoint as plain data, and its block as a record that can be changed."""
    state = decode_state(monitor.save("X"))
    series = state["series"][0]
    series["now"]["block"] = memoryview(bytearray(series["now"]["block"]))
    return state, np.ndarray((), decode_layout(series["layout"]), series["now"]["block"])


def test_a_checkpoint_with_other_fields_in_another_order_loads_by_name():
    first, second = pieces(MINUTES, [300])
    monitor = Monitor(Settings())
    monitor.process(first)
    state, record = stored(monitor)
    names = [name for name in reversed(record.dtype.names) if name != "ranges"]
    other = np.zeros((), [("a stage that is gone", "<f4", 3), *((name, record.dtype[name]) for name in names)])
    for name in names:
        other[name] = record[name]
    state["series"][0] |= {"layout": encode_layout(other.dtype)}
    state["series"][0]["now"]["block"] = other.tobytes()
    restored = Monitor(Settings())
    restored.restore("X", encode_state(state))
    assert same(outcome(restored, [second]), outcome(monitor, [second]))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["clock", "slots"], 2000),
        (["clock", "slot"], 1440),
        (["clock", "hours", "pace", "length"], 0),
        (["clock", "hours", "pace", "day_length"], 0),
        (["clock", "hours", "closures", "count"], 4),
        (["storms/surge", "peaks", "days", "count"], -1),
        (["outlook", "highs", "settled", "count"], 129),
        (["outlook", "forecaster", "weekday"], 7),
        (["outlook", "forecaster", "day_count"], -3),
        (["outlook", "forecaster", "minute_count"], np.nan),
    ],
)
def test_a_state_that_would_lead_a_kernel_out_of_its_memory_is_refused(path, value):
    monitor = run(MINUTES)[1]
    sound, (state, record) = monitor.save("X"), stored(monitor)
    for key in path[:-1]:
        record = record[key]
    record[path[-1]] = value
    with pytest.raises(ValueError, match="state is damaged"):
        monitor.restore("X", encode_state(state))
    assert monitor.save("X") == sound


def test_a_slot_that_is_used_again_renames_no_earlier_row():
    monitor = Monitor(Settings(bar="1m"))
    first = monitor.process(MINUTES)
    monitor.remove("X")
    second = monitor.process(batch(MINUTES.time, MINUTES.price, "Y"))
    assert [{row.symbol for row in output.rows} for output in (first, second)] == [{"X"}, {"Y"}]
    assert second.rows[-1].volatility == first.rows[-1].volatility


@pytest.mark.parametrize("name", ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"])
@given(st.lists(st.integers(-3 * DECADE // MINUTE, 7 * DECADE // MINUTE), min_size=1, max_size=3))
def test_a_table_of_offsets_says_what_the_zone_says(name, minutes):
    zone, times = zone_named(name), np.array(minutes) * MINUTE
    tables = TABLES.setdefault(name, MarketTables(Grid(0, zone, None), False))
    tables.cover(times)
    changes = np.array([time for time, _ in zone.changes_in(minutes[0] * MINUTE // DECADE)[1:]], np.int64)
    times = np.concatenate([times - 60 * DAY, times + 60 * DAY, changes, changes - 1])
    assert [zone_offset(tables.market, time) for time in times.tolist()] == zone.offsets(times).tolist()


def test_a_restart_just_after_the_spacing_has_changed_outside_the_hours_changes_nothing():
    time = np.append(every(MINUTE, 120, MONDAY + 19 * HOUR), every(5 * MINUTE, 300, MONDAY + 21 * HOUR))
    before, after = pieces(batch(time, walk(len(time), 1e-3)), [250])
    unbroken, restarted = (Monitor(Settings(calendar="XNYS")) for _ in range(2))
    unbroken.process(before)
    restarted.restore("X", unbroken.save("X"))
    expected = gathered([unbroken.process(after)])
    assert expected.rows and same(gathered([restarted.process(after)]), expected)


@pytest.mark.parametrize("bar", [None, "5m"])
def test_the_last_close_before_an_endless_closure_has_a_next_hour(bar):
    """Athens shut for five weeks on 2015-06-26."""
    start = np.datetime64("2015-06-08", "ns").astype(np.int64).item()
    monitor = Monitor(Settings(calendar="ASEX", bar=bar))
    rows = outcome(monitor, [batch(every(5 * MINUTE, 9000, start), walk(9000, 1e-3))]).rows
    assert monitor.dropped["model_failed"] == 0
    assert [row.hour_volatility for row in rows[-13:]] == pytest.approx([rows[-14].hour_volatility] * 13, rel=0.5)
