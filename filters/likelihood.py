"""This module fits any model by maximum likelihood, and gives standard errors and a verdict on the fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from filters.results import Fit
from filters.types import Floats

Values: TypeAlias = dict[str, float]

_SLOPE_STEP, _CURVE_STEP = 1e-7, 2e-4  # for the gradient and the Hessian, in units of an unknown's scale
_ON_BOUND = 1e-5  # a point this close to a bound, in the same units, counts as on it
_NEAR_MAXIMUM = 0.01  # the log-likelihood that a converged search may have left to gain
_FEW_RETURNS = 500


@dataclass(frozen=True)
class Unknown:
    """This describes a parameter to estimate: its typical value, how far from that it usually lies, and its bounds."""

    typical: float
    scale: float
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Limit:
    """A limit is a linear constraint: a weighted sum of parameters may not pass `at_most`."""

    weights: Mapping[str, float]
    at_most: float


@dataclass(frozen=True)
class Likelihood:
    """This is a model's log-likelihood, to be maximised over those `unknowns` that are not `given`.

    `function` returns each return's log density, which gives robust (sandwich, or QMLE) standard errors, or else just
    their sum. It is handed `decode(values)`, so the search may use easier coordinates.
    """

    model: str
    options: dict[str, Any]  # These two go into the `Fit` as they are.
    function: Callable[[Values], Floats | float]
    unknowns: Mapping[str, Unknown]
    observations: int
    persistence: Callable[[Values], float]  # gives the share of a shock to the variance that is left a bar later
    given: Values = field(default_factory=dict)
    limits: Sequence[Limit] = ()
    decode: Callable[[Values], Values] = dict
    other_starts: Sequence[Values] = ()

    def shrunk(self) -> Values:
        """Return the posterior mode under normal priors of mean `typical` and sd `scale`. It suits a short sample."""
        return self._values(self._search(self._point({}), prior=1.0))

    def shrunk_fit(self) -> Fit:
        """Return `shrunk` as a `Fit`. It does not maximise the likelihood itself, so it has no standard errors."""
        values = self.shrunk()
        return Fit(
            model=self.model,
            options=self.options,
            parameters=values,
            standard_errors=dict.fromkeys(values, math.nan),
            log_likelihood=float(np.sum(self.function(values))),
            observations=self.observations,
            half_life=_half_life(self.persistence(values), math.inf),
            converged=True,
            verdict="Shrunk towards typical values, which count for as much as a few hundred returns.",
        )

    def fit(self, doubt: str = "") -> Fit:
        """Maximise and assess. `doubt` is the caller's own reason to distrust the fit, for the verdict."""
        starts = sorted(map(self._point, [{}, *self.other_starts]), key=self._total, reverse=True)
        best = self._search(starts[0])
        fit = self._assess(best, doubt)
        # A weak signal leaves several maxima, and a corner is where a search ends when it has lost its way.
        if starts[1:] and (doubt or not fit.converged or (np.abs(best - self._box) < _ON_BOUND).any()):
            other = max(map(self._search, starts[1:]), key=self._total)
            if self._total(other) > fit.log_likelihood:
                return self._assess(other, doubt)
        return fit

    def assess(self, values: Values, doubt: str = "") -> Fit:
        """Do as `fit` does, for a maximum that was found some other way."""
        return self._assess(self._point(values), doubt)

    @cached_property
    def _names(self) -> list[str]:
        return [name for name in self.unknowns if name not in self.given]

    @cached_property
    def _frame(self) -> Floats:
        """The typical values and the scales. A point is measured from the first, in units of the second."""
        return np.array([[getattr(self.unknowns[name], key) for name in self._names] for key in ("typical", "scale")])

    @cached_property
    def _box(self) -> Floats:
        """Two rows: the lower and the upper bounds, in the units of a point."""
        edges = np.array([[getattr(self.unknowns[name], key) for name in self._names] for key in ("low", "high")])
        return np.asarray((edges - self._frame[0]) / self._frame[1])

    @cached_property
    def _constraints(self) -> tuple[Floats, Floats]:
        """The limits, as `rows @ point <= room`."""
        limits = [limit for limit in self.limits if limit.weights.keys() & self._names]
        typical = {name: unknown.typical for name, unknown in self.unknowns.items()} | self.given
        rows = np.array([[limit.weights.get(name, 0.0) for name in self._names] for limit in limits])
        room = [limit.at_most - sum(w * typical[name] for name, w in limit.weights.items()) for limit in limits]
        return rows.reshape(len(limits), len(self._names)) * self._frame[1], np.array(room)

    def _point(self, values: Values) -> Floats:
        raw = np.array([values.get(name, self.unknowns[name].typical) for name in self._names])
        return np.asarray(np.clip((raw - self._frame[0]) / self._frame[1], *self._box))

    def _values(self, point: Floats) -> Values:
        values = dict.fromkeys(self.unknowns, 0.0) | self.given
        for name, distance in zip(self._names, point.tolist(), strict=True):
            unknown = self.unknowns[name]
            values[name] = min(max(unknown.typical + distance * unknown.scale, unknown.low), unknown.high)
        return self.decode(values) | self.given

    def _terms(self, point: Floats) -> Floats:
        return np.atleast_1d(self.function(self._values(point)))

    def _total(self, point: Floats) -> float:
        total = float(self._terms(point).sum())
        return total if math.isfinite(total) else -1e100

    def _pinned(self, point: Floats) -> Any:
        """Return which unknowns sit on a bound or a limit."""
        rows, room = self._constraints
        return (np.abs(point - self._box) < _ON_BOUND).any(axis=0) | rows[room - rows @ point < _ON_BOUND].any(axis=0)

    def _directions(self, point: Floats) -> Floats:
        """Small steps that span every way to move while staying on the bounds and limits that `point` sits on."""
        rows, room = self._constraints
        clearance = np.abs(point - self._box).min(axis=0)
        steps: Floats = np.diag(np.minimum(_CURVE_STEP, clearance / 2))[clearance >= _ON_BOUND]
        if not (held := rows[room - rows @ point < _ON_BOUND] @ steps.T).any():
            return steps
        return np.asarray(np.linalg.svd(held)[2][np.linalg.matrix_rank(held) :] @ steps)

    def _search(self, start: Floats, prior: float = 0.0) -> Floats:
        if not self._names:
            return start
        from scipy.optimize import minimize

        weight = 30 / (self.observations + 30)  # keeps the objective's size from growing with the sample
        at_start = self._total(start)
        last = [0.0]

        def objective(point: Floats) -> float:
            last[0] = weight * (at_start - self._total(point) + prior * float(point @ point) / 2)
            return last[0]

        def gradient(point: Floats) -> Floats:  # always asked for at the point of the last `objective`
            here = last[0]
            steps = np.where(point + _SLOPE_STEP > self._box[1], -_SLOPE_STEP, _SLOPE_STEP)
            return np.array([(objective(point + step) - here) / step.sum() for step in np.diag(steps)])

        rows, room = self._constraints
        linear = [{"type": "ineq", "fun": lambda point: room - rows @ point, "jac": lambda _: -rows}] * bool(len(room))
        settings = {"ftol": 1e-5 if prior else 1e-8, "maxiter": 200}
        found = minimize(
            objective, start, jac=gradient, method="SLSQP", bounds=self._box.T, constraints=linear, options=settings
        )
        point: Floats = np.clip(found.x, *self._box)
        return point if (rows @ point <= room + 1e-7).all() else start

    def _derivatives(self, point: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return each term's gradient, directions by terms, and the observed information, by central differences."""
        here = self._total(point)
        gradients = []
        curvatures = []
        for step in directions:
            up, down = self._terms(point + step), self._terms(point - step)
            gradients.append((up - down) / 2)
            curvatures.append(2 * here - up.sum() - down.sum())
        information = np.diag(curvatures)
        for i, j in zip(*np.tril_indices(len(directions), -1), strict=True):
            step = directions[i] + directions[j]
            curvature = 2 * here - self._total(point + step) - self._total(point - step)
            information[i, j] = information[j, i] = (curvature - curvatures[i] - curvatures[j]) / 2
        return np.array(gradients), information

    def _polish(self, point: Floats, directions: Floats) -> tuple[Floats, Floats | None, bool]:
        """Take a Newton step. Gives the new point, the covariance along `directions`, and whether it is a maximum."""
        if not len(directions):
            return point, np.empty((0, 0)), True
        gradients, information = self._derivatives(point, directions)
        curvatures = np.linalg.eigvalsh(np.nan_to_num(information))
        if not np.isfinite(information).all() or curvatures[0] <= 1e-12 * abs(curvatures[-1]):
            return point, None, False
        inverse = np.linalg.inv(information)
        gradient = gradients.sum(axis=1)
        better = point + (inverse @ gradient) @ directions
        rows, room = self._constraints
        if (rows @ better <= room + 1e-7).all() and self._total(better) > self._total(point):
            point = better
        covariance: Any = inverse @ gradients @ gradients.T @ inverse if gradients.shape[1] > 1 else inverse
        return point, covariance, bool(gradient @ inverse @ gradient / 2 < _NEAR_MAXIMUM)

    def _assess(self, point: Floats, doubt: str) -> Fit:
        pinned = self._pinned(point)
        directions = self._directions(point)
        point, covariance, converged = self._polish(point, directions)

        def error(measure: Callable[[Values], float]) -> float:  # a standard error by the delta method
            change = np.array([measure(self._values(point + d)) - measure(self._values(point - d)) for d in directions])
            return math.sqrt(max(change @ covariance @ change, 0)) / 2 if covariance is not None else math.nan

        values = self._values(point)
        bound = [name for name, on in zip(self._names, pinned, strict=True) if on]
        errors = {name: math.nan if name in bound else error(itemgetter(name)) or math.nan for name in values}
        persistence = self.persistence(values)
        half_life = _half_life(persistence, self.observations)
        doubts = {
            doubt: bool(doubt),
            "shocks do not die out within the sample, so there is no half-life or long-run level": half_life is None,
            f"a bound was reached by {', '.join(bound)}": bool(bound),
            "the half-life may be far longer": half_life is not None and persistence + 2 * error(self.persistence) >= 1,
            f"{self.observations} returns give only rough estimates": self.observations < _FEW_RETURNS,
        }
        return Fit(
            model=self.model,
            options=self.options,
            parameters=values,
            standard_errors=errors,
            log_likelihood=self._total(point),
            observations=self.observations,
            half_life=half_life,
            converged=converged,
            verdict=_verdict(converged, [text for text, applies in doubts.items() if applies]),
        )


def require(returns: Floats, needed: int, model: str) -> None:
    """Refuse a sample that is too short or too flat to fit."""
    if len(returns) < needed:
        raise ValueError(f"fitting {model} needs at least {needed} returns, but got {len(returns)}")
    if not np.std(returns) > 1e-9 * np.abs(returns).max():
        raise ValueError(f"fitting {model} needs returns that vary, but these are all the same")
    if (moves := np.count_nonzero(returns)) < needed // 2:
        raise ValueError(f"fitting {model} needs at least {needed // 2} returns that are not zero, but got {moves}")


def _half_life(persistence: float, observations: float) -> float | None:
    if persistence <= 0:
        return 0.0
    return math.log(0.5) / math.log(persistence) if persistence < 0.5 ** (1 / observations) else None


def _verdict(converged: bool, doubts: list[str]) -> str:
    if not converged:
        failure = "Did not converge: the likelihood has no clear maximum here, so do not rely on it"
        return "; ".join([failure, *doubts]) + "."
    return f"Converged, but {'; '.join(doubts)}." if doubts else "Converged to a clear maximum."
