"""Correlations for the next bar, from each asset's recent returns over the volatility that was forecast for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    bars, assets = surprises.shape
    weighted = surprises.T.clip(-_LARGEST_SURPRISE, _LARGEST_SURPRISE).astype(np.float64)
    weighted *= _ROOT_WEIGHTS[KEPT_BARS - bars :]
    # Most assets have every bar, so the sums over shared bars are worked out only for those with gaps.
    missing = np.isnan(surprises.T)
    gapped = np.flatnonzero(missing.any(axis=1))
    weighted[missing] = 0.0
    products = weighted @ weighted.T
    squares = products.diagonal()[:, None].repeat(assets, axis=1)
    shared = np.full((assets, assets), float(bars))
    if len(gapped):
        present = 1.0 - missing[gapped]
        squares[:, gapped] = np.square(weighted, out=weighted) @ present.T
        shared[:, gapped] = present.sum(axis=1)
        shared[gapped] = shared[:, gapped].T
        shared[gapped[:, None], gapped] = present @ present.T
    squares += 1e-30
    shared *= shared
    matrix = products / np.sqrt(squares * squares.T) * shared / (shared + _FEW_BARS**2)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)
