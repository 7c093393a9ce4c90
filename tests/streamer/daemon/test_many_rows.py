"""What the daemon and the page keep in columns, against the same kept one row at a time."""

import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.times import DAY, MINUTE, SECOND, format_time
from streamer.daemon.running.latest_rows import LatestRows
from streamer.daemon.symbol_metrics import symbol_metrics
from streamer.files.outputs import OutputFolder
from streamer.market.observations import Batch, Tick
from streamer.monitor.columns import columns_for
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.records import Output, Row
from streamer.schema.rows import Rows, SeriesName
from streamer.web import chart_bars
from streamer.web.ranking import STATES, Unusualness, leaders, state_of, states_of
from tests.servers import eventually
from tests.streamer.daemon.harness import running
from tests.streamer.monitor.rough_markets import rough_market

NAMES = [SeriesName.of(symbol, None) for symbol in "ABCD"]


def row(symbol, time=0, pressure=0.0, dated=False):
    return Row(time, dated, symbol, 1.0, 0.0, *[0.25] * 10, pressure, times_normal=pressure)


def in_columns(rows):
    owners = np.array(["ABCD".index(each.symbol) for each in rows], np.int64)
    return Rows(NAMES, owners, Rows.of(rows).table)


@given(st.lists(st.lists(st.tuples(st.sampled_from("ABCD"), st.floats(0, 20) | st.just(math.nan)))))
def test_the_latest_rows_and_how_unusual_each_series_is(batches):
    latest, unusual, expected, faded = LatestRows(), Unusualness(), {}, dict.fromkeys("ABCD", 0.0)
    for number, batch in enumerate(batches):
        rows = [row(symbol, number, pressure) for symbol, pressure in batch]
        for each in rows:
            expected[each.symbol], before = each, 0.8 * faded[each.symbol]
            faded[each.symbol] = min(each.pressure, 10) if each.pressure > before else before
        table = in_columns(rows) if number % 3 else Rows.of(rows)
        assert repr(table) == repr(rows)
        latest.take(table)
        unusual.take(table)
        if number == 2:
            latest.forget({"A"})
            expected.pop("A", None)
        assert repr(sorted(latest.items())) == repr(sorted(expected.items()))
    assert unusual.of(NAMES) == pytest.approx(list(faded.values()))
    wildest = sorted((-each.times_normal, name) for name, each in expected.items() if each.times_normal > 0)
    assert latest.wildest(2) == [(name, -times) for times, name in wildest[:2]]


@given(
    st.lists(st.tuples(st.integers(0, 4), st.sampled_from([0, 0.5, 10]), st.text("ab", max_size=2))), st.integers(0, 5)
)
def test_the_leaders_are_the_first_of_a_full_sort(entries, most):
    states, unusual = (np.array([entry[at] for entry in entries]) for at in (0, 1))
    names = [SeriesName.of(entry[2], None) for entry in entries]
    ranked = sorted(range(len(entries)), key=lambda at: (states[at], -unusual[at], names[at]))
    assert leaders(names, states, unusual, np.arange(len(entries)), most) == ranked[:most]


def test_the_table_of_all_series_says_what_each_ones_status_says():
    whole = rough_market(5, MINUTE, 300, symbols=["A", 'b"\\', "C", "D", "E", "F"])
    settings, now = Settings(symbols={"C": {"model": "ewma"}}), int(np.median(whole.time[-300:]))
    monitor, latest = Monitor(settings), LatestRows()
    latest.take(Rows.of(monitor.process(whole).rows))
    table = monitor.status_table(now, {"F"})
    states = {name.symbol: STATES[state] for name, state in zip(table.names, states_of(table, latest), strict=True)}
    assert states == {s: state_of(monitor.status(s, None if s == "F" else now), latest[s]) for s in monitor.symbols}
    assert len(set(states.values())) > 1
    text = b"".join(symbol_metrics(table, columns_for(settings), {("A", None, "volatility", "firing"): 2}))
    storm = monitor.status("D").readings[0]
    assert f'volmon_detector_score{{symbol="D",detector="storm"}} {storm.score}\n'.encode() in text
    assert text.count(b'volmon_alerts_total{symbol="A"') == 1 and text.count(b"volmon_detector_score{") == 18


def test_the_chart_of_a_followed_series_grows_while_the_others_share_little(monkeypatch):
    monkeypatch.setattr(chart_bars, "MOST_BARS", 40)
    charts = chart_bars.ChartBars()
    charts.add(in_columns([row(symbol, time) for time in range(30) for symbol in "ABCD"]))
    charts.follow("B")
    charts.add(in_columns([row(symbol, time) for time in range(30, 60) for symbol in "ABCD"]))
    assert [len(charts.bars(symbol)) for symbol in "ABCD"] == [10, 40, 10, 10]


@given(st.lists(st.tuples(st.integers(-(10**5), 10**5), st.sampled_from([0, SECOND, 1500, 10**6]), st.booleans())))
def test_a_file_of_estimates_has_each_time_as_it_is_written_elsewhere(tmp_path_factory, times):
    rows = [row("A", day * DAY + rest * (not dated), dated=dated) for day, rest, dated in times]
    with OutputFolder(folder := tmp_path_factory.mktemp("out"), {"price": lambda each: each.price}) as written:
        written.write(Output(in_columns(rows)))
    lines = (folder / "estimates.csv").read_text().splitlines()[1:]
    assert lines == [f"{format_time(each.time, each.dated)},A,1.0" for each in rows]


async def test_the_event_loop_takes_a_few_ticks_itself_but_no_new_symbols_first(monkeypatch):
    on_the_loop, process = [], Monitor.process

    def noting(monitor, event):
        if isinstance(event, Batch):
            on_the_loop.append((*event.symbols, threading.current_thread() is threading.main_thread()))
        return process(monitor, event)

    monkeypatch.setattr(Monitor, "process", noting)
    async with running(bar="1m", symbols={"B": {"model": "ewma"}}) as run:
        for number, symbol in enumerate("A" * 30 + "B"):
            run.daemon.feeds["tap"].ticks([Tick(symbol, 19_700 * DAY + number * MINUTE, 100.0 + number % 2)])
            await eventually(lambda number=number: len(on_the_loop) > number and run.daemon.runner.thread.is_idle)
    assert ("A", True) in on_the_loop and on_the_loop[-1] == ("B", False)
