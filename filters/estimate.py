"""What a filter says after each return."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from filters import columns
from filters.types import Floats

Value = TypeVar("Value", float, Floats)


class _Fields(Generic[Value]):
    """A number is NaN while the model warms up, and where the model has no such number."""

    __slots__ = ("_row",)

    def __init__(self, row: Sequence[Value]) -> None:
        self._row: Sequence[Value] = row

    @property
    def variance(self) -> Value:
        """The variance now, annualised."""
        return self._row[columns.VARIANCE]

    @property
    def volatility(self) -> Value:
        """The square root of `variance`; 0.2 is 20% a year."""
        volatility: Value = self._row[columns.VARIANCE] ** 0.5
        return volatility

    @property
    def volatility_low(self) -> Value:
        """The lower edge of a 90% band for `volatility`."""
        return self._row[columns.VOLATILITY_LOW]

    @property
    def volatility_high(self) -> Value:
        """The upper edge of a 90% band for `volatility`."""
        return self._row[columns.VOLATILITY_HIGH]

    @property
    def next_variance(self) -> Value:
        """The forecast variance of the return over the next step, not annualised."""
        return self._row[columns.NEXT_VARIANCE]

    @property
    def value_at_risk(self) -> Value:
        """The loss, in log return, that the next step passes one time in a hundred."""
        return self._row[columns.VALUE_AT_RISK]

    @property
    def expected_shortfall(self) -> Value:
        """The mean loss when `value_at_risk` is passed."""
        return self._row[columns.EXPECTED_SHORTFALL]

    @property
    def log_score(self) -> Value:
        """The log density of this return, as forecast before it came."""
        return self._row[columns.LOG_SCORE]

    @property
    def pit(self) -> Value:
        """The probability, as forecast before this return came, of one no higher."""
        return self._row[columns.PIT]

    @property
    def sample_size(self) -> Value:
        """The effective number of particles, before any resampling."""
        return self._row[columns.SAMPLE_SIZE]

    @property
    def prior_mean(self) -> Value:
        """The mean of the log of the annualised variance, as believed before this return."""
        return self._row[columns.PRIOR_MEAN]

    @property
    def prior_spread(self) -> Value:
        """The standard deviation that goes with `prior_mean`; 0 where the model admits no doubt."""
        return self._row[columns.PRIOR_SPREAD]

    @property
    def posterior_mean(self) -> Value:
        """The mean of the log of the annualised variance, as believed after this return."""
        return self._row[columns.POSTERIOR_MEAN]

    @property
    def posterior_spread(self) -> Value:
        """The standard deviation that goes with `posterior_mean`."""
        return self._row[columns.POSTERIOR_SPREAD]

    @property
    def turbulence(self) -> Value:
        """The probability of the most turbulent regime, in a model that has regimes."""
        return self._row[columns.TURBULENCE]


class Estimate(_Fields[float]):
    """The immutable result of one step.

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
    """The results of many steps: one array for each field of `Estimate`.

    >>> import filters
    >>> filters.create("rolling").run([0.01, -0.01] * 50).volatility[-2:].round(3).tolist()
    [0.159, 0.159]
    """

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.variance)

    def __repr__(self) -> str:
        return f"Estimates({len(self)} steps)"
