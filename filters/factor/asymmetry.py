"""This module tests whether moves are larger after a fall than after a rise (Vogel, 2022, chapter 3)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_FEWEST = 10


class Asymmetry(NamedTuple):
    ratio: float  # the mean absolute return after a fall, over that after a rise
    standard_error: float
    p_value: float  # of a Kolmogorov-Smirnov test that the two have one distribution


def asymmetry(returns: ArrayLike) -> Asymmetry:
    """Estimate the asymmetry of one asset's log returns, less their mean. NaN is a missing return.

    >>> round(asymmetry([0.01, -0.01, 0.02, -0.01, -0.02, 0.02, 0.01, -0.02] * 50).ratio, 1)
    1.4
    """
    from scipy.stats import ks_2samp

    values = np.asarray(returns, np.float64)
    if values.ndim != 1 or np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("returns must be one series of finite numbers, with NaN for a missing one")
    values = values - np.nanmean(values)
    before, sizes = values[:-1], np.abs(values[1:])
    fell, rose = sizes[(before < 0) & (sizes > 0)], sizes[(before > 0) & (sizes > 0)]
    if min(len(fell), len(rose)) < _FEWEST:
        raise ValueError(f"the asymmetry test needs {_FEWEST} returns after a fall and {_FEWEST} after a rise")
    ratio = float(fell.mean() / rose.mean())
    relative_error = math.sqrt(sum(side.var(ddof=1) / side.mean() ** 2 / len(side) for side in (fell, rose)))
    return Asymmetry(ratio, ratio * relative_error, float(ks_2samp(fell, rose, method="asymp").pvalue))
