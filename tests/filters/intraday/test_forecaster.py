import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.intraday.forecaster import run_forecaster
from filters.intraday.layout import STATE
from filters.intraday.outlook import Outlook, level_over

HOURLY = 1e-5  # the true variance of an hour


def steps(moves, hours, weekday=0):
    return np.column_stack(np.broadcast_arrays(moves, hours, hours, hours, math.nan, 24.0, weekday))


def outlooks(moves, hours, **more):
    return pd.DataFrame(
        run_forecaster(np.zeros(1, STATE), steps(moves, hours, **more)), columns=Outlook.numpy_type.names
    )


def brownian(days, hours, seed=0):
    return np.random.default_rng(seed).normal(0, math.sqrt(HOURLY * hours), round(24 * days / hours))


@pytest.mark.parametrize("seconds", [1, 60, 300, 3600])
def test_normal_is_the_true_variance_at_any_bar_size(seconds):
    days = 12 if seconds < 3600 else 100
    late = outlooks(brownian(days, seconds / 3600), seconds / 3600).iloc[-round(days / 2 * 86400 / seconds) :]
    assert late.normal.mean() / HOURLY == pytest.approx(1, abs=0.1)
    assert (late.hour_size**2).mean() == pytest.approx(1, abs=0.1)
    assert 0.75 < late.level.mean() / HOURLY < 1.35


def test_bounce_between_bid_and_ask_is_not_variance():
    moves = brownian(3, 1 / 3600)
    bounce = 2 * moves.std() * np.random.default_rng(1).choice((-1, 1), len(moves) + 1)
    observed = moves + np.diff(bounce)
    assert np.sum(observed**2) > 8 * np.sum(moves**2)
    assert outlooks(observed, 1 / 3600).normal.iloc[-1] / HOURLY == pytest.approx(1, abs=0.15)


def test_sizes_agree_with_rolling_sums_of_squares():
    moves = brownian(30, 0.25) * np.exp(np.sin(np.arange(2880) / 30))
    squares = pd.Series(moves**2)
    expected = np.sqrt(squares.rolling(4).mean() / squares.rolling(960).mean().shift(4))
    assert outlooks(moves, 0.25).hour_size[1000:].to_numpy() == pytest.approx(expected[1000:], rel=0.06, abs=0.01)


def test_a_jump_shows_in_its_first_second_as_it_does_in_five_minutes():
    fine = np.append(brownian(3, 1 / 3600)[1:], -0.05)
    seen = [outlooks(fine.reshape(-1, n).sum(axis=1), n / 3600).iloc[-1] for n in (1, 60, 300)]
    for field, tolerance in ("hour_size", 0.1), ("level", 0.5):
        assert [each[field] for each in seen] == pytest.approx([seen[1][field]] * 3, rel=tolerance)


def test_one_absurd_jump_does_not_hide_the_next_storm():
    moves = brownian(12, 1 / 60)
    moves[-3000] = -0.7
    assert outlooks(moves, 1 / 60).normal.iloc[-1] < 9 * HOURLY


def test_a_price_that_moves_one_tick_is_not_a_storm():
    moves = np.zeros(5000)
    moves[::500] = np.resize([1e-4, -1e-4], 10)
    assert outlooks(moves, 1 / 60).hour_size.max() < 1


def test_quiet_weekends_are_learned():
    weekday = np.arange(24 * 350) // 24 % 7
    state = np.zeros(1, STATE)
    run_forecaster(state, steps(brownian(350, 1.0) * np.where(weekday >= 5, 0.5, 1), 1.0, weekday))
    factors = np.exp(state["weekday_logs"][0])
    assert factors[5:].mean() / factors[:5].mean() == pytest.approx(0.25, abs=0.07)
    assert factors.mean() == pytest.approx(1, abs=0.02)


def test_a_symbol_learns_away_the_bias_of_the_shared_weights():
    level = outlooks(brownian(400, 1 / 12), 1 / 12).level / HOURLY
    assert abs(level[-20_000:].mean() - 1) < 0.05 < abs(level[300:3000].mean() - 1)


def test_any_horizon_lies_between_its_neighbours_and_ends_at_the_long_run():
    outlook = Outlook(*[1.0] * 11, *np.log([16, 8, 4, 2, 1]))
    levels = [level_over(outlook, hours, 24) for hours in (0.01, 1 / 6, 0.5, 1, 5, 24, 120, 500, 1e6)]
    assert levels == sorted(levels, reverse=True)
    assert [levels[at] for at in (0, 3, 5, 6, 8)] == pytest.approx([16, 8, 4, 2, 1], rel=1e-3)


MOVES = st.floats(-800, 800) | st.sampled_from([0.0, 1e-16, 1e-4])


@given(st.lists(st.tuples(MOVES, st.floats(1e-7, 12)), min_size=1, max_size=60), st.integers(0, 60))
def test_any_steps_give_finite_numbers_however_they_are_cut(pairs, cut):
    rows = np.vstack([steps(brownian(1, 0.5), 0.5), steps(*np.transpose(pairs))])
    whole, state = run_forecaster(np.zeros(1, STATE), rows), np.zeros(1, STATE)
    assert np.isfinite(whole[30:]).all()
    head, copied = run_forecaster(state, rows[:cut]), state.copy()
    tail = [run_forecaster(copied, row[None]) for row in rows[cut:]]
    np.testing.assert_array_equal(np.vstack([head, *tail]), whole)
