"""The ensemble's step is dynamic model averaging: it updates each member, and weighs them by discounted log scores."""

import math
from typing import Any

import numpy as np
from numba import carray

from filters import columns
from filters.auto import breaks, predictive
from filters.auto.member import move_on, see_inside, see_return
from filters.auto.members import BANK, STATE
from filters.auto.predictive import MEAN_SIZE
from filters.kernels.addresses import pointer
from filters.kernels.jit import kernel
from filters.stale import STALE_RUN
from filters.types import Floats

WARM_UP = 20
_WORST_SCORE = -12.0  # no member falls further behind the best, so any can come back
_INSIDE_HEAD_START = 2.0  # in log score, for the members that also use the variance measured inside a bar
_SHAPE_PRIOR, _SHAPE_MEMORY = 500, 1000  # in bars, for the drift and the skew
_INSIDE_MEMORY = 250  # bars, for the error variance of that measurement
_LEAST_INSIDE_NOISE = 0.03
_COARSE = 0.25  # a price is coarse if it has more than this many returns of zero for each move
_MOVE_MEMORY = 20  # moves
_LONG_RUN_MEMORY = 2500  # bars
_MOST_OVER_LONG_RUN = 25.0  # a forecast adds at most this multiple of the long-run variance to its mean
_WILDEST = 1e12  # in standard deviations; it keeps every square finite


@kernel
def advance(address: int, step: float, observations: Floats, table: Floats) -> int:
    """Step the state at an address by each row, and give the number taken. It stops at one that needs more room.

    The number before the state says for how many banks it has room.
    """
    state = carray(pointer(address), 1, STATE)[0]
    room = carray(pointer(address - 8), 1, np.float64)[0]
    for row in range(len(observations)):
        if room < 2 and _intrabar_variance(observations[row]) > 0:
            return row
        _step(state, step, observations[row], table[row])
    return len(observations)


@kernel
def _step(state: Any, step: float, observation: Floats, row: Floats) -> None:
    bars = observation[columns.BARS]
    move = observation[columns.RETURN] / math.sqrt(bars)
    state.steps += 1
    covered = _bars_covered(state, move)
    if state.members == 0:
        state.warm_up_squares += min(move * move, _WILDEST)
        if state.steps < WARM_UP or state.warm_up_squares == 0:
            return
        _start(state)
    else:
        move = min(max(move, -_WILDEST * state.deviation), _WILDEST * state.deviation)
        row[columns.PRIOR_MEAN], row[columns.PRIOR_SPREAD] = state.log_mean - math.log(step), state.log_spread
        predictive.score(state, move, bars, row)
        if covered:
            _learn(state, move / math.sqrt(covered), _intrabar_variance(observation) / (bars * covered), bars * covered)
    predictive.pool(state)
    usual = min(state.member_variance, _MOST_OVER_LONG_RUN * state.long_run or math.inf)
    state.long_run += (usual - state.long_run) / min(max(state.steps - WARM_UP, 1), _LONG_RUN_MEMORY)
    predictive.describe(state, step, row)


@kernel
def _bars_covered(state: Any, move: float) -> float:
    """Return how many bars of trading a return covers.

    A price that stands still for long is stale, and one that does so often is coarse. Neither is calm, so their
    zeros speak for no bar, and each move of a coarse price for as many as usually pass between its moves.
    """
    coarse = state.usually_unmoved > _COARSE
    if move * move == 0:
        state.unmoved += 1
        return 0.0 if coarse or state.unmoved >= STALE_RUN else 1.0
    run = min(state.unmoved, 3 + 4 * state.usually_unmoved)  # one long halt does not make a price coarse
    state.usually_unmoved += (run - state.usually_unmoved) / _MOVE_MEMORY
    state.unmoved = 0.0
    return 1.0 + state.usually_unmoved if coarse else 1.0


@kernel
def _start(state: Any) -> None:
    state.members = BANK
    state.inside_noise = 0.5
    state.break_shape, state.break_scale = 1.0, state.warm_up_squares / state.steps
    bank = state.banks[0]
    for i in range(BANK):
        bank.level[i] = math.log(state.warm_up_squares) - math.log(state.steps)
        bank.weight[i] = 1 / BANK
        bank.quick_quick[i], bank.slow_slow[i], bank.level_level[i], bank.bias_bias[i] = 0.05, 0.1, 0.2, 1.0


@kernel
def _intrabar_variance(observation: Floats) -> float:
    """Return the variance from open to close: realised, or else from OHLC (Garman-Klass or Parkinson), or NaN."""
    variance = observation[columns.REALISED]
    if not variance > 0:
        high_low = observation[columns.HIGH] - observation[columns.LOW]
        body = observation[columns.RETURN] - observation[columns.OPEN]
        weight = 2 * math.log(2) - 1
        variance = high_low**2 / 2 - weight * body**2 if abs(body) <= high_low else high_low**2 / (4 * math.log(2))
        if not high_low > 0:
            return math.nan
    return variance if 0 < variance < math.inf else math.nan


@kernel
def _learn(state: Any, move: float, inside: float, bars: float) -> None:
    has_inside = inside > 0
    if has_inside and state.members == BANK:
        _add_second_bank(state)
    distance = predictive.unskewed(state, move)
    square = distance * distance
    fresh, standing = breaks.densities(state, square)
    inside_weight = residual = inside_error = 0.0
    for bank in range(int(state.members) // BANK):
        see_return(state.banks[bank], square, fresh + standing)
        if has_inside and bank:
            inside_weight, residual, inside_error = see_inside(state.banks[bank], math.log(inside), state.inside_noise)
        move_on(state.banks[bank], move - state.drift * state.deviation, bars)
    if has_inside:
        state.inside_steps += 1
        change = (inside_error / inside_weight - state.inside_noise) / min(state.inside_steps + 10, _INSIDE_MEMORY)
        state.inside_noise = max(state.inside_noise + change, _LEAST_INSIDE_NOISE)
    breaks.weigh(state, square, predictive.members_density(state, square))
    breaks.settle(state, square)
    # A crash that is over by the close may begin a break too, where looking inside bars has proved its worth.
    # Only returns can confirm one, so that no false high or low ever reaches the members who see closes alone.
    if inside_weight > 0.5 and state.inside_steps > WARM_UP:
        implied = state.member_variance * min(math.exp(residual / inside_weight), _WILDEST)
        breaks.suspect(state, implied, predictive.members_density(state, implied))
    _set_weights(state)
    _learn_shape(state, distance / state.deviation)


@kernel
def _add_second_bank(state: Any) -> None:
    state.members = 2 * BANK
    state.banks[1] = state.banks[0]
    for member in range(BANK):
        state.banks[1].score[member] += _INSIDE_HEAD_START


@kernel
def _set_weights(state: Any) -> None:
    banks = state.banks[: int(state.members) // BANK]
    best = -math.inf
    total = 0.0
    for bank in banks:
        for member in range(BANK):
            best = max(best, bank.score[member])
    for bank in banks:
        for member in range(BANK):
            bank.score[member] = max(bank.score[member] - best, _WORST_SCORE)
            bank.weight[member] = math.exp(bank.score[member])
            total += bank.weight[member]
    for bank in banks:
        for member in range(BANK):
            bank.weight[member] /= total


@kernel
def _learn_shape(state: Any, standardised: float) -> None:
    """Update drift and skew by recursive maximum likelihood, with a t(6) score that outliers cannot sway."""
    side = 1.0 if standardised < 0 else -1.0
    score = 7 * standardised / (4 + standardised**2) / (1 + side * state.skew)
    rate = 1 / (_SHAPE_PRIOR + min(state.steps, _SHAPE_MEMORY))
    state.drift += rate * score / 1.2  # each divisor is the Fisher information
    state.skew = min(max(state.skew + rate * score * (side * standardised + 2 * MEAN_SIZE) / 0.6, -0.3), 0.3)
    state.drift = min(max(state.drift, -0.5), 0.5)
