"""This module forecasts correlations as a blend of two EWMAs of products of standardised returns (`surprises`)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import vector_kernel
from filters.types import Floats

KEPT_BARS = 750
_FAST, _SLOW = 16, 400  # memories, in bars
_FAST_SHARE = 0.3  # the fast memory lets correlations rise in a crash
_LARGEST_SURPRISE = 4.0  # in standard deviations
_FEW_BARS = 8  # the correlation of a pair that shares only so many bars is halved

_AGES = np.arange(KEPT_BARS, dtype=np.float64)[::-1]
SLOW_WEIGHTS = np.exp(-_AGES / _SLOW) / _SLOW  # the newest bar's is last
_ROOT_WEIGHTS = np.sqrt(_FAST_SHARE * np.exp(-_AGES / _FAST) / _FAST + (1 - _FAST_SHARE) * SLOW_WEIGHTS)


def correlations(surprises: NDArray[np.floating[Any]]) -> Floats:
    """Return the correlation matrix. `surprises` is up to `KEPT_BARS` bars by assets, newest last, NaN if missing.

    Each pair is measured over the bars that both had, so an asset that starts late or trades less loses nothing.
    """
    return _correlations(np.ascontiguousarray(surprises.T), _ROOT_WEIGHTS[KEPT_BARS - len(surprises) :])


@vector_kernel
def _correlations(surprises: NDArray[np.floating[Any]], root_weights: Floats) -> Floats:
    assets, bars = surprises.shape
    weighted, gaps = np.empty((assets, bars)), np.zeros(assets, np.int64)
    for asset in range(assets):
        count = 0
        for bar in range(bars):
            surprise = surprises[asset, bar]
            clipped = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE) if surprise == surprise else 0.0
            weighted[asset, bar] = clipped * root_weights[bar]
            count += surprise != surprise
        gaps[asset] = count
    matrix = _lower_products(weighted)
    for one in range(assets):
        for other in range(one):
            squares, other_squares = matrix[one, one], matrix[other, other]
            shared = float(bars)
            if gaps[one] or gaps[other]:
                squares = other_squares = shared = 0.0
                for bar in range(bars):
                    both = surprises[one, bar] + surprises[other, bar]
                    is_shared = 1.0 if both == both else 0.0
                    squares += weighted[one, bar] * weighted[one, bar] * is_shared
                    other_squares += weighted[other, bar] * weighted[other, bar] * is_shared
                    shared += is_shared
            scale = math.sqrt((squares + 1e-30) * (other_squares + 1e-30))
            matrix[one, other] *= shared * shared / (shared * shared + _FEW_BARS**2) / scale
            matrix[other, one] = matrix[one, other]
    for asset in range(assets):
        matrix[asset, asset] = 1.0
    return matrix


@vector_kernel
def _lower_products(rows: Floats) -> Floats:
    """Return a table whose lower triangle holds the rows' products with each other.

    It takes three rows by three, so that each number that is loaded is used three times. For a few dozen rows that is
    quicker than BLAS, and its result does not depend on the number of threads.
    """
    last = len(rows) - 1
    products = np.empty((len(rows), len(rows)))
    for top in range(0, len(rows), 3):
        ones = top, min(top + 1, last), min(top + 2, last)
        a, b, c = rows[ones[0]], rows[ones[1]], rows[ones[2]]
        for left in range(0, top + 1, 3):
            others = left, min(left + 1, last), min(left + 2, last)
            x, y, z = rows[others[0]], rows[others[1]], rows[others[2]]
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            for at in range(rows.shape[1]):
                ax, ay, az = ax + a[at] * x[at], ay + a[at] * y[at], az + a[at] * z[at]
                bx, by, bz = bx + b[at] * x[at], by + b[at] * y[at], bz + b[at] * z[at]
                cx, cy, cz = cx + c[at] * x[at], cy + c[at] * y[at], cz + c[at] * z[at]
            for place, product in enumerate((ax, ay, az, bx, by, bz, cx, cy, cz)):
                products[ones[place // 3], others[place % 3]] = product
    return products
