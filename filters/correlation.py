"""Correlations for the next bar, from each asset's recent returns over the volatility that was forecast for them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import vector_kernel
from filters.types import Floats

KEPT_BARS = 750
_FAST, _SLOW, _FAST_SHARE = 16, 400, 0.3  # memories in bars; the fast one lets correlations rise in a crash
_LARGEST_SURPRISE = 4.0
_FEW_BARS = 8  # the correlation of a pair that shares only so many bars is halved

_AGES = np.arange(KEPT_BARS, dtype=np.float64)[::-1]
SLOW_WEIGHTS = np.exp(-_AGES / _SLOW) / _SLOW  # the newest bar's is last
_ROOT_WEIGHTS = np.sqrt(_FAST_SHARE * np.exp(-_AGES / _FAST) / _FAST + (1 - _FAST_SHARE) * SLOW_WEIGHTS)


def correlations(surprises: NDArray[np.floating[Any]]) -> Floats:
    """`surprises` has a row for each of up to `KEPT_BARS` bars, the newest last, and NaN where an asset had no return.

    Each pair is measured over the bars that both had, so an asset that starts late or trades less loses nothing.
    """
    by_asset = np.ascontiguousarray(surprises.T)
    weighted, present = np.empty((2, *by_asset.shape))
    _weigh(by_asset, _ROOT_WEIGHTS[KEPT_BARS - len(surprises) :], weighted, present)
    matrix = weighted @ weighted.T
    _normalise(matrix, weighted, present)
    return np.asarray(matrix)


@vector_kernel
def _weigh(surprises: NDArray[np.floating[Any]], root_weights: Floats, weighted: Floats, present: Floats) -> None:
    for asset in range(len(surprises)):
        for bar in range(len(root_weights)):
            surprise = surprises[asset, bar]
            is_present = surprise == surprise
            clipped = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE) if is_present else 0.0
            weighted[asset, bar] = clipped * root_weights[bar]
            present[asset, bar] = is_present


@vector_kernel
def _normalise(products: Floats, weighted: Floats, present: Floats) -> None:
    """Turn weighted sums of products into correlations, in place."""
    assets, bars = weighted.shape
    counts = np.zeros(assets)
    for asset in range(assets):
        count = 0.0
        for bar in range(bars):
            count += present[asset, bar]
        counts[asset] = count
    for one in range(assets):
        for other in range(one):
            squares, other_squares, shared = products[one, one], products[other, other], float(bars)
            if counts[one] < bars or counts[other] < bars:
                squares = other_squares = shared = 0.0
                for bar in range(bars):
                    squares += weighted[one, bar] * weighted[one, bar] * present[other, bar]
                    other_squares += weighted[other, bar] * weighted[other, bar] * present[one, bar]
                    shared += present[one, bar] * present[other, bar]
            scale = math.sqrt((squares + 1e-30) * (other_squares + 1e-30))
            products[one, other] *= shared * shared / (shared * shared + _FEW_BARS**2) / scale
            products[other, one] = products[one, other]
    for asset in range(assets):
        products[asset, asset] = 1.0
