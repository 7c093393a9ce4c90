"""The compiled step against the stages, which take one symbol at a time in plain Python."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filters import threads
from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.config.assembly import tape_options
from streamer.files.tapes.reading import Tapes
from streamer.monitor.monitor import Monitor
from streamer.monitor.packed import blocks
from streamer.monitor.pipeline import Pipeline
from streamer.monitor.settings import Settings
from tests.streamer.markets import batch, every, gathered, pieces, same, walk
from tests.streamer.monitor.packed.rough_markets import rough_market

# The spacing of prices, the market's hours, and the settings.
CASES = {
    "minute closes": (MINUTE, "always", {}),
    "closes of shares": (10 * MINUTE, "shares", {"alert_rate": "5/day"}),
    "closes in a zone": (15 * MINUTE, "shares", {"timezone": "America/New_York", "thresholds": {"surge": 2.0}}),
    "closes on a calendar": (15 * MINUTE, "shares", {"calendar": "XNYS", "alert_rate": "50/year"}),
    "hourly closes": (HOUR, "always", {"timezone": "Europe/London", "guess_splits": True}),
    "ticks into seconds": (SECOND, "always", {"bar": "5s", "alert_rate": "3/hour"}),
    "ticks with looks": (MINUTE, "always", {"bar": "5m"}),
    "two bar sizes": (5 * MINUTE, "shares", {"bar": ("5m", "1h")}),
    "a lunch break": (5 * MINUTE, "tokyo", {"bar": "10m", "calendar": "XTKS"}),
}


def through_the_stages(**chosen):
    monitor = Monitor(Settings(**chosen))
    monitor.observe(lambda step: None)  # an observer needs every step as an object
    return monitor


def outcome(monitor, events):
    return gathered(map(monitor.process, events))


def standing(monitor, symbol, now):
    """All that can be asked of a symbol."""
    statuses = monitor.examine(symbol, now)
    for status in statuses:
        status.filter, status.ahead = (
            status.filter and status.filter.forecast(3).tolist(),
            status.ahead and status.ahead(5),
        )
    return repr(
        [(status.grid.bar, status.filter, status.ahead, *map(status.__getattribute__, FIELDS)) for status in statuses]
    )


FIELDS = ("state", "closed", "stale", "last_time", "bars", "bar_length", "bars_per_year", "budget", "row", "readings")


def assert_twins(events, **chosen):
    fast, slow = Monitor(Settings(**chosen)), through_the_stages(**chosen)
    for event in events:
        assert same(gathered([fast.process(event)]), gathered([slow.process(event)]))
        for later in (0, 3 * HOUR, 2 * DAY) if len(event) else ():
            symbol, now = event.symbols[event.symbol[-1]], int(event.time[-1]) + later
            assert standing(fast, symbol, now) == standing(slow, symbol, now)
    assert fast.dropped == slow.dropped
    return fast, slow


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=6)
@given(st.integers(0, 2**32), st.booleans(), st.lists(st.integers(0, 1500), max_size=4))
def test_the_compiled_step_gives_what_the_stages_give(case, seed, ranges, cuts):
    spacing, hours, chosen = CASES[case]
    first, *others = pieces(rough_market(seed, spacing, 1500, hours, ranges), cuts)
    assert_twins([replace(first, history=bool(seed % 2)), *others], **chosen)


@pytest.mark.parametrize("case", CASES)
def test_it_leaves_the_state_that_the_stages_leave_and_takes_nearly_every_bar(case, monkeypatch):
    spacing, hours, chosen = CASES[case]
    whole = rough_market(7, spacing, 2000, hours, ranges=True)
    fast, slow = assert_twins([whole], **chosen)
    unpacked = through_the_stages(**chosen)
    unpacked.restore("X", fast.save("X"))
    assert unpacked.save("X") == slow.save("X")

    taken, process = [], Pipeline.process
    monkeypatch.setattr(Pipeline, "process", lambda self, steps: taken.extend(steps) or process(self, steps))
    rows = Monitor(Settings(**chosen)).process(whole).rows
    assert len(taken) < 0.06 * len(rows)


@pytest.mark.parametrize("case", ["closes of shares", "ticks with looks", "closes on a calendar"])
def test_either_goes_on_from_the_others_checkpoint_at_any_bar(case):
    spacing, hours, chosen = CASES[case]
    whole = rough_market(7, spacing, 700, hours, ranges=True)
    expected, outputs, state = outcome(through_the_stages(**chosen), [whole]), [], None
    kinds = np.random.default_rng(0).random(len(whole)) < 0.7
    for is_fast, piece in zip(kinds, pieces(whole, range(1, len(whole))), strict=True):
        monitor = Monitor(Settings(**chosen)) if is_fast else through_the_stages(**chosen)
        if state:
            monitor.restore("X", state)
        outputs.append(monitor.process(piece))
        state = monitor.save("X")
    assert same(gathered(outputs), expected) and expected.alerts


@pytest.mark.parametrize("cores", [1, 2, 7])
def test_results_depend_on_neither_the_batch_nor_the_threads(cores, monkeypatch):
    whole = rough_market(3, MINUTE, 400, symbols=[f"S{number}" for number in range(20)])
    expected = outcome(Monitor(Settings(bar="1m")), pieces(whole, range(13, len(whole), 13)))
    used, side_by_side = [1], threads.side_by_side
    monkeypatch.setattr(blocks, "cores", lambda: cores)
    monkeypatch.setattr(blocks, "side_by_side", lambda jobs: used.append(len(jobs)) or side_by_side(jobs))
    assert same(outcome(Monitor(Settings(bar="1m")), [whole]), expected)
    assert max(used) == cores and expected.alerts


@pytest.mark.parametrize(("name", "chosen"), [("IBM", {"calendar": "XNYS"}), ("BTC18", {"bar": "5m"})])
def test_they_agree_on_real_markets(data, name, chosen):
    events = Tapes([data / "judged_intraday" / f"{name}.csv.gz"], tape_options(Settings(**chosen)))
    assert_twins([pieces(next(iter(events)), [20_000])[0]], **chosen)


@pytest.mark.parametrize("bar", [None, "5m"])
def test_the_last_close_before_an_endless_closure_has_a_next_hour(bar):
    """Athens shut for five weeks on 2015-06-26. The end of a calendar looks the same."""
    start = np.datetime64("2015-06-08", "ns").astype(np.int64).item()
    prices = batch(every(5 * MINUTE, 9000, start), walk(9000, 1e-3))
    fast, slow = assert_twins([prices], calendar="ASEX", bar=bar)
    rows = outcome(Monitor(Settings(calendar="ASEX", bar=bar)), [prices]).rows
    assert fast.dropped["model_failed"] == slow.dropped["model_failed"] == 0
    assert [row.hour_volatility for row in rows[-13:]] == pytest.approx([rows[-14].hour_volatility] * 13, rel=0.5)
