"""Intraday alerts, plain rules and horizons, on made-up markets whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.monitor.columns import csv_columns
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.monitor.settings.rules import Horizon, MoveLimit
from tests.streamer.markets import MONDAY, batch, column, daily, every, raised, run, sessions, walk


def stamp(alert):
    return pd.Timestamp(alert.time).value


def slide(prices, start, bars, size):
    """The prices with a straight move of `size` over so many bars."""
    return prices * (1 + size) ** np.clip((np.arange(len(prices)) - start + 1) / bars, 0, 1)


def minutes(days, seed=0):
    return every(MINUTE, days * 1440), walk(days * 1440, 4e-4, seed)


def told(time, prices, **settings):
    return raised(run(batch(time, prices), model="ewma", **settings)[0], "volatility")


def test_a_market_where_nothing_happens_is_nearly_silent():
    assert len(told(*minutes(20))) <= 2
    assert len(told(every(HOUR, 2400), walk(2400, 1e-3))) <= 10


def test_a_message_says_what_a_trader_asks_and_its_fields_agree_with_the_prices():
    time, prices = minutes(6)
    prices = slide(prices, 8000, 20, -0.05)
    alerts = [alert for alert in told(time, prices) if stamp(alert) >= time[8000]]
    assert alerts[0].status == "firing"
    assert stamp(alerts[0]) <= time[8005]
    last = alerts[-1]
    pattern = r"X fell \d\.\d% in \d+ minutes, to \d\d\.\d+\. Volatility is [\d.]+ times normal \(\d+% a year\), "
    assert re.fullmatch(pattern + r"the most in all 5 days of its history\.", last.message)
    start, end = np.searchsorted(time, [pd.Timestamp(last.since).value, stamp(last)])
    assert (last.price, last.move) == pytest.approx((prices[end], prices[end] / prices[start] - 1))
    assert (last.severity, last.times_normal > 3, last.rarity_days) == ("critical", True, pytest.approx(5.55, abs=0.1))


def test_a_blip_in_a_dead_calm_is_no_alert():
    time, sigma = every(MINUTE, 8000), np.where(np.arange(8000) < 7700, 4e-4, 2e-5)
    assert not [alert for alert in told(time, slide(walk(8000, sigma), 7950, 1, -0.0012)) if stamp(alert) > time[7700]]


def test_one_market_gives_the_same_alerts_on_any_bars():
    count, starts = 2 * 86_400, (100_000, 150_000)
    sigma = np.full(count, 5e-5)
    for start in starts:
        sigma[start : start + 1800] *= 8
    time, prices = every(SECOND, count), walk(count, sigma)
    alerts = (told(time, prices, bar=bar) for bar in ("1s", "1m", "5m", "1h"))
    delays = (
        np.array([[stamp(alert) for alert in each if alert.status == "firing"] for each in alerts]) - time[[*starts]]
    )
    assert ((delays > 0) & (delays <= 15 * MINUTE)).all()
    assert (delays[1:] == delays[1]).all()  # longer bars are looked at once a minute


def test_the_budget_is_a_ceiling_and_the_largest_event_still_gets_through():
    time, prices = every(5 * MINUTE, 288 * 40), walk(288 * 40, 1e-3)
    for start in range(288, 288 * 39, 96):
        prices = slide(prices, start, 1, 0.02 * (-1) ** (start // 96))
    alerts = told(time, slide(prices, 288 * 39 + 40, 1, -0.04), alert_rate="1/month")
    assert len(alerts) <= 8
    assert stamp(alerts[-1]) == time[288 * 39 + 40]


def test_on_daily_closes_the_largest_move_in_weeks_gets_through_a_spent_budget():
    prices = walk(1400, 0.01)
    for number, start in enumerate(range(100, 1300, 70)):  # each larger than the last, so each is told
        prices = slide(prices, start, 1, -0.06 * 1.1**number)
    whole = daily(slide(prices, 1390, 1, -0.08))
    assert stamp(raised(run(whole, alert_rate="1/year")[0], "volatility")[-1]) == whole.time[1390]


def test_after_one_bad_print_the_next_ones_wait_for_another_price():
    time, prices = minutes(3)
    prices[2000::200] *= 0.9
    output, _ = run(batch(time, prices), model="ewma")
    assert [alert.status for alert in output.alerts if alert.kind == "volatility"] == ["firing", "withdrawn"]


@pytest.mark.parametrize(("bar", "days", "gap"), [("1h", 6, 20 * SECOND), ("1d", 90, 10 * MINUTE)])
class TestInsideALongBar:
    @pytest.fixture
    def market(self, days, gap):
        count = days * DAY // gap
        crash = count - (DAY - 9 * HOUR - 20 * MINUTE) // gap
        return every(gap, count), walk(count, 0.02 * (gap / DAY) ** 0.5), crash

    def test_a_crash_does_not_wait_for_the_close_and_is_told_once(self, market, bar, gap):
        time, prices, crash = market
        [alert] = [each for each in told(time, slide(prices, crash, 1, -0.2), bar=bar) if stamp(each) >= time[crash]]
        assert stamp(alert) <= time[crash] + max(gap, MINUTE)
        assert alert.move == pytest.approx(-0.2, abs=0.03)

    @pytest.mark.parametrize("offset", range(3))
    def test_one_bad_print_raises_none(self, market, bar, offset):
        time, prices, crash = market
        prices[crash + offset] *= 0.7
        assert not [alert for alert in told(time, prices, bar=bar) if stamp(alert) >= time[crash]]

    def test_a_declared_split_raises_none(self, market, bar, days):
        time, prices, _ = market
        day = MONDAY + (days - 1) * DAY
        split = f"{pd.Timestamp(day).date()}=2"
        halved = np.where(time >= day, prices / 2, prices)
        assert not [alert for alert in told(time, halved, bar=bar, splits=(split,)) if stamp(alert) >= day]


def test_false_prices_up_to_a_close_leave_no_trace_once_they_are_taken_back():
    time, prices = minutes(5)
    prices[5995:6000] *= 0.5
    output, _ = run(batch(time, prices), model="ewma", bar="1h")
    assert [alert.status for alert in output.alerts if alert.kind == "volatility"][-1] == "withdrawn"
    assert output.rows[-1].normal == pytest.approx(4e-4 * (1440 * 365) ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    ("rule", "size", "bars", "fires"),
    [
        ("5%/15m", -0.06, 10, True),
        ("5%/15m", 0.06, 10, True),
        ("5%/15m", -0.06, 40, False),
        ("5%/1h", -0.07, 40, True),
        ("-5%/15m", 0.06, 10, False),
        ("+5%/15m", 0.06, 10, True),
    ],
)
def test_a_move_rule_fires_once_even_in_the_warm_up_and_then_resolves(rule, size, bars, fires):
    prices = slide(walk(300, 1e-4), 5, bars, size)
    output, _ = run(batch(every(MINUTE, 300), prices), detectors=("level",), move=(rule,))
    assert [alert.status for alert in output.alerts] == ["firing", "resolved"] * fires
    if fires:
        assert output.alerts[0].detectors[0].name == "move"
        assert 0.05 <= output.alerts[0].move * np.sign(size) < 0.058


def test_a_move_rule_counts_trading_days_on_closes_and_can_be_one_symbols_own():
    whole = daily(slide(walk(100, 1e-3), 52, 5, -0.11))
    output, _ = run(whole, detectors=("level",), move="50%/1d", symbols={"X": {"move": ["10%/1w"]}})
    [alert] = raised(output, "volatility")
    assert (stamp(alert), pd.Timestamp(alert.since).value) == (whole.time[56], whole.time[51])
    assert alert.message.startswith("X fell 11")


def test_a_multiple_of_normal_fires_when_the_column_passes_it():
    sigma = np.where(abs(np.arange(6000) - 5000) < 100, 3e-3, 4e-4)
    output, _ = run(batch(every(MINUTE, 6000), walk(6000, sigma)), detectors=("level",), above=("3x",))
    assert [alert.status for alert in output.alerts] == ["firing", "resolved"]
    assert stamp(output.alerts[0]) == column(output, "time")[np.argmax(column(output, "times_normal") > 3)]


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_horizons_follow_the_time_of_day_and_the_night(calendar):
    time = sessions(44, 5 * MINUTE, 14 * HOUR + 30 * MINUTE, 21 * HOUR, start="2023-11-06")
    variances = np.tile([30, *[3] * 11, *[1] * 66], 44) * 1e-6
    settings = {"horizons": ("1h", "1d"), "model": "ewma", "calendar": calendar}
    rows = run(batch(time, walk(len(time), variances**0.5)), **settings)[0].rows
    late = pd.DataFrame([(row.time % DAY, *row.horizons[::3], row.times_normal) for row in rows[-780:]])
    found = late.groupby(0).mean().to_numpy()
    truth = [variances[at + 1 : at + 13].sum() for at in range(78)]
    assert found[:, 0] == pytest.approx(truth, rel=0.45)
    assert found[:, 1] == pytest.approx(variances[:78].sum(), rel=0.3)
    assert found[:, 2] == pytest.approx(1, abs=0.25)


def test_a_horizon_on_closes_sums_the_models_own_forecast():
    parameters = {"mu": 0, "omega": 1e-5, "alpha": 0.1, "beta": 0.8}
    row = run(daily(walk(200)), model="garch", parameters=parameters, horizons=("1d", "2w", "14d"))[0].rows[-1]
    summed = np.cumsum(1e-4 + 0.9 ** np.arange(14) * (row.next_variance - 1e-4))
    assert row.horizons[::3] == pytest.approx(summed[[0, 9, 13]])


def test_horizon_columns_follow_those_of_the_first_release():
    names = list(csv_columns(Settings(horizons=("1h", "1.5 hours", "14d", "1h"))))
    assert names[9:13] == ["pit", "variance_1h", "value_at_risk_1h", "expected_shortfall_1h"]
    assert names[13:19:3] == ["variance_90m", "variance_14d"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"move": "5%"}, "such as 5%/15m"),
        ({"move": "0.05/15m"}, "such as 5%/15m"),
        ({"move": "-100%/1h"}, "cannot happen"),
        ({"move": "5%/0m"}, "above 0"),
        ({"above": ("3y",)}, "such as '3x'"),
        ({"horizons": ("soon",)}, "not a length of time"),
        ({"horizons": ("5ms",)}, "whole number of seconds"),
        ({"thresholds": {"storm": -1}}, "positive"),
        ({"detectors": ("level",)}, "needs a volatility"),
    ],
)
def test_a_bad_rule_is_refused_in_plain_words(settings, words):
    with pytest.raises(InputError, match=words):
        Monitor(Settings(**settings))


@given(st.text("0123456789.%/+- dhmswxin", max_size=12), st.sampled_from([MoveLimit, Horizon]))
def test_any_text_is_a_rule_or_a_plain_error(text, kind):
    try:
        assert kind.parse(text).span > 0
    except InputError as error:
        assert str(error)


def test_bars_that_hold_a_whole_days_range_are_one_data_alert():
    time, prices = every(HOUR, 24 * 60), walk(24 * 60, 1e-3)
    opens = np.append(prices[0], prices[:-1])
    reach = np.where((time % DAY == 0) & (time > time[500]), 7e-3, 4e-4)
    ranges = {"high": np.maximum(opens, prices) * (1 + reach), "low": np.minimum(opens, prices) * (1 - reach)}
    output, monitor = run(batch(time, prices, open=opens, **ranges))
    [alert] = raised(output, "data")
    assert "range too wide for one bar" in alert.message
    assert monitor.dropped["bad_range"] >= 30
    assert not [alert for alert in raised(output, "volatility") if stamp(alert) % DAY == 0]


@pytest.mark.parametrize("model", ["auto", "ewma"])
def test_a_crash_that_doubles_stays_critical(model):
    """In a series' first hour, the crash itself is most of what it knows of the last months."""
    time, prices = every(5 * SECOND, 500), slide(walk(500, 2e-4), 450, 30, -0.09)
    alerts = raised(run(batch(time, prices), model=model, bar="5s")[0], "volatility")
    severities = [alert.severity for alert in alerts]
    assert severities[-2:] == ["critical"] * 2 and "warning" not in severities[severities.index("critical") :]
