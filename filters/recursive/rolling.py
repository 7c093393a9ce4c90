"""The rolling model takes the variance to be the mean of the last few squared returns."""

import math

import numpy as np

from filters import checks
from filters.base import DAY, TYPICAL_VARIANCE
from filters.likelihood import Unknown, Values
from filters.recursive.errors import Errors
from filters.recursive.model import Recursive
from filters.recursive.ring import CAPACITY
from filters.results import Simulation
from filters.types import Floats


class Rolling(Recursive):
    """Returns have no drift, and the variance is taken to be constant: in the window, in forecasts and simulations.

    >>> round(float(Rolling(window=10).run([0.01, -0.01] * 50).volatility[-1]), 3)
    0.159
    """

    name = "rolling"
    _has_flat_forecast = True

    def __init__(
        self, *, step: float = DAY, window: int = 21, errors: str | None = None, nu: float | None = None
    ) -> None:
        self._window = checks.whole("window", window, 2, CAPACITY)
        super().__init__(step, {"window": self._window}, {}, errors, nu, warm_up=self._window)

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        errors = Errors(self._typical(1.0).get("nu", math.inf)).draw(bars, seed)
        return Simulation(errors * math.sqrt(TYPICAL_VARIANCE * self.step), np.full(bars, TYPICAL_VARIANCE))

    def _unknowns(self, variance: float) -> dict[str, Unknown]:
        return {}

    def _equation(self, values: Values) -> tuple[float, Floats]:
        return 0.0, np.outer([1 / self._window, 0.0, 0.0], np.ones(self._window))

    def _persistence(self, values: Values) -> float:
        """Return the persistence whose half-life is half the window."""
        return math.pow(0.5, 2 / self._window)
