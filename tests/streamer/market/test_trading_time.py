import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamer.common.times import DAY, HOUR, MINUTE, SECOND, WEEK
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from tests.streamer.markets import (
    MONDAY,
    batch,
    column,
    daily,
    dropped,
    every,
    part,
    raised,
    run,
    sessions,
    time_of_day,
    walk,
    weekdays,
)

OPEN, CLOSE = 9 * HOUR + 30 * MINUTE, 16 * HOUR


def stock(days, start="2024-01-08"):
    """Quarter-hour bars of 20% a year: a third of it overnight, and the morning far livelier than noon."""
    shape = 1 + 6 * np.exp(-np.arange(26) / 3)
    shape[0] += shape.sum() / 2
    sigma = np.tile(np.sqrt(shape / shape.sum() * 0.2**2 / 252), days)
    return sessions(days, 15 * MINUTE, OPEN, CLOSE, start), walk(len(sigma), sigma), sigma


def in_utc(new_york):
    return pd.to_datetime(new_york).tz_localize("America/New_York").as_unit("ns").asi8


@pytest.mark.parametrize(
    ("time", "length", "bars_per_year"),
    [
        (weekdays(400), DAY, 252),
        (np.delete(weekdays(401, "2015-04-02"), [1, 2]), DAY, 252),  # it begins with Easter
        (every(DAY, 400), DAY, 365),
        (every(WEEK, 400), WEEK, 52),
        (pd.date_range("1990-01", periods=400, freq="MS").as_unit("ns").asi8, 30 * DAY, 12),
        (every(HOUR, 600), HOUR, 8760),
        (every(MINUTE, 600) + np.random.default_rng(0).integers(-SECOND, SECOND, 600), MINUTE, 525_600),
        (sessions(25, HOUR, 0, DAY), HOUR, 6048),
    ],
)
def test_the_bar_and_the_year_are_inferred(time, length, bars_per_year):
    output, monitor = run(batch(time, walk(len(time), 0.2 / np.sqrt(bars_per_year))))
    status = monitor.status("X")
    assert (status.bar_length, status.bars_per_year) == (length, bars_per_year)
    assert np.median(column(output, "volatility")[100:]) == pytest.approx(0.2, rel=0.12)


def test_weekends_and_holidays_are_one_bar_and_returns_are_left_alone():
    time, prices = np.delete(weekdays(300), [50, 100, 101, 102, 103, 104]), walk(294)
    output, _ = run(batch(time, prices, dated=True))
    assert set(column(output, "bars")) == {1}
    assert column(output, "log_return") == pytest.approx(np.diff(np.log(prices)), abs=1e-14)


def test_a_model_in_annual_units_gets_the_true_step():
    """A coin's year is known only after its first weekend, when the filter has already been made."""
    parameters = {"mu": 0, "kappa": 50, "theta": 0.25, "xi": 0.01, "rho": 0}
    output, _ = run(
        batch(every(DAY, 200), walk(200, 0.5 / 365**0.5), dated=True), model="heston", parameters=parameters
    )
    assert output.rows[-1].volatility == pytest.approx(0.5, rel=0.01)
    assert output.rows[-1].next_variance == pytest.approx(0.25 / 365, rel=0.02)


def test_a_change_of_spacing_starts_the_model_afresh():
    time = np.r_[every(DAY, 100), every(MINUTE, 400, MONDAY + 100 * DAY)]
    output, monitor = run(batch(time, walk(500, np.r_[[0.5 / 365**0.5] * 100, [0.5 / 525_600**0.5] * 400])))
    assert monitor.status("X").bar_length == MINUTE
    assert output.rows[-1].volatility == pytest.approx(0.5, rel=0.3)


def test_prices_at_uneven_times_are_one_step_each():
    time = MONDAY + np.cumsum(np.random.default_rng(0).exponential(SECOND, 2000)).astype(np.int64)
    output, monitor = run(batch(time, walk(2000, 1e-4)))
    assert monitor.status("X").bar_length is None
    assert np.median(column(output, "volatility")[200:]) == pytest.approx(1e-4 * (365 * 86_400) ** 0.5, rel=0.15)


def test_the_pattern_is_taken_out_and_put_back():
    time, prices, sigma = stock(200)
    output, monitor = run(batch(time, prices))
    late = slice(26 * 60, None)
    forecast = np.sqrt(column(output, "next_variance")[:-1]) / sigma[2:]
    by_bar = pd.Series(forecast[late]).groupby(time_of_day(time[2:][late])).mean()
    assert by_bar.between(0.8, 1.25).all()
    assert np.median(column(output, "volatility")[late]) == pytest.approx(0.2, rel=0.1)
    assert stats.kstest(column(output, "pit")[late], "uniform").statistic < 0.03
    truth = stats.norm.logpdf(column(output, "log_return"), scale=sigma[1:])
    assert np.mean((column(output, "log_score") - truth)[late]) == pytest.approx(0, abs=0.05)
    breaches = column(output, "log_return")[1:] < -column(output, "value_at_risk")[:-1]
    assert 0.003 < breaches[late].mean() < 0.016
    assert monitor.status("X").bars_per_year == 252 * 26
    assert not raised(output, "feed")


@pytest.mark.parametrize("settings", [{}, {"timezone": "America/New_York"}, {"calendar": "XNYS"}])
def test_daylight_saving_moves_nothing(settings):
    time, prices, _ = stock(27, start="2024-02-20")
    local, _ = run(batch(time, prices))
    stamped_in_utc, monitor = run(batch(in_utc(time), prices), **settings)
    after = column(local, "time") > pd.Timestamp("2024-03-12").value
    ratio = column(stamped_in_utc, "next_variance") / column(local, "next_variance")
    assert ratio[after] == pytest.approx(1, rel=0.15)
    assert not dropped(monitor)


def test_a_calendar_knows_a_half_day_and_leaves_out_other_hours():
    time = in_utc(sessions(4, 30 * MINUTE, 8 * HOUR + 15 * MINUTE, 17 * HOUR, "2023-11-21") + 15 * MINUTE)
    time = np.unique(time // (30 * MINUTE) * (30 * MINUTE))
    output, monitor = run(batch(time, walk(len(time), 1e-3)), calendar="XNYS", model="ewma")
    assert set(column(output, "bars")) == {1}
    assert monitor.status("X").bars_per_year == 252 * 13
    assert len(output.rows) + monitor.dropped["outside_hours"] == len(time) - 1
    assert not [row for row in output.rows if "2023-11-23" in str(pd.Timestamp(row.time))]


def test_an_outage_is_a_gap_and_not_a_jump():
    kept = np.r_[0:2000, 2600:2700]
    prices = walk(2700, 1e-4)
    prices[2600:] *= prices[1999] / prices[2600] * np.exp(1e-4 * 600**0.5)
    output, _ = run(batch(every(SECOND, 2700)[kept], prices[kept]), bar="1s")
    before, across = output.rows[1998:2000]
    assert across.bars == 601
    assert across.volatility == pytest.approx(before.volatility, rel=0.25)
    assert not across.firing
    assert [(alert.status, alert.message[:26]) for alert in output.alerts if alert.kind == "feed"] == [
        ("firing", "X had no price for 601s; t"),
        ("resolved", "X data is in order again, "),
    ]


@pytest.mark.parametrize("model", ["auto", "ewma"])
@pytest.mark.parametrize("length", [MINUTE, DAY])
def test_a_stalled_price_is_neither_calm_nor_a_shock(model, length):
    prices = walk(1400, 1e-3)
    prices[300:1300] = prices[299]
    prices[1300:] *= prices[299] / prices[1300] * 1.003
    output, _ = run(batch(every(length, 1400), prices), model=model)
    volatility = column(output, "volatility")
    assert len(volatility) == 1399
    assert volatility[300:1310] == pytest.approx(volatility[298], rel=0.4)
    assert not column(output, "firing")[299:1310].any()
    assert np.isfinite(column(output, "log_score")[100:]).all()


def test_status_tells_a_closed_market_from_a_stale_one():
    time, prices, _ = stock(13)  # to a Wednesday's close
    _, monitor = run(batch(time, prices))

    def at(hours):
        status = monitor.status("X", int(time[-1] + hours * HOUR))
        return status.closed, status.stale

    assert [at(hours) for hours in (4, 17.75, 21, 69)] == [(True, False), (False, False), (False, True), (True, False)]
    _, monitor = run(daily(walk(100)))  # to a Friday
    assert monitor.status("X", int(weekdays(100)[-1] + DAY)).closed
    assert [monitor.status("X", int(weekdays(100)[-1] + days * DAY)).stale for days in (4, 6)] == [False, True]


def test_ibm_mornings_are_no_more_alarming_than_its_afternoons(data):
    """The first two years; `benchmarks.market_data` has them all."""
    ticks = next(iter(Tapes([data / "intraday/ibm_5min_2007_2014.csv"], TapeOptions())))
    output, _ = run(part(ticks, slice(500 * 78)))
    time = column(output, "time")
    late = time > time[60 * 78]
    scaled = pd.Series(column(output, "log_return")[1:] / np.sqrt(column(output, "next_variance")[:-1]))
    assert scaled[late[1:]].groupby((time_of_day(time[late]) - 1) // (30 * MINUTE)).std().between(0.8, 1.25).all()
    alerts = np.array([pd.Timestamp(alert.time).value for alert in raised(output, "volatility")])
    # The day's first bar holds the night's news. Most of a share's storms are such gaps, so they are counted apart.
    hours = time_of_day(alerts[alerts > time[60 * 78]])
    gaps = hours == 9 * HOUR + 35 * MINUTE
    assert np.mean(hours[~gaps] <= 10 * HOUR) <= 0.2
    assert gaps.sum() <= 0.15 * 440
