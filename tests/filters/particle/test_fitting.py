import math

import numpy as np
import pytest

import filters
from tests.filters.particle import oracles

TRUTH = {
    "sv": {"level": -9.0, "phi": 0.97, "sigma": 0.2},
    "heston": {"mu": 0.1, "kappa": 6.0, "theta": 0.04, "xi": 0.5, "rho": -0.6},
    "three-halves": {"mu": 0.1, "kappa": 60.0, "theta": 0.1, "xi": 12.0, "rho": -0.7},
}


def assert_recovered(fit, truth):
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.standard_errors[name], name


@pytest.mark.parametrize("model", TRUTH)
def test_parameters_are_recovered_from_prices_alone(model):
    returns = filters.create(model, **TRUTH[model]).simulate(2500).returns
    fit = filters.fit(model, returns)
    assert_recovered(fit, TRUTH[model])
    assert 10 < fit.half_life < 100
    filtered = filters.create(fit.model, **fit.options, **fit.parameters).run(returns)
    assert filtered.log_score.sum() > fit.log_likelihood - 3  # Heston's particles also see inside a bar, and gain


def test_three_halves_from_an_observed_variance_path():
    truth = {"mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.4, "rho": -0.2}
    market = filters.create("three-halves", step=0.00025, v0=0.25, **truth).simulate(20_000)
    fit = filters.fit("three-halves", market.returns, variance=market.variance, step=0.00025)
    assert_recovered(fit, truth)
    assert fit.standard_errors["xi"] == pytest.approx(0.4 / math.sqrt(2 * 20_000), rel=0.1)


def test_sv_on_the_pound_is_at_the_maximum_of_an_independent_likelihood(data):
    returns = np.loadtxt(data / "daily" / "gbpusd_ksc_returns.csv", delimiter=",", skiprows=1, usecols=1)
    fit = filters.fit("sv", returns)
    best = {name: fit.parameters[name] for name in TRUTH["sv"]}
    assert oracles.sv(returns, 1, **best).log_scores.sum() == pytest.approx(fit.log_likelihood, abs=1e-3)
    for name in best:
        nudged = best | {name: best[name] - fit.standard_errors[name] / 4}
        assert oracles.sv(returns, 1, **nudged).log_scores.sum() < fit.log_likelihood


def test_the_scale_of_returns_changes_only_the_level():
    returns = filters.create("sv", **TRUTH["sv"]).simulate(600).returns
    plain, scaled = filters.fit("sv", returns).parameters, filters.fit("sv", returns * 1e-4).parameters
    assert scaled == pytest.approx(plain | {"level": plain["level"] + 2 * math.log(1e-4)}, rel=1e-3)


def test_a_given_parameter_stays_fixed_and_options_are_kept():
    returns = filters.create("sv", **TRUTH["sv"]).simulate(600).returns
    fit = filters.fit("sv", returns, phi=0.95, particles=200)
    assert (fit.parameters["phi"], fit.options) == (0.95, {"particles": 200})
    assert math.isnan(fit.standard_errors["phi"])


@pytest.mark.parametrize(
    ("model", "returns", "options", "complaint"),
    [
        ("sv", [0.01, -0.01] * 6, {}, "at least 50"),
        ("heston", np.zeros(100), {}, "vary"),
        ("heston", [0.01, -0.01] * 50, {"kapa": 3}, "did you mean 'kappa'"),
        ("three-halves", [0.01, -0.01] * 50, {"variance": [0.1]}, "one positive annualised variance"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, returns, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        filters.fit(model, returns, **options)
