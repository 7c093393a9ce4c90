"""These types hold what a filter says after each return."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from filters import columns
from filters.types import Floats

Value = TypeVar("Value", float, Floats)


def _column(index: int, doc: str) -> Any:
    """Return a read-only property that gives one of `filters.columns`."""
    return property(lambda self: self._row[index], doc=doc)


class _Fields(Generic[Value]):
    """These fields are NaN while the model warms up, and where the model has no such number."""

    __slots__ = ("_row",)

    variance: Value = _column(columns.VARIANCE, "The variance now, annualised.")
    volatility_low: Value = _column(columns.VOLATILITY_LOW, "The lower edge of a 90% band for `volatility`.")
    volatility_high: Value = _column(columns.VOLATILITY_HIGH, "The upper edge of a 90% band for `volatility`.")
    next_variance: Value = _column(columns.NEXT_VARIANCE, "The forecast variance of the next return, not annualised.")
    value_at_risk: Value = _column(columns.VALUE_AT_RISK, "The loss in log return that 1% of next steps would pass.")
    expected_shortfall: Value = _column(columns.EXPECTED_SHORTFALL, "The mean loss when `value_at_risk` is passed.")
    log_score: Value = _column(columns.LOG_SCORE, "The log density of this return, as forecast before it came.")
    pit: Value = _column(columns.PIT, "The probability, as forecast before this return came, of one no higher.")
    sample_size: Value = _column(columns.SAMPLE_SIZE, "The effective number of particles, before any resampling.")
    prior_mean: Value = _column(columns.PRIOR_MEAN, "The expected log of the annualised variance, before this return.")
    prior_spread: Value = _column(columns.PRIOR_SPREAD, "The standard deviation about `prior_mean`; 0 for no doubt.")
    posterior_mean: Value = _column(columns.POSTERIOR_MEAN, "The same as `prior_mean`, but after this return.")
    posterior_spread: Value = _column(columns.POSTERIOR_SPREAD, "The standard deviation about `posterior_mean`.")
    turbulence: Value = _column(columns.TURBULENCE, "The probability of the wildest regime, if the model has regimes.")

    def __init__(self, row: Sequence[Value]) -> None:
        self._row: Sequence[Value] = row

    @property
    def volatility(self) -> Value:
        """The square root of `variance`; 0.2 is 20% a year."""
        return self._row[columns.VARIANCE] ** 0.5  # type: ignore[no-any-return]


class Estimate(_Fields[float]):
    """An estimate is the immutable result of one step.

    >>> import filters
    >>> model = filters.create("rolling")
    >>> estimate = [model.update(move) for move in [0.01, -0.01] * 50][-1]
    >>> estimate.ready, round(estimate.volatility, 3), round(estimate.next_variance, 6)
    (True, 0.159, 0.0001)
    """

    __slots__ = ()

    @property
    def ready(self) -> bool:
        """False while the model warms up."""
        return self._row[columns.VARIANCE] >= 0

    def __repr__(self) -> str:
        return f"Estimate(volatility={self.volatility:.4g}, next_variance={self.next_variance:.4g})"


class Estimates(_Fields[Floats]):
    """These are the results of many steps, with one array for each field of `Estimate`.

    >>> import filters
    >>> filters.create("rolling").run([0.01, -0.01] * 50).volatility[-2:].round(3).tolist()
    [0.159, 0.159]
    """

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.variance)

    def __repr__(self) -> str:
        return f"Estimates({len(self)} steps)"
