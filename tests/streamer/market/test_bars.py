import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.times import DAY, HOUR, MINUTE, SECOND, format_time
from streamer.market.bars import BarBuilder, as_objects
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import resolve
from tests.streamer.markets import MONDAY, batch, every, part, pieces, walk

MILLISECOND = SECOND // 1000
YEAR = 365 * DAY


def builder_for(**settings):
    grid = resolve(Settings(model="ewma", **settings))[0].grid
    builder = BarBuilder(grid.bar)
    builder.add(grid)
    return builder


def build(*batches, **settings):
    builder = builder_for(**settings)
    bars = [bar for each in batches for bar in as_objects(builder.push(each, each.symbol))]
    bars += as_objects(builder.finish([0]))
    return [bar for bar in bars if not bar.left], {
        reason: count for reason, count in builder.dropped().items() if count
    }


def trades(count=3000, seed=0, ids=False):
    """About one a second, with many equal stamps."""
    time = MONDAY + np.cumsum(np.random.default_rng(seed).integers(0, 3, count)) * SECOND
    return batch(time, walk(count, 1e-4, seed), id=np.arange(count) if ids else None)


def stamps(*texts):
    return [pd.Timestamp(text).value for text in texts]


def test_bars_agree_with_pandas():
    ticks = trades()
    bars, dropped = build(ticks, bar="1m")
    expected = pd.Series(ticks.price, pd.to_datetime(ticks.time)).resample("1min", label="right").ohlc()
    assert [bar.time for bar in bars] == expected.index.as_unit("ns").asi8.tolist()
    assert [[bar.open, bar.high, bar.low, bar.price] for bar in bars[:-1]] == expected.to_numpy()[:-1].tolist()
    assert not dropped


@given(
    st.lists(
        st.tuples(
            st.one_of(st.integers(-40, 90), st.sampled_from([-(10**5), 10**4, 10**9])),
            st.sampled_from([1.0, 2.0, 3.0, 0.0, -1.0, np.nan, np.inf]),
            st.integers(-1, 30),
        ),
        max_size=60,
    ),
    st.lists(st.integers(0, 60), max_size=5),
    st.sampled_from([None, "1m"]),
)
def test_any_stream_gives_the_same_bars_however_it_is_cut(ticks, cuts, bar):
    steps = np.array([tick[0] for tick in ticks], np.int64)
    wild = np.abs(steps) > 100
    time = MONDAY + (np.cumsum(np.where(wild, 0, steps)) + np.where(wild, steps, 0)) * SECOND
    whole = batch(time, [tick[1] for tick in ticks], id=np.array([tick[2] for tick in ticks], np.int64))
    bars, dropped = build(whole, bar=bar)
    assert repr((bars, dropped)) == repr(build(*pieces(whole, cuts), bar=bar))
    assert sum(dropped.values()) + sum(bar.price > 0 for bar in bars) <= len(ticks)


@pytest.mark.parametrize("ids", [False, True])
@pytest.mark.parametrize("again", [50, 1000])
def test_trades_sent_again_change_nothing(ids, again):
    ticks = trades(ids=ids)
    bars, dropped = build(part(ticks, slice(1500)), part(ticks, slice(1500 - again, None)), bar="1m")
    assert repr(bars) == repr(build(ticks, bar="1m")[0])
    if ids and again == 50:
        assert dropped == {"duplicate": 50}


def test_a_repeated_id_is_dropped_and_a_repeated_time_is_not():
    time = MONDAY + np.array([0, 1, 1, 2]) * SECOND
    bars, dropped = build(batch(time, [1, 2, 3, 9], id=np.array([7, 8, 9, 8])), bar="1m")
    assert ([bar.price for bar in bars], dropped) == ([3], {"duplicate": 1})


def test_a_stream_in_order_closes_a_bar_on_the_first_tick_of_the_next():
    builder, ticks = builder_for(bar="1s"), batch(every(MILLISECOND, 1001), walk(1001))
    assert [bar.time for bar in as_objects(builder.push(ticks, ticks.symbol))] == [MONDAY + SECOND]


def test_a_disordered_stream_earns_an_allowance():
    ticks = batch(every(100 * MILLISECOND, 20_000), walk(20_000, 1e-4))
    arrival = ticks.time + np.random.default_rng(1).integers(0, 2 * SECOND, len(ticks))
    bars, dropped = build(part(ticks, np.argsort(arrival)), bar="1m")
    assert (repr(bars), dropped) == (repr(build(ticks, bar="1m")[0]), {})


def test_a_tick_for_a_closed_bar_is_counted_as_late():
    bars, dropped = build(batch(MONDAY + np.array([0, 70, 130, 10]) * SECOND, [1, 2, 3, 9]), bar="1m")
    assert ([bar.price for bar in bars], dropped) == ([1, 2, 3], {"late": 1})


@pytest.mark.parametrize(("bar", "leap"), [("1m", HOUR), ("1m", 70 * YEAR), (None, 70 * YEAR), ("1m", 260 * YEAR // 2)])
@pytest.mark.parametrize("at", [500, 999])
def test_one_time_far_in_the_future_is_dropped(bar, leap, at):
    ticks = batch(every(10 * SECOND, 1000), walk(1000))
    if at == 999 and leap < YEAR:
        leap = 2 * YEAR  # nothing follows the last tick to tell a shorter leap from a pause
    clean = part(ticks, np.arange(1000) != at)
    ticks.time[at] += leap
    bars, dropped = build(ticks, bar=bar)
    assert (repr(bars), dropped) == (repr(build(clean, bar=bar)[0]), {"impossible_time": 1})


@pytest.mark.parametrize(("bar", "wrong"), [("1m", [0]), ("1m", [500, 501]), (None, [0]), (None, [500])])
def test_a_false_leap_that_was_believed_is_undone(bar, wrong):
    ticks = batch(every(MINUTE, 1000), walk(1000))
    ticks.time[wrong] += 30 * DAY
    bars, _ = build(ticks, bar=bar)
    assert len(bars) >= 995
    assert bars[-1].price == ticks.price[-1]


def test_a_real_pause_is_believed():
    ticks = batch(np.r_[every(SECOND, 100), every(SECOND, 100, MONDAY + 400 * DAY)], walk(200))
    bars, dropped = build(ticks, bar="10s")
    assert (len(bars), dropped) == (20, {})


def test_a_clock_closes_the_bars_of_a_quiet_symbol():
    builder, ticks = builder_for(bar="1m"), batch([MONDAY, MONDAY + HOUR], [1, 2])
    assert as_objects(builder.push(ticks, ticks.symbol)) == []
    assert [bar.price for bar in as_objects(builder.reach(MONDAY + HOUR + 59 * SECOND, [0]))] == [1]
    assert [bar.price for bar in as_objects(builder.reach(MONDAY + HOUR + MINUTE, [0]))] == [2]


def test_finer_bars_add_up_to_a_coarser_one():
    ranges = {"open": np.array([9.0, 11]), "high": np.array([14.0, 12]), "low": np.array([8.0, 7])}
    (bar,), _ = build(batch(every(MINUTE, 2), [11, 10], **ranges), bar="5m")
    assert (bar.open, bar.high, bar.low, bar.price) == (9, 14, 7, 10)


def test_days_end_at_local_midnight_as_the_clocks_change():
    ticks = batch(every(HOUR, 60, *stamps("2024-03-09T12:00")), walk(60))
    bars, _ = build(ticks, bar="1d", timezone="America/New_York")
    assert [bar.time for bar in bars] == stamps("2024-03-10T05:00", "2024-03-11T04:00", "2024-03-12T04:00")


def test_sunday_evening_belongs_to_monday_in_a_market_that_rests_on_saturday():
    time = stamps("2024-01-05T21:00", "2024-01-07T22:00", "2024-01-07T23:00", "2024-01-08T12:00", "2024-01-09T12:00")
    bars, _ = build(batch(time, [1, 2, 3, 4, 5]), bar="1d")
    assert [(format_time(bar.time)[:10], bar.price) for bar in bars] == [
        ("2024-01-06", 1),
        ("2024-01-09", 4),
        ("2024-01-10", 5),
    ]


def test_a_calendar_gives_sessions_with_half_days_and_the_closing_print():
    time = stamps("2023-11-22T13:00", "2023-11-22T21:00", "2023-11-23T15:00", "2023-11-24T14:30", "2023-11-24T17:45")
    ticks = batch(time, [1, 2, 3, 4, 5])
    days, dropped = build(ticks, bar="1d", calendar="XNYS")
    assert [bar.time for bar in days] == stamps("2023-11-22T21:00", "2023-11-24T18:00")
    assert dropped == {"outside_hours": 2}
    hours, _ = build(ticks, bar="1h", calendar="XNYS")
    assert [bar.time for bar in hours] == stamps("2023-11-22T21:00", "2023-11-24T15:30", "2023-11-24T18:00")


@pytest.mark.parametrize("half_spread", [0, 1e-4, 3e-4])
def test_bounce_does_not_inflate_realised_variance(half_spread):
    count, sigma = 120_000, 5e-5
    sides = np.random.default_rng(1).choice([-1, 1], count)
    bars, _ = build(batch(every(SECOND, count), walk(count, sigma) * (1 + half_spread * sides)), bar="1m")
    # With the widest spread, the plain sum of squares on the same grid is 15 times too high.
    assert np.mean([bar.realised for bar in bars[300:]]) / (60 * sigma**2) == pytest.approx(1, abs=0.1)


def test_realised_variance_of_five_minute_prices_is_their_sum_of_squares():
    prices = walk(288 * 60, 1e-3)
    bars, _ = build(batch(every(5 * MINUTE, len(prices)), prices), bar="1d")
    plain = (np.diff(np.log(prices).reshape(60, 288)) ** 2).sum(axis=1)
    assert [bar.realised for bar in bars[20:]] == pytest.approx(plain[20:], rel=0.06)


def test_a_lone_bad_print_stays_out_of_realised_variance():
    ticks = batch(every(5 * SECOND, 1200), walk(1200, 1e-4))
    clean, _ = build(ticks, bar="1m")
    ticks.price[605] *= 1.05
    assert build(ticks, bar="1m")[0][50].realised < 2 * clean[50].realised


def test_a_bar_of_two_prices_has_no_range():
    (bar,), _ = build(batch(every(SECOND, 2), [1, 2]), bar="1m")
    assert np.isnan([bar.open, bar.high, bar.low, bar.realised]).all()
