"""This is a grid (point-mass) filter for one hidden variable, which gives a likelihood with no sampling noise.

The variable must move by a normal step with a constant standard deviation. Evenly spaced nodes about that far apart
then integrate it to seven digits, and each node passes its probability only to a few neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.kernels.jit import kernel
from filters.types import Floats

_NOISE = 0.9  # the standard deviation of a step, in node spacings
_REACH = 6  # a step spreads over this many nodes either side of its mean
_BELL = np.exp(-((np.arange(_REACH + 1) / _NOISE) ** 2) / 2) / (_NOISE * math.sqrt(2 * math.pi))
_NEGLIGIBLE = 1e-14  # a node with less probability is skipped
_MOST_NODES = 50_000


class Lattice(NamedTuple):
    """This is a state-space model on a grid. Each array has one value for each node."""

    nodes: Floats  # the values of the hidden variable
    initial: Floats  # their probabilities before the first return, up to a constant factor
    means: Floats  # of the return
    variances: Floats  # of the return
    next_means: Floats  # of the hidden variable a bar later
    leverage: float  # a return of z standard deviations adds z times this to `next_means`

    def log_densities(self, returns: Floats) -> Floats:
        """Return the log density of each return, given those before it."""
        spacing = self.nodes[1] - self.nodes[0]
        centres = (self.next_means - self.nodes[0]) / spacing
        initial = self.initial / self.initial.sum()
        return np.log(_filter(returns, initial, self.means, self.variances**-0.5, centres, self.leverage / spacing))


def nodes_between(low: float, high: float, noise: float) -> Floats:
    """Return nodes for steps of standard deviation `noise`. They are symmetric about 0, so reflection is exact."""
    spacing = noise / _NOISE
    if not (high - low) / spacing < _MOST_NODES:
        raise ValueError("at these parameters the variance moves too slowly for such short bars; fit longer bars")
    return (np.arange(math.floor(low / spacing), math.ceil(high / spacing) + _REACH) + 0.5) * spacing


@kernel
def _filter(returns: Floats, prob: Floats, means: Floats, precisions: Floats, centres: Floats, slope: float) -> Floats:
    densities = np.empty(returns.size)
    predicted = np.zeros(prob.size)
    # No model explains every print. Without this floor one wild return would decide the fit.
    floor = 1e-16 * precisions[precisions.size // 2]
    for bar in range(returns.size):
        total = 0.0
        for node in range(prob.size):
            if prob[node] > _NEGLIGIBLE:
                z = (returns[bar] - means[node]) * precisions[node]
                weight = prob[node] * precisions[node] * math.exp(-z * z / 2)
                _add_normal(predicted, centres[node] + slope * z, weight)
                total += weight
        for node in range(prob.size):
            prob[node] = (predicted[node] + floor * prob[node]) / (total + floor)
            predicted[node] = 0.0
        densities[bar] = (total + floor) / math.sqrt(2 * math.pi)
    return densities


@kernel
def _add_normal(predicted: Floats, centre: float, weight: float) -> None:
    """Add `weight` as a normal density about the index `centre`, reflected at the bottom and clamped at the top."""
    centre = min(max(centre, -1.0 * _REACH), predicted.size - 1.0 - _REACH)
    nearest = math.floor(centre + 0.5)
    offset = (centre - nearest) / _NOISE
    tilt = math.exp(offset / _NOISE)
    back = 1 / tilt
    up = down = weight * math.exp(-offset * offset / 2)
    predicted[max(nearest, -1 - nearest)] += up * _BELL[0]
    for k in range(1, _REACH + 1):
        up, down = up * tilt, down * back
        predicted[max(nearest + k, -1 - nearest - k)] += up * _BELL[k]
        predicted[max(nearest - k, -1 - nearest + k)] += down * _BELL[k]
