"""This module wraps the hidden Markov model as a filter."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from filters import checks, columns
from filters.base import DAY, TYPICAL_VARIANCE, Filter, as_returns
from filters.catalogue import create
from filters.likelihood import require
from filters.regimes import live
from filters.regimes.baum_welch import assess, baum_welch
from filters.regimes.chain import Chain
from filters.results import Fit, Simulation
from filters.types import Floats, State

WARM_UP = 20  # returns that are not zero
_FEWEST_TO_FIT = 25  # returns for each state


class HiddenMarkov(Filter):
    """In this model, returns are normal, with a mean and variance that depend on a hidden state. State 0 is calmest.

    `mu` and `variances` are per bar, one for each state; a single `mu` is shared. `transitions[i][j]` is the
    probability of moving from state i to state j. There are two states unless one of these says otherwise.

    >>> model = HiddenMarkov(mu=0.0, variances=[1e-4, 16e-4], transitions=[[0.99, 0.01], [0.05, 0.95]])
    >>> [round(float(model.run([size, -size] * 30).turbulence[-1]), 1) for size in (0.01, 0.04)]
    [0.0, 1.0]
    """

    name = "hmm"
    has_regimes = True

    def __init__(
        self,
        *,
        step: float = DAY,
        states: int | None = None,
        mu: float | Sequence[float] | None = None,
        variances: Sequence[float] | None = None,
        transitions: Sequence[Sequence[float]] | None = None,
    ) -> None:
        super().__init__(step)
        if states is None:
            states = max(2, *(len(checks.listed(value)) for value in (mu, variances, transitions)))
        self._states = checks.whole("states", states, 2, 8)
        self._given = _checked(self._states, mu, variances, transitions)
        self._free = ("mu" not in self._given, "variances" not in self._given, "transitions" not in self._given)
        self._prior = _as_matrix(Chain.typical(self._states, 1.0))
        self._model = _as_matrix(self._typical(math.nan))
        self._tallies = np.zeros((self._states, self._states, live.MOVES + self._states))  # see `live`
        self._zeros = 0  # returns of zero in a row
        self._opening: list[float] = []  # squared moves per bar, while warming up

    @property
    def probabilities(self) -> Floats:
        """Of each state, given the returns so far; NaN while warming up."""
        return self._model[:, live.PROBABILITY].copy() if self._ready else np.full(self._states, math.nan)

    @property
    def durations(self) -> Floats:
        """The expected length of a stay in each state, in bars."""
        return self.chain.durations

    @property
    def chain(self) -> Chain:
        """The model as it stands, for use on a whole series. It starts from its long-run state probabilities."""
        _, mu, variances = self._model[:, : live.TRANSITIONS].T.copy()
        chain = Chain(mu, variances, self._model[:, live.TRANSITIONS :].copy(), np.empty(0))
        return dataclasses.replace(chain, initial=chain.stationary)

    @classmethod
    def fit(cls, returns: ArrayLike, **options: Any) -> Fit:
        """Baum-Welch from two starts, since there can be several maxima: lasting regimes, and a brief wild one."""
        model = cast(HiddenMarkov, create(cls.name, **options))
        checked = as_returns(returns)
        require(checked, _FEWEST_TO_FIT * model._states, cls.name)
        lasting = Chain.typical(model._states, float(checked.var()))
        lasting = dataclasses.replace(lasting, mu=lasting.mu + checked.mean())
        brief = dataclasses.replace(lasting, variances=2 * lasting.variances, transitions=lasting.transitions.copy())
        brief.transitions[-1] = 1 / model._states
        given = model._given
        maxima = [baum_welch(checked, dataclasses.replace(start, **given), given) for start in (lasting, brief)]
        return assess(checked, max(maxima, key=lambda chain: chain.log_densities(checked).sum()), given)

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        chain = self._typical(TYPICAL_VARIANCE * self.step)
        random = np.random.default_rng(seed)
        successors = [random.choice(self._states, bars, p=row).tolist() for row in chain.transitions]
        state = int(random.choice(self._states, p=chain.initial))
        path = np.empty(bars, np.int64)
        for bar in range(bars):
            path[bar] = state = successors[state][bar]
        variances = chain.variances[path]
        return Simulation(random.normal(chain.mu[path], variances**0.5), variances / self.step)

    def save(self) -> State:
        return {
            "settings": self._settings(),
            "model": self._model.copy(),
            "tallies": self._tallies.copy(),
            "zeros": self._zeros,
            "opening": list(self._opening),
        }

    def restore(self, state: State) -> None:
        checks.same_settings(state, self._settings())
        self._model = np.array(state["model"], np.float64).reshape(self._model.shape)
        self._tallies = np.array(state["tallies"], np.float64).reshape(self._tallies.shape)
        self._zeros = state["zeros"]
        self._opening = list(state["opening"])

    @property
    def _ready(self) -> bool:
        return bool(self._model[0, live.VARIANCE] > 0)

    def _settings(self) -> State:
        given = {name: value.tolist() for name, value in self._given.items()}
        return {"version": 1, "model": self.name, "step": self.step, "states": self._states, **given}

    def _typical(self, variance: float) -> Chain:
        chain = dataclasses.replace(Chain.typical(self._states, variance), **self._given)
        return dataclasses.replace(chain, initial=chain.stationary)

    def _advance(self, observations: Floats, table: Floats) -> None:
        first = 0
        while first < len(observations) and not self._ready:
            if len(self._opening) < WARM_UP:
                self._warm_up(*observations[first, [columns.RETURN, columns.BARS]].tolist())
                first += 1
            else:
                self._begin()
        self._zeros = live.advance(
            observations[first:],
            self._prior,
            self._free,
            self.step,
            self._model,
            self._tallies,
            self._zeros,
            table[first:],
        )

    def _warm_up(self, value: float, bars: float) -> None:
        if 1e-200 < (square := value * value / bars) < 1e200:
            self._opening.append(square)

    def _begin(self) -> None:
        """Take the opening bars as calm, as most are, and count them among what has been learned."""
        calm = float(np.minimum(self._opening, 25 * np.median(self._opening)).mean())  # capped at 5 median moves
        self._model = _as_matrix(self._typical(calm / self._prior[0, live.VARIANCE]))
        self._tallies[:, 0, live.HELD], self._tallies[:, 0, live.SQUARES] = WARM_UP, WARM_UP * calm
        self._opening = []

    def _forecast(self, horizon: int) -> Floats:
        _, mu, variances = self._model[:, : live.TRANSITIONS].T
        ahead = np.empty((horizon, self._states))
        probabilities = self.probabilities
        for bar in range(horizon):
            ahead[bar] = probabilities = probabilities @ self._model[:, live.TRANSITIONS :]
        return np.asarray(ahead @ (variances + mu**2) - (ahead @ mu) ** 2)


def _as_matrix(chain: Chain) -> Floats:
    return np.column_stack([chain.initial, chain.mu, chain.variances, chain.transitions])


def _checked(states: int, mu: Any, variances: Any, transitions: Any) -> dict[str, Floats]:
    def each(name: str, values: Any) -> list[Any]:
        if len(items := checks.listed(values)) != states:
            raise ValueError(f"{name} needs one value for each of the {states} states, but has {len(items)}")
        return items

    given = {}
    if mu is not None:
        means = checks.listed(mu) * states if len(checks.listed(mu)) == 1 else mu
        given["mu"] = np.array([checks.number("mu", mean) for mean in each("mu", means)])
    if variances is not None:
        levels = [checks.number("a variance", level, 0, strict=True) for level in each("variances", variances)]
        if levels != sorted(levels):
            raise ValueError("variances must be in rising order, with the calmest state first")
        given["variances"] = np.array(levels)
    if transitions is not None:
        rows = [each("each row of transitions", row) for row in each("transitions", transitions)]
        matrix = np.array([[checks.number("a transition probability", p, 0, 1) for p in row] for row in rows])
        if not np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-6):
            raise ValueError("each row of transitions must add up to 1")
        given["transitions"] = matrix / matrix.sum(axis=1, keepdims=True)
    return given
