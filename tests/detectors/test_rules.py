from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.highs import Highs, add_high, last_reached
from detectors.move_rule import MoveWindow, PricePoint, has_moved, log_limits


@given(st.lists(st.floats(-0.03, 0.03), max_size=120), st.sampled_from([-1, 0, 1]), st.integers(1, 20))
def test_a_move_rule_fires_exactly_when_a_search_of_its_window_does(moves, direction, window):
    prices = np.cumsum([0.0, *moves])
    points = [PricePoint(float(at), price, at) for at, price in enumerate(prices.tolist())]
    kept, limits, counted_from = MoveWindow(), log_limits(0.05, direction), 0
    for at in range(1, len(points)):
        changes = np.expm1(prices[at] - prices[max(at - window, counted_from) : at])
        expected = (direction >= 0 and changes.max() >= 0.05) or (direction <= 0 and changes.min() <= -0.05)
        assert has_moved(kept, points[at - 1], points[at], window, limits, PricePoint()) == expected
        counted_from = at if expected else counted_from


def test_a_move_rule_keeps_the_start_of_its_window_however_fine_the_bars():
    kept, points = MoveWindow(), [PricePoint(at / 3600, at * 1e-6, at) for at in range(20_000)]
    assert not any(has_moved(kept, *pair, 4.0, log_limits(0.5, 0), PricePoint()) for pair in pairwise(points))
    assert kept.lows.count + kept.highs.count < 300
    assert points[-1].clock - kept.lows.items[0].clock == pytest.approx(4.0, rel=0.01)


@given(st.lists(st.integers(0, 30), min_size=1, max_size=80), st.integers(0, 30))
def test_highs_know_when_a_level_was_last_reached(steps, asked):
    highs = Highs()
    for day, step in enumerate(steps):
        add_high(highs, 10 * day, 1.1**step, 2)
    reached = [day for day, step in enumerate(steps) if step >= asked]
    assert last_reached(highs, 10 * len(steps), 1.1**asked, 2) == 10 * max(reached, default=0)


def test_a_full_list_of_highs_keeps_the_newest_and_never_overstates_how_rare_a_level_is():
    highs = Highs()
    for day in range(200):
        add_high(highs, 10 * day, 0.9**day, 2)
    assert last_reached(highs, 2000, 0.9**150, 2) == 1500
    assert all(last_reached(highs, 2000, 0.9**day, 2) >= 10 * day for day in range(200))
