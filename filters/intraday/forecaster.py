"""The intraday forecaster that a symbol holds."""

import math
from collections.abc import Sequence

import numpy as np

from filters.intraday import step
from filters.intraday.layout import OUTLOOK_WIDTH, STATE
from filters.intraday.outlook import Outlook
from filters.intraday.weights import WEIGHTS
from filters.threads import by_rows
from filters.types import Floats, Integers

_SIZE = STATE.itemsize // 8


class IntradayForecaster:
    """Forecasts one symbol's variance from minutes to months ahead, from steps of any length.

    It keeps fading averages of moves on six time scales. A regression on their logs gives the variance of each
    horizon. The weights start from those fitted on other markets, and each symbol goes on learning its own.
    """

    def __init__(self, numbers: Floats | None = None) -> None:
        """Start afresh, or go on exactly from what `save` gave."""
        if numbers is not None and numbers.shape != (_SIZE,):
            raise ValueError("its intraday forecaster is damaged")
        self._numbers = np.zeros(_SIZE) if numbers is None else np.array(numbers, np.float64)
        self._address = self._numbers.ctypes.data

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return type(self), (self._numbers,)  # a copy must not keep the original's address

    def save(self) -> Floats:
        return self._numbers.copy()

    def run(self, observations: Floats) -> Floats:
        """Take one step for each row, and return a row of results for each. `layout` names the columns."""
        table = np.full((len(observations), OUTLOOK_WIDTH), math.nan)
        _advance(np.array([self._address]), np.ascontiguousarray(observations, np.float64), table)
        return table

    def weekday_factors(self) -> list[float]:
        """The variance of each day from Monday on, over an average day's. 0 for a day that has never traded."""
        state = self._numbers.view(STATE)[0]
        days = zip(state["weekday_logs"].tolist(), state["weekday_counts"].tolist(), strict=True)
        return [math.exp(log) if count else 0.0 for log, count in days]

    @staticmethod
    def step_together(forecasters: Sequence["IntradayForecaster"], observations: Floats) -> list[Outlook]:
        """Step distinct forecasters by one row each, in one call."""
        table = np.full((len(forecasters), OUTLOOK_WIDTH), math.nan)
        by_rows(_advance, np.array([each._address for each in forecasters]), observations, table)
        return [Outlook(*row) for row in table.tolist()]


def _advance(addresses: Integers, observations: Floats, table: Floats) -> None:
    step.advance(addresses, WEIGHTS, observations, table)
