"""These kernels make the forward, backward and Viterbi passes over a whole series."""

import math

import numpy as np

from filters.kernels.jit import inlined, kernel
from filters.types import Floats, Integers

ROOT_TWO_PI = math.sqrt(2 * math.pi)
_TINY = 1e-200  # no state is ever ruled out, so that no return is impossible


@inlined
def weigh(value: float, mu: Floats, variances: Floats, bars: float, prior: Floats, posterior: Floats) -> float:
    """Fill `posterior` by Bayes' rule from a return that spans `bars`. Return its log density, without underflow."""
    nearest = math.inf
    for state in range(len(mu)):
        posterior[state] = min((value - mu[state] * bars) ** 2 / (2 * variances[state] * bars), 1e300)
        nearest = min(nearest, posterior[state])
    total = 0.0
    for state in range(len(mu)):
        relative = 1.0 if posterior[state] == nearest else math.exp(nearest - posterior[state])
        posterior[state] = max(prior[state], _TINY) * relative / math.sqrt(variances[state] * bars)
        total += posterior[state]
    for state in range(len(mu)):
        posterior[state] /= total
    return math.log(total / ROOT_TWO_PI) - nearest


@inlined
def carry(probabilities: Floats, transitions: Floats, out: Floats) -> None:
    """Fill `out` with the state probabilities after one transition."""
    for to in range(len(out)):
        total = 0.0
        for origin in range(len(out)):
            total += probabilities[origin] * transitions[origin, to]
        out[to] = max(total, _TINY)


@kernel
def forward(
    returns: Floats, mu: Floats, variances: Floats, transitions: Floats, initial: Floats
) -> tuple[Floats, Floats]:
    """Return each bar's state probabilities given the returns up to it, and each return's log density."""
    probabilities, densities = np.empty((len(returns), len(mu))), np.empty(len(returns))
    prior = initial.astype(np.float64)
    for t in range(len(returns)):
        densities[t] = weigh(returns[t], mu, variances, 1.0, prior, probabilities[t])
        carry(probabilities[t], transitions, prior)
    return probabilities, densities


@kernel
def backward(transitions: Floats, probabilities: Floats, counts: Floats) -> None:
    """Turn filtered probabilities into smoothed ones, and add each transition's expected count to `counts`."""
    states = len(transitions)
    ratio = np.empty(states)
    for t in range(len(probabilities) - 2, -1, -1):
        carry(probabilities[t], transitions, ratio)
        for state in range(states):
            ratio[state] = probabilities[t + 1, state] / ratio[state]
        for origin in range(states):
            total = 0.0
            for to in range(states):
                both = probabilities[t, origin] * transitions[origin, to] * ratio[to]
                counts[origin, to] += both
                total += both
            probabilities[t, origin] = total


@kernel
def viterbi(returns: Floats, mu: Floats, variances: Floats, log_transitions: Floats, arriving: Floats) -> Integers:
    """Return the likeliest path. `arriving` starts as the log of the initial probabilities, and is overwritten."""
    path, origins = np.empty(len(returns), np.int64), np.empty((len(returns), len(mu)), np.int64)
    best = np.empty(len(mu))
    last = 0
    for t in range(len(returns)):
        last = 0
        for state in range(len(mu)):
            surprise = (returns[t] - mu[state]) ** 2 / variances[state] + math.log(variances[state])
            best[state] = arriving[state] - surprise / 2
            last = state if best[state] > best[last] else last
        for to in range(len(mu)):
            chosen = 0
            for origin in range(len(mu)):
                if best[origin] + log_transitions[origin, to] > best[chosen] + log_transitions[chosen, to]:
                    chosen = origin
            origins[t, to], arriving[to] = chosen, best[chosen] + log_transitions[chosen, to]
    for t in range(len(returns) - 1, -1, -1):
        last = last if t == len(returns) - 1 else origins[t, last]
        path[t] = last
    return path


@kernel
def score_each(returns: Floats, mu: Floats, variances: Floats, transitions: Floats, initial: Floats) -> Floats:
    """Return the log-likelihood of each of many models, which are stacked along the first axis."""
    scores = np.zeros(len(mu))
    for model in range(len(mu)):
        for density in forward(returns, mu[model], variances[model], transitions[model], initial[model])[1]:
            scores[model] += density
    return scores
