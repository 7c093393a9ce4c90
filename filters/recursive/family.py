"""This is the base of GARCH, GJR and EGARCH, which have p lags of the shock and q lags of the variance."""

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import numpy as np

from filters import checks
from filters.base import DAY
from filters.likelihood import Limit, Unknown, Values
from filters.recursive.model import Recursive
from filters.types import Floats

Lagged: TypeAlias = float | Sequence[float] | None  # one weight, or one for each lag

_ROWS = ("alpha", "gamma", "beta")
_MOST_LAGS = 30
_MOST_LEARNED_PERSISTENCE = 0.998  # keeps a long-run level in a model that learns on line


class Family(Recursive):
    _first_lag: ClassVar[dict[str, Unknown]]  # alpha, beta and perhaps gamma; later lags are typically zero
    _persistence_shares: ClassVar[Values]  # the coefficient of alpha, gamma and beta in the persistence

    def __init__(
        self,
        *,
        step: float = DAY,
        p: int | None = None,
        q: int | None = None,
        mu: float | None = None,
        omega: float | None = None,
        alpha: Lagged = None,
        gamma: Lagged = None,
        beta: Lagged = None,
        errors: str | None = None,
        nu: float | None = None,
    ) -> None:
        lagged = zip(_ROWS, (alpha, gamma, beta), strict=True)
        weights = {stem: checks.listed(value) for stem, value in lagged if value is not None}
        p = len(weights.get("alpha", weights.get("gamma", [0]))) if p is None else p
        q = len(weights.get("beta", [0])) if q is None else q
        p, q = checks.whole("p", p, 1, _MOST_LAGS), checks.whole("q", q, 0, _MOST_LAGS)
        self._lag_names = {stem: _names(stem, q if stem == "beta" else p) for stem in self._first_lag}
        self._layout = [(self._lag_names.get(stem, []) + [""] * max(p, q))[: max(p, q)] for stem in _ROWS]
        given = self._checked(weights)
        if mu is not None:
            given["mu"] = checks.number("mu", mu)
        if omega is not None:
            given["omega"] = checks.number("omega", omega, -math.inf if self._logarithmic else 0, strict=True)
        super().__init__(step, {"p": p, "q": q}, given, errors, nu)
        self._refuse_explosion()

    def _checked(self, weights: dict[str, list[float]]) -> Values:
        fixed = {}
        for stem, values in weights.items():
            names = self._lag_names[stem]
            if len(values) != len(names):
                raise ValueError(f"{stem} needs one value for each of its {len(names)} lags, but has {len(values)}")
            for lag, (name, value) in enumerate(zip(names, values, strict=True)):
                unknown = self._lag_unknown(stem, lag)
                fixed[name] = checks.number(name, value, unknown.low, unknown.high)
        return fixed

    def _refuse_explosion(self) -> None:
        unknowns = self._unknowns(1.0)
        for limit in self._limits(shrunk=False):
            least = sum(
                weight * self._given[name]
                if name in self._given
                else min(weight * unknowns[name].low, weight * unknowns[name].high)
                for name, weight in limit.weights.items()
            )
            if least > limit.at_most + 1e-6:
                names = " and ".join(name for name in limit.weights if name in self._given)
                raise ValueError(f"with these values of {names} the variance would explode or turn negative")

    def _lag_unknown(self, stem: str, lag: int) -> Unknown:
        first = self._first_lag[stem]
        return Unknown(0.0, first.scale, -first.high if self._logarithmic else first.low, first.high) if lag else first

    def _lag_unknowns(self) -> dict[str, Unknown]:
        """Describe every lag's weight. The free ones' typical values shrink until the persistence is at most 0.99."""
        unknowns = {n: self._lag_unknown(s, lag) for s, names in self._lag_names.items() for lag, n in enumerate(names)}
        shares = self._persistence_weights()
        room = max(0.99 - sum(share * self._given.get(name, 0) for name, share in shares.items()), 0.0)
        free = [name for name in shares if name not in self._given]
        if (wanted := sum(shares[name] * unknowns[name].typical for name in free)) > room:
            for name in free:
                unknowns[name] = dataclasses.replace(unknowns[name], typical=unknowns[name].typical * room / wanted)
        return unknowns

    def _persistence_weights(self) -> Values:
        return {name: share for stem, share in self._persistence_shares.items() for name in self._lag_names[stem]}

    def _pull(self, values: Values) -> float:
        """Return the rate of mean reversion, which is one minus the persistence."""
        return 1 - sum(share * values[name] for name, share in self._persistence_weights().items())

    def _unknowns(self, variance: float) -> dict[str, Unknown]:
        lags = self._lag_unknowns()
        reversion = self._pull({name: unknown.typical for name, unknown in lags.items()} | self._given)
        return {"mu": Unknown(0.0, 0.04 * math.sqrt(variance)), "omega": self._omega(variance, reversion), **lags}

    def _omega(self, variance: float, reversion: float) -> Unknown:
        typical = variance * max(reversion, 0.01)  # variance targeting: omega = variance (1 - persistence)
        return Unknown(typical, 1.5 * typical, 1e-8 * variance)

    def _equation(self, values: Values) -> tuple[float, Floats]:
        return values["omega"], np.array([[values.get(name, 0.0) for name in row] for row in self._layout])

    def _limits(self, shrunk: bool) -> list[Limit]:
        weights = self._persistence_weights()
        free = shrunk and not weights.keys() & self._given.keys()
        return [Limit(weights, _MOST_LEARNED_PERSISTENCE if free else 1.0)]

    def _other_starts(self, variance: float) -> Sequence[Values]:
        """Return two more starts for the search: a market with a shorter memory, and one with almost none."""
        betas = self._lag_names["beta"][:1]
        if not betas or self._persistence_weights().keys() & self._given.keys():
            return ()
        alpha = self._lag_names["alpha"][0]
        return [
            {alpha: 0.15, betas[0]: beta, "omega": self._omega(variance, 0.85 - beta).typical} for beta in (0.7, 0.2)
        ]


def _names(stem: str, lags: int) -> list[str]:
    return [stem] if lags == 1 else [f"{stem}[{lag + 1}]" for lag in range(lags)]
