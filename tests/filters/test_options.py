import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from filters.options import Options

TERMS = st.tuples(
    st.sampled_from([1.0, -1.0]),
    st.floats(20, 400),  # strike
    st.floats(0.002, 5),  # years
    st.just(100.0),
    st.floats(0.02, 3),  # volatility
    st.floats(-0.01, 0.1),  # interest
    st.floats(0, 0.1),  # dividend yield
)


def options(*terms):
    return Options(*(np.array([term], float) for term in terms))


@given(TERMS)
def test_prices_and_greeks_are_quantlibs(terms):
    sign, strike, years, spot, volatility, interest, dividends = terms
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
    forward, discount = spot * math.exp((interest - dividends) * years), math.exp(-interest * years)
    theirs = ql.BlackCalculator(payoff, forward, volatility * math.sqrt(years), discount)
    ours = np.concatenate([options(*terms).price(), *options(*terms).greeks()])
    expected = theirs.value(), theirs.delta(spot), theirs.gamma(spot), theirs.vega(years)
    assert ours == pytest.approx(expected, rel=1e-7, abs=1e-9)


@given(TERMS)
def test_the_implied_volatility_gives_the_price_back(terms):
    option = options(*terms)
    if option.greeks()[2] > 1e-3:
        assert option.implied_volatility(option.price()) == pytest.approx(terms[4], rel=1e-6)


def test_a_price_outside_the_bounds_has_no_volatility_and_expiry_gives_the_payoff():
    call = options(1, 90, 0.5, 100, 0.2, 0, 0)
    assert np.isnan(call.implied_volatility(np.array([9.5, 101, np.nan]))).all()
    assert call._replace(years=np.array([0, -1])).price() == pytest.approx([10, 10])
    assert options(-1, 90, 0.5, 0, 0.2, 0, 0).price() == pytest.approx(90)
