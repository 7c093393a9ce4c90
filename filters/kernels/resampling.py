"""These four resamplers pick parents in rising order, each particle on average in proportion to its weight."""

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import kernel, vector_kernel
from filters.types import Singles

RESAMPLERS = ("systematic", "stratified", "residual", "multinomial")
SYSTEMATIC, STRATIFIED, RESIDUAL, MULTINOMIAL = range(4)


@vector_kernel
def resample(scheme: int, weights: Singles, uniforms: Singles, parents: NDArray[np.int32]) -> None:
    """Fill `parents`, from weights of any sum and one uniform a parent. The systematic scheme reads only the first."""
    last = weights.size - 1
    while last > 0 and not weights[last] > 0:
        last -= 1
    living = weights[: last + 1]  # whatever rounding leaves over goes to the last particle, which must have weight
    total = 0.0
    for i in range(living.size):
        total += living[i]
    if scheme in (SYSTEMATIC, STRATIFIED):
        _by_strata(living, parents.size / total, uniforms, scheme == STRATIFIED, parents)
    else:
        _multinomial(living, parents.size / total, uniforms, scheme == RESIDUAL, parents)


@kernel
def _by_strata(weights: Singles, scale: float, uniforms: Singles, stratified: bool, parents: NDArray[np.int32]) -> None:
    """Resample systematically or by strata. To avoid branches, mark each particle's first child, then fill forward."""
    count = parents.size
    for child in range(count):
        parents[child] = 0
    cumulative = 0.0
    for i in range(weights.size - 1):
        cumulative += weights[i] * scale
        stratum = min(max(int(cumulative), 0), count - 1)
        start = stratum + (uniforms[stratum if stratified else 0] < cumulative - stratum)
        if start < count:
            parents[start] = i + 1
    parent = 0
    for child in range(count):
        parent = max(parent, parents[child])
        parents[child] = parent


@kernel
def _multinomial(weights: Singles, scale: float, uniforms: Singles, residual: bool, parents: NDArray[np.int32]) -> None:
    """Resample multinomially, by sorted uniforms. With `residual`, first give each particle floor(N weight) copies."""
    lots = parents.size
    if residual:
        for weight in weights:
            lots -= int(weight * scale)
    span = float(lots)
    above = uniforms[0] ** (1 / max(lots, 1))  # the part of the span that lies above the lowest of `lots` draws
    cumulative = 0.0
    child = 0
    for i in range(weights.size):
        share = weights[i] * scale
        children = int(share) if residual else 0
        cumulative += share - children
        while lots > 0 and (span * (1 - above) < cumulative or i == weights.size - 1):
            children += 1
            lots -= 1
            above *= uniforms[lots] ** (1 / max(lots, 1))
        for _ in range(min(children, parents.size - child)):
            parents[child] = i
            child += 1
