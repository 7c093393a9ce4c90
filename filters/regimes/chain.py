"""This module defines a Gaussian hidden Markov model, and infers its states over a whole series."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from filters.base import as_returns
from filters.regimes import kernels
from filters.types import Floats, Integers

TYPICAL_STAY = 0.98  # the probability of staying in a state for another bar


@dataclass(frozen=True)
class Chain:
    """A chain has each state's mean and variance per bar, `transitions[i, j]` from i to j, and the initial chances."""

    mu: Floats
    variances: Floats
    transitions: Floats
    initial: Floats

    @classmethod
    def typical(cls, states: int, variance: float) -> Self:
        """Return a default chain of persistent states, with variances from 0.5 to 2 `states` times `variance`."""
        ratios = np.geomspace(0.5, 2 * states, states)
        leave = (1 - TYPICAL_STAY) / (states - 1)
        transitions = np.where(np.eye(states, dtype=bool), TYPICAL_STAY, leave)
        return cls(np.zeros(states), variance * ratios, transitions, np.full(states, 1 / states))

    @property
    def durations(self) -> Floats:
        """The expected length of a stay in each state, in bars."""
        with np.errstate(divide="ignore"):
            return 1 / (1 - self.transitions.diagonal())

    @property
    def stationary(self) -> Floats:
        """The share of time spent in each state, in the long run."""
        states = len(self.mu)
        balance = np.vstack([self.transitions.T - np.eye(states), np.ones(states)])
        shares: Floats = np.maximum(np.linalg.lstsq(balance, np.eye(states + 1)[-1])[0], 0)
        return shares / float(shares.sum())

    @property
    def persistence(self) -> float:
        """The second largest modulus of the transition matrix's eigenvalues: what is left of a shock a bar later."""
        return float(np.sort(np.abs(np.linalg.eigvals(self.transitions)))[-2])

    def ordered(self) -> Self:
        """Return the model with its calmest state first, so that a state keeps its name from one fit to the next."""
        order = np.argsort(self.variances, kind="stable")
        transitions = np.ascontiguousarray(self.transitions[np.ix_(order, order)])
        return type(self)(self.mu[order], self.variances[order], transitions, self.initial[order])

    def log_densities(self, returns: ArrayLike) -> Floats:
        """Return the log density of each return, given those before it."""
        return self._forward(as_returns(returns))[1]

    def forward(self, returns: ArrayLike) -> Floats:
        """Return each bar's state probabilities, given the returns up to it."""
        return self._forward(as_returns(returns))[0]

    def forward_backward(self, returns: ArrayLike) -> Floats:
        """Return each bar's state probabilities, given all the returns. It uses the future, so not for a back-test."""
        return self.expectations(as_returns(returns))[0]

    def viterbi(self, returns: ArrayLike) -> Integers:
        """Return the likeliest sequence of states, given all the returns."""
        with np.errstate(divide="ignore"):
            log_transitions, log_initial = np.log(self.transitions), np.log(self.initial)
        return kernels.viterbi(as_returns(returns), self.mu, self.variances, log_transitions, log_initial)

    def expectations(self, returns: Floats) -> tuple[Floats, Floats, float]:
        """Return the smoothed probabilities, the expected count of each transition, and the log-likelihood."""
        probabilities, densities = self._forward(returns)
        counts = np.zeros_like(self.transitions)
        kernels.backward(self.transitions, probabilities, counts)
        return probabilities, counts, float(densities.sum())

    def _forward(self, returns: Floats) -> tuple[Floats, Floats]:
        return kernels.forward(returns, self.mu, self.variances, self.transitions, self.initial)
