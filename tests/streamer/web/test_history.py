import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.schema.codec import encode_state
from streamer.schema.daemon import PAGE_FILE
from streamer.schema.records import Row
from streamer.schema.rows import Rows
from streamer.web import chart_bars
from streamer.web.chart_bars import BAR, ChartBars
from streamer.web.memory import PageMemory
from tests.streamer.web.harness import before_the_leap, site, the_leap

FIXTURE = Path(__file__).parent / "memory-v1"


def row(symbol, time, number=0.25):
    return Row(time, False, symbol, 1.0, 0.0, *[number] * 11, False)


def test_all_trails_together_keep_within_their_bound(monkeypatch):
    monkeypatch.setattr(chart_bars, "MOST_BARS", 1000)
    kept = ChartBars()
    kept.add(Rows.of([row("idle", time) for time in range(1500)]))
    assert kept.bars("idle")["time"].tolist() == list(range(500, 1500))
    kept.add(Rows.of([row(f"S{number}", time) for time in range(300) for number in range(10)]))
    kept.keep_only({"idle", *(f"S{number}" for number in range(9))})
    assert sum(map(len, kept.buffers.values())) <= 1000 * BAR.itemsize
    assert [kept.bars(symbol)["time"][-1:].tolist() for symbol in ("idle", "S0", "S9")] == [[1499], [299], []]


@given(st.lists(st.tuples(st.integers(0, 20), st.floats(min_value=0) | st.just(math.nan)), min_size=1))
def test_a_trail_takes_any_number_and_always_runs_forward(bars):
    kept = ChartBars()
    kept.add(Rows.of([row("A", time, number) for time, number in bars]))
    times = kept.bars("A")["time"].tolist()
    assert times == sorted(set(times)) and times[-1] == bars[-1][0]


async def test_charts_and_alerts_outlast_a_restart(tmp_path):
    async with site(state_dir=str(tmp_path)) as served:
        await served.pour(before_the_leap() + the_leap())
        await served.daemon.desk.judge_outcomes()  # as stopping would
        before = (await served.api("symbol", name="CHF"))["history"], await served.api("alerts")
    async with site(state_dir=str(tmp_path)) as served:
        assert ((await served.api("symbol", name="CHF"))["history"], await served.api("alerts")) == before

    (tmp_path / PAGE_FILE).unlink()  # as after a crash that came before the first save
    async with site(state_dir=str(tmp_path)) as served:
        assert sorted(map(repr, await served.api("alerts"))) == sorted(map(repr, before[1]))
        assert (await served.api("overview"))["symbols"][0]["state"] == "alert"


def test_the_first_format_still_opens():
    history = PageMemory()
    history.load(FIXTURE)
    assert history.charts.bars("CHF")["price"].tolist() == [1.201, 1.201, 1.028]
    assert history.charts.bars("CHF")["firing"].tolist() == [False, False, True]
    assert all(map(math.isnan, history.charts.bars("CHF")["normal"]))
    assert [notice.time for notice in history.notices] == ["2015-01-15"]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        (FIXTURE / PAGE_FILE).read_bytes()[:-9],
        encode_state({"version": 3, "trails": {}, "notices": []}),
        encode_state({"version": 1, "trails": {"A": b"short"}, "notices": []}),
        encode_state({"version": 1, "trails": {}, "notices": [7]}),
    ],
    ids=["empty", "cut short", "newer", "bad trail", "bad notice"],
)
def test_a_file_that_cannot_be_used_costs_only_the_charts(content, tmp_path, caplog):
    (tmp_path / PAGE_FILE).write_bytes(content)
    (history := PageMemory()).load(tmp_path)
    assert not history.charts.buffers and "charts start empty" in caplog.text


async def test_a_save_that_fails_is_logged_and_leaves_no_draft(tmp_path, caplog):
    (tmp_path / PAGE_FILE).mkdir()
    async with site(state_dir=str(tmp_path)) as served:
        await served.pour(the_leap())
    assert "Cannot save its charts" in caplog.text and not list(tmp_path.glob(".volmon-*"))
