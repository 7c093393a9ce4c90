"""Runs of prices whose times are moved ahead or back by mistake."""

import base64
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import GroupSettings, PortfolioSettings, Settings
from streamer.research.replay import replay
from streamer.schema.portfolios import Position
from tests.streamer.markets import batch, column, dropped, every, part, pieces, raised, run, same, walk, weekdays

YEAR = 365 * DAY
STREAMS = {
    "ticks": (every(5 * SECOND, 3000), {"bar": "1m"}),
    "minutes": (every(MINUTE, 600), {}),
    "closes": (weekdays(600), {}),
}


def moved(times, first, count, by):
    times = times.copy()
    times[first : first + count] += by
    return times


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    kind=st.sampled_from(sorted(STREAMS)),
    place=st.floats(0, 0.6),
    count=st.integers(1, 60),
    size=st.floats(0, 9.3),
    sign=st.sampled_from([1, -1]),
    cut=st.floats(0, 1),
)
def test_a_run_that_is_moved_by_any_amount_costs_little_more_than_itself(kind, place, count, size, sign, cut):
    times, own = STREAMS[kind]
    unit = DAY if kind == "closes" else SECOND
    shift = sign * max(round(10**size * SECOND / unit), 1) * unit  # from a second to sixty years
    prices = walk(len(times), 0.001)
    ticks = batch(moved(times, int(place * len(times)), count, shift), prices, dated=kind == "closes")
    output, monitor = run(ticks, **own)
    clean, _ = run(batch(times, prices, dated=kind == "closes"), **own)
    rows_of_the_run = count / len(times) * len(clean.rows)
    missing = np.setdiff1d(column(clean, "time"), column(output, "time"))
    # A run that is moved by less than its own length also takes the place of as many true prices.
    assert len(missing) <= 2 * rows_of_the_run + 4
    assert output.rows[-1].time == clean.rows[-1].time
    assert output.rows[-1].value_at_risk == pytest.approx(clean.rows[-1].value_at_risk, rel=0.3)
    assert not monitor.status("X").stale
    assert same(run(*pieces(ticks, [int(cut * len(times))]), **own)[0], output)


def test_a_false_leap_is_found_after_a_longer_true_one():
    times = np.r_[every(MINUTE, 100), every(MINUTE, 900) + 400 * DAY]
    output, monitor = run(batch(moved(times, 600, 30, DAY), walk(1000, 0.001)))
    assert dropped(monitor) == {"late": 2}
    assert "about 24 hours ahead" in raised(output, "data")[-1].message


def test_prices_that_are_sent_again_change_nothing():
    ticks = batch(weekdays(400), walk(400), dated=True)
    assert same(run(part(ticks, slice(300)), ticks)[0], run(ticks)[0])


def test_a_leap_is_undone_after_a_restart():
    ticks = batch(moved(every(MINUTE, 600), 300, 10, YEAR), walk(600, 0.001))
    first, second = Monitor(Settings()), Monitor(Settings())
    first.process(part(ticks, slice(310)))
    second.restore("X", first.save("X"))
    assert len(second.process(part(ticks, slice(310, None))).rows) == 288


def side_by_side(times, prices, dated=False):
    """Each row of `times` and `prices` is one moment, in which the symbols arrive in order."""
    symbols = [chr(ord("A") + number) for number in range(times.shape[1])]
    return Batch(symbols, np.tile(np.arange(len(symbols)), len(times)), times.ravel(), prices.ravel(), dated=dated)


def crashing(count, members, sigma):
    size = np.where(np.arange(count) < count - 60, sigma, 8 * sigma)[:, None]
    random = np.random.default_rng(5)
    moves = size * (random.standard_normal((count, 1)) + random.standard_normal((count, members))) / 2**0.5
    return 100 * np.exp(np.cumsum(moves, axis=0))


BOOK = {"book": PortfolioSettings(positions=tuple(Position(name, 1000) for name in "ABCDE"), var_limit=25_000)}
JOINT = {"portfolios": BOOK, "groups": {"all": GroupSettings()}}


def outputs_of(ticks, **own):
    outputs = list(replay([ticks], Monitor(Settings(**own))))
    return {
        name: [each for output in outputs for each in getattr(output, name)]
        for name in ("groups", "portfolios", "alerts")
    }


@pytest.mark.parametrize("members", [[0], [2], [4], [1, 3], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize(
    ("times", "count", "shift"),
    [
        (weekdays(400), 1, 31 * DAY),
        (weekdays(400), 4, YEAR),
        (every(MINUTE, 400), 4, DAY),
        (every(MINUTE, 400), 20, YEAR),
    ],
    ids=["wrong month", "wrong year", "next day", "a long run"],
)
def test_a_group_and_a_portfolio_go_on_through_a_leap(members, times, count, shift):
    is_daily = times[1] - times[0] == DAY
    prices, true = crashing(400, 5, 0.01), np.tile(times[:, None], 5)
    false = true.copy()
    false[300 : 300 + count, members] += shift
    ours, clean = (outputs_of(side_by_side(each, prices, is_daily), **JOINT) for each in (false, true))
    for name in "groups", "portfolios":
        missing = {row.time for row in clean[name]} - {row.time for row in ours[name]}
        assert len(missing) <= (count + 3 if len(members) == 5 else 2)
        assert ours[name][-1].time == times[-1]
    assert ours["portfolios"][-1].value_at_risk == pytest.approx(clean["portfolios"][-1].value_at_risk, rel=0.1)
    assert ours["groups"][-1].present == 5
    limits = [[each.time for each in alerts["alerts"] if each.kind == "risk"][:1] for alerts in (ours, clean)]
    assert limits[0] == limits[1] != []


@pytest.mark.parametrize("members", [[0], [4], [0, 1, 2, 3, 4]])
def test_a_watch_list_tells_of_a_storm_after_a_leap(members):
    prices, true = crashing(1500, 5, 0.001), np.tile(every(5 * MINUTE, 1500)[:, None], 5)
    false = true.copy()
    false[1200:1210, members] += YEAR
    ours, clean = (
        [alert.time for alert in outputs_of(side_by_side(each, prices), budget="2/day")["alerts"] if alert.budget]
        for each in (false, true)
    )
    start = np.datetime_as_string(np.datetime64(int(true[1440, 0]), "ns"), "s")
    assert [time for time in ours if start <= time < "2025"][:1] == [time for time in clean if time >= start][:1] != []


def test_a_delayed_feed_is_not_taken_for_a_leap():
    times = np.tile(every(MINUTE, 400)[:, None], 5)
    times[200:] += 3 * HOUR
    times[:, 3:] -= 15 * MINUTE
    rows = outputs_of(side_by_side(times, crashing(400, 5, 0.001)), **JOINT)["portfolios"]
    assert (np.diff([row.time for row in rows[20:]]) >= 0).all()


def stuck_stream(kind):
    """The prices of the states in stuck-v4.json.gz, which volmon 0.2.0 saved some 20 moments after the leap."""
    times = weekdays(400) if kind == "closes" else every(MINUTE, 400)
    false = np.tile(times[:, None], 5)
    false[300 : 301 if kind == "closes" else 310, 0] += 181 * DAY if kind == "minutes" else 44 * DAY
    return times, side_by_side(false, crashing(400, 5, 0.01), kind == "closes")


@pytest.mark.parametrize(("kind", "saved_after"), [("minutes", 330), ("closes", 320)])
def test_a_state_that_was_already_stuck_recovers(kind, saved_after):
    states = json.loads(gzip.decompress((Path(__file__).parent / "stuck-v4.json.gz").read_bytes()))[kind]
    (times, ticks), monitor = stuck_stream(kind), Monitor(Settings(**JOINT))
    for symbol in "ABCDE":
        monitor.restore(symbol, base64.b64decode(states[symbol]))
    monitor.groups.restore(base64.b64decode(states["groups"]))
    output = monitor.process(part(ticks, slice(5 * saved_after, None)))
    for rows in [row for row in output.rows if row.symbol == "A"], output.groups, output.portfolios:
        assert [row.time for row in rows if row.time > times[saved_after + 3]] == times[saved_after + 4 :].tolist()
