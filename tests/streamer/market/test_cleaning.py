import numpy as np
import pandas as pd
import pytest

from streamer.common.errors import InputError
from streamer.common.times import MINUTE, SECOND, format_time
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.bad_prices import parse_split
from tests.streamer.markets import (
    batch,
    column,
    daily,
    dropped,
    every,
    merged,
    part,
    raised,
    run,
    run_tape,
    walk,
    weekdays,
)

AT = 300
DATE = format_time(int(weekdays(AT + 1)[AT]), dated=True)


def altered(where, factor):
    prices = walk(400)
    prices[where] *= factor
    return daily(prices)


def on_the_day(output, kind):
    return [alert for alert in raised(output, kind) if alert.time.startswith(DATE)]


def last_volatility(output):
    return column(output, "volatility")[-95:]


@pytest.fixture(scope="module")
def clean():
    return run(daily(walk(400)))[0]


@pytest.mark.parametrize("factor", [100, 0.01, 1e6, 5, 1e-300])
def test_one_price_off_by_a_whole_ratio_is_one_data_alert(clean, factor):
    output, monitor = run(altered(AT, factor))
    assert raised(output, "data") == on_the_day(output, "data")
    assert [alert.status for alert in output.alerts if alert.kind == "data"] == ["firing", "resolved"]
    assert not on_the_day(output, "volatility")
    assert np.abs(column(output, "log_return")).max() < 0.05
    assert last_volatility(output) == pytest.approx(last_volatility(clean), rel=0.15)
    assert dropped(monitor) == {"whole_ratio": 1}


@pytest.mark.parametrize("factor", [2.51 / 0.019, 1 / 7, 1 / 20])
def test_a_lasting_whole_ratio_is_a_suspected_split(clean, factor):
    output, _ = run(altered(slice(AT, None), factor))
    (alert,) = raised(output, "data")
    assert alert.time == DATE and "suspected split" in alert.message
    assert last_volatility(output) == pytest.approx(last_volatility(clean), rel=0.15)


@pytest.mark.parametrize(("factor", "noted"), [(0.8, False), (0.5, True), (0.18, False)])
def test_a_lasting_fall_alerts_at_once(factor, noted):
    output, _ = run(altered(slice(AT, None), factor))
    (alert,) = on_the_day(output, "volatility")
    assert ("may be a 2-for-1 split" in alert.message) == noted
    assert not raised(output, "data")
    assert "withdrawn" not in [alert.status for alert in output.alerts]


def test_a_price_that_snaps_back_withdraws_its_alert_and_leaves_no_trace():
    output, monitor = run(altered(AT, 0.8))
    (alert,) = on_the_day(output, "volatility")
    assert [each.status for each in output.alerts if each.id == alert.id] == ["firing", "withdrawn"]
    assert len(on_the_day(output, "data")) == 1
    assert dropped(monitor) == {"bad_print": 1}
    assert last_volatility(output).tolist() == pytest.approx(last_volatility(run(altered(AT, 100))[0]), rel=1e-6)


def test_a_crash_on_the_heels_of_a_unit_slip_still_alerts():
    ticks = altered(slice(AT + 1, None), 0.8)
    ticks.price[AT] *= 100
    output, _ = run(ticks)
    assert output.rows[AT - 1].log_return < -0.2
    assert output.rows[AT - 1].firing


@pytest.mark.parametrize(("ratio", "factor"), [("2", 0.5), ("3:2", 2 / 3), ("1:10", 10)])
def test_a_declared_split_changes_only_the_price(clean, ratio, factor):
    output, _ = run(altered(slice(AT, None), factor), splits=(f"X@{DATE}={ratio}", f"Y@{DATE}=7"))
    assert column(output, "log_return") == pytest.approx(column(clean, "log_return"), abs=1e-12)
    assert [alert.id for alert in output.alerts] == [alert.id for alert in clean.alerts]


def test_a_declared_split_in_adjusted_prices_is_reported_and_not_applied(clean):
    output, _ = run(daily(walk(400)), splits=(f"{DATE}=4",))
    assert column(output, "log_return").tolist() == column(clean, "log_return").tolist()
    assert "no sign of its declared split" in on_the_day(output, "data")[0].message


@pytest.mark.parametrize("text", ["", "X", "X@2020-01-01", "2020-13-01=2", "2020-01-01=0", "2020-01-01=2:0"])
def test_a_split_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="a split is written like"):
        parse_split(text)


def test_impossible_prices_are_counted_and_touch_no_other_symbol(clean):
    prices = walk(400, seed=1)
    prices[[0, 100, 101]], prices[[AT, AT + 1]] = [np.nan, np.nan, np.inf], [-37, 0]
    output, monitor = run(merged(daily(walk(400)), daily(prices, "OIL")))
    assert dropped(monitor) == {"not_finite": 3, "not_positive": 2}
    assert [alert.message for alert in raised(output, "data")] == [
        "OIL has an impossible price, -37, which was left out; "
        "if it is a series that crosses zero, use --moves absolute"
    ]
    assert np.isfinite([row.volatility for row in output.rows[200:]]).all()
    assert repr([row for row in output.rows if row.symbol == "X"]) == repr(clean.rows)


def test_a_feed_full_of_faults_does_not_spam():
    prices = walk(5000, 1e-3)
    prices[100::7] = 0
    output, monitor = run(batch(every(MINUTE, 5000), prices), model="ewma")
    assert len(raised(output, "data")) <= 3
    assert monitor.dropped["not_positive"] == 700


def test_a_bad_tick_inside_a_bar_is_reported_and_left_out():
    ticks = batch(every(SECOND, 12_000), walk(12_000, 1e-4))
    clean, _ = run(ticks, bar="1m")
    ticks.price[9029] *= 1.2
    output, _ = run(ticks, bar="1m")
    assert "inside a bar" in raised(output, "data")[0].message
    assert column(output, "volatility")[100:] == pytest.approx(column(clean, "volatility")[100:], rel=0.15)


def test_a_crash_and_recovery_inside_a_bar_is_volatility():
    ticks = batch(every(SECOND, 12_000), walk(12_000, 1e-4))
    ticks.price[9000:9060] *= 1 - 0.03 * np.sin(np.linspace(0, np.pi, 60))
    output, monitor = run(ticks, bar="1m")
    assert not raised(output, "data") and not dropped(monitor)
    assert output.rows[149].volatility > 2 * output.rows[148].volatility


def test_a_coarse_price_that_flickers_has_no_bad_prints():
    output, monitor = run(batch(every(SECOND, 5000), np.round(walk(5000, 1e-5), 2)), model="ewma")
    assert not raised(output, "data") and not dropped(monitor)


def test_spys_six_bad_prints_are_data_and_leave_the_estimate_unharmed(data):
    (ticks,) = Tapes([data / "intraday/spy_1min_2025-07.csv"], TapeOptions())
    returns = np.diff(np.log(ticks.price))
    bad = 1 + np.flatnonzero((returns[:-1] < -0.01) & (returns[1:] > 0.01))
    assert len(bad) == 6
    output, _ = run(ticks)
    without, _ = run(part(ticks, np.delete(np.arange(len(ticks)), bad)))
    assert {format_time(int(time)) for time in ticks.time[bad]} <= {alert.time for alert in raised(output, "data")}
    ours, theirs = (pd.Series(column(each, "volatility"), column(each, "time")) for each in (output, without))
    assert ours[ticks.time[bad + 5]].tolist() == pytest.approx(theirs[ticks.time[bad + 5]].tolist(), rel=0.2)


@pytest.mark.parametrize(
    ("tape", "when"),
    [
        ("intraday/spx_cfd_1min_flashcrash_2010-05-06_excerpt.csv", "2010-05-06T18:"),
        ("judged/SPX.csv", "1987-10-19"),
        ("daily/btcusdt_binance.csv", "2020-03-12"),
    ],
)
def test_real_crashes_are_volatility(data, tape, when):
    output, monitor = run_tape(data / tape)
    assert any(alert.time.startswith(when) for alert in raised(output, "volatility"))
    assert not dropped(monitor)


def test_oils_negative_price_is_reported_and_the_run_goes_on(data):
    output, _ = run_tape(data / "daily/wti_eia.csv")
    assert [alert.time for alert in raised(output, "data")] == ["2020-04-20"]
    assert output.rows[-1].volatility > 0


def test_apples_halving_is_volatility_that_may_be_a_split(data):
    output, _ = run(*Tapes([data / "panel/dow30_adj_1990_2015.csv"], TapeOptions(symbols=("AAPL",))))
    (alert,) = [alert for alert in output.alerts if alert.time == "2000-09-29"]
    assert alert.kind == "volatility" and "may be a 2-for-1 split" in alert.message
