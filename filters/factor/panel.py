"""This module standardises and orders a table of returns for the sampler, and keeps what is needed to undo that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from filters.types import Floats, Integers

FEWEST_RETURNS = 50


@dataclass(frozen=True)
class Panel:
    returns: Floats  # bars by assets: standardised, the leaders first
    order: Integers  # the user's column for each column here
    scales: Floats  # what each column here was divided by
    loadings: Floats  # a first guess, with 1 for each leader's own factor
    levels: Floats  # a first guess at the mean log variances, the factors' first

    @classmethod
    def of(cls, table: ArrayLike, factors: int, leaders: Sequence[int] | None = None) -> "Panel":
        returns = _checked(table, factors)
        scales = np.sqrt(np.nanmean(returns**2, axis=0))
        common = _principal_axes(returns / scales, factors)
        if leaders is None:
            from scipy.linalg import qr

            leaders = qr(common.T, pivoting=True)[2][:factors].tolist()
        assets = range(len(scales))
        if len(leaders) != factors or len(set(leaders) & set(assets)) != factors:
            raise ValueError(f"leaders must be {factors} different column numbers, one for each factor")
        order = np.array([*leaders, *(asset for asset in assets if asset not in leaders)])
        triangle = np.linalg.qr(common[order].T).R.T
        sizes = np.copysign(np.maximum(np.abs(np.diag(triangle)), 0.1), np.diag(triangle))
        loadings = np.tril(triangle / sizes, -1) + np.eye(*triangle.shape)
        variances = np.concatenate([sizes**2, np.maximum(1 - (triangle**2).sum(axis=1), 0.05)])
        standardised = np.ascontiguousarray((returns / scales)[:, order])
        return cls(standardised, order, scales[order], np.ascontiguousarray(loadings), np.log(variances))


def _checked(table: ArrayLike, factors: int) -> Floats:
    returns = np.asarray(table, np.float64)
    if returns.ndim != 2 or np.isinf(returns).any():
        raise ValueError("returns must be a table of bars by assets, with finite numbers or NaN for a missing one")
    if factors < 1:
        raise ValueError(f"factors must be at least 1, not {factors}")
    if returns.shape[1] < 2 * factors + 1:
        raise ValueError(f"{factors} factor(s) need at least {2 * factors + 1} assets, not {returns.shape[1]}")
    moves = (np.abs(returns) > 0).sum(axis=0)
    if moves.min() < FEWEST_RETURNS:
        raise ValueError(
            f"each asset needs {FEWEST_RETURNS} non-zero returns; column {moves.argmin()} has {moves.min()}"
        )
    return returns


def _principal_axes(standardised: Floats, factors: int) -> Floats:
    """Return loadings by iterated principal-axis factoring, which explains correlations and not own variances."""
    clipped = np.clip(np.nan_to_num(standardised), -4, 4)
    correlations = np.asarray(np.corrcoef(clipped.T)) if clipped.std(axis=0).all() else np.eye(clipped.shape[1])
    for _ in range(30):
        values, vectors = np.linalg.eigh(correlations)
        common: Floats = vectors[:, -factors:] * np.sqrt(np.maximum(values[-factors:], 1e-6))
        np.fill_diagonal(correlations, np.minimum((common**2).sum(axis=1), 0.95))
    return common
