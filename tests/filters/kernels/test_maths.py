import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filters.kernels import maths
from filters.kernels.densities import log_noncentral_chi_square
from filters.kernels.jit import vector_kernel


@vector_kernel
def _evaluate(x, out):
    for i in range(x.size):
        out[0, i], out[1, i], out[2, i] = maths.exp(x[i]), maths.log(x[i]), maths.one_minus_exp(x[i])
        out[3, i] = maths.normal_tail(x[i], maths.exp(np.float32(-0.5) * x[i] * x[i]))


def evaluate(name, x):
    """The inputs as single precision has them, and the function's values."""
    x = np.array(x, np.float32)
    out = np.empty((4, x.size), np.float32)
    _evaluate(x, out)
    return x.astype(float), out[["exp", "log", "one_minus_exp", "normal_tail"].index(name)].astype(float)


def test_exp_is_accurate():
    x, y = evaluate("exp", np.linspace(-80, 80, 1_000_003))
    assert (np.abs(y / np.exp(x) - 1) < 3e-7 + 1e-7 * np.abs(x)).all()


@given(st.lists(st.floats(width=32), min_size=1, max_size=70))
def test_exp_is_always_finite_and_positive(values):
    _, y = evaluate("exp", values)
    assert ((y > 1e-36) & (y < 1e36)).all()


def test_log_is_accurate():
    x, y = evaluate("log", np.concatenate([np.geomspace(2e-38, 3e38, 500_001), np.linspace(0.5, 2, 500_002), [1]]))
    np.testing.assert_allclose(y, np.log(x), rtol=4e-7)


def test_one_minus_exp_keeps_its_digits():
    x, y = evaluate("one_minus_exp", np.geomspace(1e-20, 1e5, 100_000))
    np.testing.assert_allclose(y, -np.expm1(-x), rtol=3e-6)


def test_normal_tail_is_accurate():
    x, y = evaluate("normal_tail", np.linspace(-9, 9, 100_001))
    np.testing.assert_allclose(y, stats.norm.sf(np.abs(x)), atol=3e-7)


@pytest.mark.parametrize("degrees", [0.05, 1, 2, 4.8, 45, 3000])
@pytest.mark.parametrize("centrality", [0, 0.3, 19, 160, 1e7])
def test_noncentral_chi_square_density(degrees, centrality):
    law = stats.ncx2(degrees, centrality) if centrality else stats.chi2(degrees)
    points = law.ppf([0.001, 0.1, 0.5, 0.9, 0.999])
    found = [log_noncentral_chi_square(x, float(degrees), float(centrality)) for x in points]
    np.testing.assert_allclose(found, np.log(law.pdf(points)), atol=2e-5)
