"""This module runs the intraday forecaster over whole arrays.

It forecasts one symbol's variance from minutes to months ahead, from steps of any length. It keeps EWMAs of moves on
six time scales, and a HAR-like regression on their logs gives the variance of each horizon. The weights start from
those fitted on other markets, and each symbol goes on learning its own.
"""

import math
from typing import Any

import numpy as np

from filters.intraday import step
from filters.intraday.layout import OUTLOOK_WIDTH
from filters.types import Floats


def run_forecaster(state: Any, observations: Floats) -> Floats:
    """Step a `layout.STATE`, which starts as zeros, by each row. `layout` names the columns of both tables."""
    table = np.full((len(observations), OUTLOOK_WIDTH), math.nan)
    step.advance(state.ctypes.data, np.ascontiguousarray(observations, np.float64), table)
    return table
