"""What it means for an alert to be followed by turbulence, in the back-test and in the daemon alike."""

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
    """For each daily return: the volatility of those ahead over that of those behind. It is itself in neither."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(mean_behind(squares[::-1], AHEAD)[::-1] / mean_behind(squares, behind))
