import itertools

import numpy as np
import pytest

import filters
from benchmarks import trend_break
from filters.regimes.baum_welch import baum_welch
from filters.regimes.chain import Chain
from filters.regimes.n_grid import EXACT_LIMIT, count_sequences, n_grid


def log_likelihood_of(sequence, returns, states):
    """Equations 84 to 92 of the paper, for one sequence, with zero means."""
    member = np.eye(states)[list(sequence)]
    moves = member[:-1].T @ member[1:]
    chain = Chain(np.zeros(states), returns**2 @ member / member.sum(0), moves / moves.sum(1)[:, None], member.mean(0))
    return chain.log_densities(returns).sum()


@pytest.mark.parametrize(("bars", "states"), [(10, 2), (8, 3)])
def test_the_search_matches_brute_force(bars, states):
    returns = np.random.default_rng(bars).standard_normal(bars) * np.linspace(1, 4, bars)
    allowed = [s for s in itertools.product(range(states), repeat=bars) if min(map(s.count, range(states))) >= 2]
    search = n_grid(returns, states, fewest_bars=2)
    assert search.exact
    assert search.sequences * np.prod(range(1, states + 1)) == len(allowed)
    assert search.log_likelihood == pytest.approx(max(log_likelihood_of(s, returns, states) for s in allowed))


def test_sequences_are_counted_by_the_bell_numbers():
    assert [count_sequences(bars, bars) for bars in range(1, 8)] == [1, 2, 5, 15, 52, 203, 877]
    for bars, states in (20, 2), (13, 3), (11, 4):
        assert count_sequences(bars, states) <= EXACT_LIMIT < count_sequences(bars + 1, states)


def test_the_beam_starts_baum_welch_at_the_right_maximum():
    returns = filters.create("hmm", variances=[1, 9]).simulate(400, seed=0).returns
    search = n_grid(returns)
    assert not search.exact
    assert search.chain.variances == pytest.approx([1, 9], rel=0.3)
    reached = baum_welch(returns, search.chain).log_densities(returns).sum()
    assert reached == pytest.approx(filters.fit("hmm", returns).log_likelihood, abs=0.01)


def test_the_papers_trend_break():
    assert list(trend_break.measure().values()) == pytest.approx(
        [0.6456, 12.60, 0.00654, 0.0966, 55.59, 12, 6.787, 6.699], rel=5e-4
    )
