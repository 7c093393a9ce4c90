"""This base class of GARCH, GJR, EGARCH, EWMA and the rolling window runs, refits, simulates and saves them."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from filters import checks, columns
from filters.base import TYPICAL_VARIANCE, CompiledForm, Filter, as_returns
from filters.catalogue import create
from filters.kernels.addresses import address_of
from filters.kernels.records import copy_record
from filters.likelihood import Likelihood, Limit, Unknown, Values, require
from filters.recursive import stepping
from filters.recursive.errors import Errors
from filters.recursive.recursion import Recursion
from filters.recursive.ring import ReturnRing, fitting_sample, mean_square
from filters.results import Fit, Simulation
from filters.types import Floats, State

WARM_UP = 20
_FLOOR, _FIT_FLOOR = 1e-3, 1e-8  # the lowest variance, as a share of the mean squared return
_INVERSE_NU = Unknown(1 / 8, 0.07, 1 / 500, 1 / 2.1)  # the likelihood is far nearer a parabola in 1 / nu than in nu


class Recursive(Filter):
    """A subclass names its parameters and says how they enter the recursion.

    Those not given are refitted from time to time on the recent past, shrunk towards typical values.
    """

    has_posterior = False
    _logarithmic: ClassVar[bool] = False
    _has_flat_forecast: ClassVar[bool] = False
    _kernels = stepping.advance, stepping.forecast
    _fewest_to_fit: ClassVar[int] = 50

    def __init__(
        self, step: float, options: State, given: Values, errors: str | None, nu: float | None, warm_up: int = WARM_UP
    ) -> None:
        super().__init__(step)
        errors = errors or ("normal" if nu is None else "t")
        if errors not in ("normal", "t"):
            raise ValueError(f"errors must be 'normal' or 't', not {errors!r}")
        if nu is not None:
            if errors == "normal":
                raise ValueError("nu belongs to errors='t': normal errors have no degrees of freedom")
            given = given | {"nu": checks.number("nu", nu, 2, strict=True)}
        self._options = options | {"errors": errors}
        self._given = given  # the parameters that the user fixed
        self._recent = ReturnRing(warm_up)
        self._values: Values = {}
        self._recursion: Recursion | None = None
        self._lags = np.empty((3, 0))  # see `kernels`
        self._running = stepping.Running()  # compiled callers keep its address, so it is only ever changed in place
        self._convexity = np.empty(0)  # EGARCH's Jensen correction, as far ahead as has been asked for
        if self._unknowns(1.0).keys() - {"mu"} <= given.keys():
            self._start_at_long_run_level()

    @property
    def parameters(self) -> dict[str, Any]:
        """The values in use, given or learned; empty while warming up."""
        return _grouped(self._values)

    @classmethod
    def fit(cls, returns: ArrayLike, *, shrink: bool = False, **options: Any) -> Fit:
        """Fit by maximum likelihood. `shrink` pulls towards typical values, which suits a short sample."""
        model = cast(Recursive, create(cls.name, **options))
        checked = as_returns(returns)
        if not model._all_unknowns(1.0):
            return super().fit(returns)
        require(checked, WARM_UP if shrink else cls._fewest_to_fit, cls.name)
        likelihood = model._likelihood(np.column_stack([checked, np.ones(len(checked))]), shrink)
        doubt = "" if _clusters(checked) else "large moves hardly cluster, so there is little to fit"
        fit = likelihood.shrunk_fit() if shrink else likelihood.fit(doubt)
        return dataclasses.replace(
            fit, parameters=_grouped(fit.parameters), standard_errors=_grouped(fit.standard_errors)
        )

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        typical = TYPICAL_VARIANCE * self.step
        recursion = self._build(self._typical(typical), 0.0)
        variance = recursion.long_run_variance or typical
        recursion = dataclasses.replace(recursion, floor=_FLOOR * variance)
        returns, variances = recursion.simulate(recursion.start(variance), bars, seed)
        return Simulation(returns, variances / self.step)

    def save(self) -> State:
        return {
            "settings": self._settings(),
            "history": self._recent.save(),
            "values": dict(self._values),
            "floor": self._recursion and self._recursion.floor,
            "lags": self._lags.flatten(),
        }

    def restore(self, state: State) -> None:
        checks.same_settings(state, self._settings())
        self._recent.restore(state["history"])
        self._values = dict(state["values"])
        self._lags = np.array(state["lags"], np.float64).reshape(3, -1)
        self._recursion = None if state["floor"] is None else self._build(self._values, state["floor"])
        self._convexity = np.empty(0)
        if self._recursion and self._lags.shape != self._recursion.weights.shape:
            self._recursion = None
            raise ValueError(f"this {self.name} state is damaged")

    @abstractmethod
    def _unknowns(self, variance: float) -> dict[str, Unknown]:
        """Return the parameters, for returns with this mean square."""

    @abstractmethod
    def _equation(self, values: Values) -> tuple[float, Floats]:
        """Return the recursion's omega, and its weights as a contiguous array of floats."""

    def _limits(self, shrunk: bool) -> Sequence[Limit]:
        return ()

    def _other_starts(self, variance: float) -> Sequence[Values]:
        return ()

    def _decode(self, values: Values, variance: float) -> Values:
        """Convert the coordinates of the search to the parameters."""
        return values | {"nu": 1 / values["nu"]} if "nu" in values else values

    def _first_variance(self, rows: Floats, mu: float) -> float:
        """Return where a fit starts the recursion."""
        return mean_square(rows, mu)

    def _persistence(self, values: Values) -> float:
        return self._build(values, 0.0).persistence

    def _advance(self, observations: Floats, table: Floats) -> None:
        while len(observations):
            if self._recursion is None and self._recent.due:
                self._refit()
            taken = self._recent.extend(observations)
            if self._recursion is not None:
                stepping.filter_rows(self._compiled_form().state, self.step, observations[:taken], table)
                if self._recent.due:  # this row must carry the forecast that the next return is scored against
                    self._refit()
                    self._recursion.fill_estimates(self._forecast(1), self.step, table[taken - 1 : taken])
            observations, table = observations[taken:], table[taken:]

    def _forecast(self, horizon: int) -> Floats:
        if self._recursion is None:
            return np.full(horizon, math.nan)
        if self._logarithmic and len(self._convexity) < horizon:
            self._convexity = self._recursion.convexity(horizon - 1)
        path = np.empty((1, horizon))
        stepping.forecast(self._compiled_form().state, path)
        return np.asarray(path[0])

    def _compiled_form(self) -> CompiledForm:
        if self._recursion is None:
            return CompiledForm(0)
        running = self._running
        copy_record(running, self._recursion.running(self._lags))
        running.ring, running.counts = self._recent.ring.ctypes.data, self._recent.counts.ctypes.data
        running.convexity, running.convexity_bars = self._convexity.ctypes.data, len(self._convexity)
        running.is_flat = self._has_flat_forecast
        return CompiledForm(address_of(running))

    def _settings(self) -> State:
        return {"version": 1, "model": self.name, "step": self.step, **self._options, **self._given}

    def _all_unknowns(self, variance: float) -> dict[str, Unknown]:
        return self._unknowns(variance) | ({"nu": _INVERSE_NU} if self._options["errors"] == "t" else {})

    def _typical(self, variance: float) -> Values:
        values = {name: unknown.typical for name, unknown in self._all_unknowns(variance).items()}
        return self._decode(values | self._given, variance) | self._given

    def _build(self, values: Values, floor: float) -> Recursion:
        errors = Errors(values.get("nu", math.inf))
        omega, weights = self._equation(values)
        return Recursion(omega, weights, values.get("mu", 0.0), errors, floor, self._logarithmic)

    def _start_at_long_run_level(self) -> None:
        """Start without a warm-up, if the given parameters imply a long-run variance."""
        values = self._typical(1.0)
        if variance := self._build(values, 0.0).long_run_variance:
            self._values = values
            self._recursion = self._build(values, _FLOOR * variance)
            self._lags = self._recursion.start(variance)

    def _refit(self) -> None:
        rows = self._recent.collect(retry_soon=self._recursion is None)
        if self._recursion and self._recursion.omega and self._values.keys() <= self._given.keys():
            return  # nothing to learn, and omega keeps the variance up without a floor that follows the data
        sample = fitting_sample(rows)
        if np.count_nonzero(sample[:, columns.RETURN]) < min(len(rows) // 4, WARM_UP) or not len(sample):
            return
        if not 1e-200 < (variance := mean_square(sample)) < 1e200:
            return
        self._values = self._likelihood(sample, shrunk=True).shrunk()
        self._recursion = self._build(self._values, _FLOOR * variance)
        self._lags = self._recursion.start(variance)
        self._recursion.track(rows, self._lags)
        self._convexity = np.empty(0)

    def _likelihood(self, rows: Floats, shrunk: bool) -> Likelihood:
        variance = mean_square(rows)
        floor = variance * (_FLOOR if shrunk else _FIT_FLOOR)

        def log_densities(values: Values) -> Floats:
            recursion = self._build(values, floor)
            lags = recursion.start(variance if shrunk else self._first_variance(rows, recursion.mu))
            return recursion.score(rows, recursion.track(rows, lags)[0])

        return Likelihood(
            model=self.name,
            options=self._options,
            function=log_densities,
            unknowns=self._all_unknowns(variance),
            observations=len(rows),
            persistence=self._persistence,
            given=self._given,
            limits=self._limits(shrunk),
            decode=lambda values: self._decode(values, variance),
            other_starts=self._other_starts(variance),
        )


def _clusters(returns: Floats) -> bool:
    """Test for volatility clustering: is |return| correlated with the sum of the ten before, at 1% (z > 2.33)?"""
    sizes = np.abs(returns) / np.abs(returns).mean() - 1
    recent = np.convolve(sizes, np.ones(10))[: len(sizes) - 1]
    return bool(sizes[1:] @ recent > 2.33 * math.sqrt(10 * len(sizes)) * sizes.var())


def _grouped(values: Values) -> dict[str, Any]:
    """Gather "alpha[1]" and "alpha[2]" into one list, "alpha"."""
    grouped: dict[str, Any] = {}
    for name, value in values.items():
        stem, indexed, _ = name.partition("[")
        grouped[stem] = [*grouped.get(stem, []), value] if indexed else value
    return grouped
