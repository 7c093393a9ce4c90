"""This module cuts off the prices of `volmon risk` at a date, and watches them for zero and below."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

import numpy as np

from filters.types import Floats
from streamer.common.errors import InputError
from streamer.common.times import DAY, any_time, time_zone
from streamer.common.wording import counted
from streamer.market.observations import Batch, Event
from streamer.monitor.portfolios.portfolio import Portfolio
from streamer.research.tape_input import TapeInput

_SAME_SIZE = 0.2  # a price that is this near to the negative of the one before it has only a wrong sign


class CrossesZeroError(Exception):
    """A series that is monitored by log returns has a real price below zero. The argument is its symbol."""


def until(events: Iterable[Event], as_of: str, zone: str) -> Iterator[Event]:
    """Leave out what comes after a time, or after the end of a date."""
    try:
        time, is_date = any_time(as_of.strip(), time_zone(zone))
        last = any_time(f"{as_of.strip()}T23:59:59.999999", time_zone(zone))[0] if is_date else time
    except ValueError:
        raise InputError(f"--as-of takes a date or a time such as 2020-03-16, not {as_of!r}") from None
    for event in events:
        if isinstance(event, Batch):
            # A date's close is not known until the day has ended.
            kept = event.time <= ((time if is_date else time - DAY) if event.dated else last)
            if kept.any():
                yield event if kept.all() else event.select(kept)
        elif event.time <= last:
            yield event


class SignWatch:
    """This counts the prices of zero or less that a portfolio's series drop. It raises if one should be kept."""

    def __init__(self, tapes: TapeInput, portfolio: Portfolio) -> None:
        settings = tapes.settings
        holdings = portfolio.pricer.holdings
        self._dropped: Counter[str] = Counter()
        self._watched = {
            symbol for symbol in holdings.symbols if settings.values_of(symbol).get("moves", settings.moves) == "log"
        }
        # A share cannot be worth less than nothing, and an option or a constant value needs a price above zero.
        can_cross = {True: set[str](), False: set[str]()}
        for position in holdings.positions:
            can_cross[bool(position.units) and position.kind in (None, "future")].update(holdings.spellings(position))
        crossing = can_cross[True] - can_cross[False]
        free = {each for each in crossing if not settings.values_of(each).keys() & {"moves", "implied"}}
        is_pipe = any(isinstance(path, Path) and not (path.is_file() or path.is_dir()) for path in tapes.paths)
        self._may_cross: Container[str] = () if is_pipe else free

    def watched(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Batch):
                for place in np.unique(event.symbol[event.price <= 0]).tolist():
                    if (symbol := event.symbols[place]) in self._watched:
                        prices = event.price[event.symbol == place]
                        if symbol in self._may_cross and _has_real_negative(prices):
                            raise CrossesZeroError(symbol)
                        self._dropped[symbol] += int((prices <= 0).sum())
            yield event

    def warnings(self) -> Iterator[str]:
        for symbol, count in self._dropped.items():
            yield (
                f"{symbol} has {counted(count, 'price')} of zero or less, which the figures leave out. If it can cross "
                "zero, hold it by units and add --moves absolute."
            )


def with_absolute_moves(tapes: TapeInput, symbol: str) -> TapeInput:
    symbols = tapes.settings.symbols
    return tapes.with_settings(symbols=symbols | {symbol: symbols.get(symbol, {}) | {"moves": "absolute"}})


def _has_real_negative(prices: Floats) -> bool:
    """Neither a mark for a missing price, such as -1 or -999, nor a price with the wrong sign is real."""
    before = np.append(0.0, prices[:-1])
    is_mark = np.isin(prices, (-1, -9, -99, -999, -9999)) | (-prices > np.nanmax(prices))
    return bool(((prices < 0) & ~is_mark & (np.abs(prices + before) > _SAME_SIZE * np.abs(before))).any())
