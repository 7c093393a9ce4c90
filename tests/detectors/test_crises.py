"""In a crisis the largest moves are told, the words are true and the tails hold."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import volmon
from benchmarks.crises import HOURLY, breaches, largest_told, told
from filters.tails import ReturnShape
from streamer.common.times import HOUR, MINUTE
from streamer.schema.portfolios import ScheduledEvent
from tests.streamer.markets import MONDAY, batch, column, daily, every, raised, run, walk

IBM, STERLING = "judged_intraday/IBM.csv.gz", "intraday/gbpusd_1h_2015_2023_mt5.csv"
replayed = cache(volmon.replay)


def message_at(replay, time):
    alerts = replay.alerts
    return alerts[(alerts.kind == "volatility") & (alerts.time.astype(str).str.startswith(time))].message.item()


def test_the_largest_hours_are_told_with_few_more_notices(data):
    replays = [replayed(data / path) for path in HOURLY]
    assert sum(map(largest_told, replays)) >= 38
    assert sum(len(told(each)) for each in replays) <= 1.2 * 1240  # without a long memory, there were 1,240


def test_the_largest_days_are_told_and_no_alert_is_open_for_months(data):
    replays = [replayed(path) for path in data.glob("judged/*.csv")]
    assert sum(map(largest_told, replays)) >= 108  # of 120; without a long memory, 59
    for replay in replays:
        times = replay.alerts[replay.alerts.kind == "volatility"].groupby("id").time
        assert (times.max() - times.min()).max() < pd.Timedelta(days=100)


def test_march_2020_is_told_to_its_end(data):
    replay = replayed(data / "judged/SPX.csv")
    assert "fell 12.0% in a day, to 2,386. That is its largest move in 15 years." in message_at(replay, "2020-03-16")
    assert "still high, no longer rising" in message_at(replay, "2020-04-2")
    rebound = told(replay).set_index("time").loc["2020-03-24"]
    assert rebound.peak.startswith("2020-03-16: SPX fell 12.0%")


def test_a_spike_that_came_back_gives_its_extreme(data):
    assert re.search(
        r"fell 1\.8%.* Its low was 1\.1475, down 9\.0%", message_at(replayed(data / STERLING), "2016-10-07 02")
    )


def test_quiet_long_bars_do_not_raise_normal():
    moves = 0.004 * np.random.default_rng(1).standard_normal(600)
    moves[-12:] = 0.004 * np.tile([1, -1], 6)  # none is small, as if the price's tick had grown
    normal = column(run(batch(every(4 * HOUR, 600), 100 * np.exp(np.cumsum(moves))))[0], "normal")
    assert normal[-6:].mean() == pytest.approx(normal[-60:-12].mean(), rel=0.2)


@pytest.mark.parametrize("path", [*HOURLY, IBM, "judged_intraday/BTC18.csv.gz", "judged/SPX.csv", "judged/JPM.csv"])
def test_no_notice_disagrees_with_its_cause(data, path):
    replay = replayed(data / path)
    prices = replay.estimates.set_index("time").price
    moves = np.log(prices).diff().abs()
    for notice in told(replay).itertuples():
        words = notice.message
        figures = [float(each.replace(",", "")) for each in re.findall(r"([\d.,]+) times", words)]
        assert "Volatility is normal" not in words, words
        assert min(figures, default=2) > 1, words
        assert figures or "largest move" in words, words
        assert bool(re.search(r"rose|higher", words)) == (notice.move > 0), words
        assert ("largest move" in words) == any(each["name"] == "largest" for each in notice.detectors), words
        assert "of trading" not in words or "gap" in words, words
        if "its largest move in all" in words and len(moves) < 10_000:
            assert moves[: notice.time].idxmax() == notice.time, words
    ended = replay.alerts[replay.alerts.message.str.contains("calmed down")]
    assert (ended.times_normal < 1.5).all()


def test_the_opening_bell_and_the_hour_after_it_raise_no_crowd_of_notices(data):
    shares = told(replayed(data / IBM)).time.dt.strftime("%H:%M").value_counts(normalize=True).sort_index()
    assert shares[:"10:00"].sum() <= 1 / 3
    later = shares["10:05":].nlargest(4)
    assert later.iloc[0] <= 1.5 * later.iloc[1:].mean()


@pytest.mark.parametrize("name", ["AAPL", "BTC17", "BTC18", "ETH19", "IBM", "LTC18", "XRP17"])
def test_the_next_bars_value_at_risk_is_passed_once_in_a_hundred(data, name):
    assert 0.008 <= breaches(replayed(data / f"judged_intraday/{name}.csv.gz").estimates) <= 0.0125


def test_a_few_wild_days_do_not_make_the_value_at_risk_overshoot(data):
    rows = replayed(data / "judged/EURUSD.csv").estimates.set_index("time")
    assert rows.value_at_risk["2008-12-19"] < 0.08


def test_a_shorts_tail_calibrates_itself_too():
    rng = np.random.default_rng(0)
    moves = 1e-3 * (rng.standard_normal(40_000) + 5 * (rng.random(40_000) < 0.015))
    rows = run(batch(every(5 * MINUTE, len(moves)), 100 * np.exp(np.cumsum(moves))), horizons=("1h",))[0].rows
    rows = list(rows)[20_000:]
    limits = [ReturnShape(*row.shapes[0]).losses(0.01, short=True)[0] for row in rows[:-1]]
    assert np.mean(np.array([row.log_return for row in rows[1:]]) > limits) == pytest.approx(0.01, abs=0.002)


def test_constant_volatility_has_no_largest_moves_to_speak_of():
    alerts = raised(run(daily(walk(5000)))[0], "volatility")
    assert sum(score.name == "largest" for alert in alerts for score in alert.detectors) <= 2


@pytest.mark.parametrize("hours", [[3], [200], range(3, 330, 2)], ids=["early", "late", "many"])
def test_scheduled_news_that_moves_nothing_changes_nothing(hours):
    prices = batch(every(MINUTE, 14 * 1440), walk(14 * 1440, 5e-4))
    events = tuple(ScheduledEvent(MONDAY + hour * HOUR, False, f"Release {chr(65 + hour % 26)}") for hour in hours)
    listed, plain = run(prices, schedule=events)[0], run(prices)[0]
    assert not raised(listed, "volatility")
    assert column(listed, "normal")[300:] == pytest.approx(column(plain, "normal")[300:], rel=0.05)


@pytest.mark.parametrize(("stamps", "known_at"), [("start", "12:35"), ("end", "12:30")])
def test_a_bar_stamped_at_its_start_is_known_at_its_end_and_meets_its_release(tmp_path, stamps, known_at):
    times = pd.date_range("2024-01-08", periods=2000, freq="5min")
    prices = walk(2000, 5e-4) * np.where(times >= "2024-01-13 12:30", 1.2, 1)
    (schedule := tmp_path / "schedule.csv").write_text("time,name\n2024-01-13 12:30:00,Payrolls\n")
    notice = told(volmon.replay(pd.Series(prices, times), stamps=stamps, schedule=schedule)).iloc[0]
    assert str(notice.time).startswith("2024-01-13 12:30")
    assert str(notice.known_at).startswith(f"2024-01-13 {known_at}")
    assert ("Payrolls" in notice.message) == (stamps == "start")


def test_a_lists_budget_holds_back_no_symbols_largest_day(data):
    replay = volmon.replay(data / "panel/dow30_adj_1990_2015.csv", budget="12/year")
    rows, notices = replay.estimates, told(replay)
    largest = rows.loc[rows["return"].abs().groupby(rows.symbol).idxmax()]
    assert largest.time.isin(notices.time).all()
    assert len(notices) <= 1.15 * 12 * 26
    assert "It is also its second largest move in 15 years." in message_at(replay, "2008-10-15")
    assert (notices.known_at == notices.time).all()
