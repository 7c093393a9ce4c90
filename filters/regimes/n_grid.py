"""n-GRID (Huij, chapter 7) estimates a model from every sequence of states, and keeps the likeliest."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from filters import checks
from filters.base import as_returns
from filters.likelihood import require
from filters.regimes import kernels
from filters.regimes.baum_welch import VARIANCE_FLOOR
from filters.regimes.chain import Chain
from filters.types import Floats, Integers

EXACT_LIMIT = 2**19  # sequences: 20 bars with two states, 13 with three, 11 with four
BEAM = 256  # sequences that a beam search keeps


@dataclass(frozen=True)
class Search:
    """A search's result has the likeliest model that was found, and says whether every sequence was tried."""

    chain: Chain
    log_likelihood: float
    sequences: int  # that were scored in full
    exact: bool


@dataclass(frozen=True)
class _Sequences:
    """These arrays hold all that the estimates need of each sequence, along the first axis."""

    last: Integers
    squares: Floats  # summed by state
    moves: Floats  # counts of each transition

    @property
    def bars(self) -> Floats:
        held: Floats = self.moves.sum(axis=1)
        held[:, 0] += 1  # every sequence opens in state 0, which no move led to
        return held

    def pick(self, rows: Integers) -> Self:
        return type(self)(self.last[rows], self.squares[rows], self.moves[rows])

    def extended(self, square: float) -> Self:
        """Return the sequences one bar longer. A new state takes the next free name, so none is another one renamed."""
        used = np.count_nonzero(self.bars, axis=1)
        parent, state = np.nonzero(np.arange(self.squares.shape[1]) <= used[:, None])
        longer = self.pick(parent)
        row = np.arange(len(parent))
        longer.squares[row, state] += square
        longer.moves[row, longer.last, state] += 1
        return type(self)(state, longer.squares, longer.moves)

    def log_evidence(self, variance: float) -> Floats:
        """Return the joint log probability of the returns and each sequence, with weak priors for the parameters."""
        from scipy.special import gammaln

        shape = self.bars / 2 + 1
        returns = gammaln(shape) - shape * np.log(self.squares / (2 * variance) + 1)
        moves = gammaln(self.moves + 0.5).sum(axis=2) - gammaln((self.moves + 0.5).sum(axis=2))
        return np.asarray((returns + moves).sum(axis=1))


def count_sequences(bars: int, states: int) -> int:
    """Count the sequences that differ by more than the names of their states: the Bell number if `states` is `bars`."""
    ways = [1] + [0] * states  # by the number of states used
    for _ in range(bars):
        ways = [0] + [used * ways[used] + ways[used - 1] for used in range(1, states + 1)]
    return sum(ways)


def n_grid(returns: ArrayLike, states: int = 2, fewest_bars: int = 3) -> Search:
    """Search the sequences in which each of `states` zero-mean states holds at least `fewest_bars` bars.

    It needs no starting guess, so its result can start `baum_welch`. Beyond `EXACT_LIMIT` sequences it keeps only
    the `BEAM` most promising after each bar. Free means, or no least size, would reward a state of near-equal returns.
    """
    checked = as_returns(returns)
    states = checks.whole("states", states, 2, 8)
    fewest_bars = checks.whole("fewest_bars", fewest_bars, 2, 10**6)
    require(checked, states * fewest_bars, "n-GRID")
    exact = len(checked) <= 64 and count_sequences(len(checked), states) <= EXACT_LIMIT
    sequences = _grow(checked**2, states, fewest_bars, EXACT_LIMIT if exact else BEAM)
    bars, moves = sequences.bars, sequences.moves
    variances = np.maximum(sequences.squares / bars, VARIANCE_FLOOR * checked.var())
    models = np.zeros_like(bars), variances, moves / moves.sum(axis=2, keepdims=True), bars / len(checked)
    scores = kernels.score_each(checked, *models)
    best = int(scores.argmax())
    return Search(Chain(*(part[best] for part in models)).ordered(), float(scores[best]), len(scores), exact)


def _grow(squares: Floats, states: int, fewest_bars: int, width: int) -> _Sequences:
    variance = float(squares.mean())
    sequences = _Sequences(np.zeros(1, np.int64), squares[0] * np.eye(1, states), np.zeros((1, states, states)))
    for left in range(len(squares) - 2, -1, -1):
        sequences = sequences.extended(squares[-1 - left])
        if left < states * fewest_bars:
            owed = np.maximum(fewest_bars - sequences.bars, 0).sum(axis=1)
            sequences = sequences.pick(np.flatnonzero(owed <= left))
        if len(sequences.last) > width:
            sequences = sequences.pick(np.argsort(-sequences.log_evidence(variance), kind="stable")[:width])
    return sequences
