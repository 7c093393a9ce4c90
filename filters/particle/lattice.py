"""This module filters one hidden variable on evenly spaced nodes, which gives a likelihood with no sampling noise.

The variable must move by a normal step of constant size. Nodes about that far apart then integrate it to seven digits,
and each passes its mass only to a few neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.kernels.jit import kernel
from filters.types import Floats

_NOISE = 0.9  # of a step, in nodes
_REACH = 6  # nodes either side of where a step is aimed
_BELL = np.exp(-((np.arange(_REACH + 1) / _NOISE) ** 2) / 2) / (_NOISE * math.sqrt(2 * math.pi))
_NEGLIGIBLE = 1e-14
_MOST_NODES = 50_000


class Lattice(NamedTuple):
    """Each node has a starting `mass`, the mean and the variance of a return, and the next value's mean, in `aims`.

    A return of z standard deviations adds `lean` times z to that mean.
    """

    nodes: Floats
    mass: Floats
    means: Floats
    variances: Floats
    aims: Floats
    lean: float

    def log_densities(self, returns: Floats) -> Floats:
        """Return the log density of each return, given those before it."""
        spacing = self.nodes[1] - self.nodes[0]
        aims = (self.aims - self.nodes[0]) / spacing
        mass = self.mass / self.mass.sum()
        return np.log(_filter(returns, mass, self.means, self.variances**-0.5, aims, self.lean / spacing))


def nodes_between(low: float, high: float, noise: float) -> Floats:
    """Nodes for steps with this `noise`. They lie evenly about 0, so a lattice that starts there reflects exactly."""
    spacing = noise / _NOISE
    if not (high - low) / spacing < _MOST_NODES:
        raise ValueError("at these parameters the variance moves too slowly for such short bars; fit longer bars")
    return (np.arange(math.floor(low / spacing), math.ceil(high / spacing) + _REACH) + 0.5) * spacing


@kernel
def _filter(returns: Floats, mass: Floats, means: Floats, precisions: Floats, aims: Floats, lean: float) -> Floats:
    densities = np.empty(returns.size)
    moved = np.zeros(mass.size)
    # No model explains every print. Without this floor one wild return would decide the fit.
    floor = 1e-16 * precisions[precisions.size // 2]
    for bar in range(returns.size):
        total = 0.0
        for node in range(mass.size):
            if mass[node] > _NEGLIGIBLE:
                z = (returns[bar] - means[node]) * precisions[node]
                weight = mass[node] * precisions[node] * math.exp(-z * z / 2)
                _spread(moved, aims[node] + lean * z, weight)
                total += weight
        for node in range(mass.size):
            mass[node] = (moved[node] + floor * mass[node]) / (total + floor)
            moved[node] = 0.0
        densities[bar] = (total + floor) / math.sqrt(2 * math.pi)
    return densities


@kernel
def _spread(mass: Floats, aim: float, weight: float) -> None:
    """Add a normal's worth of `weight` around `aim`, reflected at the bottom and held in at the top."""
    aim = min(max(aim, -1.0 * _REACH), mass.size - 1.0 - _REACH)
    nearest = math.floor(aim + 0.5)
    offset = (aim - nearest) / _NOISE
    tilt = math.exp(offset / _NOISE)
    back = 1 / tilt
    up = down = weight * math.exp(-offset * offset / 2)
    mass[max(nearest, -1 - nearest)] += up * _BELL[0]
    for k in range(1, _REACH + 1):
        up, down = up * tilt, down * back
        mass[max(nearest + k, -1 - nearest - k)] += up * _BELL[k]
        mass[max(nearest - k, -1 - nearest + k)] += down * _BELL[k]
