"""This module finds price columns by their values, where the header is missing or does not say what they are."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from filters.types import Floats

_ROUGHEST_PRICE = 0.1  # the median change in its logarithm from row to row; a volume's is several times this
_WIDEST_SPREAD = 0.02  # An ask is at most this share above its bid.
_BARS_FOR_PROOF = 20


@dataclass(frozen=True)
class SeriesColumns:
    """These are the positions of one symbol's price columns."""

    price: int  # the bid, where there is an ask
    symbol: str = ""
    ask: int | None = None
    open: int | None = None
    high: int | None = None
    low: int | None = None
    unadjusted: int | None = None  # the close that open, high and low go with, where the price is adjusted
    volume: int | None = None
    payout: int | None = None
    split: int | None = None
    contract: int | None = None
    roll: int | None = None

    @property
    def columns(self) -> dict[str, int]:
        return {part: position for part, position in vars(self).items() if isinstance(position, int)}


def find_bars(values: dict[int, Floats]) -> SeriesColumns | None:
    """Find four neighbouring OHLC columns: one is nearly always the highest, one the lowest. Rows are oldest first."""
    positions = list(values)
    for start in range(len(positions) - 3):
        four = positions[start : start + 4]
        prices = np.column_stack([values[position] for position in four])
        prices = prices[(prices > 0).all(axis=1)]
        if not len(prices) or np.median(prices.max(axis=1) / prices.min(axis=1)) > 1.5:
            continue  # They are too far apart to be prices of one bar.
        for first, high, low, last in permutations(range(4)):
            bounded = (prices[:, high] == prices.max(axis=1)) & (prices[:, low] == prices.min(axis=1))
            left, right = prices[:, first], prices[:, last]
            if first < last and bounded.mean() > 0.98 and _could_be_open_and_close(left, right):
                # The open is on the left, unless the other order leaves clearly smaller gaps between bars.
                if 1.5 * _total_gap_between_bars(left, right) < _total_gap_between_bars(right, left):
                    first, last = last, first
                bars = SeriesColumns(four[last], open=four[first], high=four[high], low=four[low])
                return _adjusted(bars, values, positions[start + 4 : start + 6])
    return None


def are_surely_bars(bars: SeriesColumns, values: dict[int, Floats]) -> bool:
    """Rule out four separate series that look like OHLC: their gap changes slowly, but a bar's range varies widely."""
    others = [position for position in values if position not in bars.columns.values()]
    if bars.high is None or bars.low is None or sum(moves_like_price(values[at]) for at in others) > 1:
        return False
    ranges = values[bars.high] - values[bars.low]
    return bool((ranges > 0).sum() >= _BARS_FOR_PROOF and _roughness(ranges[ranges > 0]) > 2 * _ROUGHEST_PRICE)


def moves_like_price(values: Floats) -> bool:
    """Return whether a column changes in small relative steps. Repeats are ignored, since round lots look smooth."""
    return _roughness(values[np.diff(values, prepend=0) != 0]) < _ROUGHEST_PRICE and not _is_counter(values)


def _could_be_open_and_close(one: Floats, other: Floats) -> bool:
    """Return whether two columns often change places, as an open and a close do, and two interest rates do not."""
    rises = (one > other)[one != other]
    return len(rises) < 8 or int(np.count_nonzero(np.diff(rises))) > len(rises) / 5


def _total_gap_between_bars(closes: Floats, opens: Floats) -> float:
    return float(np.abs(np.log(opens[1:] / closes[:-1])).sum())


def _adjusted(bars: SeriesColumns, values: dict[int, Floats], after: list[int]) -> SeriesColumns:
    """Find the adjusted close, which is a further column whose ratio to the close seldom changes."""
    closes = values[bars.price]
    for position in after:
        if len(values[position]) > 8 and _roughness(values[position], closes) < _roughness(closes) / 20:
            return SeriesColumns(position, open=bars.open, high=bars.high, low=bars.low, unadjusted=bars.price)
    return bars


def find_unnamed(values: dict[int, Floats]) -> list[SeriesColumns]:
    """Return the series that the columns could be: those that move like a price, and not like a size or a counter."""
    smooth = [at for at, column in values.items() if _roughness(column) < _ROUGHEST_PRICE and not _is_counter(column)]
    smooth = [at for at in smooth if np.nanmin(values[at]) < np.nanmax(values[at])] or smooth
    if len(smooth) > 1 and smooth[1] == smooth[0] + 1:
        bid, ask = values[smooth[0]], values[smooth[1]]
        if ((ask >= bid) & (ask < bid * (1 + _WIDEST_SPREAD))).mean() > 0.9:
            return [SeriesColumns(smooth[0], ask=smooth[1])]
    steady = [at for at in smooth if moves_like_price(values[at])]
    return [SeriesColumns(position) for position in steady or smooth]


def _roughness(values: Floats, per: Floats | float = 1.0) -> float:
    """Return the median absolute change in the log of `values / per`, or infinity if half the rows are unusable."""
    usable = (values > 0) & (np.asarray(per) > 0)
    logs = np.log(values[usable] / np.broadcast_to(per, values.shape)[usable])
    return float(np.median(np.abs(np.diff(logs)))) if len(logs) > max(1, len(values) / 2) else np.inf


def _is_counter(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 2 and bool((steps % 1 == 0).all() and ((steps > 0).mean() > 0.9 or (steps < 0).mean() > 0.9))
