import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import filters
from filters.book import combine
from filters.correlation import correlations
from filters.tails import NORMAL_FREEDOM, ReturnShape, score_return
from filters.term import VarianceDynamics, learn_dynamics, shape_over


@pytest.mark.parametrize("errors", [{}, {"errors": "t", "nu": 5}])
@pytest.mark.parametrize("chance", [0.05, 0.025, 0.001])
def test_a_garch_models_own_tails_are_found_from_its_figures_at_99(errors, chance):
    estimate = filters.create("garch", mu=5e-4, omega=2e-6, alpha=0.08, beta=0.9, **errors).update(0.02)
    shape = ReturnShape.matching(estimate.next_variance, estimate.value_at_risk, estimate.expected_shortfall)
    deviation = math.sqrt(estimate.next_variance)
    true = stats.t(5, 5e-4, deviation * math.sqrt(3 / 5)) if errors else stats.norm(5e-4, deviation)
    low, high = true.ppf([chance, 1 - chance])
    assert shape.losses(chance) == pytest.approx((-low, -true.expect(ub=low, conditional=True)), rel=2e-3)
    assert shape.losses(chance, short=True) == pytest.approx((high, true.expect(lb=high, conditional=True)), rel=2e-3)


@given(st.floats(4, 100), st.floats(-0.4, 0.4), st.floats(-0.2, 0.2))
def test_a_shape_has_the_moments_and_the_tails_that_it_claims(freedom, skew, mean):
    shape, grid = ReturnShape(1.0, freedom, skew, mean), np.sinh(np.linspace(-6, 6, 601))
    density = np.exp([score_return(shape, x)[0] for x in grid.tolist()])
    moments = [integrate.simpson(density * (grid - mean) ** power, x=grid) for power in range(3)]
    assert moments == pytest.approx([1, 0, 1], abs=2e-3)
    assert score_return(shape, -shape.losses(0.025)[0])[1] == pytest.approx(0.025)
    assert score_return(shape, shape.losses(0.025, short=True)[0])[1] == pytest.approx(0.975)


@pytest.mark.parametrize(("alpha", "gamma"), [(0.0, 0.0), (0.08, 0.0), (0.0, 0.14)])
def test_ten_day_tails_agree_with_a_simulation_of_the_model(alpha, gamma):
    omega = 1e-4 * (0.1 - alpha - gamma / 2)
    model = filters.create("gjr", mu=0, omega=omega, alpha=alpha, gamma=gamma, beta=0.9)
    returns, dynamics = model.simulate(4000).returns, VarianceDynamics()
    variances = model.run(returns).next_variance
    for move, before, after in zip(returns[1:], variances[:-1], variances[1:], strict=True):
        learn_dynamics(dynamics, move / math.sqrt(before), before, after)
    shape = shape_over(dynamics, 10, model.forecast(10).sum(), ReturnShape(variances[-1], NORMAL_FREEDOM))
    variance, total = np.full(200_000, variances[-1]), 0.0
    for shocks in np.random.default_rng(0).standard_normal((10, len(variance))):
        moves = np.sqrt(variance) * shocks
        total, variance = total + moves, omega + (alpha + gamma * (moves < 0)) * moves**2 + 0.9 * variance
    found = shape.losses(0.01)[0], shape.losses(0.01, short=True)[0]
    assert found == pytest.approx(np.abs(np.quantile(total, [0.01, 0.99])), rel=0.035)


def test_the_forecast_of_auto_returns_to_the_long_run_from_above_and_below():
    for last in 0.04, 0.003:
        model = filters.create("auto")
        returns = np.random.default_rng(0).normal(0, np.repeat([0.01, last], [4000, 120]))
        model.run(returns)
        path = model.forecast(2000)
        assert path[0] == pytest.approx(last**2, rel=0.6)
        assert path[-1] == pytest.approx(np.mean(returns[-2500:] ** 2), rel=0.25)


def test_correlations_of_a_late_starter_are_not_diluted_and_rise_in_a_crash():
    random = np.random.default_rng(0)
    table = (random.standard_normal((700, 1)) + random.standard_normal((700, 8))) / math.sqrt(2)
    table[:500, 0] = table[::3, 1] = math.nan
    usual = correlations(table)
    assert usual == pytest.approx(pd.DataFrame(table).corr().to_numpy(), abs=0.17)
    assert usual[0, 1:].mean() == pytest.approx(0.5, abs=0.08)
    assert correlations(np.vstack([table, np.full((2, 8), -4.0)]))[2:, 2:].mean() > usual[2:, 2:].mean() + 0.12


def test_normal_holdings_combine_as_the_textbook_says():
    matrix, deviations = np.array([[1, 0.6, 0.2], [0.6, 1, 0.3], [0.2, 0.3, 1]]), np.array([3.0, -1.0, 2.0])
    multiples = [1, stats.norm.ppf(0.99), stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01]
    risk, variance = combine(np.outer(deviations, multiples), matrix.__matmul__, 0.01), deviations @ matrix @ deviations
    assert risk[:3] == pytest.approx(np.multiply(multiples, math.sqrt(variance)), rel=1e-3)
    assert risk.marginals * deviations * multiples[1] == pytest.approx(deviations * (matrix @ deviations) / variance)
