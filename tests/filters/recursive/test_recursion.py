"""The compiled recursion, against arch, scipy and plain Python."""

import math

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import filters
from filters.base import DAY

RETURNS = filters.create("gjr", nu=5).simulate(1500, seed=1).returns
GARCH = {"mu": 3e-4, "omega": 2e-6, "alpha": 0.1, "beta": 0.88}
CASES = [
    ("garch", {}, GARCH),
    ("garch", {"p": 2, "q": 3}, GARCH | {"alpha": [0.05, 0.1], "beta": [0.4, 0.1, 0.3]}),
    ("garch", {"p": 3, "q": 0}, {"mu": 0, "omega": 5e-5, "alpha": [0.3, 0.2, 0.1], "beta": []}),
    ("gjr", {"o": 1}, {"mu": 0, "omega": 2e-6, "alpha": 0.02, "gamma": 0.15, "beta": 0.88}),
    ("gjr", {"p": 2, "o": 2}, {"mu": 0, "omega": 2e-6, "alpha": [0.02, 0.03], "gamma": [0.1, -0.02], "beta": 0.88}),
    ("egarch", {"o": 1, "vol": "EGARCH"}, {"mu": 1e-4, "omega": -0.45, "alpha": 0.2, "gamma": -0.1, "beta": 0.95}),
    (
        "egarch",
        {"p": 2, "o": 2, "q": 2, "vol": "EGARCH"},
        {"mu": 0, "omega": -0.45, "alpha": [0.1, 0.1], "gamma": [-0.1, 0.03], "beta": [0.7, 0.25]},
    ),
]


@pytest.mark.parametrize(("model", "peer", "parameters"), CASES)
def test_variances_and_forecasts_match_arch(model, peer, parameters):
    ours = filters.create(model, **parameters)
    theirs = arch_model(RETURNS, rescale=False, **peer).fix(np.hstack(list(parameters.values())))
    assert ours.run(RETURNS).next_variance[500:-1] == pytest.approx(theirs.conditional_volatility[501:] ** 2, rel=1e-8)
    if model == "egarch":
        draw = np.random.default_rng(0).standard_normal
        expected = theirs.forecast(horizon=30, method="simulation", simulations=40_000, rng=draw)
    else:
        expected = theirs.forecast(horizon=30)
    assert ours.forecast(30) == pytest.approx(
        expected.variance.iloc[-1].to_numpy(), rel=0.01 if "vol" in peer else 1e-8
    )


def test_rolling_and_ewma_match_pandas():
    squares = pd.Series(RETURNS**2)
    rolling, ewma = filters.create("rolling", window=30), filters.create("ewma", decay=0.94)
    assert rolling.run(RETURNS).next_variance[30:] == pytest.approx(squares.rolling(30).mean()[30:], rel=1e-9)
    assert ewma.run(RETURNS).next_variance[400:] == pytest.approx(squares.ewm(alpha=0.06).mean()[400:], rel=1e-8)
    for model in rolling, ewma:
        assert model.forecast(50) == pytest.approx(np.full(50, model.forecast(1)[0]), rel=1e-12)


@given(st.lists(st.floats(-0.5, 0.5), min_size=1, max_size=15), st.floats(0, 0.3), st.floats(0, 0.3), st.floats(0, 0.5))
def test_gjr_follows_its_equation(returns, alpha, gamma, beta):
    variance, expected = 1e-5 / (1 - alpha - gamma / 2 - beta), []
    for value in returns:
        variance = 1e-5 + (alpha + gamma * (value < 0)) * value**2 + beta * variance
        expected.append(variance)
    model = filters.create("gjr", mu=0, omega=1e-5, alpha=alpha, gamma=gamma, beta=beta)
    assert model.run(returns).next_variance == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("nu", [None, 4.5])
def test_scores_and_tails_match_scipy(nu):
    estimates = filters.create("garch", **GARCH, nu=nu).run(RETURNS[:50])
    deviation = np.sqrt(estimates.next_variance[:-1])
    law = stats.norm(3e-4, deviation) if nu is None else stats.t(nu, 3e-4, deviation * math.sqrt(1 - 2 / nu))
    assert estimates.log_score[1:] == pytest.approx(law.logpdf(RETURNS[1:50]))
    assert estimates.pit[1:] == pytest.approx(law.cdf(RETURNS[1:50]))
    assert estimates.value_at_risk[:-1] == pytest.approx(-law.ppf(0.01))
    tail = law.ppf(0.01 * (np.arange(20_000)[:, None] + 0.5) / 20_000)
    assert estimates.expected_shortfall[:-1] == pytest.approx(-tail.mean(axis=0), rel=1e-3)
    assert estimates.prior_mean[1:] == pytest.approx(estimates.posterior_mean[:-1])


def test_a_return_over_several_bars_is_scored_against_their_summed_variance():
    model = filters.create("garch", **GARCH)
    model.run(RETURNS[:100])
    total = model.forecast(4) @ [1, 1, 1, 0.5]
    estimate = model.update(0.02, dt=3.5 * DAY)
    assert estimate.log_score == pytest.approx(stats.norm.logpdf(0.02, 3.5 * 3e-4, math.sqrt(total)))


def test_a_long_gap_forgets_a_shock_and_a_sliver_of_a_bar_does_not():
    long_run = 2e-6 / 0.02
    after_gap, after_sliver = filters.create("garch", **GARCH | {"mu": 0}), filters.create("garch", **GARCH | {"mu": 0})
    shocked = after_gap.update(0.2).next_variance
    after_sliver.update(0.2)
    assert after_gap.update(math.sqrt(1e6 * long_run), dt=1e6 * DAY).next_variance == pytest.approx(long_run, rel=0.01)
    assert after_sliver.update(0.0, dt=1e-4 * DAY).next_variance == pytest.approx(shocked, rel=1e-4)


@pytest.mark.parametrize(("model", "parameters"), [(model, parameters) for model, _, parameters in CASES])
def test_the_filter_recovers_the_simulated_variance(model, parameters):
    market = filters.create(model, **parameters).simulate(300, seed=2)
    assert filters.create(model, **parameters).run(market.returns).variance == pytest.approx(market.variance)


@pytest.mark.parametrize("model", ["rolling", "ewma", "garch", "gjr", "egarch"])
def test_the_band_covers_a_hidden_volatility_about_nine_times_in_ten(model):
    random, level = np.random.default_rng(3), np.zeros(6000)
    for bar in range(1, len(level)):
        level[bar] = 0.98 * level[bar - 1] + 0.15 * random.standard_normal()
    truth = 0.2 * np.exp(level / 2)
    estimates = filters.create(model).run(truth * math.sqrt(DAY) * random.standard_normal(len(truth)))
    assert 0.8 < np.mean(((estimates.volatility_low < truth) & (truth < estimates.volatility_high))[500:]) < 0.97
