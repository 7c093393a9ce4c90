"""This module back-tests a book's value at risk, beside historical simulation and RiskMetrics."""

import math
from collections import defaultdict
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from filters.types import Floats
from streamer.monitor.settings import Settings
from streamer.monitor.settings.rules import tail_chance
from streamer.research import statistics
from streamer.schema.records import Output, PortfolioRow
from streamer.schema.risk import BookScores, RiskScore

OURS = "volmon"
_WINDOW = 250
_DECAY = 0.94
_BASEL_BARS = 250
_SHORT_WARM_UP = 60  # bars, for a tape that could not spare a whole window
_YELLOW, _RED = 0.95, 0.9999  # the Basel zones begin at these probabilities of no more breaches


class BookRecords:
    """This keeps what the back-test needs of every portfolio's rows, and of every group's."""

    def __init__(self, settings: Settings) -> None:
        self._chance = tail_chance(settings.confidence)
        self._figures: defaultdict[str, list[tuple[float, float, float, float]]] = defaultdict(list)

    def add(self, output: Output) -> None:
        for row in output.portfolios:
            self._figures[row.name].append(figures_of(row))
        for group in output.groups:
            self._figures[group.name].append((group.portfolio_return, 1, group.value_at_risk, group.expected_shortfall))

    def scores(self) -> dict[str, BookScores]:
        return {name: score_book(np.array(rows), self._chance) for name, rows in self._figures.items()}


def figures_of(row: PortfolioRow) -> tuple[float, float, float, float]:
    """Return a bar's profit, and then the book's gross size, value at risk and expected shortfall after it."""
    return row.pnl, row.gross or math.nan, row.value_at_risk, row.expected_shortfall


def forecasts_of(figures: Floats, chance: float) -> tuple[dict[str, tuple[Floats, ...]], NDArray[np.bool_]]:
    """Return each model's value at risk and shortfall, and which of the bars after the first they can all score."""
    pnl, size, value_at_risk, shortfall = figures.T
    returns = pd.Series(pnl / np.append(math.nan, size[:-1]))
    least = _WINDOW if returns.count() >= 2 * _WINDOW else _SHORT_WARM_UP
    forecasts = {
        OURS: (value_at_risk, shortfall),
        "historical_simulation": tuple(figure * size for figure in _historical(returns, chance, least)),
        "riskmetrics": tuple(figure * size for figure in _riskmetrics(returns, chance)),
    }
    return forecasts, np.isfinite(pnl[1:] + sum(limit[:-1] for limit, _ in forecasts.values()))


def score_book(figures: Floats, chance: float) -> BookScores:
    """Score rows such as `figures_of` gives."""
    pnl = figures[:, 0]
    forecasts, scored = forecasts_of(figures, chance)
    return BookScores(
        confidence=1 - chance,
        bars=int(scored.sum()),
        expected_breaches=chance * int(scored.sum()),
        models={
            name: _score(-pnl[1:][scored], limit[:-1][scored], beyond[:-1][scored], chance)
            for name, (limit, beyond) in forecasts.items()
        },
    )


def _historical(returns: pd.Series, chance: float, least: int) -> tuple[Floats, Floats]:
    window = (-returns).rolling(_WINDOW, min_periods=least)
    levels = 1 - chance * (np.arange(5) + 0.5) / 5  # expected shortfall is the mean of the quantiles beyond
    return window.quantile(1 - chance).to_numpy(), np.mean([window.quantile(level) for level in levels], axis=0)


def _riskmetrics(returns: pd.Series, chance: float) -> tuple[Floats, Floats]:
    deviation = np.sqrt((returns**2).ewm(alpha=1 - _DECAY).mean().to_numpy())
    quantile = -special.ndtri(chance)
    return quantile * deviation, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / chance * deviation


def _score(losses: Floats, limit: Floats, shortfall: Floats, chance: float) -> RiskScore:
    breaches = losses > limit
    recent = breaches[-_BASEL_BARS:]
    ratios = losses[breaches & (shortfall > 0)] / shortfall[breaches & (shortfall > 0)]
    return RiskScore(
        breaches=int(breaches.sum()),
        breach_rate=statistics.share(breaches.sum(), len(losses)),
        kupiec=statistics.kupiec(breaches, chance),
        christoffersen=statistics.christoffersen(breaches),
        recent_breaches=int(recent.sum()),
        traffic_light=traffic_light(int(recent.sum()), len(recent), chance) if len(recent) else None,
        shortfall_ratio=statistics.share(ratios.sum(), len(ratios)),
        shortfall_test=_exceeds_one(ratios),
        quantile_loss=statistics.share(((breaches - chance) * (losses - limit)).sum(), len(losses)),
    )


def traffic_light(breaches: int, bars: int, chance: float) -> Literal["green", "yellow", "red"]:
    at_most = special.bdtr(breaches, bars, chance)
    return "green" if at_most < _YELLOW or not breaches else "yellow" if at_most < _RED else "red"


def _exceeds_one(ratios: Floats) -> float:
    """Return the p-value that losses beyond the limit are no larger than expected (McNeil and Frey, 2000)."""
    if len(ratios) < 3:
        return math.nan
    means = statistics.resampling(len(ratios)) @ ratios / len(ratios)
    return float(np.mean(means[1:] - means[0] >= means[0] - 1))
