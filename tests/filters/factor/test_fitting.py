import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import digamma
from scipy.stats import norm

from filters.factor import evidence, example_model, fit_factors, log_likelihood, mixture
from filters.factor.diagnostics import effective_size, r_hat
from filters.factor.priors import Priors
from filters.factor.sampler import Chain
from tests.filters.factor.geweke import z_scores
from tests.filters.factor.oracle import joint_filter

SMALL = example_model("msv", assets=5, factors=1).simulate(400).returns


def test_the_mixture_has_the_moments_of_a_log_chi_square():
    mean = mixture.WEIGHTS @ mixture.MEANS
    assert mixture.WEIGHTS.sum() == pytest.approx(1)
    assert mean == pytest.approx(digamma(0.5) + math.log(2), abs=1e-3)
    assert mixture.WEIGHTS @ (mixture.VARIANCES + mixture.MEANS**2) - mean**2 == pytest.approx(math.pi**2 / 2, abs=1e-2)


def test_the_sampler_passes_gewekes_test():
    scores = z_scores("amsvj", 24_000)  # with far fewer, the scores of the second moments are skewed
    assert np.abs(scores).max() < 4
    assert np.sqrt((scores**2).mean()) < 1.3


def test_gewekes_test_catches_a_sampler_that_draws_factors_as_if_there_were_no_asymmetry():
    class Careless(Chain):
        def _given_paths(self):
            return np.zeros_like(self.factors), np.exp(self.paths)

    assert np.abs(z_scores("amsv", 16_000, chain_type=Careless)).max() > 5


def test_recovers_asymmetry_and_jumps_with_missing_returns():
    model = example_model("amsvj")
    market = model.simulate(1500)
    market.returns[:400, 7] = market.returns[::11, 0] = math.nan
    fit = fit_factors("amsvj", market.returns, factors=3, sweeps=500, chains=1, leaders=range(3))
    free = np.tril_indices(10, -1, 3)
    assert np.corrcoef(fit.model.loadings[free], model.loadings[free])[0, 1] > 0.98
    assert fit.model.gamma.mean() == pytest.approx(0.2, abs=0.04)
    assert fit.model.level.mean() == pytest.approx(-9, abs=0.2)
    assert fit.model.jump_probability.mean() == pytest.approx(0.02, abs=0.005)
    assert fit.model.jump_size.mean() == pytest.approx(0.06, abs=0.01)
    assert (fit.jump_chances[(np.abs(market.jumps) > 0.08) & ~np.isnan(market.returns)] > 0.5).mean() > 0.85
    assert (fit.jump_chances[market.jumps == 0] > 0.5).mean() < 0.002
    assert not any("support" in warning for warning in fit.warnings)


def test_a_fit_depends_on_neither_units_nor_the_order_of_columns():
    scales, order = np.array([2.0**-14, 1, 128, 0.5, 4]), [3, 0, 4, 1, 2]
    plain = fit_factors("msvj", SMALL, sweeps=400, chains=1)
    moved = fit_factors("msvj", (SMALL * scales)[:, order], sweeps=400, chains=1)
    assert order[moved.leaders[0]] == plain.leaders[0]
    assert moved.model.level[1:] == pytest.approx((plain.model.level[1:] + 2 * np.log(scales))[order], abs=0.5)
    loadings = plain.model.loadings[:, 0] * scales / scales[plain.leaders[0]]
    assert moved.model.loadings[:, 0] == pytest.approx(loadings[order], rel=0.1)


def test_warns_of_a_factor_too_many_and_of_short_chains_and_reports_progress():
    shares = []
    fit = fit_factors("msv", SMALL, factors=2, sweeps=300, progress=shares.append)
    assert "do not support factor" in fit.warnings[0]
    assert "not settled" in fit.warnings[-1]
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_diagnostics_on_chains_of_known_memory():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 5000, 3)), axis=1)
    assert effective_size(draws) == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)
    assert r_hat(draws).max() < 1.01
    draws[0] += 3
    assert r_hat(draws).min() > 1.2


@pytest.mark.parametrize("name", ["msv", "amsvj"])
def test_the_likelihood_matches_a_plain_particle_filter(name):
    model = example_model(name, assets=3, factors=1)
    returns = model.simulate(60, seed=2).returns
    returns[5, 0] = returns[20] = math.nan
    found = log_likelihood(model, returns)
    assert found.log_likelihood == pytest.approx(joint_filter(model, returns, 20_000)[0], abs=0.3)
    assert 0 < found.standard_error < 0.15


def test_the_bayes_factor_matches_the_savage_dickey_ratio():
    """For nested models it is also the posterior density of gamma at 0 over the prior's."""
    fits = [fit_factors(name, SMALL, sweeps=1200, chains=1) for name in ("msv", "amsv")]
    plain, asymmetric = (evidence(fit, particles=200) for fit in fits)
    gamma = next(parameter for parameter in fits[1].parameters if parameter.name == "gamma")
    expected = norm.logpdf(0, gamma.mean, gamma.standard_deviation) - norm.logpdf(0, *Priors().gamma)
    assert plain.log_marginal - asymmetric.log_marginal == pytest.approx(expected, abs=1)
    assert 0 < plain.standard_error < 0.7


@pytest.mark.parametrize(
    ("name", "returns", "options", "reason"),
    [
        ("garch", SMALL, {}, "no factor model"),
        ("msv", SMALL[:20], {}, "needs 50 non-zero"),
        ("msv", SMALL * [1, 1, 0, 1, 1], {}, "column 2 has 0"),
        ("msv", SMALL[:, 0], {}, "table"),
        ("msv", SMALL, {"factors": 3}, "at least 7 assets"),
        ("msv", SMALL, {"factors": 2, "leaders": [1, 1]}, "different"),
        ("msv", SMALL, {"sweeps": 5}, "100 sweeps"),
    ],
)
def test_refuses_what_cannot_be_fitted(name, returns, options, reason):
    with pytest.raises(ValueError, match=reason):
        fit_factors(name, returns, **options)


@pytest.mark.parametrize("change", [{"phi": [1.0] * 13}, {"gamma": [0.1]}, {"level": [math.nan] * 13}])
def test_a_model_refuses_impossible_parameters(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(example_model(), **change)
