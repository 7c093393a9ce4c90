"""The page shows how far each series has lately moved, and what that says of each currency."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamer.common.currencies import currency_pair
from streamer.common.times import HOUR
from streamer.common.wording import simple_move
from streamer.schema.records import Row
from streamer.web.chart_bars import ChartBars

_LEAST_SPLIT = 0.1  # as a log return
_FEWEST_PAIRS = 3


class RecentMove(NamedTuple):
    """A move is a change in price: a fraction, or a difference if the series' moves are absolute."""

    change: float
    span: int | None  # in nanoseconds; None for the last bar alone


def last_move(row: Row) -> float:
    """Return the monitor's own return, which allows for splits and bad prints as a chart's prices do not."""
    change = 0.0 if math.isnan(row.move) else row.log_return  # a stalled bar repeats the row before it
    return simple_move(change, row.absolute)


def recent_move(row: Row, charts: ChartBars) -> RecentMove:
    """Return the move over the last hour, or over the last bar if that is longer."""
    bars = charts.since(row.series, row.time - HOUR)
    if len(bars) <= 2:
        return RecentMove(last_move(row), None)
    prices = bars["price"]
    span = min(row.time - int(bars["time"][0]), HOUR)
    if row.absolute:
        return RecentMove(float(prices[-1] - prices[0]), span)
    if prices.max() > prices.min() * math.exp(_LEAST_SPLIT):
        # A large step that the detectors did not see is a split, or the end of a bad print.
        is_large = np.abs(np.diff(np.log(prices))) > _LEAST_SPLIT
        if (is_large & ~(bars["pressure"][1:] >= 1)).any():
            return RecentMove(last_move(row), None)
    return RecentMove(float(prices[-1] / prices[0] - 1), span)


def currency_moves(moves: Mapping[str, float]) -> list[tuple[str, float]]:
    """Return each currency's move against the average of them all, by least squares over the pairs among `moves`.

    >>> [(name, round(move, 4)) for name, move in currency_moves({"GBPUSD": 0.003, "GBPJPY": 0.003, "USDJPY": 0})][0]
    ('GBP', 0.002)
    """
    pairs = {pair: move for symbol, move in moves.items() if (pair := currency_pair(symbol)) and move > -1}
    if len(pairs) < _FEWEST_PAIRS:
        return []
    names = sorted({name for pair in pairs for name in pair})
    signs = np.array([[(name == base) - (name == quote) for name in names] for base, quote in pairs])
    returns = np.linalg.lstsq(signs, np.log1p(list(pairs.values())))[0]
    return sorted(zip(names, np.expm1(returns).tolist(), strict=True), key=lambda entry: -entry[1])
