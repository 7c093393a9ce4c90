"""Simulated files with a trouble that users of other tools have reported. Each has a twin without it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamer.common.errors import InputError
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.config.assembly import tape_options
from streamer.files.tapes.reading import Tapes
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from tests.streamer.markets import batch, column, daily, dropped, every, raised, run, same, sessions, walk, weekdays

CASES = Path(__file__).parent / "cases"


def replayed(path, **settings):
    return run(*Tapes([path], tape_options(Settings(**settings), symbols=("X",))), **settings)[0]


def twins(name):
    return replayed(CASES / f"{name}.csv"), replayed(CASES / f"{name}.clean.csv")


@pytest.mark.parametrize("name", ["filler_candles", "thirty_seconds", "weekends_filled_closes"])
def test_a_troubled_file_gives_its_twins_result(name):
    assert same(*twins(name))


def test_a_reused_ticker_is_one_data_alert_and_a_new_series():
    troubled, clean = twins("ticker_reused")
    (alert,) = raised(troubled, "data")
    assert alert.time == "2019-01-03" and "from 184.138 to 606.936 (+230%) after 132 days" in alert.message
    assert same(troubled.rows[-len(clean.rows) :], clean.rows)
    assert [each for each in raised(troubled, "volatility") if each.time >= "2019"] == raised(clean, "volatility")


def test_a_long_absence_with_no_leap_is_the_same_series():
    output, _ = run(batch(np.delete(weekdays(500), np.s_[300:390]), np.delete(walk(500), np.s_[300:390]), dated=True))
    assert not raised(output, "data") and not np.isnan(column(output, "volatility")[290:]).any()


def test_bars_copied_over_holidays_are_left_out():
    prices = walk(300)
    frame = pd.DataFrame({"price": prices, "open": prices, "high": prices * 1.01, "low": prices * 0.99}, weekdays(300))
    traded = frame.drop(frame.index[30::25])

    def result(table):
        ranges = {name: table[name].to_numpy(copy=True) for name in ("open", "high", "low")}
        return run(batch(table.index, table["price"], dated=True, **ranges))[0]

    assert same(result(traded.reindex(frame.index, method="ffill")), result(traded))


@pytest.mark.parametrize("length", [5 * MINUTE, HOUR])
def test_closes_filled_through_the_night_give_the_markets_volatility(length):
    times = sessions(80, length, 9 * HOUR, 16 * HOUR)
    closes = pd.Series(walk(len(times), 0.002), times)
    filled = closes.reindex(np.arange(times[0], times[-1] + 1, length), method="ffill")
    ours, clean = (run(batch(each.index, each))[0] for each in (filled, closes))
    assert np.median(column(ours, "volatility")[-100:] / column(clean, "volatility")[-100:]) == pytest.approx(1, 0.04)


def test_a_coin_keeps_its_unchanged_weekend():
    prices = walk(100)
    prices[54] = prices[53]  # a Saturday
    output, monitor = run(batch(every(DAY, 100), prices, dated=True))
    assert len(output.rows) == 99 and not dropped(monitor)


def fallen(times, factor, symbol="X", at=300, **columns):
    prices = walk(len(times), 0.005)
    prices[at:] *= factor
    return batch(times, prices, symbol, **columns)


@pytest.mark.parametrize("factor", [0.2, 0.1, 0.05, 0.5])
@pytest.mark.parametrize(
    ("times", "symbol", "dated"),
    [
        (every(DAY, 400), "X", True),
        (weekdays(400), "EURCHF", True),
        (every(HOUR, 400), "X", False),
        (sessions(60, HOUR, 9 * HOUR, 16 * HOUR), "X", False),
    ],
    ids=["coin", "currency", "all hours", "in the session"],
)
def test_a_crash_where_no_split_is_possible_alerts(times, symbol, dated, factor):
    output, _ = run(fallen(times, factor, symbol, dated=dated))
    assert any(alert.move and alert.move < -0.45 for alert in raised(output, "volatility"))
    assert not raised(output, "data") and not any("split" in alert.message for alert in output.alerts)


def test_a_share_may_split_overnight_unless_the_switch_says_not():
    events = fallen(sessions(60, HOUR, 9 * HOUR, 16 * HOUR), 0.1, at=301)
    assert "suspected split" in raised(run(events)[0], "data")[0].message
    output, _ = run(events, guess_splits=False)
    assert not raised(output, "data") and min(alert.move for alert in raised(output, "volatility")) < -0.89


def test_a_fall_far_from_a_splits_ratio_is_not_called_one():
    prices = walk(400, 0.03)
    prices[300:] *= 0.70 * prices[299] / prices[300]
    (alert,) = [each for each in raised(run(daily(prices))[0], "volatility") if each.move < -0.25]
    assert "split" not in alert.message


def test_a_bad_print_that_escalated_an_alert_is_taken_back():
    prices = walk(400, np.where(np.arange(400) < 300, 0.01, 0.03))
    first = next(each for each in raised(run(daily(prices))[0], "volatility") if each.time > "2016-02-28")
    at = int(np.searchsorted(weekdays(400), pd.Timestamp(first.time).value)) + 1  # while that alert is open
    prices[at] *= 2.6
    notices = [each for each in run(daily(prices))[0].alerts if each.kind == "volatility" and each.time >= first.time]
    assert [each.status for each in notices[:4]] == ["firing", "escalated", "withdrawn", "firing"]
    assert notices[3].severity == first.severity and notices[2].id == first.id != notices[3].id


@pytest.mark.parametrize("bar", [None, "4h"])
def test_absolute_moves_do_not_depend_on_the_level(bar):
    changes = np.random.default_rng(1).standard_normal(1500) * np.where(np.arange(1500) < 1200, 5, 40)
    levels = np.round(np.cumsum(changes))
    low, high = (run(batch(every(HOUR, 1500), levels + up), moves="absolute", bar=bar)[0] for up in (0, 10_000))
    assert levels.min() < 0 < levels.max() and len(low.rows) > 370
    np.testing.assert_array_equal(column(low, "value_at_risk"), column(high, "value_at_risk"))
    assert [each.move for each in raised(low, "volatility")] == [each.move for each in raised(high, "volatility")] != []
    assert not raised(low, "data") and not any("%" in alert.message for alert in low.alerts)


def test_absolute_volatility_is_in_the_series_units():
    output, _ = run(daily(np.cumsum(0.05 * np.random.default_rng(2).standard_normal(1500))), moves="absolute")
    assert np.median(column(output, "volatility")[500:]) == pytest.approx(0.05 * 252**0.5, 0.05)
    assert np.median(column(output, "value_at_risk")[500:]) == pytest.approx(0.05 * 2.326, 0.1)


def test_oil_below_zero_alerts(data):
    tape = data / "daily" / "wti_eia.csv"
    output = replayed(tape, symbols={"X": {"moves": "absolute"}})
    (alert,) = [each for each in output.alerts if each.time == "2020-04-20"]
    assert (alert.kind, alert.severity, alert.price, alert.absolute) == ("volatility", "critical", -36.98, True)
    assert "fell 55.29 in a day" in alert.message and "withdrawn" not in {each.status for each in output.alerts}
    assert any("--moves absolute" in each.message for each in raised(replayed(tape), "data"))


def test_moves_that_do_not_exist_are_refused():
    with pytest.raises(InputError, match="log or absolute"):
        Monitor(Settings(moves="relative"))
