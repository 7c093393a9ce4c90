"""These Gibbs steps draw the factors, the loadings and the jumps, each from its full conditional distribution.

The first assets lead: asset j loads 1 on factor j and 0 on later factors. `returns` are NaN where missing, and net of
jumps. Given the log variances, factor returns are independent normals, with `centres` and the first columns of
`variances`; the other columns are the residuals'. `prior` is a loading's mean and standard deviation, and `normals`
are standard normal draws. Each kernel writes its result into its last argument, and `shear` into its last two.
"""

import math

import numpy as np

from filters.factor.gaussian import condition, factorise, solve_lower, solve_upper
from filters.kernels.jit import kernel
from filters.types import Floats, Singles


@kernel
def draw_factors(
    returns: Floats, loadings: Floats, centres: Floats, variances: Floats, normals: Singles, factors: Floats
) -> None:
    assets, count = loadings.shape
    root, draw, centred = np.empty((count, count)), np.empty(count), np.empty(assets)
    for bar in range(len(returns)):
        for asset in range(assets):
            centred[asset] = returns[bar, asset]
            for factor in range(count):
                centred[asset] -= loadings[asset, factor] * centres[bar, factor]
        condition(centred, loadings, variances[bar], root, draw)
        for factor in range(count):
            draw[factor] += normals[bar, factor]
        solve_upper(root, draw)
        for factor in range(count):
            factors[bar, factor] = centres[bar, factor] + draw[factor]


@kernel
def draw_loadings(
    products: Floats, targets: Floats, prior: tuple[float, float], normals: Singles, loadings: Floats
) -> None:
    """Regress each asset on the factors, from its weighted sums of factor `products` and of factor times return."""
    assets, count = loadings.shape
    for asset in range(1, assets):
        free = min(asset, count)
        root, draw = np.empty((free, free)), np.empty(free)
        for row in range(free):
            draw[row] = targets[asset, row] + prior[0] / prior[1] ** 2
            if asset < count:
                draw[row] -= products[asset, row, asset]
            for column in range(row + 1):
                root[row, column] = products[asset, row, column] + (row == column) / prior[1] ** 2
        factorise(root)
        solve_lower(root, draw)
        for row in range(free):
            draw[row] += normals[asset, row]
        solve_upper(root, draw)
        for row in range(free):
            loadings[asset, row] = draw[row]


@kernel
def shear(
    returns: Floats,
    centres: Floats,
    variances: Floats,
    prior: tuple[float, float],
    normals: Singles,
    loadings: Floats,
    factors: Floats,
) -> None:
    """For each pair, take a drawn amount of one factor from the other, and move the free loadings to make up for it.

    The fit hardly changes along these lines, so drawing loadings and factors in turn would only creep along them.
    """
    assets, count = loadings.shape
    for source in range(count):
        for target in range(count):
            if source == target:
                continue
            precision = linear = 0.0
            for asset in range(source + 1, assets):
                precision += (loadings[asset, target] / prior[1]) ** 2
                linear -= loadings[asset, target] * (loadings[asset, source] - prior[0]) / prior[1] ** 2
            for bar in range(len(factors)):
                weighted = factors[bar, source] / variances[bar, target]
                precision += weighted * factors[bar, source]
                linear += weighted * (factors[bar, target] - centres[bar, target])
                for leader in range(target, source + 1):  # their loadings are fixed, so their residuals move instead
                    residual, change = returns[bar, leader], loadings[leader, target] * factors[bar, source]
                    if not math.isnan(residual):
                        for factor in range(count):
                            residual -= loadings[leader, factor] * factors[bar, factor]
                        precision += change**2 / variances[bar, count + leader]
                        linear -= change * residual / variances[bar, count + leader]
            amount = linear / precision + normals[source, target] / math.sqrt(precision)
            for asset in range(source + 1, assets):
                loadings[asset, source] += amount * loadings[asset, target]
            for bar in range(len(factors)):
                factors[bar, target] -= amount * factors[bar, source]


@kernel
def find_jumps(residuals: Floats, variances: Floats, probability: Floats, size: Floats, chances: Floats) -> None:
    """Fill `chances` with the posterior probability that each residual holds a jump. A missing one gets the prior."""
    bars, assets = residuals.shape
    for bar in range(bars):
        for asset in range(assets):
            no_jump = variances[bar, variances.shape[1] - assets + asset]
            share = no_jump / (no_jump + size[asset] ** 2)
            ratio = math.exp(-(residuals[bar, asset] ** 2) * (1 - share) / (2 * no_jump)) / math.sqrt(share)
            ratio = 1.0 if math.isnan(ratio) else ratio
            chances[bar, asset] = probability[asset] / (probability[asset] + (1 - probability[asset]) * ratio)
