import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.kernels.resampling import RESAMPLERS, resample

LOWEST, HIGHEST = 2.0**-24, 1 - 2.0**-24  # of the generator's draws
WEIGHTS = np.array([0.02, 0.0, 0.33, 0.15, 0.07, 0.28, 0.15, 0.0])

every_resampler = pytest.mark.parametrize("name", RESAMPLERS)
weight_lists = st.lists(st.just(0.0) | st.floats(1e-18, 1e6), min_size=1, max_size=60).filter(any)


def parents_of(name, weights, uniforms):
    parents = np.full(len(weights), -1, np.int32)
    resample(RESAMPLERS.index(name), np.array(weights, np.float32), np.array(uniforms, np.float32), parents)
    return parents


def children(name, repeats=10_000):
    draws = np.random.default_rng(0).uniform(LOWEST, HIGHEST, (repeats, len(WEIGHTS)))
    return np.array([np.bincount(parents_of(name, WEIGHTS, row), minlength=len(WEIGHTS)) for row in draws])


@every_resampler
@given(weights=weight_lists, draws=st.lists(st.floats(LOWEST, HIGHEST), min_size=1, max_size=5))
def test_parents_are_in_order_and_have_weight(name, weights, draws):
    parents = parents_of(name, weights, np.resize(draws, len(weights)))
    assert 0 <= parents[0] <= parents[-1] < len(weights)
    assert (np.diff(parents) >= 0).all()
    assert (np.array(weights)[parents] > 0).all()
    surplus = np.bincount(parents, minlength=len(weights)) - np.array(weights) / sum(weights) * len(weights)
    most_short, most_over = {"systematic": (1, 1), "stratified": (2, 2), "residual": (1, 60)}.get(name, (60, 60))
    assert -most_short - 1e-4 < surplus.min() <= surplus.max() < most_over + 1e-4


@every_resampler
@pytest.mark.parametrize("draw", [LOWEST, HIGHEST])
def test_weights_that_sum_to_just_under_one_do_not_overrun(name, draw):
    parents = parents_of(name, np.full(1000, (1 - 1e-7) / 1000), np.full(1000, draw))
    assert 0 <= parents.min() <= parents.max() < 1000


@every_resampler
@pytest.mark.parametrize("draw", [LOWEST, HIGHEST])
@pytest.mark.parametrize("only", [0, 4, 9])
def test_a_lone_weight_takes_all(name, draw, only):
    assert (parents_of(name, np.eye(10)[only], np.full(10, draw)) == only).all()


@every_resampler
def test_children_have_the_mean_and_the_variance_of_the_scheme(name):
    counts, expected = children(name), WEIGHTS * len(WEIGHTS)
    left_over, edges = expected % 1, np.cumsum(expected)
    in_strata = np.diff(np.clip(np.append(0, edges)[:, None] - np.arange(len(WEIGHTS)), 0, 1), axis=0)
    variance = {
        "systematic": left_over * (1 - left_over),
        "stratified": (in_strata * (1 - in_strata)).sum(axis=1),
        "residual": left_over * (1 - left_over / left_over.sum()),
        "multinomial": expected * (1 - WEIGHTS),
    }
    np.testing.assert_allclose(counts.mean(axis=0), expected, atol=0.04)
    np.testing.assert_allclose(counts.var(axis=0), variance[name], rtol=0.1)
