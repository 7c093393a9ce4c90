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


def twins(name, **settings):
    return [replayed(next(CASES.glob(f"{name}{kind}.csv*")), **settings) for kind in ("", ".clean")]


def told(output):
    return [(alert.time, alert.kind, alert.status, alert.severity) for alert in output.alerts]


@pytest.mark.parametrize("name", ["filler_candles", "thirty_seconds", "weekends_filled_closes"])
def test_a_troubled_file_gives_its_twins_result(name):
    assert same(*twins(name))


@pytest.mark.parametrize(
    ("name", "settings", "tolerance"),
    [
        ("roll_gaps", {}, 0.01),
        ("special_dividend", {}, 0.002),
        ("after_hours_bar", {"calendar": "XNYS", "bar": "1d"}, 0),
        ("after_hours_bar", {"calendar": "XNYS"}, 0),
        ("thin_extended_hours", {"calendar": "XNYS"}, 0),
        ("date_rolls_early", {"bar": "1m"}, 0.05),
    ],
)
def test_a_troubled_file_gives_its_twins_alerts_and_value_at_risk(name, settings, tolerance):
    troubled, clean = twins(name, **settings)
    assert told(troubled) == told(clean)
    # Only the twin of the thin file shows that its bars are stamped at their starts. The other's second day does.
    ours, theirs = (column(each, "value_at_risk")[78 * name.startswith("thin") :] for each in (troubled, clean))
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@pytest.mark.parametrize("columns", [["close"], ["open", "high", "low", "close"]])
def test_rolls_that_are_not_declared_are_pointed_out_once(columns):
    table = pd.read_csv(CASES / "roll_gaps.csv")
    prices = {name: table[name].to_numpy(copy=True) for name in columns}
    (alert,) = raised(run(daily(prices.pop("close"), **prices))[0], "data")
    assert "look like rolls" in alert.message and "--rolls" in alert.message


def test_thin_prices_outside_the_session_are_pointed_out_once():
    troubled, clean = twins("thin_extended_hours")
    assert sum("--calendar" in alert.message for alert in raised(troubled, "data")) == 1
    assert not raised(clean, "data")


@pytest.mark.parametrize("name", ["stablecoin", "rounded_to_cents"])
def test_a_coarse_price_keeps_its_unchanged_bars(name, caplog):
    troubled, clean = twins(name)
    calm = slice(100, 8000)  # the stablecoin loses its peg after these
    realised = column(troubled, "log_return")[calm].std() * (365 * 288 if name == "stablecoin" else 252) ** 0.5
    assert column(troubled, "time").tolist() == column(clean, "time").tolist()
    shown = "hour_volatility" if name == "stablecoin" else "volatility"
    assert np.nanmedian(column(troubled, shown)[calm]) == pytest.approx(realised, rel=0.3)
    assert np.nanmedian(column(troubled, "volatility")[calm]) < 1.5 * realised
    assert not {alert.time[:10] for alert in raised(troubled, "volatility")} - {
        alert.time[:10] for alert in clean.alerts
    }
    assert caplog.text.count("moves by one tick") == 1


def test_a_peg_that_trades_every_day_keeps_its_weekends():
    prices = 1 + 1e-4 * (np.random.default_rng(0).random(700) < 0.05)
    output, monitor = run(batch(every(DAY, 700), prices, dated=True))
    assert (np.diff(column(output, "time")[-500:]) == DAY).all() and monitor.status("X").bars_per_year == 365


def test_a_coarse_price_that_is_filled_through_the_night_is_still_found_out():
    times = sessions(40, 5 * MINUTE, 9 * HOUR, 16 * HOUR)
    closes = pd.Series(np.round(walk(len(times), 0.0002), 2), times)
    filled = closes.reindex(np.arange(times[0], times[-1] + 1, 5 * MINUTE), method="ffill")
    assert dropped(run(batch(filled.index, filled))[1])["filler"] > 0.8 * (len(filled) - len(closes))


def test_a_share_that_reopens_far_lower_is_told_and_keeps_its_value_at_risk():
    troubled, clean = twins("halt_then_crash")
    np.testing.assert_array_equal(column(troubled, "value_at_risk"), column(clean, "value_at_risk"))
    assert [each[1:] for each in told(troubled)] == [each[1:] for each in told(clean)]
    assert troubled.alerts[0].message.startswith("X is 43% lower, at 10.475, after 41 days with no trade.")


def test_a_ticker_that_may_be_reused_is_told_with_that_doubt():
    troubled, clean = twins("ticker_reused")
    doubt, move = raised(troubled, "data") + raised(troubled, "volatility")
    assert doubt.time == move.time == "2019-01-03"
    assert "from 184.138 to 606.936 (+230%) after 132 days" in doubt.message and "another security" in doubt.message
    assert (column(troubled, "value_at_risk")[-80:] > 0).all()
    assert troubled.rows[-1].volatility == pytest.approx(column(clean, "log_return").std() * 252**0.5, rel=0.25)


def test_tokyos_day_follows_its_calendar():
    for start, minutes in ("2024-09-02", 300), ("2025-02-03", 330):
        times = every(5 * MINUTE, 20 * 288, pd.Timestamp(start).value)
        _, monitor = run(batch(times, walk(len(times), 0.001)), calendar="XTKS", bar="5m")
        assert monitor.status("X").bars_per_day == minutes / 5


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


@pytest.mark.parametrize(("sigma_after", "is_split"), [(0.005, True), (0.15, False)])
def test_a_shares_fall_by_a_splits_ratio_alerts_and_names_the_doubt(sigma_after, is_split):
    prices = walk(400, np.where(np.arange(400) <= 300, 0.005, sigma_after), seed=3)
    prices[300:] *= 0.2
    output, _ = run(daily(prices))
    (alert,) = [each for each in raised(output, "volatility") if each.move < -0.7]
    assert alert.severity == "critical" and "may be a 5-for-1 split" in alert.message
    assert bool(raised(output, "data")) == is_split == (output.rows[301].volatility < 0.15)
    assert "withdrawn" not in {each.status for each in output.alerts}


def test_oils_fall_of_1991_is_not_called_a_split(data):
    (alert,) = [each for each in replayed(data / "daily" / "wti_eia.csv").alerts if each.time == "1991-01-17"]
    assert "fell 33%" in alert.message and "split" not in alert.message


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
