"""These functions give estimates with their uncertainty, and the classic tests of a forecast."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from filters.types import Floats, Integers
from streamer.schema.scores import Figure, Gain

SIGNIFICANCE = 0.05
LARGEST_GAIN = 10.0  # in log score or QLIKE, for one forecast
_Z = 1.959963984540054  # the standard normal quantile of a two-sided test at that significance
_MOST_BLOCKS = 200
_RESAMPLES = 2000
_FEWEST_LOSSES = 30


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def spaced_out(times: Integers, pause: int, most: float = math.inf) -> list[int]:
    """Return the places of up to `most` of some sorted times, each more than `pause` after the last that was kept."""
    places: list[int] = []
    place = 0
    while place < len(times) and len(places) < most:
        places.append(place)
        place = int(times.searchsorted(times[place] + pause, side="right"))
    return places


def resampling(blocks: int) -> Floats:
    """Return how often each block is taken: once in the first row, and with replacement in each of the others."""
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    return np.vstack([np.ones(blocks), draws])


class BlockBootstrap:
    """This resamples blocks of calendar time, each of which holds all symbols and an equal share of the `times`."""

    def __init__(self, times: Integers, blocks: int) -> None:
        self.blocks = min(max(blocks, 1), _MOST_BLOCKS)
        self._edges = np.quantile(times, np.arange(1, self.blocks) / self.blocks) if len(times) else np.empty(0)
        self._resampling = resampling(self.blocks)

    def tally(self, cases: Iterable[tuple[Integers, Sequence[Any]]]) -> Floats:
        """Sum counts by block. Each case is some times, and columns that have a count for each."""
        parts = [(np.searchsorted(self._edges, times), np.column_stack(columns)) for times, columns in cases]
        tally = np.zeros((self.blocks, parts[0][1].shape[1]))
        for blocks, counts in parts:
            np.add.at(tally, blocks, counts)
        return tally

    def totals(self, tally: Floats) -> Floats:
        """Return a row for each column of a tally: its true total, and then its total in each resample."""
        return np.asarray((self._resampling @ tally).T)


def harmonic_mean(precision: Floats, recall: Floats) -> Floats:
    """Return the F1 score, which is 0 where nothing was caught."""
    with np.errstate(invalid="ignore"):
        return np.where(recall == 0, 0.0, 2 * precision * recall / (precision + recall))


def percentile_figures(resampled: Mapping[str, Floats], with_intervals: bool) -> dict[str, Any]:
    """Return each named statistic as a `Figure`, from its value in each row of `resampling`."""
    return {name: _percentile_figure(values, with_intervals) for name, values in resampled.items()}


def _percentile_figure(values: Floats, with_interval: bool) -> Figure:
    drawn = values[1:][np.isfinite(values[1:])]
    if not with_interval or 2 * len(drawn) < _RESAMPLES:
        return Figure(float(values[0]))
    return Figure(float(values[0]), *np.quantile(drawn, [SIGNIFICANCE / 2, 1 - SIGNIFICANCE / 2]).tolist())


def wilson(successes: float, trials: float) -> Figure:
    """Return a share of independent trials, with Wilson's interval."""
    if not trials:
        return Figure()
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    margin = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    return Figure(successes / trials, max(centre - margin, 0.0), min(centre + margin, 1.0))


def widest(figure: Figure, other: Figure) -> Figure:
    return Figure(figure.value, float(np.fmin(figure.low, other.low)), float(np.fmax(figure.high, other.high)))


def diebold_mariano(gains: Floats, moments: Integers) -> Gain:
    """Test whether the mean of `gains`, one loss less another, differs from zero, with Newey and West's error.

    `moments` numbers the distinct times from 0. Symbols share their shocks, so what falls on one moment is one
    observation (Driscoll and Kraay).
    """
    if not len(gains):
        return Gain()
    mean = float(gains.mean())
    sums = np.bincount(moments, gains - mean)
    if len(sums) < _FEWEST_LOSSES:
        return Gain(mean)
    lags = round(len(sums) ** (1 / 3))
    spread = sums @ sums + 2 * sum((1 - lag / (lags + 1)) * (sums[lag:] @ sums[:-lag]) for lag in range(1, lags + 1))
    error = math.sqrt(max(float(spread), 0.0)) / len(gains)
    margin = float(special.stdtrit(len(sums) - 1, 1 - SIGNIFICANCE / 2)) * error
    p_value = 2 * float(special.stdtr(len(sums) - 1, -abs(mean) / error)) if error else float(mean == 0)
    return Gain(mean, mean - margin, mean + margin, p_value)


def forecast_gain(gains: Floats, moments: Integers) -> Gain:
    """Apply `diebold_mariano` to log scores or QLIKE, where one huge win can widen the interval to take in zero.

    Cutting down the winner's gains, and none of the loser's, can only shrink its lead. So a lead that is clear after
    that is clear.
    """
    whole = diebold_mariano(gains, moments)
    side = 1 if whole.value > 0 else -1
    capped = diebold_mariano(side * np.minimum(side * gains, LARGEST_GAIN), moments)
    if whole.sign or capped.sign != side:
        return whole
    return Gain(whole.value, whole.low, whole.high, whole.p_value, Figure(capped.value, capped.low, capped.high))


def kupiec(breaches: NDArray[np.bool_], rate: float) -> float:
    """Return the p-value of the hypothesis that breaches come at `rate`."""
    hits, misses = int(breaches.sum()), int((~breaches).sum())
    claimed = hits * math.log(rate) + misses * math.log1p(-rate)
    return _ratio_test(_max_log_likelihood(hits, misses) - claimed) if len(breaches) else math.nan


def christoffersen(breaches: NDArray[np.bool_]) -> float:
    """Return the p-value of the hypothesis that a breach is as likely after another as at any time."""
    if not breaches[:-1].any():
        return math.nan
    table = np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4).reshape(2, 2)
    return _ratio_test(
        _max_log_likelihood(*table[0]) + _max_log_likelihood(*table[1]) - _max_log_likelihood(*table.sum(0))
    )


def distance_from_uniform(values: Floats) -> float:
    """Return the Kolmogorov-Smirnov distance: the widest gap between a level and the share of values below it."""
    if not len(values):
        return math.nan
    above = np.arange(1, len(values) + 1) / len(values) - np.sort(values)
    return float(max(above.max(), 1 / len(values) - above.min()))


def _max_log_likelihood(*counts: int) -> float:
    return sum(count * math.log(count / sum(counts)) for count in counts if count)


def _ratio_test(log_ratio: float) -> float:
    """Return the p-value of a likelihood-ratio test: twice `log_ratio` is chi-square with one degree of freedom."""
    return math.erfc(math.sqrt(max(log_ratio, 0.0)))
