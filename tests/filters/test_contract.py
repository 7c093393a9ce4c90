"""What every model in the catalogue promises. A model that is added there is tested here with no further work."""

import copy
import gc
import math
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest

import filters
from filters.base import DAY
from filters.catalogue import MODELS, model_class

pytestmark = pytest.mark.parametrize("model", MODELS)

FIELDS = [name for name in dir(filters.Estimates) if isinstance(getattr(filters.Estimates, name), property)]
ALWAYS_GIVEN = [name for name in FIELDS if name not in ("sample_size", "turbulence")]
WARM = 400  # bars after which every model is ready
SECOND = 1 / (365 * 86400)


def clustered(bars, seed=0):
    """GARCH returns of about 1% a bar."""
    variance, returns = 1e-4, np.empty(bars)
    for bar, z in enumerate(np.random.default_rng(seed).standard_normal(bars)):
        returns[bar] = z * math.sqrt(variance)
        variance = 3e-6 + 0.08 * returns[bar] ** 2 + 0.89 * variance
    return returns


def steady(bars, deviation=0.01, seed=1):
    return deviation * np.random.default_rng(seed).standard_normal(bars)


RETURNS = clustered(700)


def table(estimates):
    if isinstance(estimates, list):
        return np.array([[getattr(each, name) for name in FIELDS if name != "volatility"] for each in estimates])
    return np.column_stack([getattr(estimates, name) for name in FIELDS if name != "volatility"])


@cache
def unbroken(model):
    return filters.create(model).run(RETURNS)


@cache
def _warmed(model):
    warm = filters.create(model)
    warm.run(RETURNS[:WARM])
    return warm.save()


def warmed(model):
    warm = filters.create(model)
    warm.restore(_warmed(model))
    return warm


def assert_sound(estimates, start=0):
    for name in ALWAYS_GIVEN:
        assert np.isfinite(getattr(estimates, name)[start:]).all(), name
    for name in ("variance", "next_variance", "volatility_low"):
        assert (getattr(estimates, name)[start:] > 0).all(), name
    assert (estimates.volatility_low[start:] <= estimates.volatility_high[start:]).all()
    assert (estimates.expected_shortfall[start:] >= estimates.value_at_risk[start:]).all()
    assert (np.abs(estimates.pit[start:] - 0.5) <= 0.5).all()


def assert_near(estimates, deviation, step=DAY, within=1.5):
    """Over the last hundred bars, the volatility is about that of returns with this deviation."""
    assert 1 / within < np.median(estimates.volatility[-100:]) * math.sqrt(step) / deviation < within


def size_of(state):
    """The bytes in a state, which must be plain data."""
    if isinstance(state, dict):
        assert all(type(key) is str for key in state)
        return sum(map(size_of, state.values()))
    if isinstance(state, list):
        return sum(map(size_of, state))
    if isinstance(state, np.ndarray):
        assert state.dtype != object
        return state.nbytes
    assert state is None or type(state) in (bool, int, float, str, bytes), type(state)
    return len(state) if isinstance(state, str | bytes) else 8


def test_the_class_is_public_and_knows_its_name(model):
    kind = model_class(model)
    assert kind.name == model
    assert getattr(filters, kind.__name__) is kind
    assert kind.__name__ in filters.__all__


def test_every_field_is_filled_once_warm(model):
    estimates = unbroken(model)
    assert_sound(estimates, WARM)
    assert (estimates.volatility_low <= estimates.volatility * (1 + 1e-9))[WARM:].all()
    assert (estimates.volatility_high >= estimates.volatility * (1 - 1e-9))[WARM:].all()
    assert np.abs(estimates.posterior_mean - np.log(estimates.variance))[WARM:].max() < 1
    assert (estimates.posterior_spread[WARM:] > 0).any() == model_class(model).has_posterior
    assert np.isfinite(estimates.turbulence[WARM:]).all() == model_class(model).has_regimes


def test_an_estimate_never_changes(model):
    warm = warmed(model)
    estimate = warm.update(RETURNS[WARM])
    warm.run([0.2, -0.3])
    warm.update(0.1)
    np.testing.assert_array_equal(table([estimate])[0], table(unbroken(model))[WARM])
    with pytest.raises(AttributeError):
        estimate.variance = 1.0


@pytest.mark.parametrize("cut", [30, 500])
def test_the_future_changes_nothing(model, cut):
    altered = filters.create(model).run(np.concatenate([RETURNS[:cut], 5 * RETURNS[cut:][::-1]]))
    np.testing.assert_array_equal(table(altered)[:cut], table(unbroken(model))[:cut])


def test_the_same_seed_gives_the_same_output(model):
    first, second = (table(filters.create(model, seed=7).run(RETURNS)) for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_run_equals_repeated_update(model):
    stepped = filters.create(model)
    np.testing.assert_array_equal(table([stepped.update(move) for move in RETURNS]), table(unbroken(model)))


def test_run_equals_repeated_update_with_uneven_steps(model):
    steps = DAY * np.random.default_rng(2).choice([0.01, 0.5, 1, 1, 3, 40], len(RETURNS))
    returns, stepped = RETURNS * np.sqrt(steps / DAY), filters.create(model)
    estimates = filters.create(model).run(returns, steps)
    np.testing.assert_array_equal(table(list(map(stepped.update, returns, steps))), table(estimates))
    assert_sound(estimates, WARM)
    assert_near(estimates, RETURNS[-100:].std())


def test_a_move_over_a_long_step_is_no_shock(model):
    move = 3 * math.sqrt(unbroken(model).next_variance[WARM - 1])
    sudden, slow = warmed(model).update(move), warmed(model).update(move, 25 * DAY)
    assert slow.next_variance < sudden.next_variance
    assert slow.pit < 0.85 < sudden.pit


@pytest.mark.parametrize("stop", [0, 5, 100, 500])
def test_save_and_restore_is_exact(model, stop):
    first, second = filters.create(model), filters.create(model)
    first.run(RETURNS[:stop])
    state = first.save()
    first.run(steady(20))  # a state shares no memory with its filter
    second.run(steady(30))  # and replaces whatever another had seen
    second.restore(state)
    np.testing.assert_array_equal(table(second.run(RETURNS[stop:])), table(unbroken(model))[stop:])


def test_a_copy_goes_its_own_way(model):
    original = warmed(model)
    twin = copy.deepcopy(original)
    original.update(0.3)
    np.testing.assert_array_equal(table([twin.update(RETURNS[WARM])])[0], table(unbroken(model))[WARM])


def test_another_models_state_is_refused(model):
    for other in MODELS.keys() - {model}:
        state = filters.create(other).save()
        with pytest.raises(ValueError):
            filters.create(model).restore(state)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_bad_return_is_refused_with_the_state_intact(model, bad):
    refusing = filters.create(model)
    for start, end in ((0, WARM), (WARM, len(RETURNS))):
        for call in (
            lambda: refusing.update(bad),
            lambda: refusing.run([0.01, bad]),
            lambda: refusing.update(0.01, bad),
            lambda: refusing.update(0.01, 0.0),
        ):
            with pytest.raises(ValueError):
                call()
        np.testing.assert_array_equal(table(refusing.run(RETURNS[start:end])), table(unbroken(model))[start:end])


@pytest.mark.parametrize("scale", [1e-4, 100])
def test_the_scale_of_returns_does_not_matter(model, scale):
    scaled, plain = filters.create(model).run(RETURNS * scale), unbroken(model)
    np.testing.assert_allclose(scaled.volatility / scale, plain.volatility, rtol=1e-3)
    np.testing.assert_allclose(scaled.value_at_risk / scale, plain.value_at_risk, rtol=1e-3)
    np.testing.assert_allclose(scaled.pit, plain.pit, atol=1e-3)


def test_memory_is_constant(model):
    lasting = filters.create(model)
    lasting.run(clustered(6000))
    size = size_of(lasting.save())
    moves = steady(1500).tolist()
    lasting.update(0.01)
    tracemalloc.start()
    for move in moves:
        lasting.update(move)
    gc.collect(1)
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size_of(lasting.save()) == size
    assert grown < 8 * len(moves) + size  # the state may have been replaced, but nothing is kept for each step


def test_forecasts(model):
    assert np.isnan(filters.create(model).forecast(3)).all()
    warm = warmed(model)
    forecast = warm.forecast(250)
    assert forecast.shape == (250,)
    assert forecast[0] == pytest.approx(unbroken(model).next_variance[WARM - 1], rel=1e-4)
    assert (np.abs(np.log(forecast / 1e-4)) < math.log(5)).all()
    np.testing.assert_array_equal(table(warm.run(RETURNS[WARM:])), table(unbroken(model))[WARM:])


def test_simulations_are_seeded_and_true_to_their_variance(model):
    simulator = filters.create(model)
    market = simulator.simulate(4000, seed=1)
    assert market.returns.shape == market.variance.shape == (4000,)
    np.testing.assert_array_equal(market.returns, simulator.simulate(4000, seed=1).returns)
    assert not np.array_equal(market.returns[:10], simulator.simulate(10, seed=2).returns)
    assert np.mean(market.returns**2) / np.mean(market.variance * DAY) == pytest.approx(1, abs=0.2)
    np.testing.assert_array_equal(table(simulator.run(RETURNS)), table(unbroken(model)))


@pytest.mark.parametrize("sign", [1, -1])
def test_recovers_from_a_100_sigma_return(model, sign):
    estimates = warmed(model).run(np.concatenate([[sign * 1.0], steady(400)]))
    assert_sound(estimates)
    assert abs(estimates.pit[0] - 0.5) > 0.499
    assert_near(estimates, 0.01, within=2)


@pytest.mark.parametrize("first", [False, True])
def test_recovers_from_1000_zero_returns(model, first):
    estimates = (filters.create(model) if first else warmed(model)).run(np.concatenate([np.zeros(1000), steady(900)]))
    assert_sound(estimates, 1000 + WARM if first else 0)
    assert_near(estimates, 0.01)


def test_follows_a_lasting_20_fold_rise(model):
    estimates = warmed(model).run(steady(600, 0.2))
    assert_sound(estimates)
    assert_near(estimates, 0.2)


def test_one_second_bars_whose_price_seldom_moves(model):
    ticks = np.diff(np.round(np.cumsum(steady(4000, 0.2)))) * 1e-5
    estimates = filters.create(model, step=SECOND).run(ticks)
    assert_sound(estimates, 2000)
    assert 0.5 < np.mean(estimates.next_variance[2000:]) / np.mean(ticks[2000:] ** 2) < 2


@cache
def daily_tapes(data):
    """The returns of every daily tape, by date where it has dates."""
    tapes = {}
    for path in sorted([*data.glob("daily/*.csv"), *data.glob("judged/*.csv")]):
        frame = pd.read_csv(path).rename(columns=str.lower)
        frame = frame.set_index("date").sort_index() if "date" in frame else frame
        if "return_pct" in frame:
            tapes[path.stem] = frame["return_pct"] / 100
        else:
            prices = frame[next(name for name in ("close", "adj_close", "price") if name in frame)]
            tapes[path.stem] = np.log(prices[prices > 0]).diff().dropna()
    return tapes


def test_real_daily_tapes(model, data):
    volatility = {}
    for name, returns in daily_tapes(data).items():
        estimates = filters.create(model).run(returns)
        assert_sound(estimates, WARM)
        volatility[name] = pd.Series(estimates.volatility, returns.index)
    crisis, calm = volatility["SPX"]["2008-10":"2008-11"], volatility["SPX"]["2006":"2007"]
    assert crisis.mean() / calm.mean() >= (1.8 if model == "hmm" else 3)
