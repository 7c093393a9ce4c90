"""This module detects a structural break: a rival to the members, in which the variance jumps to a far higher level.

Heavy tails let a member discount one wild return, and so make it slow to accept several. The rival has normal returns
with an inverse-gamma variance, learned only from the bars since the break. One calm bar all but rules it out. If it
becomes likely instead, the members take over its variance. A break is fresh on its first bar, and standing after that.
"""

import math
from typing import Any

from filters.auto import student
from filters.auto.member import jump_to
from filters.auto.members import BANK
from filters.kernels.jit import kernel

FRESH_CHANCE = 3e-4  # the prior probability of a break in any one bar
FRESH_DEGREES, STANDING_DEGREES = 2, 4  # of the Student-t that each kind of break forecasts
_FRESH_SCALE = 50.0  # times the old variance, with shape 1: a seven-fold rise in volatility, give or take a lot
_LASTING_SHARE = 0.25  # the other breaks are over after one bar
_FIRST_BAR_WEIGHT = 0.3  # the bar that breaks a market is as a rule far wilder than those that follow
_MOST_OVER_SQUARE = 2.0  # see `ceiling`
_CERTAIN = 0.9  # A break that is likelier than this is taken to have happened.
_MOST_CHANCE = 0.99


@kernel
def fresh_width(state: Any) -> float:
    return float(2 * _FRESH_SCALE * state.member_variance)


@kernel
def standing_width(state: Any) -> float:
    return float(STANDING_DEGREES * state.break_scale / state.break_shape)


@kernel
def densities(state: Any, square: float) -> tuple[float, float]:
    """Return the densities of a fresh break and of a standing one, each times its odds against the members."""
    fresh = FRESH_CHANCE * student.density(square, fresh_width(state), FRESH_DEGREES)
    odds = state.break_chance / (1 - state.break_chance)
    return fresh, odds * student.density(square, standing_width(state), STANDING_DEGREES)


@kernel
def weigh(state: Any, square: float, members_density: float) -> None:
    """Update a standing break's probability and inverse-gamma variance, by Bayes' rule on a squared return."""
    fresh, standing = densities(state, square)
    lasting = _LASTING_SHARE * fresh + standing
    renewed = _LASTING_SHARE * fresh / lasting
    state.break_chance = _MOST_CHANCE * lasting / (members_density + fresh + standing)
    fresh_shape, fresh_scale = _after_first_bar(state, square)
    state.break_shape = renewed * fresh_shape + (1 - renewed) * (state.break_shape + 0.5)
    state.break_scale = renewed * fresh_scale + (1 - renewed) * (state.break_scale + square / 2)
    if state.break_chance > 0:
        most = ceiling(state, square) * (state.break_shape - 0.5) / state.break_chance
        state.break_scale = min(state.break_scale, most)


@kernel
def ceiling(state: Any, square: float) -> float:
    """Return the most variance that a break may forecast after a squared return.

    A bar that confirms a break may be far smaller than the one that began it. It is then no reason to expect more.
    """
    return float(max(state.next_variance, _MOST_OVER_SQUARE * square))


@kernel
def suspect(state: Any, square: float, members_density: float) -> None:
    """Begin a break on evidence other than the return, if that makes one likelier than it is."""
    fresh, _ = densities(state, square)
    chance = _LASTING_SHARE * fresh / (members_density + fresh)
    if chance > state.break_chance:
        state.break_chance = chance
        state.break_shape, state.break_scale = _after_first_bar(state, square)


@kernel
def _after_first_bar(state: Any, square: float) -> tuple[float, float]:
    return 1 + _FIRST_BAR_WEIGHT / 2, (fresh_width(state) + _FIRST_BAR_WEIGHT * square) / 2


@kernel
def settle(state: Any, square: float) -> None:
    """If a break is nearly certain, move every member to its variance, and end the break."""
    if state.break_chance > _CERTAIN:
        shape = state.break_shape - 0.5
        most = ceiling(state, square)
        for bank in range(int(state.members) // BANK):
            jump_to(state.banks[bank], math.log(state.break_scale / shape), 1 / shape, most)
        state.break_chance = 0.0
