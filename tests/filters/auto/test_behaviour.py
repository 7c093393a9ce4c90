import numpy as np
import pytest

import filters

DAILY = 0.01 * 252**0.5  # the volatility of returns with a standard deviation of 0.01


def weight_of(model, **traits):
    return sum(b.weight for b in model.beliefs if all(getattr(b, trait) == value for trait, value in traits.items()))


def test_a_lasting_twenty_fold_rise_is_found_within_five_bars():
    # Even with the date of the break known, five normal returns are within a factor of two only 94 times in 100.
    random, ratios = np.random.default_rng(0), []
    for _ in range(200):
        returns = np.append(random.normal(0, 0.01, 200), random.normal(0, 0.2, 5))
        ratios.append(filters.create("auto").run(returns).volatility[-1] / (20 * DAILY))
    assert np.mean(np.abs(np.log2(ratios)) < 1) >= 0.9


def test_one_wild_return_is_forgotten_within_five_bars():
    returns = np.random.default_rng(0).normal(0, 0.01, 306)
    returns[300] = 1.0
    volatility = filters.create("auto").run(returns).volatility
    assert volatility[300] > 5 * DAILY
    assert volatility[305] < 1.5 * DAILY


def test_a_price_that_mostly_stands_still_keeps_its_true_variance():
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.01, 20_000) * (random.random(20_000) < 0.1)
    forecast = filters.create("auto").run(returns).next_variance[1000:]
    assert 0.8 < np.median(forecast) / returns.var() < 1.25


def test_the_ensemble_believes_the_members_like_the_market():
    model = filters.create("auto")
    assert model.beliefs == []
    model.run(model.simulate(6000, seed=3).returns)
    assert sum(belief.weight for belief in model.beliefs) == pytest.approx(1)
    assert weight_of(model, leverage=-0.4) > 0.5
    model.run(np.random.default_rng(0).normal(0, 0.01, 3000))
    assert weight_of(model, pace="steady", degrees_of_freedom=32) > 0.9


@pytest.fixture(scope="module")
def market():
    """Bars of 50 steps each, and the true variance of the bar after each."""
    truth = filters.create("auto").simulate(3001, seed=1).variance / 252
    steps = np.random.default_rng(2).standard_normal((3000, 50)) * np.sqrt(truth[:-1, None] / 50)
    path = steps.cumsum(axis=1)
    inside = {"high": np.maximum(path.max(axis=1), 0), "low": np.minimum(path.min(axis=1), 0), "open": 0.0}
    return path[:, -1], inside, (steps**2).sum(axis=1), truth[1:]


def test_seeing_inside_the_bar_tracks_the_true_variance_better(market):
    returns, ranges, realised, truth = market

    def error(**inside):
        return np.mean(np.log(filters.create("auto").run(returns, **inside).next_variance / truth)[500:] ** 2)

    assert error(realised_variance=realised) < error(**ranges) < 0.7 * error()


def test_misleading_highs_and_lows_are_set_aside(market):
    returns = market[0]
    nonsense = np.exp(3 * np.sin(np.arange(len(returns)) / 7)) * 1e-4
    misled, plain = filters.create("auto"), filters.create("auto")
    loss = plain.run(returns).log_score - misled.run(returns, realised_variance=nonsense).log_score
    assert weight_of(misled, looks_inside=True) < 0.01
    assert np.nanmean(loss) < 0.003


def test_a_state_with_a_wrong_count_of_members_is_refused():
    model = filters.create("auto")
    model.run(np.full(30, 0.01))
    state = model.save()
    state["numbers"][1] = 1e6
    with pytest.raises(ValueError, match="damaged"):
        model.restore(state)


def test_a_crash_that_is_over_by_the_close_raises_the_volatility(market):
    returns, _, realised, _ = market
    model = filters.create("auto")
    before = model.run(returns, realised_variance=realised)
    after = model.update(0.0001, realised_variance=1000 * before.next_variance[-1])
    assert after.volatility > 3 * before.volatility[-1]


def test_a_long_forecast_follows_the_variance_back_to_its_usual_level():
    model = filters.create("auto")
    returns = model.simulate(4000, seed=5).returns
    model.run(returns[:500])
    ahead, then = [], []
    for bar in range(500, 3980):
        model.update(returns[bar])
        ahead.append(model.forecast(20)[[0, -1]])
        then.append(returns[bar + 20] ** 2)
    held, forecast = np.mean(np.log(ahead) + np.array(then)[:, None] / ahead, axis=0)
    assert forecast < held


def test_a_long_forecast_does_not_multiply_a_suspected_break_by_the_members_own_rise():
    random, model = np.random.default_rng(0), filters.create("auto")
    model.run(np.concatenate([random.normal(0, 0.005, 500), random.normal(0, 0.0005, 40), [-0.15]]))
    path = model.forecast(250)
    assert path[0] > 0.02**2 and path.max() == path[0] and path[-1] < path[0] / 4


def test_a_small_move_after_a_huge_one_does_not_raise_the_estimate():
    # The sizes of the Swiss franc's moves around 15 January 2015.
    returns = np.append(np.random.default_rng(0).normal(0, 0.001, 500), [-0.156, -0.015, -0.001])
    shock, *after = filters.create("auto").run(returns).volatility[-3:]
    assert max(after) <= 1.05 * shock
