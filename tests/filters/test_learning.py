"""The models that learn without particles: the recursive ones, and the hidden Markov model."""

import numpy as np
import pandas as pd
import pytest

import filters
from filters.base import DAY

FIELDS = ["variance", "volatility_low", "next_variance", "value_at_risk", "expected_shortfall", "log_score", "pit"]
MARKET = filters.create("gjr", nu=6).simulate(3200, seed=0).returns
SETTINGS = [("rolling", {}), ("ewma", {}), ("garch", {}), ("gjr", {"errors": "t"}), ("egarch", {}), ("hmm", {})]


@pytest.fixture(params=SETTINGS, ids=lambda setting: setting[0])
def make(request):
    return lambda: filters.create(request.param[0], **request.param[1])


def table(estimates):
    return np.array([getattr(estimates, field) for field in FIELDS]).T


def test_cutting_the_stream_and_restoring_changes_nothing(make):
    """The pieces end in the warm-up, on a refit, and after the window has wrapped."""
    dt = DAY * np.random.default_rng(0).choice([0.5, 1, 1, 1, 3], len(MARKET))
    whole, model, pieces = table(make().run(MARKET, dt)), make(), []
    for part in np.split(np.arange(len(MARKET)), [7, 20, 21, 40, 500, 2600]):
        state, model = model.save(), make()
        model.restore(state)
        if len(part) < 500:
            pieces += [table(model.update(MARKET[bar], dt[bar])) for bar in part]
        else:
            pieces += list(table(model.run(MARKET[part], dt[part])))
    np.testing.assert_array_equal(pieces, whole)


def test_units_do_not_matter(make):
    plain, tiny = make().run(MARKET[:600]), make().run(MARKET[:600] * 1e-4)
    np.testing.assert_allclose(tiny.volatility * 1e4, plain.volatility, rtol=1e-3)


def test_a_freak_return_is_finite_and_soon_forgotten(make):
    spoiled = MARKET[:1500].copy()
    spoiled[600] = -100 * MARKET.std()
    estimates, clean = make().run(spoiled), make().run(MARKET[:1500])
    assert np.isfinite(table(estimates)[30:]).all()
    assert estimates.turbulence[600] > 0.999 or estimates.volatility[600] > 2 * estimates.volatility[599]
    assert estimates.log_score[900:].mean() > clean.log_score[900:].mean() - 0.03


def test_a_shut_market_neither_zeroes_the_variance_nor_spoils_what_follows(make):
    estimates = make().run(np.concatenate([MARKET[:600], np.zeros(1000), MARKET[600:1500]]))
    assert np.isfinite(table(estimates)[30:]).all()
    assert estimates.next_variance[1599] > 0.9e-3 * MARKET[:600].var()
    assert estimates.log_score[1800:].mean() > make().run(MARKET[:1500]).log_score[800:].mean() - 0.03


def test_warm_up_waits_for_the_price_to_move(make):
    model = make()
    assert np.isnan(model.run(np.zeros(300)).variance).all()
    assert np.isnan(model.forecast(3)).all()
    assert np.isfinite(table(model.run(MARKET[:100]))[60:]).all()


def test_another_filters_state_is_refused(make):
    with pytest.raises(ValueError, match="same settings"):
        make().restore(filters.create("ewma", decay=0.9).save())


def test_missing_parameters_are_learned_and_given_ones_kept():
    truth = {"mu": 0.0, "omega": 1e-5, "alpha": 0.2, "beta": 0.75, "nu": 5.0}
    model = filters.create("garch", mu=0, errors="t")
    model.run(filters.create("garch", **truth).simulate(3000, seed=4).returns)
    assert model.parameters == pytest.approx(truth, rel=0.25)


def test_each_return_is_scored_against_the_forecast_before_it_even_at_a_refit():
    estimates = filters.create("garch", mu=0).run(MARKET[:400])
    variance = estimates.next_variance[20:-1]
    assert estimates.log_score[21:] == pytest.approx(
        -(np.log(2 * np.pi * variance) + MARKET[21:400] ** 2 / variance) / 2
    )


@pytest.mark.parametrize(("name", "parameters"), [*SETTINGS, ("hmm", {"states": 3})])
def test_october_2008_stands_out(name, parameters, data):
    returns = np.log(pd.read_csv(data / "judged" / "SPX.csv", index_col="date").close).diff()["1995":"2009"]
    model = filters.create(name, **parameters)
    volatility = pd.Series(model.run(returns).volatility, pd.to_datetime(returns.index))
    assert volatility["2008-10"].mean() > (1.8 if (name, parameters) == ("hmm", {}) else 3) * volatility["2006"].mean()


@pytest.mark.parametrize(
    ("tape", "column"),
    [
        ("wti_eia.csv", "Price"),
        ("btcusdt_binance.csv", "Close"),
        ("vix_cboe.csv", "CLOSE"),
        ("ibm_adj.csv", "adj_close"),
    ],
)
def test_awkward_real_series_give_finite_output(make, tape, column, data):
    prices = pd.read_csv(data / "daily" / tape)[column]
    assert np.isfinite(table(make().run(np.diff(np.log(prices[prices > 0]))))[60:]).all()
