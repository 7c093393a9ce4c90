"""These kernels give the ensemble's forecast of the variance of each coming bar."""

import math
from typing import Any

from numba import carray

from filters.auto.members import BANK, LEVERAGE, NOISE, PERSISTENCE, QUICK, SLOW, STATE, TYPICAL_KIND
from filters.kernels.addresses import pointer
from filters.kernels.jit import kernel
from filters.types import Floats

_RETURN_BARS = 250  # the time constant with which a forecast returns to the long run


@kernel
def forecast(address: int, paths: Floats) -> bool:
    """Fill the one row of `paths` from the state at an address. It gets NaN while the model warms up."""
    state = carray(pointer(address), 1, STATE)[0]
    path = paths[0]
    for bar in range(len(path)):
        path[bar] = 0.0 if state.members else math.nan
    for bank in range(int(state.members) // BANK):
        for member in range(BANK):
            _add_member(state.banks[bank], member, path)
    # A standing break would multiply the variance by `leap`. Half of its log is permanent, and half fades as slow does.
    leap = max(state.break_scale / (state.break_shape - 0.5) / state.member_variance, 1.0)
    first = path[0]
    slow = 1.0
    for bar in range(len(path)):
        relative = path[bar] / first + state.break_chance * (math.pow(leap, (1 + slow) / 2) - 1)
        variance = state.next_variance * relative / (1 + state.break_chance * (leap - 1))
        path[bar] = state.long_run * math.pow(variance / state.long_run, math.exp(-bar / _RETURN_BARS))
        slow *= PERSISTENCE[TYPICAL_KIND, SLOW]
    return True


@kernel
def _add_member(bank: Any, i: int, path: Floats) -> None:
    """Add a member's expected variance of each coming bar, times its weight. The level is held."""
    quick = slow = 1.0  # how much of each part is left
    future_var = 0.0
    for bar in range(len(path)):
        mean = quick * bank.quick[i] + slow * bank.slow[i] + bank.level[i]
        h_var = quick**2 * bank.quick_quick[i] + slow**2 * bank.slow_slow[i] + bank.level_level[i]
        h_var += 2 * (quick * (slow * bank.quick_slow[i] + bank.quick_level[i]) + slow * bank.slow_level[i])
        path[bar] += bank.weight[i] * math.exp(mean + (h_var + future_var) / 2)
        quick_noise, slow_noise = quick * NOISE[i, QUICK], slow * NOISE[i, SLOW]
        future_var += quick_noise**2 + slow_noise**2 + 2 * LEVERAGE[i] ** 2 * quick_noise * slow_noise
        quick, slow = quick * PERSISTENCE[i, QUICK], slow * PERSISTENCE[i, SLOW]
