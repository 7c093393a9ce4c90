import math

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import filters

MARKET = filters.create("gjr", nu=6).simulate(3000, seed=0).returns


@pytest.mark.parametrize("scale", [1, 1e-2, 1e-4, 1e-6])
def test_the_published_garch_benchmark_in_any_units(data, scale):
    """Fiorentini, Calzolari and Panattoni (1996)."""
    returns = pd.read_csv(data / "daily" / "dem2gbp_returns.csv").return_pct.to_numpy()
    fit = filters.fit("garch", returns * scale)
    published = {"mu": -0.00619041 * scale, "omega": 0.0107613 * scale**2, "alpha": 0.153134, "beta": 0.805974}
    assert fit.parameters == pytest.approx(published, rel=2e-5, abs=0)
    assert fit.log_likelihood + len(returns) * math.log(scale) == pytest.approx(-1106.608, abs=1e-3)
    assert fit.converged


@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize(("model", "peer"), [("garch", {}), ("gjr", {"o": 1}), ("egarch", {"o": 1, "vol": "EGARCH"})])
def test_estimates_and_standard_errors_match_arch(model, peer, errors):
    returns = 100 * MARKET
    ours = filters.fit(model, returns, errors=errors)
    theirs = arch_model(returns, dist=errors, **peer).fit(disp="off", backcast=returns.var(), tol=1e-10)
    assert list(ours.parameters.values()) == pytest.approx(theirs.params.tolist(), rel=1e-3, abs=1e-4)
    assert list(ours.standard_errors.values()) == pytest.approx(theirs.std_err.tolist(), rel=0.02)
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=0.02)


def test_higher_orders_match_arch_and_run_as_fitted():
    returns = 100 * filters.create("garch", alpha=[0.05, 0.15], beta=0.7).simulate(4000, seed=1).returns
    fit = filters.fit("garch", returns, p=2)
    theirs = arch_model(returns, p=2).fit(disp="off", backcast=returns.var())
    assert np.hstack(list(fit.parameters.values())) == pytest.approx(theirs.params.to_numpy(), abs=1e-3)
    scores = filters.create(fit.model, **fit.options, **fit.parameters).run(returns).log_score
    assert scores.sum() == pytest.approx(fit.log_likelihood, abs=0.5)


@pytest.mark.parametrize("model", ["ewma", "gjr", "egarch"])
def test_units_change_nothing_but_the_level(model):
    plain, tiny = filters.fit(model, MARKET), filters.fit(model, MARKET * 1e-6)
    for name in plain.parameters.keys() - {"mu", "omega"}:
        assert tiny.parameters[name] == pytest.approx(plain.parameters[name], rel=1e-4)


def test_a_given_parameter_stays_and_has_no_standard_error():
    fit = filters.fit("garch", MARKET, mu=0, beta=0.8, nu=7)
    assert [fit.parameters[name] for name in ("mu", "beta", "nu")] == [0, 0.8, 7]
    assert [name for name, error in fit.standard_errors.items() if error > 0] == ["omega", "alpha"]


def test_shocks_that_never_fade_have_no_half_life():
    growing = np.random.default_rng(0).standard_normal(2000) * np.geomspace(1, 100, 2000)
    fit = filters.fit("garch", growing)
    assert fit.half_life is None
    assert "do not die out" in fit.verdict
    model = filters.create("garch", **fit.parameters)
    model.run(growing)
    assert np.isfinite(model.forecast(10_000)).all()


@pytest.mark.parametrize("seed", range(4))
def test_integrated_data_is_never_given_a_clean_verdict(seed):
    returns = filters.create("garch", omega=1e-6, alpha=0.1, beta=0.9).simulate(2000, seed).returns
    assert "half-life" in filters.fit("garch", returns).verdict


def test_noise_is_called_noise():
    assert "hardly cluster" in filters.fit("garch", np.random.default_rng(1).standard_normal(2000)).verdict
    assert "hardly cluster" not in filters.fit("garch", MARKET).verdict


@pytest.mark.parametrize("count", [0, 1, 13])
def test_too_few_returns_are_refused_with_the_number_needed(count):
    with pytest.raises(ValueError, match=f"at least 50 returns, but got {count}"):
        filters.fit("garch", MARKET[:count])


def test_a_short_fit_says_so_and_a_shrunk_one_stays_typical():
    assert "100 returns give only rough estimates" in filters.fit("garch", MARKET[:100]).verdict
    for start in range(0, 1000, 100):
        shrunk = filters.fit("garch", MARKET[start : start + 100], shrink=True).parameters
        assert 0.75 < shrunk["beta"] < shrunk["alpha"] + shrunk["beta"] < 0.999


@pytest.mark.parametrize("returns", [np.zeros(200), np.full(200, 0.01), np.eye(1, 200)[0]])
def test_flat_returns_are_refused(returns):
    with pytest.raises(ValueError, match=r"vary|not zero"):
        filters.fit("garch", returns)


@pytest.mark.parametrize(
    ("model", "parameters", "complaint"),
    [
        ("garch", {"alpha": 0.3, "beta": 0.8}, "explode"),
        ("garch", {"alpha": -0.1}, "at least 0"),
        ("garch", {"omega": 0}, "above 0"),
        ("garch", {"alpha": "x"}, "finite number"),
        ("garch", {"p": 2, "alpha": 0.1}, "each of its 2 lags"),
        ("garch", {"p": 0}, "whole number"),
        ("garch", {"errors": "cauchy"}, "'normal' or 't'"),
        ("garch", {"errors": "normal", "nu": 5}, "nu belongs"),
        ("gjr", {"alpha": 0.05, "gamma": -0.2}, "negative"),
        ("egarch", {"beta": 1.2}, "explode"),
        ("ewma", {"decay": 1}, "below 1"),
        ("ewma", {"nu": 2}, "above 2"),
        ("rolling", {"window": 2.5}, "whole number"),
    ],
)
def test_impossible_parameters_are_refused(model, parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        filters.create(model, **parameters)
