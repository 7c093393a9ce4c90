"""This module has a probability density that kernels need and the standard library lacks."""

import math

from filters.kernels.jit import kernel

_ASYMPTOTIC_FROM = 20.0


@kernel
def log_noncentral_chi_square(x: float, degrees: float, centrality: float) -> float:
    """Return the log density at a positive `x`, to about 1e-5, however large the `centrality`."""
    order, argument = degrees / 2 - 1, math.sqrt(centrality * x)
    size = math.hypot(order, argument)
    if size < _ASYMPTOTIC_FROM:  # the Bessel function's power series
        term = total = 1.0
        count = 0
        while term > 1e-9 * total:
            count += 1
            term *= centrality * x / (4 * count * (count + order))
            total += term
        return order * math.log(x / 2) - (x + centrality) / 2 - math.lgamma(order + 1) + math.log(total / 2)
    # Debye's expansion, with the exponents gathered so that nothing large is subtracted.
    share = (order / size) ** 2
    correction = (3 - 5 * share) / (24 * size) + (81 - 462 * share + 385 * share * share) / (1152 * size * size)
    exponent = order * order / (size + argument) - (math.sqrt(x) - math.sqrt(centrality)) ** 2 / 2
    return exponent + order * math.log(x / (order + size)) + math.log((1 + correction) / math.sqrt(8 * math.pi * size))
