"""`auto`: the filter that users hold."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from filters.auto import ensemble
from filters.auto.members import (
    BANK,
    KINDS,
    LEVEL,
    LEVEL_NOISE,
    LEVERAGE,
    MEMBERS,
    NOISE,
    PAIRS,
    PARTS,
    PERSISTENCE,
    QUICK,
    SLOW,
    STATE,
)
from filters.base import DAY, Filter
from filters.kernels.jit import kernel
from filters.results import Simulation
from filters.threads import by_rows
from filters.types import Floats, State

VERSION = 3  # of a saved state
_SIZE, _BANK_SIZE = STATE.itemsize // 8, MEMBERS.itemsize // 8
_HEAD = _SIZE - 2 * _BANK_SIZE
_TYPICAL_KIND, _TYPICAL_VARIANCE = KINDS.index(("lively", -0.4, 8)), 0.2**2
_SKEW, _LONG_RUN = (tuple(STATE.names or ()).index(name) for name in ("skew", "long_run"))
_RETURN_BARS = 250  # the time constant with which a forecast returns to the long run
_LEVEL_RETURN = 0.998  # in a simulation only, where a level that wandered for good would end at an absurd price


class Belief(NamedTuple):
    """A member of the ensemble, and the weight it has now."""

    weight: float
    pace: str  # steady, lively or jumpy
    leverage: float  # below 0: a fall raises volatility
    degrees_of_freedom: int
    looks_inside: bool  # it uses highs and lows, or realised variance


class Auto(Filter):
    """Stochastic volatility with nothing to fit or tune. It draws no random numbers.

    >>> model = Auto()
    >>> estimates = model.run(np.random.default_rng(0).normal(0, 0.01, 1000))
    >>> round(float(np.median(estimates.volatility[100:])), 2)
    0.16
    >>> model.beliefs[0].pace
    'steady'
    """

    name = "auto"

    def __init__(self, *, step: float = DAY) -> None:
        super().__init__(step)
        self._hold(np.zeros(_SIZE))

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
        _, leverage, degrees = KINDS[_TYPICAL_KIND]
        shocks = random.standard_t(degrees, bars) * math.sqrt((degrees - 2) / degrees)
        moves = random.standard_normal((bars, 3)) * [*NOISE[_TYPICAL_KIND] * math.sqrt(1 - leverage**2), LEVEL_NOISE]
        moves[:, :LEVEL] += np.outer(shocks, leverage * NOISE[_TYPICAL_KIND])
        persistence = np.array([*PERSISTENCE[_TYPICAL_KIND], _LEVEL_RETURN])
        parts = np.zeros((bars + 1, 3))
        for bar in range(bars):
            parts[bar + 1] = persistence * parts[bar] + moves[bar]
        variance = _TYPICAL_VARIANCE * np.exp(parts.sum(axis=1))
        return Simulation(np.sqrt(variance[:-1] * self.step) * shocks, variance[1:])

    def save(self) -> State:
        size = _HEAD + len(self._banks) * _BANK_SIZE
        return {"model": self.name, "version": VERSION, "numbers": self._state[:size].copy()}

    def restore(self, state: State) -> None:
        numbers = _upgraded(np.asarray(state.get("numbers", ())), state.get("version", 1))
        if state.get("model") != self.name or numbers.shape not in [(_HEAD + n * _BANK_SIZE,) for n in range(3)]:
            raise ValueError("this state was not saved by the model 'auto'")
        restored = np.zeros(_SIZE)
        restored[: len(numbers)] = numbers
        # The kernel trusts this count to stay inside the array.
        if _HEAD + restored.view(STATE)[0]["members"] / BANK * _BANK_SIZE != len(numbers):
            raise ValueError("this state of the model 'auto' is damaged")
        self._hold(restored)

    def __setstate__(self, attributes: State) -> None:
        self.step = attributes["step"]
        self._hold(attributes["_state"].copy())  # a copy of the filter must not keep the original's address

    def _hold(self, state: Floats) -> None:
        self._state, self._address = state, state.ctypes.data

    def _advance(self, observations: Floats, table: Floats) -> None:
        ensemble.advance(np.array([self._address]), np.array([self.step]), observations, table)

    @classmethod
    def _advance_together(cls, filters: Sequence[Self], observations: Floats, table: Floats) -> None:
        addresses = np.array([model._address for model in filters])
        by_rows(ensemble.advance, addresses, np.array([model.step for model in filters]), observations, table)

    def _forecast(self, horizon: int) -> Floats:
        banks, state = self._banks, self._state.view(STATE)[0]
        if not len(banks):
            return np.full(horizon, math.nan)
        path = _mean_variances(banks, horizon)
        # A standing break would be taken over half for good and half for months, whatever the members expect.
        leap = max(state["break_scale"] / (state["break_shape"] - 0.5) / state["member_variance"], 1.0)
        lasting = (1 + PERSISTENCE[_TYPICAL_KIND, SLOW] ** np.arange(horizon)) / 2
        path = path / path[0] + state["break_chance"] * (leap**lasting - 1)
        own = np.exp(-np.arange(horizon) / _RETURN_BARS)
        return np.asarray((state["next_variance"] * path / path[0]) ** own * state["long_run"] ** (1 - own))

    @property
    def _banks(self) -> Any:
        state = self._state.view(STATE)[0]
        return state["banks"][: int(state["members"]) // BANK]


def _upgraded(numbers: Floats, version: int) -> Floats:
    """A saved state's numbers in today's order. Numbers that no version could have saved stay unfit."""
    if version == 1 and numbers.ndim == 1 and len(numbers) > _LONG_RUN:
        numbers = np.insert(numbers, _LONG_RUN, numbers[_LONG_RUN])  # it starts from the variance that follows it
    if version < VERSION and numbers.ndim == 1 and len(numbers[_HEAD:]) % (BANK * 24) == 0:
        # Each member had six rows of four: its covariance matrix, its means, and its score and weight.
        old = numbers[_HEAD:].reshape(-1, BANK, 24)
        covariances = [4 * PARTS.index(one) + PARTS.index(other) for one, other in PAIRS]
        numbers = np.append(numbers[:_HEAD], old[:, :, [16, 17, 18, 19, *covariances, 20, 21]].transpose(0, 2, 1))
    return numbers


@kernel
def _mean_variances(banks: Any, horizon: int) -> Floats:
    """The members' expected variance of each coming bar. The level is held."""
    path = np.zeros(horizon)
    for index in range(len(banks) * BANK):
        bank, i = banks[index // BANK], index % BANK
        quick = slow = 1.0  # how much of each part is left
        added = 0.0
        for bar in range(horizon):
            mean = quick * bank.quick[i] + slow * bank.slow[i] + bank.level[i]
            doubt = quick**2 * bank.quick_quick[i] + slow**2 * bank.slow_slow[i] + bank.level_level[i]
            doubt += 2 * (quick * (slow * bank.quick_slow[i] + bank.quick_level[i]) + slow * bank.slow_level[i])
            path[bar] += bank.weight[i] * math.exp(mean + (doubt + added) / 2)
            quick_noise, slow_noise = quick * NOISE[i, QUICK], slow * NOISE[i, SLOW]
            added += quick_noise**2 + slow_noise**2 + 2 * LEVERAGE[i] ** 2 * quick_noise * slow_noise
            quick, slow = quick * PERSISTENCE[i, QUICK], slow * PERSISTENCE[i, SLOW]
    return path
