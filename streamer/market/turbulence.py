"""This module defines when an alert was followed by turbulence, for the back-test and the daemon alike."""

import numpy as np

from filters.types import Floats

TURBULENT = 1.5  # times normal; a market below this is nothing to a trader, however calm it usually is
AHEAD, BEHIND = 10, 60  # bars


def mean_behind(values: Floats, bars: int = BEHIND) -> Floats:
    """Return the mean of the `bars` values before each one; NaN where there are fewer."""
    means = np.full(len(values), np.nan)
    if len(values) > bars:
        means[bars:] = np.convolve(values[:-1], np.full(bars, 1 / bars), "valid")
    return means


def volatility_ratios(squares: Floats, behind: int = BEHIND) -> Floats:
    """Return the volatility of the daily returns after each one, over that of the returns before it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(mean_behind(squares[::-1], AHEAD)[::-1] / mean_behind(squares, behind))
