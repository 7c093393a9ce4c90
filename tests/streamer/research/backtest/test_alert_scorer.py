from types import SimpleNamespace

import numpy as np
import pytest

from streamer.market.turbulence import mean_behind
from streamer.research.backtest import truth
from streamer.research.backtest.alert_scorer import AlertScorer
from tests.streamer.research.backtest.tapes import track_of


def scorer_of(*tracks):
    return AlertScorer(tracks, [truth.turbulence(track, 100, len(track)) for track in tracks])


def test_a_case_worked_by_hand():
    returns = np.full(1110, 0.01)
    returns[[300, 700]] = 0.1  # each makes the ten bars before it wild
    scorer = scorer_of(track_of(returns))
    score = scorer.score(scorer.mark([np.array([50, 297, 300, 500, 701, 1105])]))
    assert (score.notices, score.scored, score.right, score.episodes, score.caught) == (4, 3, 1, 2, 1)
    assert (score.rate, scorer.budget, scorer.chance) == pytest.approx((1, 2.5, 0.02))
    assert (score.f1.value, score.delay.value) == pytest.approx((0.4, -3))
    matrix = score.confusion
    assert (matrix.true_positives, matrix.false_negatives, matrix.false_positives) == (1, 1, 2)
    assert matrix.true_negatives == (1000 - 2 * 11) // 10 - 2
    assert (matrix.positive_predictive_value, matrix.sensitivity) == pytest.approx((1 / 3, 1 / 2))
    assert (matrix.negative_predictive_value, matrix.specificity) == pytest.approx((95 / 96, 95 / 97))
    assert matrix.accuracy == pytest.approx(96 / 99)


def test_one_right_alert_proves_little():
    returns = np.full(3000, 0.01)
    returns[300] = 0.1
    scorer = scorer_of(track_of(returns))
    comparison = scorer.compare(scorer.mark([np.array([295])]))
    assert comparison.volmon.precision.value == 1
    assert comparison.volmon.precision.low < 0.25
    assert not comparison.enough
    assert np.isnan(comparison.difference.f1.low)


def noisy_rules(seed):
    """A market with bunched shocks, and two rules of equal skill: each sees a random half of them."""
    random = np.random.default_rng(seed)
    returns = random.standard_normal(6000) * np.repeat(np.exp(0.6 * random.standard_normal(300)), 20)
    shocks = np.flatnonzero(np.abs(returns) > 2.5 * np.sqrt(mean_behind(returns**2)))
    return SimpleNamespace(track=track_of(returns), rules=[shocks[random.random(len(shocks)) < 0.5] for _ in "ab"])


def test_rules_of_equal_skill_are_told_apart_about_once_in_twenty():
    signs = []
    for seed in range(150):
        market = noisy_rules(seed)
        scorer = scorer_of(market.track)
        signs.append(scorer.difference(*(scorer.mark([rule]) for rule in market.rules)).f1.sign)
    assert 2 <= np.count_nonzero(signs) <= 15


def test_symbols_that_move_as_one_add_no_certainty():
    market = noisy_rules(0)

    def width(copies):
        scorer = scorer_of(*[market.track] * copies)
        gap = scorer.difference(*(scorer.mark([rule] * copies) for rule in market.rules)).f1
        return gap.high - gap.low

    assert width(5) == pytest.approx(width(1), rel=0.1)
