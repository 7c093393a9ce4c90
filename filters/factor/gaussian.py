"""These kernels infer the factors from one bar and known variances. By Woodbury's identity, the matrices are small."""

import math

from filters.kernels.jit import inlined, kernel
from filters.types import Floats

_LOG_TWO_PI = math.log(2 * math.pi)


@inlined
def factorise(matrix: Floats) -> None:
    """Replace the lower triangle of a positive definite matrix by its Cholesky root L."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = math.sqrt(rest) if row == column else rest / matrix[column, column]


@inlined
def solve_lower(root: Floats, vector: Floats) -> None:
    """Replace `vector` by L⁻¹ `vector`."""
    for row in range(len(root)):
        rest = vector[row]
        for column in range(row):
            rest -= root[row, column] * vector[column]
        vector[row] = rest / root[row, row]


@inlined
def solve_upper(root: Floats, vector: Floats) -> None:
    """Replace `vector` by L⁻ᵀ `vector`."""
    for row in range(len(root) - 1, -1, -1):
        rest = vector[row]
        for column in range(row + 1, len(root)):
            rest -= root[column, row] * vector[column]
        vector[row] = rest / root[row, row]


@kernel
def condition(returns: Floats, loadings: Floats, variances: Floats, root: Floats, whitened: Floats) -> float:
    """Return the log density of the returns that are not NaN. `variances` has the factors first.

    Leaves in `root` the Cholesky root L of the factors' precision, and in `whitened` Lᵀ times their mean.
    """
    assets, factors = loadings.shape
    deviance = 0.0
    determinant = 1.0
    for row in range(factors):
        whitened[row] = 0.0
        for column in range(row):
            root[row, column] = 0.0
        root[row, row] = 1 / variances[row]
    for asset in range(assets):
        if math.isnan(returns[asset]):
            continue
        precision = 1 / variances[factors + asset]
        deviance += returns[asset] ** 2 * precision + _LOG_TWO_PI
        determinant *= variances[factors + asset]
        if not 1e-100 < determinant < 1e100:  # a log is slow, so one is taken only before the product overflows
            deviance += math.log(determinant)
            determinant = 1.0
        for row in range(factors):
            weighted = loadings[asset, row] * precision
            whitened[row] += weighted * returns[asset]
            for column in range(row + 1):
                root[row, column] += weighted * loadings[asset, column]
    factorise(root)
    solve_lower(root, whitened)
    for row in range(factors):
        deviance -= whitened[row] ** 2
        determinant *= variances[row] * root[row, row] ** 2
    return -0.5 * (deviance + math.log(determinant))
