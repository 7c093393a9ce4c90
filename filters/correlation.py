"""Correlations for the next bar, from each asset's recent returns over the volatility that was forecast for them."""

import numpy as np

from filters.types import Floats

KEPT_BARS = 750
_FAST, _SLOW, _FAST_SHARE = 16, 400, 0.3  # memories in bars; the fast one lets correlations rise in a crash
_LARGEST_SURPRISE = 4.0
_FEW_BARS = 8  # the correlation of a pair that shares only so many bars is halved


def correlations(surprises: Floats) -> Floats:
    """`surprises` has a row for each bar, the newest last, and NaN where an asset had no return.

    Each pair is measured over the bars that both had, so an asset that starts late or trades less loses nothing.
    """
    ages = np.arange(len(surprises), dtype=np.float64)[::-1, None]
    weights = _FAST_SHARE * np.exp(-ages / _FAST) / _FAST + (1 - _FAST_SHARE) * np.exp(-ages / _SLOW) / _SLOW
    present = np.isfinite(surprises).astype(np.float64)
    clipped = np.clip(np.where(present, surprises, 0.0), -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
    weighted = (clipped * weights).T
    squares = (weighted * clipped.T) @ present + 1e-30
    shared = (present.T @ present) ** 2
    matrix = weighted @ clipped / np.sqrt(squares * squares.T) * shared / (shared + _FEW_BARS**2)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)
