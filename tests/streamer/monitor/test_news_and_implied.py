import numpy as np
import pandas as pd
import pytest

from streamer.common.times import DAY, HOUR, MINUTE
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.replay import replay
from streamer.schema.portfolios import ScheduledEvent
from tests.streamer.markets import (
    batch,
    column,
    daily,
    every,
    gathered,
    merged,
    pieces,
    raised,
    run,
    same,
    walk,
    weekdays,
)

DAYS, EARNINGS = weekdays(1500), np.arange(70, 1490, 63)
SCHEDULE = tuple(
    ScheduledEvent(int(DAYS[day]), True, f"Q{number % 4 + 1} earnings", ("X*",)) for number, day in enumerate(EARNINGS)
)


def share_with_earnings(last=0.05):
    returns = np.random.default_rng(0).normal(0, 0.01, 1500)
    returns[EARNINGS] = np.resize([0.05, -0.05], len(EARNINGS))
    returns[EARNINGS[-1]] = last
    return daily(100 * np.exp(returns.cumsum()))


def test_a_forecast_that_spans_an_event_has_its_learned_size_and_the_days_after_are_calm():
    output, _ = run(share_with_earnings(), schedule=SCHEDULE, horizons=("10d",))
    eves, ahead = EARNINGS[-6:] - 2, np.array([row.horizons[:1] or [np.nan] for row in output.rows]).ravel()
    assert column(output, "next_variance")[eves].mean() == pytest.approx(0.05**2, rel=0.25)
    assert column(output, "next_variance")[eves + 2].mean() == pytest.approx(1e-4, rel=0.2)
    assert (ahead[eves - 9].mean(), ahead[eves - 10].mean()) == pytest.approx((0.05**2 + 9e-4, 1e-3), rel=0.25)
    assert len(raised(run(share_with_earnings())[0], "volatility")) >= 8
    days = {pd.Timestamp(alert.time).value for alert in raised(output, "volatility")}
    assert not days & set(DAYS[EARNINGS].tolist())


def test_a_reaction_far_beyond_the_usual_alerts_and_names_the_event():
    last = raised(run(share_with_earnings(last=-0.3), schedule=SCHEDULE)[0], "volatility")[-1]
    assert pd.Timestamp(last.time).value == DAYS[EARNINGS[-1]]
    assert 'the scheduled event "Q3 earnings"' in last.message


@pytest.mark.parametrize(
    ("clock", "days_later", "calendar"), [(14, 0, None), (17, 1, None), (14, 0, "XNYS"), (17, 1, "XNYS")]
)
def test_news_after_the_close_belongs_to_the_next_close(clock, days_later, calendar):
    friday = 104  # in May, when New York is four hours behind
    event = ScheduledEvent(int(DAYS[friday]) + (clock + 4) * HOUR, False, "news")
    output, _ = run(daily(walk(120)), schedule=(event,), timezone="America/New_York", calendar=calendar)
    assert output.rows[np.nanargmax(column(output, "next_variance")) + 1].time == DAYS[friday + days_later]


def test_within_the_day_a_release_is_expected_and_raises_no_alert():
    time, releases = every(5 * MINUTE, 288 * 30), np.arange(288 * 3 + 150, 288 * 30, 288 * 2)
    sigma = np.full(len(time), 5e-4)
    for release in releases:
        sigma[release : release + 7] = [8e-3, 4e-3, 3e-3, 3e-3, 2e-3, 2e-3, 1e-3]
    market, schedule = (
        batch(time, walk(len(time), sigma)),
        tuple(ScheduledEvent(int(t), False, "CPI") for t in time[releases] - 5 * MINUTE),
    )
    output, _ = run(market, schedule=schedule, horizons=("1h",), model="ewma")
    assert len(raised(run(market, model="ewma")[0], "volatility")) >= 8
    assert len(raised(output, "volatility")) <= 2
    assert output.rows[releases[-1] - 2].horizons[0] == pytest.approx(
        np.mean([np.sum(np.diff(np.log(market.price))[at - 1 : at + 11] ** 2) for at in releases[:-1]]), rel=0.3
    )


def index_and_vix():
    """The second series knows the first one's next variance."""
    random = np.random.default_rng(0)
    logs = np.zeros(801)
    for day in range(800):
        logs[day + 1] = 0.95 * logs[day] + 0.15 * random.standard_normal()
    sigma = 0.01 * np.exp(logs)
    return daily(walk(800, sigma[:-1]), "SPX"), daily(110 * sigma[1:] * 252**0.5, "VIX"), sigma[2:] ** 2


IMPLIED = {"symbols": {"SPX": {"implied": "VIX"}}}


def index_rows(output):
    return [row for row in output.rows if row.symbol == "SPX"]


def test_implied_volatility_improves_the_forecast_whichever_series_comes_first():
    index, vix, truth = index_and_vix()
    alone, first, second = (
        index_rows(run(merged(*pair), **own)[0])
        for pair, own in (((index, vix), {}), ((index, vix), IMPLIED), ((vix, index), IMPLIED))
    )

    def error(rows):
        return np.var(np.log([row.next_variance for row in rows[100:]] / truth[100:]))

    assert error(first) < 0.5 * error(alone)
    assert same(first, second)
    assert np.mean([row.log_score for row in first[100:]]) > np.mean([row.log_score for row in alone[100:]])
    assert first[-1].implied_gap == pytest.approx(vix.price[-1] / 100 - first[-1].volatility)


def test_a_bar_that_waits_for_its_implied_volatility_survives_a_restart():
    stream = merged(*index_and_vix()[:2])
    (before, after), first, second = pieces(stream, [401]), Monitor(Settings(**IMPLIED)), Monitor(Settings(**IMPLIED))
    output = first.process(before)
    assert first.holding() == before.time[-1]
    for symbol in first.symbols:
        second.restore(symbol, first.save(symbol))
    assert same(gathered([output, *replay([after], second)]), run(stream, **IMPLIED)[0])


def test_an_implied_volatility_that_stops_holds_nothing_up_and_is_dropped():
    index, vix, _ = index_and_vix()
    monitor = Monitor(Settings(**IMPLIED))
    rows = index_rows(monitor.process(merged(index, pieces(vix, [700])[0])))
    assert rows[-1].time == index.time[-1] > vix.time[700] + 10 * DAY
    assert np.isnan(rows[-1].implied_volatility)
    assert rows[-1].next_variance == index_rows(run(index)[0])[-1].next_variance


def test_the_gap_can_be_alerted_on():
    index, vix, _ = index_and_vix()
    output, _ = run(merged(index, vix), symbols={"SPX": {"implied": "VIX", "implied_gap": 0.1, "detectors": ["level"]}})
    first = next(alert for alert in output.alerts if alert.symbol == "SPX")
    assert pd.Timestamp(first.time).value == next(row.time for row in index_rows(output) if abs(row.implied_gap) > 0.1)
    assert first.message.startswith("SPX implied volatility is ")
