"""This module learns loadings as bars arrive: first by principal components, and then by regression (online EM)."""

import math

import numpy as np

from filters.factor.beliefs import Reading
from filters.factor.gaussian import factorise, solve_lower, solve_upper
from filters.kernels.jit import kernel
from filters.types import Floats

MEMORY = 250  # bars over which loadings and long-run levels forget
_SHRINKAGE = 2.0  # a ridge penalty: as if each asset had also stood still for this many bars


def principal_factors(returns: Floats, factors: int) -> Floats:
    """Return principal components of unit variance, bars by factors, from returns standardised and clipped at ±4."""
    standardised = np.clip(np.nan_to_num(returns / np.sqrt(np.nanmean(returns**2, axis=0))), -4, 4)
    scores, _, directions = np.linalg.svd(standardised, full_matrices=False)
    signs = np.where(directions[:factors].sum(axis=1) < 0, -1.0, 1.0)
    return np.ascontiguousarray(scores[:, :factors] * signs * math.sqrt(len(returns)))


@kernel
def regress(
    returns: Floats, weights: Floats, reading: Reading, counts: Floats, moments: Floats, loadings: Floats
) -> None:
    """Add the bar to the moments of each asset that has a positive weight, and solve for its loadings.

    An asset's `moments` are the weighted mean products of (factors, return) with themselves.
    """
    assets, factors = loadings.shape
    root, values, solution = np.empty((factors, factors)), np.empty(factors + 1), np.empty(factors)
    for asset in range(assets):
        if not weights[asset] > 0:
            continue
        counts[asset] = min(counts[asset] + 1, MEMORY)
        for row in range(factors + 1):
            values[row] = reading.factors[row] if row < factors else returns[asset]
            for column in range(row + 1):
                product = values[row] * values[column] + (reading.covariance[row, column] if row < factors else 0.0)
                moments[asset, row, column] += (weights[asset] * product - moments[asset, row, column]) / counts[asset]
        for row in range(factors):
            solution[row] = moments[asset, factors, row]
            for column in range(row):
                root[row, column] = moments[asset, row, column]
            root[row, row] = moments[asset, row, row] * (1 + _SHRINKAGE / counts[asset]) + 1e-200
        factorise(root)
        solve_lower(root, solution)
        solve_upper(root, solution)
        for row in range(factors):
            loadings[asset, row] = solution[row]
