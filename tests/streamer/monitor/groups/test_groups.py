import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from filters.factor.live import FactorFilter
from streamer.common.errors import InputError
from streamer.common.times import SECOND
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import Clock
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import GroupSettings, Settings
from streamer.schema.codec import encode_state
from tests.streamer.markets import part, pieces, run, same
from tests.streamer.monitor.groups.panels import (
    MARKET_DAY,
    OWN_DAY,
    SYMBOLS,
    TIMES,
    as_batch,
    joined,
    monitor,
    play,
    prices,
    raised_on,
)

WHOLE = as_batch(prices())
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def whole():
    return play([WHOLE])


def assert_life_cycles(alerts):
    """Each id fires once, first, and nothing follows its end."""
    statuses = {}
    for alert in alerts:
        statuses.setdefault(alert.id, []).append(alert.status)
    for first, *later in statuses.values():
        assert first == "firing"
        assert "firing" not in later
        assert set(later[:-1]) <= {"escalated"}


def test_a_crash_of_all_notifies_once_in_place_of_every_member(whole):
    assert len(raised_on(run(WHOLE)[0], MARKET_DAY)) >= 7
    [alert] = raised_on(whole, MARKET_DAY)
    assert (alert.symbol, alert.scope, alert.members) == ("all", "market", SYMBOLS)
    assert alert.volatility > 2 * alert.previous_volatility
    assert [one.status for one in whole.alerts if one.id == alert.id][-1] == "resolved"
    assert_life_cycles(whole.alerts)


def test_a_crash_of_one_is_its_own(whole):
    assert [(alert.symbol, alert.scope, alert.members) for alert in raised_on(whole, OWN_DAY)] == [("C", "own", None)]


def test_a_crash_of_one_is_not_hidden_by_a_market_event():
    table = prices()
    table[MARKET_DAY + 2 :, 5] *= 0.6
    assert [(one.symbol, one.scope) for one in raised_on(play([as_batch(table)]), MARKET_DAY + 2)] == [("F", "own")]


def test_the_figures_are_those_of_the_market_that_was_made(whole):
    row = whole.groups[MARKET_DAY - 2]
    typical = 0.008 * math.sqrt(252)
    assert row.average_correlation == pytest.approx(0.5, abs=0.15)
    assert np.mean(row.residual_volatilities) == pytest.approx(typical, rel=0.25)
    assert row.portfolio_volatility == pytest.approx(typical * math.sqrt(10 / 9), rel=0.3)
    assert whole.groups[MARKET_DAY - 1].market_return == pytest.approx(-0.09, abs=0.025)


def test_given_weights_meet_the_published_covariance():
    row = play([WHOLE], monitor(weights={"A": 2.0, "D": -1.0})).groups[-1]
    covariance = np.array(row.exposures) @ np.array(row.exposures).T + np.diag(row.residual_volatilities) ** 2
    weights = np.array([2.0, 0, 0, -1, 0, 0, 0, 0, 0])
    assert row.portfolio_volatility == pytest.approx(math.sqrt(weights @ covariance @ weights))


@pytest.mark.parametrize("weight", [1.0, -1.0])
def test_a_book_of_one_member_has_that_members_own_risk(weight):
    output = play([WHOLE], monitor({"model": "ewma"}, weights={"C": weight}))
    own = [row for row in output.rows if row.symbol == "C"][100:]
    assert [row.value_at_risk for row in output.groups[100:]] == pytest.approx([r.value_at_risk for r in own], rel=1e-3)
    assert [row.portfolio_volatility for row in output.groups[100:]] == pytest.approx([row.volatility for row in own])


def test_the_log_score_is_that_of_the_published_covariance(whole):
    before, moves = whole.groups[-2], [row.move for row in whole.rows[-9:]]
    covariance = np.array(before.exposures) @ np.array(before.exposures).T + np.diag(before.residual_volatilities) ** 2
    assert whole.groups[-1].log_score == pytest.approx(multivariate_normal(cov=covariance / 252).logpdf(moves))


def test_a_holding_that_is_misspelt_or_stops_is_named_and_blanks_nothing():
    table = prices()
    table[250:, 1] = math.nan
    output = play([as_batch(table)], monitor(weights={"A": 1.0, "B": 1.0, "Z": 1.0}))
    assert [alert.members for alert in output.alerts if alert.kind == "data"] == [("Z",), ("Z", "B")]
    assert (output.groups[-1].unpriced, output.groups[-1].value_at_risk > 0) == (("B", "Z"), True)


def test_a_bad_print_leaves_the_group_when_it_leaves_its_symbol(whole):
    table = prices()
    table[150, 6] *= 1.3
    after, clean = play([as_batch(table)]).groups[150], whole.groups[150]
    assert (after.value_at_risk, after.average_correlation) == pytest.approx(
        (clean.value_at_risk, clean.average_correlation), rel=0.03
    )


@pytest.mark.parametrize("groups", [{"other": GroupSettings()}, {"all": GroupSettings(factors=1)}])
def test_a_group_with_a_new_name_or_new_settings_learns_from_its_members_past(groups):
    (before, after), old, new = pieces(WHOLE, [9 * 300]), monitor(), Monitor(Settings(groups=groups))
    old.process(before)
    new.groups.restore(old.groups.save())
    for symbol in old.symbols:
        new.restore(symbol, old.save(symbol))
    expected = play([WHOLE], Monitor(Settings(groups=groups))).groups
    assert new.groups.status()[0].value_at_risk == pytest.approx(expected[298].value_at_risk, rel=1e-3)
    assert play([after], new).groups[-1].value_at_risk == pytest.approx(expected[-1].value_at_risk, rel=1e-3)


def test_a_group_shows_as_soon_as_its_history_is_in(whole):
    watcher = monitor()
    watcher.process(replace(WHOLE, history=True))
    assert watcher.groups.status()[0].value_at_risk == pytest.approx(whole.groups[-1].value_at_risk)


def test_a_group_changes_no_members_estimates_and_leaves_outsiders_alone():
    alone, grouped = run(WHOLE)[0], play([WHOLE], monitor(members=SYMBOLS[:6]))
    assert same(alone.rows, grouped.rows)
    assert [a for a in alone.alerts if a.symbol in "GHI"] == [a for a in grouped.alerts if a.symbol in "GHI"]


def test_neither_batching_nor_the_future_changes_anything(whole):
    assert same(play(pieces(WHOLE, range(7, len(WHOLE), 131))), whole)
    early = play([part(WHOLE, slice(9 * 250))])
    assert same(early.groups, whole.groups[:249])
    assert early.alerts == whole.alerts[: len(early.alerts)]


@pytest.mark.parametrize("cut", [9 * 30, 9 * MARKET_DAY + 4, 9 * (MARKET_DAY + 3)])
def test_goes_on_exactly_from_a_checkpoint(whole, cut):
    (before, after), first, second = pieces(WHOLE, [cut]), monitor(), monitor()
    said = first.process(before)
    for symbol in first.symbols:
        second.restore(symbol, first.save(symbol))
    second.groups.restore(first.groups.save())
    assert same(joined([said, play([after], second)]), whole)


def test_opens_a_checkpoint_of_version_1():
    """Made by three symbols' first 80 days, under the model ewma."""
    watcher = monitor({"model": "ewma"})
    watcher.groups.restore((FIXTURES / "groups-v1.bin").read_bytes())
    later = play([part(WHOLE, (WHOLE.symbol < 3) & (WHOLE.time > TIMES[80]))], watcher)
    assert 0.2 < later.groups[0].average_correlation < 0.8


def test_a_market_wide_alert_that_is_open_in_version_1_ends_under_its_id():
    """Saved by volmon 0.1.0 part of the way through a bar, under the model ewma."""
    (before, after), watcher = pieces(WHOLE, [1813]), monitor({"model": "ewma"})
    watcher.process(before)
    expected = play([after], watcher)
    watcher = monitor({"model": "ewma"})
    watcher.process(before)
    watcher.groups.restore((FIXTURES / "groups-alerting-v1.bin").read_bytes())
    later = play([after], watcher)
    assert ("eeac1450be87114d", "resolved") in [(alert.id, alert.status) for alert in later.alerts]
    assert [alert.message for alert in later.alerts] == [alert.message for alert in expected.alerts]
    # The bar that was open had kept none of its members' own forecasts.
    risks = ([row.value_at_risk for row in each.groups[1:]] for each in (later, expected))
    assert next(risks) == pytest.approx(next(risks))


@pytest.mark.parametrize("state", [{"version": 99}, {"version": 1, "groups": {"all": {}}}])
def test_a_state_that_cannot_be_used_changes_nothing(state):
    watcher = monitor()
    watcher.process(part(WHOLE, slice(90)))
    with pytest.raises(ValueError, match="state"):
        watcher.groups.restore(encode_state(state))
    assert watcher.groups.status()


def test_missing_and_newly_listed_members():
    table = prices()
    table[:120, 8] = table[MARKET_DAY, 0] = table[np.arange(10, 300, 7), 4] = math.nan
    output = play([as_batch(table)])
    [alert] = raised_on(output, MARKET_DAY)
    assert alert.members == SYMBOLS[1:]
    assert output.groups[MARKET_DAY - 1].present == 8
    assert all(np.isfinite(output.groups[-1].residual_volatilities))
    assert output.groups[-1].late == 1  # nobody knew to wait for the newcomer's first return
    assert_life_cycles(output.alerts)


def test_alerts_wait_for_a_silent_member_until_a_clock_says_that_it_will_not_come():
    watcher, time = monitor(), int(TIMES[MARKET_DAY])
    assert not raised_on(watcher.process(part(WHOLE, slice(9 * MARKET_DAY + 8))), MARKET_DAY)
    assert watcher.groups.holding() == time
    assert not watcher.process(Clock(time, ["A"])).alerts
    assert [alert.scope for alert in watcher.process(Clock(time, ())).alerts] == ["market"]
    assert watcher.groups.holding() is None
    assert watcher.process(part(WHOLE, slice(9 * MARKET_DAY + 8, None))).groups[-1].late == 1


def test_stamps_a_little_apart_are_one_bar():
    output = play([replace(WHOLE, time=WHOLE.time + WHOLE.symbol * SECOND, dated=False)])
    assert {row.present for row in output.groups[20:]} == {9}


def test_history_that_comes_one_symbol_after_another_warms_the_group_and_raises_nothing():
    past = WHOLE.time <= TIMES[MARKET_DAY + 40]
    history = [replace(part(WHOLE, past & (WHOLE.symbol == symbol)), history=True) for symbol in range(9)]
    output = play([*history, part(WHOLE, ~past)])
    assert output.groups[MARKET_DAY + 40].average_correlation > 0.3
    assert not raised_on(output, MARKET_DAY)
    assert [alert.symbol for alert in raised_on(output, OWN_DAY)] == ["C"]
    assert_life_cycles(output.alerts)


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        ({"a": {}, "b": {}}, "one group only"),
        ({"a": {"members": ("X", "Y")}, "b": {"members": ("Y", "Z")}}, "both take 'Y'"),
        ({"a": {"members": ("X",)}}, "two members"),
        ({"X": {"members": ("X", "Y")}}, "needs a name"),
        ({"a": {"members": ("X", "Y"), "weights": {"Z": 1.0}}}, "not a member"),
        ({"a": {"weights": {"Z": math.nan}}}, "finite"),
        ({"a": {"factors": 0}}, "from 1 to 8"),
    ],
)
def test_refuses_groups_that_cannot_work(groups, reason):
    with pytest.raises(InputError, match=reason):
        Monitor(Settings(groups={name: GroupSettings(**values) for name, values in groups.items()}))


def test_on_the_dow_two_crashes_are_the_markets_and_vioxx_is_mercks(data):
    start, end = np.array(["2003-06", "2011-09"], "datetime64[ns]").astype(np.int64)
    tapes = Tapes([data / "panel/dow30_adj_1990_2015.csv"], TapeOptions())
    output = play(part(batch, (batch.time > start) & (batch.time < end)) for batch in tapes)
    said = {}
    for alert in output.alerts:
        if alert.kind == "volatility" and alert.status in ("firing", "escalated"):
            said.setdefault(alert.time, []).append((alert.symbol, alert.scope))
    assert said["2004-09-30"] == [("MRK", "own")]
    assert said["2011-08-08"] == [("all", "market")]
    assert said["2008-09-29"][0] == ("all", "market")
    assert set(said["2008-09-29"][1:]) <= {("UNH", "own")}  # it fell three times as far as the others implied
    assert_life_cycles(output.alerts)


def test_a_group_whose_model_fails_loses_no_alert(monkeypatch):
    monkeypatch.setattr(FactorFilter, "update", lambda *_: 1 / 0)
    said, alone = play([WHOLE], monitor({"model": "ewma"})), run(WHOLE, model="ewma")[0]
    assert len(alone.alerts) > 5
    assert {(alert.id, alert.status) for alert in said.alerts} == {(alert.id, alert.status) for alert in alone.alerts}
