"""This module wraps the ensemble as the filter `auto`."""

import math
from typing import Any, NamedTuple

import numpy as np

from filters.auto import ensemble, outlook
from filters.auto.members import (
    BANK,
    KINDS,
    LEVEL,
    LEVEL_NOISE,
    MEMBERS,
    NOISE,
    PAIRS,
    PARTS,
    PERSISTENCE,
    STATE,
    TYPICAL_KIND,
)
from filters.base import DAY, TYPICAL_VARIANCE, CompiledForm, Filter
from filters.results import Simulation
from filters.types import Floats, State

VERSION = 3  # of a saved state
_SIZE, _BANK_SIZE = STATE.itemsize // 8, MEMBERS.itemsize // 8  # in float64s
_HEAD = _SIZE - 2 * _BANK_SIZE
_MEMBERS, _SKEW, _LONG_RUN = (tuple(STATE.names or ()).index(name) for name in ("members", "skew", "long_run"))
_LEVEL_RETURN = 0.998  # in a simulation only, where a level that wandered for good would end at an absurd price


class Belief(NamedTuple):
    """A belief describes one member of the ensemble, and gives the weight that it has now."""

    weight: float
    pace: str  # steady, lively or jumpy
    leverage: float  # below 0: a fall raises volatility
    degrees_of_freedom: int
    looks_inside: bool  # it uses highs and lows, or realised variance


class Auto(Filter):
    """This is a stochastic volatility filter with nothing to fit or tune. It draws no random numbers.

    >>> model = Auto()
    >>> estimates = model.run(np.random.default_rng(0).normal(0, 0.01, 1000))
    >>> round(float(np.median(estimates.volatility[100:])), 2)
    0.16
    >>> model.beliefs[0].pace
    'steady'
    """

    name = "auto"
    _kernels = ensemble.advance, outlook.forecast

    def __init__(self, *, step: float = DAY) -> None:
        super().__init__(step)
        self._hold(np.zeros(0), banks=1)

    @property
    def beliefs(self) -> list[Belief]:
        """The members, the most believed first; none while warming up."""
        weights = self._banks["weight"].ravel().tolist()
        return sorted((Belief(weight, *KINDS[i % BANK], i >= BANK) for i, weight in enumerate(weights)), reverse=True)

    @property
    def skew(self) -> float:
        return float(self._state.item(_SKEW))

    def simulate(self, bars: int, seed: int = 0) -> Simulation:
        """Draw from a typical member, around a volatility of 20% a year."""
        random = np.random.default_rng(seed)
        _, leverage, degrees = KINDS[TYPICAL_KIND]
        shocks = random.standard_t(degrees, bars) * math.sqrt((degrees - 2) / degrees)
        moves = random.standard_normal((bars, 3)) * [*NOISE[TYPICAL_KIND] * math.sqrt(1 - leverage**2), LEVEL_NOISE]
        moves[:, :LEVEL] += np.outer(shocks, leverage * NOISE[TYPICAL_KIND])
        persistence = np.array([*PERSISTENCE[TYPICAL_KIND], _LEVEL_RETURN])
        parts = np.zeros((bars + 1, 3))
        for bar in range(bars):
            parts[bar + 1] = persistence * parts[bar] + moves[bar]
        variance = TYPICAL_VARIANCE * np.exp(parts.sum(axis=1))
        return Simulation(np.sqrt(variance[:-1] * self.step) * shocks, variance[1:])

    def save(self) -> State:
        size = _HEAD + len(self._banks) * _BANK_SIZE
        return {"model": self.name, "version": VERSION, "numbers": self._state[:size].copy()}

    def restore(self, state: State) -> None:
        numbers = _upgraded(np.asarray(state.get("numbers", ())), state.get("version", 1))
        if state.get("model") != self.name or numbers.shape not in [(_HEAD + n * _BANK_SIZE,) for n in range(3)]:
            raise ValueError("this state was not saved by the model 'auto'")
        # The kernel trusts this count to stay inside the array.
        if _HEAD + numbers[_MEMBERS] / BANK * _BANK_SIZE != len(numbers):
            raise ValueError("this state of the model 'auto' is damaged")
        self._hold(numbers, banks=max(int(numbers[_MEMBERS]) // BANK, 1))

    def __setstate__(self, attributes: State) -> None:
        self.step = attributes["step"]
        self._hold(attributes["_state"], banks=2)  # a copy of the filter must not keep the original's address

    def _hold(self, numbers: Floats, banks: int) -> None:
        """Most series never have highs and lows, so room for the second bank is made only when it is needed."""
        memory = np.zeros(1 + _HEAD + banks * _BANK_SIZE)
        memory[0] = banks
        self._state = memory[1:]
        self._state[: len(numbers)] = numbers
        self._address = self._state.ctypes.data

    def _compiled_form(self) -> CompiledForm:
        return CompiledForm(self._address, self._address + 8 * _SKEW)

    def _advance(self, observations: Floats, table: Floats) -> None:
        if (taken := ensemble.advance(self._address, self.step, observations, table)) < len(observations):
            self._hold(self._state, banks=2)
            ensemble.advance(self._address, self.step, observations[taken:], table[taken:])

    def _forecast(self, horizon: int) -> Floats:
        path = np.empty((1, horizon))
        outlook.forecast(self._address, path)
        return np.asarray(path[0])

    @property
    def _banks(self) -> Any:
        return self._state[_HEAD:].view(MEMBERS)[: int(self._state[_MEMBERS]) // BANK]


def _upgraded(numbers: Floats, version: int) -> Floats:
    """Return a saved state's numbers in today's order. A state that no version saved is left for a check to refuse."""
    if version == 1 and numbers.ndim == 1 and len(numbers) > _LONG_RUN:
        numbers = np.insert(numbers, _LONG_RUN, numbers[_LONG_RUN])  # it starts from the variance that follows it
    if version < VERSION and numbers.ndim == 1 and len(numbers[_HEAD:]) % (BANK * 24) == 0:
        # Each member had six rows of four: its covariance matrix, its means, and its score and weight.
        old = numbers[_HEAD:].reshape(-1, BANK, 24)
        covariances = [4 * PARTS.index(one) + PARTS.index(other) for one, other in PAIRS]
        numbers = np.append(numbers[:_HEAD], old[:, :, [16, 17, 18, 19, *covariances, 20, 21]].transpose(0, 2, 1))
    return numbers
