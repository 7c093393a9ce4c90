"""This module fits the hidden Markov model by maximum likelihood, with the Baum-Welch (EM) algorithm."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters.base import as_returns
from filters.likelihood import Likelihood, Limit, Unknown, Values, require
from filters.regimes.chain import Chain
from filters.results import Fit
from filters.types import Floats

VARIANCE_FLOOR = 1e-3  # as a share of the sample's: a state of near-equal returns would be infinitely likely
_TOLERANCE = 1e-4  # the least gain in log-likelihood for which another round is run
_MOST_ROUNDS = 1000
_FEWEST_BARS = 10  # that a state must hold to be estimated at all


def baum_welch(returns: ArrayLike, start: Chain, fixed: Collection[str] = ()) -> Chain:
    """Climb from `start` to a maximum of the likelihood. `fixed` names fields of the chain that may not move."""
    checked = as_returns(returns)
    require(checked, 2 * len(start.mu), "hmm")
    chain = start
    previous = -math.inf
    floor = VARIANCE_FLOOR * checked.var()
    for _ in range(_MOST_ROUNDS):
        weights, counts, log_likelihood = chain.expectations(checked)
        if log_likelihood - previous < _TOLERANCE:
            break
        previous = log_likelihood
        # A trace of the old values keeps a state that nothing visits valid.
        epsilon = 1e-12
        counts = counts + epsilon * chain.transitions
        occupancy = np.ones(len(checked)) @ weights + epsilon
        mu = start.mu if "mu" in fixed else (checked @ weights + epsilon * chain.mu) / occupancy
        squares = np.array([(checked - mean) ** 2 @ weights[:, state] for state, mean in enumerate(mu)])
        variances = np.maximum((squares + epsilon * chain.variances) / occupancy, floor)
        chain = Chain(mu, variances, counts / counts.sum(axis=1, keepdims=True), weights[0].copy())
        chain = dataclasses.replace(chain, **{name: getattr(start, name) for name in fixed})
    return chain.ordered()


def assess(returns: Floats, chain: Chain, fixed: Collection[str]) -> Fit:
    """Return standard errors and a verdict for a fitted chain."""
    states = range(len(chain.mu))
    deviation = float(returns.std())
    moves = [[f"transitions[{i + 1}][{j + 1}]" for j in states] for i in states]
    names = {stem: [f"{stem}[{state + 1}]" for state in states] for stem in ("mu", "variances")}
    unknowns = {name: Unknown(mu, deviation) for name, mu in zip(names["mu"], chain.mu, strict=True)}
    for name, variance in zip(names["variances"], chain.variances, strict=True):
        unknowns[name] = Unknown(variance, variance, min(VARIANCE_FLOOR * deviation**2, variance))
    leaving = [{moves[i][j]: float(chain.transitions[i, j]) for j in states if j != i} for i in states]
    # A move that is expected less than once in ten such samples has in effect been estimated as impossible.
    unknowns |= {n: Unknown(p, 0.05, min(p, 0.1 / len(returns)), 1) for row in leaving for n, p in row.items()}

    def with_stays(values: Values) -> Values:
        return values | {moves[i][i]: 1 - sum(values[name] for name in leaving[i]) for i in states}

    def nested(values: Values) -> dict[str, Any]:
        lists = {stem: [float(values[name]) for name in each] for stem, each in names.items()}
        return lists | {"transitions": [[float(values[name]) for name in row] for row in moves]}

    def build(values: Values) -> Chain:
        return Chain(**{stem: np.array(value) for stem, value in nested(values).items()}, initial=chain.initial)

    likelihood = Likelihood(
        model="hmm",
        options={"states": len(states)},
        function=lambda values: build(values).log_densities(returns),
        unknowns=unknowns,
        observations=len(returns),
        persistence=lambda values: build(values).persistence,
        given={name: unknown.typical for name, unknown in unknowns.items() if name.partition("[")[0] in fixed},
        limits=[Limit(dict.fromkeys(row, 1.0), 1.0) for row in leaving],
        decode=with_stays,
    )
    fit = likelihood.assess({}, _warning(returns, chain))
    return dataclasses.replace(fit, parameters=nested(fit.parameters), standard_errors=nested(fit.standard_errors))


def _warning(returns: Floats, chain: Chain) -> str:
    if chain.forward_backward(returns).sum(axis=0).min() < _FEWEST_BARS:
        return f"a state holds fewer than {_FEWEST_BARS} bars, so try fewer states"
    if (chain.variances[1:] < 1.5 * chain.variances[:-1]).any():
        return "two states have nearly the same variance, so they are not regimes of volatility"
    return "a state lasts under two bars, so it marks outliers, not a regime" if chain.durations.min() < 2 else ""
