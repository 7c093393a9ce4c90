import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from streamer.research import statistics


def persistent(count, seed):
    return np.convolve(np.random.default_rng(seed).standard_normal(count + 4), np.ones(5), "valid")


def test_diebold_mariano_is_a_regression_on_a_constant_with_newey_west_errors():
    gains = 0.3 + persistent(1000, 0)
    theirs = sm.OLS(gains, np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": 10}, use_t=True)
    ours = statistics.diebold_mariano(gains, np.arange(1000))
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs.conf_int()[0]))
    assert ours.p_value == pytest.approx(theirs.pvalues[0])


def test_copies_of_a_symbol_add_no_certainty():
    gains = persistent(500, 1)
    once = statistics.diebold_mariano(gains, np.arange(500))
    thrice = statistics.diebold_mariano(np.tile(gains, 3), np.tile(np.arange(500), 3))
    assert (thrice.low, thrice.high, thrice.p_value) == pytest.approx((once.low, once.high, once.p_value))


def test_equal_forecasts_do_not_differ_and_a_few_give_no_interval():
    assert statistics.diebold_mariano(np.zeros(100), np.arange(100)).p_value == 1
    assert statistics.diebold_mariano(np.ones(5), np.arange(5)).sign == 0


@pytest.mark.parametrize(("breaches", "passes"), [(4, False), (5, True), (16, True), (17, False)])
def test_kupiec_has_the_published_region_for_a_thousand_days(breaches, passes):
    assert (statistics.kupiec(np.arange(1000) < breaches, 0.01) > 0.05) == passes


@pytest.mark.parametrize("breaches", [0, 3, 25])
def test_kupiec_is_a_g_test(breaches):
    theirs = stats.power_divergence([breaches, 800 - breaches], [8, 792], lambda_="log-likelihood")
    assert statistics.kupiec(np.arange(800) < breaches, 0.01) == pytest.approx(theirs.pvalue)


def test_christoffersen_is_a_g_test_of_independence():
    breaches = persistent(3000, 2) > 4.5
    table = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    theirs = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert statistics.christoffersen(breaches) == pytest.approx(theirs.pvalue, rel=1e-6, abs=0)
    assert np.isnan(statistics.christoffersen(np.zeros(100, bool)))


@pytest.mark.parametrize(("successes", "trials"), [(0, 3), (7, 20), (5, 5)])
def test_wilson(successes, trials):
    ours = statistics.wilson(successes, trials)
    assert (ours.low, ours.high) == pytest.approx(proportion_confint(successes, trials, method="wilson"))


@pytest.mark.parametrize("power", [0.8, 1.3])
def test_distance_from_uniform(power):
    values = np.random.default_rng(3).random(400) ** power
    assert statistics.distance_from_uniform(values) == pytest.approx(stats.kstest(values, "uniform").statistic)
