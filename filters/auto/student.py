"""These kernels evaluate Student-t distributions with even degrees of freedom, which need no special function.

A `width` is the degrees of freedom times the squared scale; for variance v it is v (degrees - 2).
"""

import math

import numpy as np

from filters.kernels.jit import kernel

NORMALISER = np.array([0.0] + [math.gamma(n + 0.5) / math.gamma(n) / math.sqrt(math.pi) for n in range(1, 17)])
_SERIES = np.array([math.comb(2 * term, term) / 4**term for term in range(16)])  # Taylor's for 1 / sqrt(1 - x)


@kernel
def density(square: float, width: float, degrees: int) -> float:
    """Return the density at a point whose square is `square`. `degrees` must be a power of two, up to 32."""
    return scaled_density(square, width, degrees, NORMALISER[degrees // 2])


@kernel
def scaled_density(square: float, width: float, degrees: int, normaliser: float) -> float:
    """Return `density` from a given entry of NORMALISER, with no branch, so that a loop over it vectorises."""
    inverse = 1 / (width + square)
    power = width * inverse
    power *= power if degrees > 2 else 1.0
    power *= power if degrees > 4 else 1.0
    power *= power if degrees > 8 else 1.0
    power *= power if degrees > 16 else 1.0
    return normaliser * power * math.sqrt(inverse)


@kernel
def tail(distance: float, width: float, degrees: int) -> float:
    """Return the probability of a value above `distance`."""
    inverse = 1 / (width + distance * distance)
    series = 0.0
    for term in range(degrees // 2 - 1, -1, -1):
        series = series * width * inverse + _SERIES[term]
    return max(0.5 - 0.5 * distance * math.sqrt(inverse) * series, 0.0)


@kernel
def tail_sum(distance: float, width: float, degrees: int) -> float:
    """Return the integral of x times the density, from `distance` up."""
    square = distance * distance
    return (width + square) / (degrees - 1) * density(square, width, degrees)
