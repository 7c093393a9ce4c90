import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import filters
from filters.auto import member, student
from filters.auto.members import DEGREES, MEMBERS, PARTS


@given(st.floats(0, 50), st.floats(0.01, 100), st.sampled_from([2, 4, 8, 32]))
def test_student_functions_match_scipy(distance, width, degrees):
    exact = stats.t(degrees, scale=math.sqrt(width / degrees))
    assert student.density(distance**2, width, degrees) == pytest.approx(exact.pdf(distance), rel=1e-9)
    assert student.tail(distance, width, degrees) == pytest.approx(exact.sf(distance), abs=1e-12)


@pytest.mark.parametrize("degrees", [2, 4, 32])
def test_tail_sum_matches_integration(degrees):
    exact = stats.t(degrees, scale=math.sqrt(3 / degrees)).expect(lb=1.5)
    assert student.tail_sum(1.5, 3.0, degrees) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("degrees", [4, 8, 32])
@pytest.mark.parametrize("move", [0.1, 1.0, 3.5])
def test_a_member_matches_the_exact_posterior_found_by_importance_sampling(degrees, move):
    mean, covariance = np.array([0.1, -0.2, 0.05]), np.array([[0.1, 0.01, 0], [0.01, 0.12, -0.03], [0, -0.03, 0.05]])
    parts = np.random.default_rng(0).multivariate_normal(mean, covariance, 200_000)
    weights = stats.t.pdf(move, degrees, scale=np.sqrt(np.exp(parts.sum(axis=1)) * (degrees - 2) / degrees))
    bank, one, pairs = np.zeros(1, MEMBERS)[0], list(DEGREES).index(degrees), np.triu_indices(3)
    names = [*PARTS[:3], *(f"{PARTS[row]}_{PARTS[column]}" for row, column in zip(*pairs, strict=True))]
    for name, value in zip(names, [*mean, *covariance[pairs]], strict=True):
        bank[name] = value

    member.see_return(bank, move**2, 0.0)

    belief = [bank[name][one] for name in names]
    assert math.exp(bank["score"][one]) == pytest.approx(weights.mean(), rel=0.01)
    assert belief[:3] == pytest.approx(np.average(parts, 0, weights), abs=0.006)
    assert belief[3:] == pytest.approx(np.cov(parts.T, aweights=weights)[pairs], abs=0.003)
    assert bank["bias"][one] == 0


@pytest.mark.parametrize("last_move", [0.001, -0.3], ids=["calm", "a break may be standing"])
def test_every_published_number_comes_from_one_distribution(last_move):
    model = filters.create("auto")
    model.run(-0.004 * (np.random.default_rng(1).gamma(4, size=600) - 4))  # skewed
    forecast = model.update(last_move)

    def after(move):
        return copy.deepcopy(model).update(move)

    def integral(weight, end):
        return integrate.quad(lambda move: weight(move) * math.exp(after(move).log_score), -np.inf, end, limit=200)[0]

    loss = -forecast.value_at_risk
    assert after(loss).pit == pytest.approx(0.01, rel=1e-4)
    assert integral(lambda _: 1, loss) == pytest.approx(0.01, rel=1e-3)
    assert integral(lambda move: -move, loss) / 0.01 == pytest.approx(forecast.expected_shortfall, rel=1e-3)
    slope = (after(0.00501).pit - after(0.00499).pit) / 0.00002
    assert slope == pytest.approx(math.exp(after(0.005).log_score), rel=1e-4)
