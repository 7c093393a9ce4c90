"""The particle filters against exact ones."""

from functools import cache

import numpy as np
import pytest

import filters
from filters.base import DAY
from filters.kernels.jit import kernel
from filters.kernels.random import fill_normal
from filters.kernels.resampling import RESAMPLERS
from filters.particle import layout as at
from filters.particle.engine import advance, weigh
from filters.particle.model import ParticleFilter
from tests.filters.particle import oracles

SV = {"step": DAY, "level": -9.0, "phi": 0.97, "sigma": 0.2}
UGARCH = {"step": DAY, "mu": 9e-4, "omega": 1e-5, "alpha": 0.3, "beta": 0.75, "eta_spread": 0.7}
HESTON = {"step": 0.01, "mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.5, "rho": -0.2}
FELLER_BROKEN = {"step": DAY, "mu": 0.1, "kappa": 5, "theta": 0.04, "xi": 0.75, "rho": -0.7}
FAST_THREE_HALVES = {"step": DAY / 4, "mu": 0.1, "kappa": 23, "theta": 0.22, "xi": 8.6, "rho": -0.7}
CASES = {
    "sv": ("sv", SV, oracles.sv),
    "ugarch": ("ugarch", UGARCH, oracles.ugarch),
    "heston": ("heston", HESTON, oracles.heston),
    "feller-broken": ("heston", FELLER_BROKEN, oracles.heston),
    "three-halves": ("three-halves", FAST_THREE_HALVES, oracles.three_halves),
}


@cache
def solved(case):
    model, parameters, oracle = CASES[case]
    returns = filters.create(model, **parameters).simulate(200, seed=3).returns
    return returns, oracle(returns, **parameters)


@pytest.mark.parametrize(
    ("case", "model", "options"),
    [
        *[("sv", "sv", {"resampler": name}) for name in RESAMPLERS],
        ("ugarch", "ugarch", {}),
        ("ugarch", "ugarch-rs", {}),
        *[
            (case, "heston", {"proposal": name})
            for case in ("heston", "feller-broken")
            for name in ("transition", "gaussian", "chi-square")
        ],
        ("three-halves", "three-halves", {}),
    ],
)
def test_agrees_with_the_grid_filter(case, model, options):
    returns, exact = solved(case)
    found = filters.create(model, particles=10_000, **CASES[case][1], **options).run(returns)
    assert np.abs(found.variance / exact.variance - 1).mean() < 0.015
    assert found.log_score.sum() == pytest.approx(exact.log_scores.sum(), abs=0.4)
    assert np.abs(found.pit - exact.pits).mean() < 0.004
    assert np.abs(found.posterior_mean - exact.log_mean).mean() < 0.025
    assert np.abs(found.posterior_spread - exact.log_spread).mean() < 0.025
    covered = exact.below(found.volatility_high**2) - exact.below(found.volatility_low**2)
    assert covered.mean() == pytest.approx(0.9, abs=0.04)


def test_the_error_shrinks_as_sampling_error_does():
    returns, exact = solved("sv")
    few, many = (filters.create("sv", particles=count, **SV).run(returns).variance for count in (300, 30_000))
    assert np.abs(many - exact.variance).mean() < np.abs(few - exact.variance).mean() / 5


def test_the_prior_and_the_tail_losses_are_the_exact_ones():
    returns, exact = solved("sv")
    found = filters.create("sv", particles=20_000, **SV).run(returns)
    level = SV["level"] - np.log(DAY)
    np.testing.assert_allclose(found.prior_mean[1:], level + SV["phi"] * (exact.log_mean[:-1] - level), atol=0.04)
    np.testing.assert_allclose(found.prior_spread[1:], np.hypot(SV["phi"] * exact.log_spread[:-1], 0.2), atol=0.04)
    losses = found.value_at_risk[-1], found.expected_shortfall[-1]
    assert losses == pytest.approx(oracles.sv_tail_losses(exact, **SV), rel=0.01)


@pytest.mark.parametrize(("case", "tolerance"), [("sv", 1e-4), ("heston", 0.3), ("three-halves", 0.3)])
def test_the_likelihood_that_is_fitted_is_the_exact_one(case, tolerance):
    model, parameters, _ = CASES[case]
    returns, exact = solved(case)
    found = filters.fit(model, returns, **parameters).log_likelihood
    assert found == pytest.approx(exact.log_scores.sum(), abs=tolerance)


@kernel
def _nothing_to_derive(cloud, numbers, bars):
    pass


@kernel
def _observe_linear(cloud, streams, numbers, move, bars):
    """x' = 0.9 x + 0.4 z, seen through standard normal noise."""
    fill_normal(streams, cloud[at.DRAWS])
    for i in range(cloud.shape[1]):
        cloud[at.LOG_VARIANCE, i] = 0.9 * cloud[at.LOG_VARIANCE, i] + 0.4 * cloud[at.DRAWS, i]
        cloud[at.RESIDUAL, i], cloud[at.PRECISION, i] = move - cloud[at.LOG_VARIANCE, i], 1
    return weigh(cloud, numbers, move, bars)


@kernel
def _expect_one(cloud, numbers):
    return numbers[at.TOTAL_WEIGHT], numbers[at.TOTAL_WEIGHT], 0.0


@kernel
def _advance_linear(places, table):
    advance(places, table, _nothing_to_derive, _observe_linear, _expect_one)


class Linear(ParticleFilter):
    _kernel, _rows = _advance_linear, at.MODEL_ROWS
    simulate = _variance_ahead = None


@pytest.mark.parametrize("threshold", [0.1, 0.5, 1.0])
def test_the_likelihood_is_the_kalman_filters_however_often_it_resamples(threshold):
    random = np.random.default_rng(0)
    state, mean, variance, exact, observations = 0.0, 0.0, 0.0, 0.0, []
    for _ in range(150):
        state = 0.9 * state + 0.4 * random.standard_normal()
        observations.append(state + random.standard_normal())
        mean, variance = 0.9 * mean, 0.81 * variance + 0.16
        surprise, gain = observations[-1] - mean, variance / (variance + 1)
        exact -= (np.log(2 * np.pi * (variance + 1)) + surprise**2 / (variance + 1)) / 2
        mean, variance = mean + gain * surprise, variance * (1 - gain)
    model = Linear(1.0, 0, 20_000, "systematic", threshold)
    model._start(1.0, 0.0)
    found = model.run(observations)
    assert found.log_score.sum() == pytest.approx(exact, abs=0.3)
    assert found.posterior_mean[-1] == pytest.approx(mean, abs=0.03)
    assert threshold * 0.02 < found.sample_size.min() / 20_000 < threshold
