"""This base class is the short way to write a model: a subclass gives only the next return's variance."""

import copy
import math
from abc import abstractmethod
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from filters import checks, columns
from filters.base import DAY, TYPICAL_VARIANCE, Filter
from filters.results import Simulation
from filters.types import Floats, State

_NORMAL = NormalDist()
_LOSS = -_NORMAL.inv_cdf(columns.TAIL)  # a standard normal's value at risk; the next is its expected shortfall
_MEAN_LOSS = _NORMAL.pdf(_LOSS) / columns.TAIL
_FLOOR = 1e-3  # No variance is below this share of the mean squared return.
_FLOOR_MEMORY = 1000  # That mean is taken over this many bars.


class Bar(NamedTuple):
    """This is one bar as log moves from the previous close, scaled to one step of time. What is unknown is NaN.

    >>> bar = Bar(close=0.004, open=0.001, high=0.01, low=-0.01, realised_variance=math.nan)
    >>> round((bar.high - bar.low) ** 2 / (4 * math.log(2)), 6)  # Parkinson's variance
    0.000144
    """

    close: float
    open: float
    high: float
    low: float
    realised_variance: float  # from the open to the close, where the bar was built from finer prices


class VarianceModel(Filter):
    """This is a model whose returns are normal, with no drift and the variance that `observe` gives.

    A subclass sets `name`, passes its parameters to this constructor, and keeps all that changes in `self.state`, as
    numbers, lists, dicts and numpy arrays. `memory` is about how many bars an estimate rests on: it sets the band.

    >>> class Latest(VarianceModel):
    ...     name = "latest"
    ...     def observe(self, bar):
    ...         return bar.close**2
    >>> round(Latest().update(0.01).volatility, 3)
    0.159
    """

    has_posterior = False
    memory: float = 20

    def __init__(self, *, step: float = DAY, **parameters: float | str | bool) -> None:
        super().__init__(step)
        self.state: State = {}
        self._settings = {"version": 1, "model": self.name, "step": self.step, "parameters": parameters}
        self._variance = math.nan
        self._mean_square = 0.0
        self._bars = 0

    @abstractmethod
    def observe(self, bar: Bar) -> float:
        """Take one bar, and give the variance of the next return, not annualised; NaN while warming up."""

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        """Simulate a market with a constant volatility of 20% a year."""
        returns = np.random.default_rng(seed).normal(0, math.sqrt(TYPICAL_VARIANCE * self.step), bars)
        return Simulation(returns, np.full(bars, TYPICAL_VARIANCE))

    def save(self) -> State:
        numbers = [self._variance, self._mean_square, self._bars]
        return copy.deepcopy({"settings": self._settings, "numbers": numbers, "state": self.state})

    def restore(self, state: State) -> None:
        checks.same_settings(state, self._settings)
        self._variance, self._mean_square, self._bars = state["numbers"]
        self.state = copy.deepcopy(state["state"])

    def _forecast(self, horizon: int) -> Floats:
        return np.full(horizon, self._variance)

    def _advance(self, observations: Floats, table: Floats) -> None:
        for (move, bars, opening, high, low, realised), row in zip(observations.tolist(), table, strict=True):
            root = math.sqrt(bars)
            bar = Bar(move / root, opening / root, high / root, low / root, realised / bars)
            if self._variance > 0:
                self._score(move, self._variance * bars, row)
            self._bars += 1
            self._mean_square += (bar.close * bar.close - self._mean_square) / min(self._bars, _FLOOR_MEMORY)
            variance = max(float(self.observe(bar)), _FLOOR * self._mean_square)  # NaN comes first, and so stays
            self._variance = variance if 0 < variance < math.inf else math.nan
            if self._variance > 0:
                self._describe(self._variance, row)

    def _score(self, move: float, variance: float, row: Floats) -> None:
        error = move / math.sqrt(variance)
        row[columns.LOG_SCORE] = -(math.log(2 * math.pi * variance) + error * error) / 2
        row[columns.PIT] = _NORMAL.cdf(error)
        row[columns.PRIOR_MEAN], row[columns.PRIOR_SPREAD] = math.log(self._variance / self.step), 0.0

    def _describe(self, variance: float, row: Floats) -> None:
        annual, deviation = variance / self.step, math.sqrt(variance)
        band = math.exp(columns.BAND_SPREADS / math.sqrt(2 * self.memory))
        row[columns.VARIANCE], row[columns.NEXT_VARIANCE] = annual, variance
        row[columns.VOLATILITY_LOW], row[columns.VOLATILITY_HIGH] = math.sqrt(annual) / band, math.sqrt(annual) * band
        row[columns.VALUE_AT_RISK], row[columns.EXPECTED_SHORTFALL] = _LOSS * deviation, _MEAN_LOSS * deviation
        row[columns.POSTERIOR_MEAN], row[columns.POSTERIOR_SPREAD] = math.log(annual), 0.0
