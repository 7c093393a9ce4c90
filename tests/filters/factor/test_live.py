import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import multivariate_normal

from benchmarks.factor_forecasts import ewma_forecasts, factor_forecasts, read_panel, score
from filters.factor import FactorFilter, example_model
from filters.factor.live import PROBATION, WARM_UP
from streamer.schema.codec import decode_state, encode_state
from tests.filters.factor.oracle import joint_filter

MODEL = example_model("amsvj", assets=9, factors=2)
RETURNS = MODEL.simulate(400).returns


def last(returns, live=None):
    live = live or FactorFilter()
    return [live.update(row) for row in returns][-1]


@pytest.mark.parametrize("name", ["msv", "amsvj"])
def test_agrees_with_a_joint_particle_filter(name):
    model = example_model(name, assets=4, factors=1)
    returns = model.simulate(80).returns
    returns[10:14, 2] = math.nan
    exact = np.einsum("tii->ti", joint_filter(model, returns, 10_000)[1])
    found = np.einsum("tii->ti", np.array(list(factor_forecasts(returns, FactorFilter(model)))))
    errors = np.abs(np.sqrt(found / exact) - 1)
    assert errors.mean() < 0.04
    assert errors.max() < 0.12
    assert errors.mean() < np.abs(np.sqrt(found[0] / exact) - 1).mean() / 4  # than a forecast that stands still


def test_figures_match_the_full_matrix():
    live = FactorFilter(MODEL)
    forecast = last(RETURNS[:50], live).forecast
    matrix, weights = forecast.matrix(), np.linspace(-1, 2, 9)
    correlations = matrix / np.sqrt(np.outer(forecast.variances, forecast.variances))
    assert forecast.average_correlation() == pytest.approx(correlations[np.triu_indices(9, 1)].mean())
    assert forecast.risk(weights).variance == pytest.approx(weights @ matrix @ weights)
    assert live.update(RETURNS[50]).log_score == pytest.approx(multivariate_normal(cov=matrix).logpdf(RETURNS[50]))


def test_value_at_risk_and_shortfall_are_calibrated():
    live, weights, returns = FactorFilter(MODEL), np.full(9, 1 / 9), MODEL.simulate(6000, seed=1).returns
    _, limits, shortfalls = np.transpose([live.update(row).forecast.risk(weights) for row in returns[:-1]])
    losses = -returns[1:] @ weights
    passed = losses > limits
    assert 0.007 < passed.mean() < 0.014
    assert (losses / shortfalls)[passed].mean() == pytest.approx(1, abs=0.08)


def test_learns_the_correlations_without_a_model():
    returns = example_model("msv", assets=9, factors=2).simulate(800).returns
    knowing = score(returns, factor_forecasts(returns, FactorFilter(example_model("msv", assets=9, factors=2))))[0]
    learning = score(returns, factor_forecasts(returns, FactorFilter()))[0]
    assert score(returns, ewma_forecasts(returns, 0.97))[0] < learning < knowing < learning + 0.4


def test_beats_ewma_on_the_dow(data):
    returns = read_panel(data / "panel/dow30_adj_1990_2015.csv")
    log_score, _, volatility = score(returns, factor_forecasts(returns, FactorFilter()))
    for decay in (0.94, 0.99):
        rival_score, _, rival_volatility = score(returns, ewma_forecasts(returns, decay))
        assert log_score > rival_score
        assert volatility < rival_volatility


@pytest.mark.parametrize("scale", [1e-4, 100])
def test_has_no_units(scale):
    assert last(RETURNS * scale).forecast.matrix() == pytest.approx(
        last(RETURNS).forecast.matrix() * scale**2, rel=1e-5
    )


@pytest.mark.parametrize("stop", [0, 30, WARM_UP, 200])
def test_goes_on_exactly_from_saved_state(stop):
    first, second = FactorFilter(), FactorFilter()
    for row in RETURNS[:stop]:
        first.update(row)
    second.restore(decode_state(encode_state(first.save())))
    assert np.array_equal(last(RETURNS[stop:], second).forecast.matrix(), last(RETURNS).forecast.matrix())


def test_state_does_not_grow():
    live, sizes = FactorFilter(), set()
    for part in np.split(RETURNS, 4):
        last(part, live)
        sizes.add(len(encode_state(live.save())))
    assert len(sizes) == 1


@pytest.mark.parametrize("model", [None, example_model("amsvj", assets=8, factors=2)])
def test_a_newly_listed_asset_joins_after_its_probation(model):
    live = FactorFilter(model)
    last(RETURNS[:150, :8], live)
    assert math.isnan(last(RETURNS[150 : 149 + PROBATION], live).forecast.variances[8])
    joined = last(RETURNS[149 + PROBATION :], live).forecast.variances[8]
    assert joined == pytest.approx(last(RETURNS, FactorFilter(MODEL)).forecast.variances[8], rel=0.6)


def test_a_missing_return_is_not_a_calm_one_and_a_long_absence_leaves_the_forecast():
    gappy, frozen = RETURNS.copy(), RETURNS.copy()
    gappy[-30:, 0], gappy[-100:, 1], frozen[-30:, 0] = math.nan, math.nan, 0.0
    before = last(RETURNS[:-30]).forecast.residual_variances[0]
    for returns in (frozen, gappy):
        forecast = last(returns).forecast
        assert forecast.residual_variances[0] > before / 2
    assert math.isnan(forecast.variances[1])
    assert 0 < forecast.average_correlation() < 1


def test_one_assets_crash_does_not_move_the_factors():
    crash = RETURNS[:200].copy()
    crash[-1, 4] = -0.6
    calm, crashed = last(RETURNS[:200]), last(crash)
    assert crashed.surprise[4] < -10
    assert abs(crashed.expected[4] - calm.expected[4]) < 0.01
    assert crashed.forecast.factor_variances == pytest.approx(calm.forecast.factor_variances, rel=0.3)


def test_twins_stay_finite_and_perfectly_correlated():
    returns = np.repeat(MODEL.simulate(3000).returns[:, :1], 3, axis=1)
    assert 0.99 < last(returns).forecast.average_correlation() <= 1


@given(arrays(np.float64, (8, 9), elements=st.floats(-20, 20) | st.sampled_from([0.0, math.nan, 1e-300])))
def test_any_bars_leave_a_valid_forecast(bars):
    forecast = last(np.vstack([RETURNS[:65], bars])).forecast
    assert (forecast.variances > 0).all()
    assert 0 < forecast.risk(np.ones(9)).value_at_risk < math.inf


@pytest.mark.parametrize("bar", [[0.1] * 8, [math.inf] * 9, [[0.0] * 9]])
def test_a_refused_bar_changes_nothing(bar):
    live = FactorFilter(MODEL)
    before = encode_state(live.save())
    with pytest.raises(ValueError, match="missing"):
        live.update(bar)
    assert encode_state(live.save()) == before
