"""These kernels run the forward filter, and learn as they go by on-line expectation-maximisation (Cappé, 2011).

There are no refits: the parameters move a little with each bar, so the regime probabilities never jump for that reason.
`tallies[j, i]` holds the expected sufficient statistics of state i, given that the market is now in state j: the bars
spent there, the sums of their returns and of their squared shocks, and the transitions to each state.
"""

import math

import numpy as np

from filters import columns
from filters.kernels.jit import inlined, kernel
from filters.regimes.kernels import ROOT_TWO_PI, carry, weigh
from filters.stale import STALE_RUN
from filters.types import Floats

HELD, SUM, SQUARES, MOVES = range(4)  # of `tallies`
PROBABILITY, MU, VARIANCE, TRANSITIONS = range(4)  # columns of `model`, which has a row for each state

_MEMORY = 1000.0  # bars
_PRIOR_MU, _PRIOR_VARIANCE, _PRIOR_MOVES = 1000.0, 10.0, 100.0  # how many bars the typical values count for
_LARGEST_SHOCK = 5.0  # in standard deviations of the wildest state; one freak move must not redefine it
_LONGEST_GAP = 2000.0


@inlined
def _normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def _fill_transitions(model: Floats, bars: float, out: Floats, scratch: Floats) -> None:
    """Fill `out` with the transition matrix over `bars`. A fraction of a bar is interpolated linearly."""
    states = len(model)
    left = min(bars, _LONGEST_GAP)
    for origin in range(states):
        for to in range(states):
            out[origin, to] = origin == to
    while left > 0:
        share = min(left, 1.0)
        left -= share
        for origin in range(states):
            for to in range(states):
                scratch[to] = (1 - share) * out[origin, to]
                for via in range(states):
                    scratch[to] += share * out[origin, via] * model[via, TRANSITIONS + to]
            for to in range(states):
                out[origin, to] = scratch[to]


@kernel
def _tally(
    value: float, bars: float, model: Floats, transitions: Floats, prior: Floats, tallies: Floats, scratch: Floats
) -> None:
    """Take the E-step: add a return to `tallies`. `model` still holds the probabilities of the bar before."""
    states = len(model)
    held = 0.0
    for state in range(states):
        held += tallies[0, state, HELD]
    # The first bars were sorted into states by parameters that were still guesses, so they are forgotten sooner.
    keep = 1 - 1 / min(20 + 1.3 * held, _MEMORY)
    largest = _LARGEST_SHOCK * math.sqrt(model[-1, VARIANCE])
    for now in range(states):
        for state in range(states):
            for kind in range(MOVES + states):
                scratch[now, state, kind] = 0.0
        for before in range(states):
            chance = model[before, PROBABILITY] * transitions[before, now] / prior[now]
            for state in range(states):
                for kind in range(MOVES + states):
                    scratch[now, state, kind] += keep * chance * tallies[before, state, kind]
            scratch[now, before, MOVES + now] += chance * (min(bars, 10.0) if before == now else 1.0)
        shock = min(max((value - model[now, MU] * bars) / math.sqrt(bars), -largest), largest)
        scratch[now, now, HELD] += 1
        scratch[now, now, SUM] += model[now, MU] + shock / math.sqrt(max(bars, 1.0))
        scratch[now, now, SQUARES] += shock * shock
    for now in range(states):
        for state in range(states):
            for kind in range(MOVES + states):
                tallies[now, state, kind] = scratch[now, state, kind]


@kernel
def _maximise(tallies: Floats, typical: Floats, free: tuple[bool, bool, bool], model: Floats, totals: Floats) -> None:
    """Take the M-step: set the free parameters, shrunk towards `typical`, which is for an overall variance of one."""
    states = len(model)
    held = 0.0
    squares = 0.0
    for state in range(states):
        for kind in range(MOVES + states):
            totals[state, kind] = 0.0
            for now in range(states):
                totals[state, kind] += model[now, PROBABILITY] * tallies[now, state, kind]
        held, squares = held + totals[state, HELD], squares + totals[state, SQUARES]
    for state in range(states):
        if free[0]:
            model[state, MU] = totals[state, SUM] / (totals[state, HELD] + _PRIOR_MU)
        if free[1]:
            pseudo = _PRIOR_VARIANCE * typical[state, VARIANCE] * squares / held
            variance = (totals[state, SQUARES] + pseudo) / (totals[state, HELD] + _PRIOR_VARIANCE)
            # A state stays above the one before it, so states keep both their order and their names.
            model[state, VARIANCE] = max(variance, 1.5 * model[state - 1, VARIANCE] if state else 1e-200)
        if free[2]:
            departures = _PRIOR_MOVES
            for to in range(states):
                departures += totals[state, MOVES + to]
            for to in range(states):
                pseudo = _PRIOR_MOVES * typical[state, TRANSITIONS + to]
                model[state, TRANSITIONS + to] = (totals[state, MOVES + to] + pseudo) / departures


@kernel
def _log_moments(weights: Floats, model: Floats, step: float) -> tuple[float, float]:
    mean, variance = 0.0, 0.0
    for state in range(len(model)):
        mean += weights[state] * math.log(model[state, VARIANCE] / step)
    for state in range(len(model)):
        variance += weights[state] * (math.log(model[state, VARIANCE] / step) - mean) ** 2
    return mean, math.sqrt(variance)


@kernel
def _tail(weights: Floats, model: Floats) -> tuple[float, float]:
    """Return the value at risk and expected shortfall of a mixture of normals, by Newton's method inside a bracket."""
    low, high = math.inf, -math.inf
    for state in range(len(model)):
        quantile = model[state, MU] - 2.3263478740408408 * math.sqrt(model[state, VARIANCE])  # this state's 1% point
        low, high = min(low, quantile), max(high, quantile)
    point = (low + high) / 2
    shortfall = 0.0
    for _ in range(100):
        cdf, density, shortfall = 0.0, 0.0, 0.0
        for state in range(len(model)):
            deviation = math.sqrt(model[state, VARIANCE])
            z = (point - model[state, MU]) / deviation
            below, height = weights[state] * _normal_cdf(z), weights[state] * math.exp(-z * z / 2) / ROOT_TWO_PI
            cdf, density = cdf + below, density + height / deviation
            shortfall += deviation * height - model[state, MU] * below
        if abs(cdf - columns.TAIL) < 1e-12:
            break
        low, high = (low, point) if cdf > columns.TAIL else (point, high)
        point -= (cdf - columns.TAIL) / density
        if not low < point < high:
            point = (low + high) / 2
    return -point, shortfall / columns.TAIL


@kernel
def _describe(model: Floats, now: Floats, ahead: Floats, step: float, row: Floats) -> None:
    variance, mean, square, cumulative = 0.0, 0.0, 0.0, 0.0
    low = high = model[-1, VARIANCE]
    for state in range(len(model)):
        variance += now[state] * model[state, VARIANCE]
        mean += ahead[state] * model[state, MU]
        low = model[state, VARIANCE] if cumulative < 0.05 else low
        high = model[state, VARIANCE] if cumulative < 0.95 else high
        cumulative += now[state]
    for state in range(len(model)):
        square += ahead[state] * (model[state, VARIANCE] + (model[state, MU] - mean) ** 2)
    row[columns.VARIANCE], row[columns.NEXT_VARIANCE] = variance / step, square
    row[columns.TURBULENCE] = now[-1]
    row[columns.VOLATILITY_LOW] = math.sqrt(min(low, variance) / step)
    row[columns.VOLATILITY_HIGH] = math.sqrt(max(high, variance) / step)
    row[columns.VALUE_AT_RISK], row[columns.EXPECTED_SHORTFALL] = _tail(ahead, model)
    row[columns.POSTERIOR_MEAN], row[columns.POSTERIOR_SPREAD] = _log_moments(now, model, step)


@kernel
def advance(
    observations: Floats,
    typical: Floats,
    free: tuple[bool, bool, bool],
    step: float,
    model: Floats,
    tallies: Floats,
    zeros: int,
    table: Floats,
) -> int:
    """Filter and learn. `free` says whether mu, the variances and the transitions may move. Returns the new `zeros`."""
    states = len(model)
    mu, variances, now, prior = np.empty(states), np.empty(states), np.empty(states), np.empty(states)
    transitions, scratch = np.empty((states, states)), np.empty(tallies.shape)
    for t in range(len(observations)):
        value = observations[t, columns.RETURN]
        bars = observations[t, columns.BARS]
        row = table[t]
        _fill_transitions(model, bars, transitions, prior)
        for state in range(states):
            now[state] = model[state, PROBABILITY]
            mu[state], variances[state] = model[state, MU], model[state, VARIANCE]
        carry(now, transitions, prior)
        row[columns.PRIOR_MEAN], row[columns.PRIOR_SPREAD] = _log_moments(prior, model, step)
        row[columns.LOG_SCORE] = weigh(value, mu, variances, bars, prior, now)
        pit = 0.0
        for state in range(states):
            pit += prior[state] * _normal_cdf((value - mu[state] * bars) / math.sqrt(variances[state] * bars))
        row[columns.PIT] = min(pit, 1.0)
        zeros = 0 if value else min(zeros + 1, STALE_RUN + 1)
        learning = zeros <= STALE_RUN and (free[0] or free[1] or free[2])
        if learning:
            _tally(value, bars, model, transitions, prior, tallies, scratch)
        for state in range(states):
            model[state, PROBABILITY] = now[state]
        if learning:
            _maximise(tallies, typical, free, model, scratch[0])
        _fill_transitions(model, 1.0, transitions, prior)
        carry(now, transitions, prior)
        _describe(model, now, prior, step, row)
    return zeros
