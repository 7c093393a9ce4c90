import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filters.kernels import random
from filters.kernels.random import LANES, seed_streams


def draw(fill, size, seed=0):
    out = np.full(size, np.nan, np.float32)
    fill(seed_streams(seed), out)
    return out.astype(float)


def xoshiro128plus(state):
    """Blackman and Vigna's generator, on Python's integers."""
    a, b, c, d = map(int, state)
    while True:
        yield (a + d) % 2**32
        c, d, shifted = c ^ a, d ^ b, (b << 9) % 2**32
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, (d << 11 | d >> 21) % 2**32


@pytest.mark.parametrize("lane", [0, 77, LANES - 1])
def test_each_lane_is_a_xoshiro_generator(lane):
    generator = xoshiro128plus(seed_streams(0)[lane::LANES])
    expected = [(next(generator) >> 8 | 1) / 2**24 for _ in range(50)]
    assert draw(random.fill_uniform, 50 * LANES)[lane::LANES].tolist() == expected


def test_uniforms_are_uniform():
    assert stats.kstest(draw(random.fill_uniform, 500_000), "uniform").pvalue > 0.001


def test_normals_are_normal_far_into_the_tails():
    z = draw(random.fill_normal, 4_000_000)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 89), [np.inf]])
    assert stats.chisquare(np.histogram(z, edges)[0], np.diff(stats.norm.cdf(edges)) * z.size).pvalue > 0.001
    assert z.var() == pytest.approx(1, abs=0.003)
    assert np.mean(z**4) == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("lag", [1, 8, LANES, 100_000])
def test_normals_are_independent_across_lanes_time_and_pairs(lag):
    z = draw(random.fill_normal, 200_000)
    for values in (z, z**2):
        assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / np.sqrt(z.size - lag)


def test_neighbouring_seeds_are_unrelated():
    assert abs(np.corrcoef(draw(random.fill_normal, 40_000, 1), draw(random.fill_normal, 40_000, 2))[0, 1]) < 0.02


def test_antithetic_normals_are_normal_and_sum_to_zero():
    z = draw(random.fill_antithetic, 100_000)
    assert stats.kstest(z[:50_000], "norm").pvalue > 0.001
    np.testing.assert_array_equal(z[50_000:], -z[:50_000])


@given(st.sampled_from(["fill_uniform", "fill_normal", "fill_antithetic"]), st.integers(0, 700), st.integers(0, 2**70))
def test_any_size_is_filled_and_nothing_beside_it(name, size, seed):
    padded = np.full(size + 40, np.nan, np.float32)
    getattr(random, name)(seed_streams(seed), padded[20:-20])
    assert np.isfinite(padded[20:-20]).all()
    assert np.isnan(padded).sum() == 40


@pytest.mark.parametrize("degrees", [0.3, 1, 4.8, 2000])
@pytest.mark.parametrize("centrality", [0, 1.5, 160, 1e7])
def test_noncentral_chi_squares_follow_their_law(degrees, centrality):
    rows = np.empty((6, 20_000), np.float32)
    rows[0], rows[1] = degrees, centrality
    random.fill_noncentral_chi_square(seed_streams(0), rows[0], rows[1], rows[2], rows[3:])
    exact = np.random.default_rng(0).noncentral_chisquare(degrees, centrality, 100_000)
    assert stats.ks_2samp(rows[2], exact).pvalue > 0.001


def test_a_negative_seed_is_refused():
    with pytest.raises(ValueError, match="seed"):
        seed_streams(-1)
