from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from detectors.highs import Highs
from detectors.move_rule import MoveRule, PricePoint


@given(st.lists(st.floats(-0.03, 0.03), max_size=120), st.sampled_from([-1, 0, 1]), st.integers(1, 20))
def test_a_move_rule_fires_exactly_when_a_search_of_its_window_does(moves, direction, window):
    prices = np.cumsum([0.0, *moves])
    points = [PricePoint(float(at), price, at) for at, price in enumerate(prices.tolist())]
    rule, counted_from = MoveRule(0.05, direction), 0
    for at in range(1, len(points)):
        changes = np.expm1(prices[at] - prices[max(at - window, counted_from) : at])
        expected = (direction >= 0 and changes.max() >= 0.05) or (direction <= 0 and changes.min() <= -0.05)
        assert bool(rule.update(points[at - 1], points[at], window)) == expected
        counted_from = at if expected else counted_from


def test_a_move_rule_keeps_few_prices_however_fine_the_bars():
    rule, points = MoveRule(0.5, 0), [PricePoint(at / 3600, at * 1e-6, at) for at in range(20_000)]
    assert not any(rule.update(*pair, 4.0) for pair in pairwise(points))
    assert len(rule.lows) + len(rule.highs) < 300


@given(st.lists(st.integers(0, 30), min_size=1, max_size=80), st.integers(0, 30))
def test_highs_know_when_a_level_was_last_reached(steps, asked):
    highs = Highs(settling=2)
    for day, step in enumerate(steps):
        highs.add(10 * day, 1.1**step)
        highs = Highs(2, highs.save())
    reached = [day for day, step in enumerate(steps) if step >= asked]
    assert highs.time_since(10 * len(steps), 1.1**asked) == 10 * (len(steps) - max(reached, default=0))
