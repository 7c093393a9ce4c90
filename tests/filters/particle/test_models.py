"""The papers' accuracy, learning, and behaviour at the edges."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import filters
from filters.base import DAY
from filters.particle.garch_sets import GARCH_SETS, simulate_garch_set
from filters.particle.garch_start import garch_start

HESTON = {"mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.5, "rho": -0.2}
SLOW_THREE_HALVES = {"step": 0.00025, "mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.4, "rho": -0.2}
KNOWN = {
    "sv": {"level": -9.2, "phi": 0.97, "sigma": 0.2},
    "ugarch": {"mu": 0, "omega": 1e-5, "alpha": 0.2, "beta": 0.8},
    "ugarch-rs": {"mu": 0, "omega": 1e-5, "alpha": 0.2, "beta": 0.8},
    "heston": {"mu": 0.05, "kappa": 3, "theta": 0.025, "xi": 0.5, "rho": -0.7},
    "three-halves": {"mu": 0.05, "kappa": 60, "theta": 0.07, "xi": 15, "rho": -0.7},
}
every_model = pytest.mark.parametrize("model", KNOWN)


def mean_rmse(markets, model, **parameters):
    errors = [
        filters.create(model, seed=seed, **parameters).run(market.returns).variance - market.variance
        for seed, market in enumerate(markets)
    ]
    return np.sqrt(np.mean(np.square(errors), axis=1)).mean()


@pytest.mark.parametrize(("parameters", "at_most"), [(HESTON, 0.043), ({}, 0.055)])
def test_heston_in_the_papers_setting(parameters, at_most):
    markets = [filters.create("heston", step=0.01, **HESTON).simulate(500, seed) for seed in range(200)]
    assert mean_rmse(markets, "heston", step=0.01, particles=500, **parameters) <= at_most


def test_three_halves_in_the_papers_setting():
    setting = SLOW_THREE_HALVES | {"v0": 0.25}
    markets = [filters.create("three-halves", **setting).simulate(20_000, seed) for seed in range(5)]
    assert mean_rmse(markets, "three-halves", **setting) <= 0.010


@pytest.mark.parametrize("model", ["ugarch", "ugarch-rs"])
@pytest.mark.parametrize("name", GARCH_SETS)
def test_ugarch_on_the_papers_sets(model, name):
    markets = [simulate_garch_set(name, seed=seed) for seed in range(10)]
    ratios = [filters.create(model).run(market.returns).variance / market.variance for market in markets]
    assert np.abs(np.array(ratios)[:, 150:] - 1).mean() <= 0.30


def test_a_garch_set_changes_its_parameters_half_way():
    market = simulate_garch_set("garch0")
    variance, shocks = market.variance * DAY, (market.returns - 9e-4) ** 2
    np.testing.assert_allclose(variance[1:250], 1e-5 + 0.2 * shocks[:249] + 0.6 * variance[:249])
    np.testing.assert_allclose(variance[250:], 1e-5 + 0.1 * shocks[249:-1] + 0.85 * variance[249:-1])


def test_the_warm_up_fit_is_typical_on_few_returns_and_true_on_many():
    squares = (simulate_garch_set("garch5", bars=20_000).returns - 9e-4) ** 2
    assert garch_start(squares[:20])[:2] == pytest.approx((0.1, 0.8), abs=0.06)
    assert garch_start(squares)[:2] == pytest.approx((0.2, 0.6), abs=0.06)


@every_model
def test_learning_does_nearly_as_well_as_knowing(model):
    returns = filters.create(model, **KNOWN[model]).simulate(4000).returns
    knowing, learning = (filters.create(model, **each).run(returns).log_score[500:] for each in (KNOWN[model], {}))
    assert np.mean(knowing - learning) < 0.02


def test_a_range_is_learned_from():
    market = filters.create("heston", **HESTON).simulate(3000)
    model = filters.create("heston", **HESTON | {"theta": (0.01, 2.0)})
    model.update(0.02)
    assert model.forecast(2000)[-1] / DAY > 0.5
    model.run(market.returns)
    assert model.forecast(2000)[-1] / DAY == pytest.approx(0.1, rel=0.5)


@pytest.mark.parametrize(("model", "variance"), [("heston", 0.025), ("ugarch", 1e-5 / 0.102 / DAY)])
def test_given_parameters_outlast_an_upset(model, variance):
    upset = filters.create(model, **KNOWN[model])
    upset.run([0.01, 1.0, *np.full(50, 0.3)])
    assert upset.forecast(3000)[-1] / DAY == pytest.approx(variance, rel=1e-3)


@every_model
def test_five_bars_follow_a_20_fold_rise_and_a_fall_is_followed_too(model):
    ratios = []
    for seed in range(20):
        noise = np.random.default_rng(seed).standard_normal(600) * np.repeat([0.01, 0.2, 0.01], 200)
        volatility = filters.create(model).run(noise).volatility * math.sqrt(DAY)
        ratios.append((volatility[204] / 0.2, volatility[460] / 0.01))
    assert (np.abs(np.log(np.median(ratios, axis=0))) < math.log(2)).all()


@every_model
def test_given_parameters_recover_from_a_100_sigma_return_and_1000_zeros(model):
    calm = np.random.default_rng(0).normal(0, 0.01, 120)
    known = filters.create(model, **KNOWN[model])
    for upset in ([1.0], [-1.0], np.zeros(1000)):
        assert known.run(upset).volatility[-1] > 0.003 / math.sqrt(DAY)
        assert 0.005 < known.run(calm).volatility[-20:].mean() * math.sqrt(DAY) < 0.02


@every_model
def test_forecasts_are_the_mean_of_simulated_markets(model):
    start = {"v0": 0.08} if model in ("heston", "three-halves") else {}
    known = filters.create(model, particles=20_000, **KNOWN[model], **start)
    squares = np.array([known.simulate(40, seed).returns ** 2 for seed in range(1500)])
    forecast = known.forecast(40)
    for part in (slice(0, 10), slice(10, 40)):
        assert forecast[part].mean() == pytest.approx(squares[:, part].mean(), rel=0.06)


@every_model
def test_the_return_over_a_long_step_has_a_density_with_about_the_forecast_variance(model):
    known = filters.create(model, particles=20_000, **KNOWN[model])
    known.run([0.03, -0.03, 0.03, -0.03])
    total = known.forecast(20).sum()
    moves = np.linspace(-8, 8, 81) * math.sqrt(total)
    state, densities = known.save(), []
    for move in moves + 1e-9:
        known.restore(state)
        densities.append(math.exp(known.update(move, 20 * DAY).log_score))
    assert np.trapezoid(densities, moves) == pytest.approx(1, abs=0.01)
    assert 0.5 < np.trapezoid(densities * moves**2, moves) / total < 1.5


@pytest.mark.parametrize(("proposal", "particles"), [("transition", 10_000), ("gaussian", 500), ("chi-square", 500)])
def test_heston_on_one_second_bars(proposal, particles):
    """A strong correlation makes the blind proposal resample far faster than the variance moves, so it needs more."""
    setting = KNOWN["heston"] | {"step": DAY / 23_400}
    market = filters.create("heston", v0=0.06, **setting).simulate(2000)
    found = filters.create("heston", proposal=proposal, particles=particles, **setting).run(market.returns)
    assert found.variance[-1] == pytest.approx(market.variance[-1], rel=0.12)


@every_model
@pytest.mark.parametrize("known", [True, False])
@settings(max_examples=60)
@given(steps=st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.floats(1e-15, 1e6)), max_size=25))
def test_no_finite_input_breaks_a_filter(model, known, steps):
    options = KNOWN[model] if known else {"warm_up": 10} if "ugarch" in model else {}
    tough = filters.create(model, particles=37, **options)
    tough.run(np.resize([0.01, -0.02], 12))
    for move, dt in [*steps, (0.01, DAY)]:
        estimate = tough.update(move, dt)
        assert np.isfinite(estimate._row[:-1]).all()
        assert estimate.variance > 0


@pytest.mark.parametrize("model", ["ugarch", "ugarch-rs"])
def test_the_clouds_are_the_prior_and_the_posterior(model):
    known = filters.create(model, particles=50_000, **KNOWN[model])
    expected = known.update(0.01).next_variance / DAY
    estimate = known.update(0.03)
    prior, posterior = known.clouds()
    assert prior.weights @ prior.variances == pytest.approx(expected, rel=0.01)
    assert prior.weights @ np.log(prior.variances) == pytest.approx(estimate.prior_mean, abs=1e-3)
    assert posterior.weights @ posterior.variances == pytest.approx(estimate.variance, rel=1e-3)


def test_the_risk_sensitive_filter_keeps_more_particles_after_a_leap():
    plain, sensitive = (
        filters.create(name, **KNOWN[name] | {"alpha": 0.1}, particles=20_000) for name in ("ugarch", "ugarch-rs")
    )
    for each in (plain, sensitive):
        each.run(np.resize([0.008, -0.008], 30))
    assert sensitive.update(0.05).sample_size > 1.5 * plain.update(0.05).sample_size


@pytest.mark.parametrize(
    ("model", "parameters", "complaint"),
    [
        ("sv", {"phi": 1}, "phi"),
        ("sv", {"level": 500}, "no market"),
        ("sv", {"sigma": "high"}, "sigma"),
        ("sv", {"particles": 1}, "particles"),
        ("sv", {"resampler": "best"}, "systematic, stratified"),
        ("sv", {"resample_below": 500}, "resample_below"),
        ("heston", {"rho": -1}, "rho"),
        ("heston", {"theta": (0.2, 0.1)}, "range for theta"),
        ("heston", {"proposal": "optimal"}, "transition, gaussian"),
        ("three-halves", {"v0": 0}, "v0"),
        ("ugarch", {"alpha": 0.5, "beta": 0.9}, "below 1"),
    ],
)
def test_bad_parameters_are_refused_by_name(model, parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        filters.create(model, **parameters)


@pytest.mark.parametrize("change", [{"kappa": 4}, {"particles": 500}, {"proposal": "gaussian"}, {"step": 0.01}])
def test_a_state_saved_with_other_settings_is_refused(change):
    with pytest.raises(ValueError, match="same settings"):
        filters.create("heston", **HESTON | change).restore(filters.create("heston", **HESTON).save())
