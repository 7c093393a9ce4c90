import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import optimize, stats

import filters
from filters.base import DAY

TWO = {"mu": [0.05, -0.1], "variances": [0.5, 4.0], "transitions": [[0.99, 0.01], [0.04, 0.96]]}
THREE = {
    "mu": [0.1, 0.0, -0.3],
    "variances": [0.3, 1.5, 9.0],
    "transitions": [[0.97, 0.02, 0.01], [0.03, 0.95, 0.02], [0.02, 0.06, 0.92]],
}
RETURNS = filters.create("hmm", **TWO).simulate(3000, seed=0).returns


def peer_of(chain):
    peer = GaussianHMM(len(chain.mu))
    peer.startprob_, peer.transmat_ = chain.initial, chain.transitions
    peer.means_, peer.covars_ = chain.mu[:, None], chain.variances[:, None]
    return peer


@pytest.mark.parametrize("parameters", [TWO, THREE])
def test_every_pass_matches_hmmlearn(parameters):
    model = filters.create("hmm", **parameters)
    returns = model.simulate(800, seed=1).returns
    chain, column = model.chain, returns[:, None]
    peer, estimates = peer_of(chain), model.run(returns)
    assert estimates.log_score.sum() == pytest.approx(peer.score(column))
    assert chain.log_densities(returns) == pytest.approx(estimates.log_score)
    assert chain.forward(returns)[:, -1] == pytest.approx(estimates.turbulence)
    assert model.probabilities == pytest.approx(peer.predict_proba(column)[-1])
    assert chain.forward_backward(returns) == pytest.approx(peer.predict_proba(column))
    assert chain.viterbi(returns).tolist() == peer.predict(column).tolist()


@pytest.mark.parametrize("parameters", [TWO, THREE])
def test_the_fit_matches_hmmlearn(parameters):
    model = filters.create("hmm", **parameters)
    returns, peer = model.simulate(3000, seed=2).returns, peer_of(model.chain)
    fit = filters.fit("hmm", returns, states=len(parameters["mu"]))
    peer.set_params(init_params="", n_iter=500, tol=1e-6, covars_prior=0).fit(returns[:, None])
    assert fit.log_likelihood == pytest.approx(peer.score(returns[:, None]), abs=0.01)
    assert fit.parameters["variances"] == pytest.approx(peer.covars_.ravel(), rel=5e-3)
    assert np.array(fit.parameters["transitions"]) == pytest.approx(peer.transmat_, abs=1e-3)
    assert fit.converged


def test_standard_errors_match_the_scatter_between_samples():
    fits = [filters.fit("hmm", filters.create("hmm", **TWO).simulate(2000, seed).returns) for seed in range(40)]
    for name in "mu", "variances":
        scatter = np.std([fit.parameters[name] for fit in fits], axis=0)
        assert np.mean([fit.standard_errors[name] for fit in fits], axis=0) == pytest.approx(scatter, rel=0.35)


def test_the_outlook_is_that_of_the_mixture():
    model = filters.create("hmm", **TWO)
    model.run(RETURNS[:300])
    estimate = model.update(1.9)
    weights, states = model.probabilities @ TWO["transitions"], stats.norm(TWO["mu"], np.sqrt(TWO["variances"]))
    point = optimize.brentq(lambda x: weights @ states.cdf(x) - 0.01, -20, 0)
    grid = np.linspace(-30, point, 100_001)
    assert estimate.value_at_risk == pytest.approx(-point)
    assert estimate.expected_shortfall == pytest.approx(
        -np.trapezoid(grid * (states.pdf(grid[:, None]) @ weights), grid) * 100
    )
    assert estimate.next_variance == pytest.approx(weights @ states.moment(2) - (weights @ states.mean()) ** 2)
    assert model.forecast(1000)[[0, -1]] == pytest.approx([estimate.next_variance, 1.2036])
    assert estimate.posterior_mean == pytest.approx(model.probabilities @ np.log(np.array(TWO["variances"]) / DAY))
    assert model.durations == pytest.approx([100, 25])
    assert model.update(-0.7).pit == pytest.approx(weights @ states.cdf(-0.7))


def test_a_gap_takes_as_many_transitions_as_it_has_bars():
    model = filters.create("hmm", **TWO)
    model.run(RETURNS[:100])
    weights = model.probabilities @ np.linalg.matrix_power(TWO["transitions"], 5)
    density = weights @ stats.norm.pdf(2.0, 5 * np.array(TWO["mu"]), np.sqrt(5 * np.array(TWO["variances"])))
    assert model.update(2.0, dt=5 * DAY).log_score == pytest.approx(np.log(density))


@pytest.mark.parametrize("seed", range(3))
def test_learning_finds_the_regimes_without_renaming_them(seed):
    market = filters.create("hmm", **TWO).simulate(5000, seed)
    model = filters.create("hmm")
    learned, known = model.run(market.returns), filters.create("hmm", **TWO).run(market.returns)
    assert model.chain.variances == pytest.approx(TWO["variances"], rel=0.3)
    assert np.abs(learned.turbulence - known.turbulence)[1000:].mean() < 0.03
    assert learned.log_score[1000:].mean() > known.log_score[1000:].mean() - 0.01
    for count in 1000, 1200:
        assert filters.fit("hmm", market.returns[:count]).parameters["variances"] == pytest.approx([0.5, 4], rel=0.35)


def test_a_given_parameter_stays_fixed():
    model = filters.create("hmm", mu=0, transitions=TWO["transitions"])
    model.run(RETURNS)
    fit = filters.fit("hmm", RETURNS, mu=0, transitions=TWO["transitions"])
    assert model.chain.mu.tolist() == fit.parameters["mu"] == [0, 0]
    assert model.chain.transitions.tolist() == TWO["transitions"]
    assert np.array(fit.parameters["transitions"]) == pytest.approx(np.array(TWO["transitions"]))


def test_states_with_nothing_to_explain_stay_valid_and_are_reported():
    with pytest.raises(ValueError, match="returns that vary"):
        filters.fit("hmm", np.full(300, 0.01), states=4)
    returns = np.append(np.random.default_rng(0).standard_normal(300), 100)
    fit = filters.fit("hmm", returns, states=4)
    assert "try fewer states" in fit.verdict
    assert np.isfinite(filters.create("hmm", **fit.parameters).run(returns).log_score).all()


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"states": 1}, "whole number"),
        ({"variances": [2, 1]}, "rising order"),
        ({"variances": [0, 1]}, "above 0"),
        ({"variances": [1, 2], "states": 3}, "each of the 3 states"),
        ({"transitions": [[0.9, 0.2], [0.5, 0.5]]}, "add up to 1"),
        ({"transitions": [0.9, 0.1]}, "each row"),
    ],
)
def test_impossible_parameters_are_refused(parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        filters.create("hmm", **parameters)


def test_the_fit_finds_the_higher_of_two_maxima(data):
    """From lasting regimes alone, Baum-Welch stops 5 short here."""
    returns = 100 * np.diff(np.log(np.loadtxt(data / "judged" / "NIKKEI.csv", delimiter=",", skiprows=1, usecols=1)))
    peer = GaussianHMM(2, n_iter=300, tol=1e-4, random_state=0).fit(returns[-750:, None])
    assert filters.fit("hmm", returns[-750:]).log_likelihood > peer.score(returns[-750:, None]) - 0.01
