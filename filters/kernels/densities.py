"""This module has the noncentral chi-square density, which is the transition density of a CIR process."""

import math

from filters.kernels.jit import kernel

_ASYMPTOTIC_FROM = 20.0  # from this hypot(order, argument), the Bessel function I_order(argument) is expanded


@kernel
def log_noncentral_chi_square(x: float, degrees: float, centrality: float) -> float:
    """Return the log density at a positive `x`, to about 1e-5, however large the noncentrality `centrality` is."""
    order, argument = degrees / 2 - 1, math.sqrt(centrality * x)
    norm = math.hypot(order, argument)
    if norm < _ASYMPTOTIC_FROM:  # the Bessel function's power series
        term = total = 1.0
        count = 0
        while term > 1e-9 * total:
            count += 1
            term *= centrality * x / (4 * count * (count + order))
            total += term
        return order * math.log(x / 2) - (x + centrality) / 2 - math.lgamma(order + 1) + math.log(total / 2)
    # Debye's expansion, with the exponents gathered so that nothing large is subtracted.
    p2 = (order / norm) ** 2
    correction = (3 - 5 * p2) / (24 * norm) + (81 - 462 * p2 + 385 * p2 * p2) / (1152 * norm * norm)
    exponent = order * order / (norm + argument) - (math.sqrt(x) - math.sqrt(centrality)) ** 2 / 2
    return exponent + order * math.log(x / (order + norm)) + math.log((1 + correction) / math.sqrt(8 * math.pi * norm))
