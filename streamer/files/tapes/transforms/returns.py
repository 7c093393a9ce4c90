"""This module rebuilds prices from a tape of returns."""

from collections.abc import Iterable, Iterator

import numpy as np

from filters.types import Integers
from streamer.common.times import DAY
from streamer.files.tapes.base.rows import Rows, concatenate, each_symbol, take
from streamer.files.tapes.base.sources import TapeSource

_FIRST_PRICE = 100.0
_LARGEST_LEVEL = 600  # its exponential is still a float
_ENOUGH = 100  # returns, for their median to be trusted
_LARGEST_USUAL = 0.2  # returns with a larger median size must be percentages


def as_prices(parts: Iterable[Rows], scale: float, source: TapeSource, *, simple: bool) -> Iterator[Rows]:
    """Cumulate returns into prices. Each symbol gains a first row, a step before its first return, so none is lost."""
    levels: dict[int, float] = {}
    for rows in parts:
        if scale == 1 and len(rows["price"]) >= _ENOUGH and np.median(np.abs(rows["price"])) > _LARGEST_USUAL:
            advice = "--returns simple-percent" if simple else "--returns percent"
            raise source.refusal(f"its values are too large for returns such as 0.01; try {advice}")
        returns = rows["price"] * scale
        if simple and (is_ruin := returns <= -1).any():
            raise source.refusal(f"the simple return on line {rows['line'][is_ruin][0]} is a loss of 100% or more")
        log_returns = np.log1p(returns) if simple else returns
        level = np.empty(len(rows["time"]))
        openings = []
        for symbol, own in each_symbol(rows["symbol"]):
            if symbol not in levels:
                opening = {"time": _step_before(rows["time"][own[:50]]), "price": np.array([_FIRST_PRICE])}
                openings.append(take(rows, own[:1]) | opening)
            level[own] = np.cumsum(np.append(levels.get(symbol, 0.0), log_returns[own]))[1:]
            levels[symbol] = level[own[-1]]
        if np.abs(level).max() > _LARGEST_LEVEL:
            raise source.refusal("its values are too large to be log returns; check --returns and --price-column")
        prices = concatenate([*openings, rows | {"price": _FIRST_PRICE * np.exp(level)}])
        yield take(prices, np.argsort(prices["time"], kind="stable"))


def _step_before(times: Integers) -> Integers:
    step = int(np.diff(times).min()) if len(times) > 1 else DAY
    days = (times // DAY).astype("M8[D]")
    if step == DAY and np.is_busday(days).all():
        step *= int((days[0] - np.busday_offset(days[0], -1)).astype(np.int64))
    return times[:1] - step
