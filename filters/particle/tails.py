"""This module tabulates value at risk and shortfall for a normal return whose variance is lognormal with mean 1."""

import math

import numpy as np

from filters.columns import TAIL
from filters.kernels.jit import inlined
from filters.types import Floats

_SPREADS = np.linspace(0, 2, 41)  # standard deviations of the log variance


def _tabulate() -> tuple[Floats, Floats]:
    nodes = np.linspace(-6, 7, 40)  # for quadrature over the standardised log variance
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    deviations = np.exp(np.outer(_SPREADS, nodes) / 2 - _SPREADS[:, None] ** 2 / 4)
    losses = np.full(len(_SPREADS), 2.3)  # about a normal's 99% point
    for _ in range(6):  # Newton's method
        z = losses[:, None] / deviations
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        beyond = np.vectorize(math.erfc)(z / math.sqrt(2)) / 2
        losses += (beyond @ weights - TAIL) / (density / deviations @ weights)
    return losses, density * deviations @ weights / TAIL


_LOSSES, _SHORTFALLS = _tabulate()


@inlined
def tail_losses(spread: float) -> tuple[float, float]:
    """Interpolate (value at risk, expected shortfall), in standard deviations, at this sd of the log variance."""
    position = spread / _SPREADS[1] if spread < _SPREADS[-1] else _SPREADS.size - 1.0
    below = min(int(position), _SPREADS.size - 2)
    part = position - below
    return (
        _LOSSES[below] + part * (_LOSSES[below + 1] - _LOSSES[below]),
        _SHORTFALLS[below] + part * (_SHORTFALLS[below + 1] - _SHORTFALLS[below]),
    )
