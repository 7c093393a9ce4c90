"""This module forecasts the next return as one mixture, from which every number in an estimate is worked out.

Members with the same tails are pooled into one log-normal variance, laid out on the quadrature nodes. Two more
components stand for breaks. The two halves of the mixture are then stretched by the skew, and shifted by the drift.
"""

import math
from typing import Any

import numpy as np

from filters import columns
from filters.auto import breaks, student
from filters.auto.member import log_variance
from filters.auto.members import BANK, COMPONENTS, DEGREES_OF_FREEDOM, NODE_SPACING, NODE_WEIGHTS, NODES, TAILS
from filters.kernels.jit import kernel
from filters.types import Floats

MEAN_SIZE = 0.75  # E|z| at unit variance: 0.71 with 4 degrees of freedom, 0.79 with 32

_DEGREES = np.append(np.repeat(DEGREES_OF_FREEDOM, len(NODES)), (breaks.FRESH_DEGREES, breaks.STANDING_DEGREES))


@kernel
def pool(state: Any) -> None:
    """Write the predictive mixture and its moments into the state, from the members and the breaks."""
    variance = overall_mean = overall_square = 0.0
    unbroken = (1 - state.break_chance) / (1 + breaks.FRESH_CHANCE)
    for tails in range(TAILS):
        weight = sum_h = sum_h2 = 0.0
        for bank in range(int(state.members) // BANK):
            for member in range(tails, BANK, TAILS):
                mean, h_var = log_variance(state.banks[bank], member)
                share = state.banks[bank].weight[member]
                weight, sum_h, sum_h2 = weight + share, sum_h + share * mean, sum_h2 + share * (h_var + mean * mean)
        overall_mean, overall_square = overall_mean + sum_h, overall_square + sum_h2
        mean = sum_h / weight
        spread = math.sqrt(sum_h2 / weight - mean * mean)
        node_variance, growth = math.exp(mean + spread * NODES[0]), math.exp(spread * NODE_SPACING)
        for node in range(len(NODES)):
            component = tails * len(NODES) + node
            state.component_weight[component] = unbroken * weight * NODE_WEIGHTS[node]
            state.component_width[component] = (_DEGREES[component] - 2) * node_variance
            variance += weight * NODE_WEIGHTS[node] * node_variance
            node_variance *= growth
    state.member_variance, state.deviation = variance, math.sqrt(variance)
    state.component_weight[-2], state.component_width[-2] = unbroken * breaks.FRESH_CHANCE, breaks.fresh_width(state)
    state.component_weight[-1], state.component_width[-1] = state.break_chance, breaks.standing_width(state)
    # A fresh break has no finite variance and is left out; a standing one counts at its likely size.
    raised = 1 + state.break_chance * max(state.break_scale / (state.break_shape - 0.5) / variance - 1, 0.0)
    state.next_variance = variance * raised * (1 + (3 - 4 * MEAN_SIZE**2) * state.skew**2)
    # The log-normal whose mean is raised by as much, half through its centre and half through its spread.
    state.log_mean = overall_mean + math.log(raised) / 2
    state.log_spread = math.sqrt(overall_square - overall_mean * overall_mean + math.log(raised))


@kernel
def peak(state: Any) -> float:
    """Return the mode of the next return; a wider left half puts it above the mean."""
    return float(state.deviation * (state.drift + 2 * MEAN_SIZE * state.skew))


@kernel
def unskewed(state: Any, move: float) -> float:
    """Return where a one-bar move lies in the symmetric mixture."""
    distance = move - peak(state)
    return float(distance / (1 + state.skew if distance < 0 else 1 - state.skew))


@kernel
def score(state: Any, move: float, bars: float, row: Floats) -> None:
    """Fill in a return's log score and PIT. `move` is the return divided by the square root of `bars`."""
    distance = unskewed(state, move)
    tail, density = _tail_and_density(state, abs(distance))
    row[columns.LOG_SCORE] = math.log(density) - 0.5 * math.log(bars)
    row[columns.PIT] = (1 + state.skew) * tail if distance < 0 else 1 - (1 - state.skew) * tail


@kernel
def members_density(state: Any, square: float) -> float:
    """Return the density that the symmetric mixture would have without breaks."""
    density = total = 0.0
    for component in range(COMPONENTS - 2):
        weight = state.component_weight[component]
        density += weight * student.density(square, state.component_width[component], _DEGREES[component])
        total += weight
    return density / total


@kernel
def describe(state: Any, step: float, row: Floats) -> None:
    """Fill in the volatility, its band, and the forecasts for the next bar."""
    variance = state.next_variance
    log_mean = state.log_mean - math.log(step)
    reach = columns.BAND_SPREADS * state.log_spread
    row[columns.NEXT_VARIANCE], row[columns.VARIANCE] = variance, variance / step
    row[columns.POSTERIOR_MEAN], row[columns.POSTERIOR_SPREAD] = log_mean, state.log_spread
    row[columns.VOLATILITY_LOW] = math.exp((log_mean - reach) / 2)
    row[columns.VOLATILITY_HIGH] = max(math.exp((log_mean + reach) / 2), math.sqrt(variance / step))

    stretch = 1 + state.skew
    distance = _tail_point(state, columns.TAIL / stretch)
    beyond = 0.0
    for component in range(COMPONENTS):
        width = state.component_width[component]
        beyond += state.component_weight[component] * student.tail_sum(distance, width, _DEGREES[component])
    row[columns.VALUE_AT_RISK] = stretch * distance - peak(state)
    row[columns.EXPECTED_SHORTFALL] = stretch * stretch * beyond / columns.TAIL - peak(state)


@kernel
def _tail_point(state: Any, chance: float) -> float:
    """Solve for a quantile by Newton's method on the logs of distance and tail, which lie nearly on a line."""
    distance = 2.65 * math.sqrt(state.next_variance)  # a first guess at the 99% point
    for _ in range(50):
        tail, density = _tail_and_density(state, distance)
        change = min(max(math.log(tail / chance) * tail / (distance * density), -1.0), 1.0)
        distance *= math.exp(change)
        if abs(change) < 1e-3:  # what is left is about its square
            break
    return float(distance)


@kernel
def _tail_and_density(state: Any, distance: float) -> tuple[float, float]:
    tail = density = 0.0
    for component in range(COMPONENTS):
        weight, width = state.component_weight[component], state.component_width[component]
        tail += weight * student.tail(distance, width, _DEGREES[component])
        density += weight * student.density(distance * distance, width, _DEGREES[component])
    return tail, density
