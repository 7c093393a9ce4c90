"""This module defines `Filter`, the interface of every model of a single asset."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters import columns
from filters.estimate import Estimate, Estimates
from filters.results import Fit, Simulation
from filters.types import Floats, State

DAY = 1 / 252
TYPICAL_VARIANCE = 0.2**2  # of a year's return; a simulation has it unless the parameters say otherwise


class CompiledForm(NamedTuple):
    """These addresses let compiled code step a filter without Python. They hold until Python steps or restores it."""

    state: int
    skew: int = 0  # the address of `Filter.skew`, if the filter has one


class Filter(ABC):
    """A filter turns log returns into estimates, one step at a time. `step` is the length of a bar in trading years.

    >>> import filters
    >>> model, later = filters.create("auto"), filters.create("auto")
    >>> _ = model.run([0.01, -0.01] * 50)
    >>> later.restore(model.save())
    >>> later.update(0.02).volatility == model.update(0.02).volatility
    True
    """

    name: ClassVar[str]
    has_posterior: ClassVar[bool] = True  # whether the prior and the posterior have a spread
    has_regimes: ClassVar[bool] = False  # whether estimates have a `turbulence`
    continuous_time: ClassVar[bool] = False  # whether its parameters are in annual units, not per bar
    # A filter with a `_compiled_form` has these kernels. Each takes its state's address, and may leave work undone.
    # The first, of (state, step, observations, table), gives the number of rows that it took.
    # The second, of (state, path), fills the one row of `path` as `forecast` would, and gives whether it could.
    _kernels: ClassVar[tuple[Any, ...]] = ()

    def __init__(self, step: float = DAY) -> None:
        if not 0 < step < math.inf:
            raise ValueError(f"step must be a positive number of years, not {step}")
        self.step = float(step)

    def update(
        self,
        log_return: float,
        dt: float | None = None,
        *,
        open: float = math.nan,
        high: float = math.nan,
        low: float = math.nan,
        realised_variance: float = math.nan,
    ) -> Estimate:
        """Advance by one log return, which spans `dt` years when that is not `step`.

        `open`, `high` and `low` are the bar's log moves from the previous close, and `realised_variance` is measured
        from its open to its close. Models that cannot use them ignore them. A refused return changes nothing.
        """
        if not math.isfinite(log_return):
            raise ValueError(f"a return must be a finite number, not {log_return}")
        if dt is not None and not 0 < dt < math.inf:
            raise ValueError(f"dt must be a positive number of years, not {dt}")
        bars = 1.0 if dt is None else dt / self.step
        table = _blank_table(1)
        self._advance(np.array([(log_return, bars, open, high, low, realised_variance)], np.float64), table)
        return Estimate(table[0].tolist())

    def run(
        self,
        returns: ArrayLike,
        dt: ArrayLike | None = None,
        *,
        open: ArrayLike = math.nan,
        high: ArrayLike = math.nan,
        low: ArrayLike = math.nan,
        realised_variance: ArrayLike = math.nan,
    ) -> Estimates:
        """Take the same steps as `update`, over arrays. One bad return refuses them all."""
        checked = as_returns(returns)
        bars = np.asarray(1.0) if dt is None else np.asarray(dt, np.float64) / self.step
        if not np.all((bars > 0) & (bars < math.inf)):
            raise ValueError("every dt must be a positive number of years")
        observations = np.empty((len(checked), columns.OBSERVATION_WIDTH))
        for column, values in enumerate((checked, bars, open, high, low, realised_variance)):
            observations[:, column] = values
        table = _blank_table(len(checked))
        self._advance(observations, table)
        return Estimates(list(table.T))

    @property
    def skew(self) -> float:
        """The next return's falls are 1 + skew times as wide as in a symmetric model, and its rises 1 - skew."""
        return 0.0

    def forecast(self, horizon: int) -> Floats:
        """Return the variance of each of the next `horizon` returns, not annualised; NaN while warming up."""
        if horizon < 1:
            raise ValueError(f"horizon must be at least 1 bar, not {horizon}")
        return self._forecast(horizon)

    @abstractmethod
    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        """Draw a fresh market from the model. The filter does not change."""

    @abstractmethod
    def save(self) -> State:
        """Return everything that changes as the filter runs, as plain data."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Go on exactly from what a filter with the same settings saved. Another's state is a ValueError."""

    @classmethod
    def fit(cls, returns: ArrayLike, **options: Any) -> Fit:
        """Estimate the parameters that `options` does not fix."""
        raise ValueError(f"the model {cls.name!r} has nothing to fit: it learns as it runs")

    @abstractmethod
    def _advance(self, observations: Floats, table: Floats) -> None:
        """Take one step for each checked row of `observations`, and fill that row of `table` (see `columns`)."""

    @abstractmethod
    def _forecast(self, horizon: int) -> Floats: ...

    def _compiled_form(self) -> CompiledForm:
        return CompiledForm(0)


def kernels_of(model: type[Filter]) -> tuple[Any, ...]:
    """Return the kernels that step the model and forecast. A subclass from outside may differ, so it has none."""
    return model._kernels if model.__module__.startswith("filters.") else ()


def compiled_form(model: Filter) -> CompiledForm:
    return model._compiled_form() if kernels_of(type(model)) else CompiledForm(0)


def advance(model: Filter, observations: Floats, table: Floats) -> None:
    """Step a filter by rows that are known to be valid, into a table of NaN. `columns` describes both."""
    model._advance(observations, table)


def as_returns(returns: ArrayLike) -> Floats:
    """`returns` as a one-dimensional array of finite numbers, or a ValueError that says what is wrong."""
    values = np.asarray(returns, np.float64)
    if values.ndim != 1:
        raise ValueError(f"returns must be one-dimensional, not of shape {values.shape}")
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ValueError(f"a return must be a finite number, but the one at position {bad[0]} is {values[bad[0]]}")
    return np.ascontiguousarray(values)


def _blank_table(rows: int) -> Floats:
    table = np.empty((rows, columns.ESTIMATE_WIDTH))
    table.fill(math.nan)
    return table
