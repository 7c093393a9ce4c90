import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filters
from filters.hedging import black_scholes, hedging_cost, volatilities_to_expiry

STEP = 1 / 250


def paths(count, bars=25, volatility=0.4, rate=0.05):
    moves = np.random.default_rng(0).normal((rate - volatility**2 / 2) * STEP, volatility * STEP**0.5, (count, bars))
    return 100 * np.exp(np.pad(moves, ((0, 0), (1, 0))).cumsum(axis=1))


def test_the_papers_option():
    quote = black_scholes(100, 110, 25 * STEP, 0.4, 0.05)
    assert (quote.price, quote.delta) == pytest.approx((1.844, 0.258), abs=5e-4)


@given(st.floats(50, 200), st.floats(0.01, 3), st.floats(0.05, 2), st.floats(-0.02, 0.2), st.booleans())
def test_parity_holds_and_delta_is_the_slope(strike, years, volatility, rate, put):
    def price(spot, put):
        return black_scholes(spot, strike, years, volatility, rate, put=put).price

    assert price(100, False) - price(100, True) == pytest.approx(100 - strike * math.exp(-rate * years), abs=1e-9)
    slope = (price(100.001, put) - price(99.999, put)) / 0.002
    assert black_scholes(100, strike, years, volatility, rate, put=put).delta == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize(("volatility", "spread"), [(0.35, 85), (0.40, 78), (0.45, 83)])
def test_a_wrong_volatility_widens_the_cost_but_leaves_its_mean(volatility, spread):
    cost = 100 * hedging_cost(paths(100_000), 110, STEP, volatility, 0.05)
    assert cost.mean() == pytest.approx(185, abs=1.5)
    assert cost.std() == pytest.approx(spread, abs=1.5)


@pytest.mark.parametrize("put", [False, True])
def test_the_cost_is_what_a_ledger_shows(put):
    prices, held, debt = paths(1)[0], 0.0, 0.0
    for day, price in enumerate(prices[:-1]):
        delta = black_scholes(price, 101, (25 - day) * STEP, 0.3, 0.05, put=put).delta
        held, debt = delta, (debt + (delta - held) * price) * math.exp(0.05 * STEP)
    debt += max((101 - prices[-1]) * (1 if put else -1), 0) - held * prices[-1]
    assert hedging_cost(prices, 101, STEP, 0.3, 0.05, put=put) == pytest.approx(debt * math.exp(-0.05 * 25 * STEP))


def test_each_delta_uses_only_earlier_returns_and_the_life_that_is_left():
    parameters = {"mu": 0, "omega": 2e-6, "alpha": 0.1, "beta": 0.88}
    returns = filters.create("garch").simulate(20).returns
    volatilities = volatilities_to_expiry(filters.create("garch", **parameters), returns, 5)
    model = filters.create("garch", **parameters)
    model.run(returns[:7])
    assert volatilities[1, 2] == pytest.approx(math.sqrt(252 * model.forecast(3).mean()))


@pytest.mark.parametrize(
    "arguments", [(0, 100, 1, 0.2), (100, -1, 1, 0.2), (100, 100, 0, 0.2), (100, 100, 1, math.nan)]
)
def test_impossible_options_are_refused(arguments):
    with pytest.raises(ValueError, match="must be a positive number"):
        black_scholes(*arguments)
