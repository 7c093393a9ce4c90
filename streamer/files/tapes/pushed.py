"""This module reads the prices that a program hands over, one by one or as arrays, by the rules for a tape."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, TypeAlias

import numpy as np

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.times import DAY, TIME_LIMIT, any_time
from streamer.files.tapes.base.arrays import Mask
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.rows import SymbolNumbers
from streamer.files.tapes.layout.column_names import tidy
from streamer.files.tapes.values.zones import LocalTimes
from streamer.market.observations import MAX_SYMBOL_LENGTH, NO_ID, Tick, trade_id

Time: TypeAlias = date | np.datetime64 | str | int | float


class PushedTicks:
    """This works out the times of pushed prices. A time that states no zone is in its symbol's zone.

    A tape is dated if all its times are midnight, but a stream cannot be read ahead. So midnight with no zone is a bare
    date until the symbol has had a time of day, unless `is_intraday` says that its bars are shorter than a day.
    """

    def __init__(self, options: TapeOptions, is_intraday: Callable[[str], bool]) -> None:
        self.timed: set[str] = set()  # the symbols that have had a time of day
        self._is_intraday = is_intraday
        self._symbols = SymbolNumbers()
        self.local_times = LocalTimes(options, self._symbols, newest_first=False, ticks=options.rows != "closes")
        self._all_utc = {options.timezone, *options.own_zones.values()} == {"UTC"}

    def tick(
        self, symbol: str, time: Time, price: float, id: int | str | None = None, **bar: float
    ) -> tuple[Tick, bool]:
        """Return the tick, and whether its time is a bare date. `bar` may hold `open`, `high` and `low`."""
        symbol = checked_symbol(symbol)
        moment, zoned = read_time(time)
        numbers = {name: _number(name, value) for name, value in bar.items()}
        close = _number("price", price)
        if not (dated := not (zoned or moment % DAY or self._is_timed(symbol))):
            self.timed.add(symbol)
            if not (zoned or self._all_utc):
                moment = int(self._to_utc([symbol], np.zeros(1, int), np.array([moment]), np.ones(1, bool))[0])
        return Tick(symbol, moment, close, NO_ID if id is None else trade_id(id), **numbers), dated

    def times(self, symbols: Sequence[str], symbol: Integers, time: Integers, zoned: Mask) -> tuple[Integers, Mask]:
        """Convert many times to UTC, and say which are bare dates. `symbol` holds positions in `symbols`."""
        timed = np.array([self._is_timed(name) for name in symbols], bool)
        timed[symbol[zoned | (time % DAY != 0)]] = True
        self.timed.update(name for name, is_timed in zip(symbols, timed, strict=True) if is_timed)
        dated = ~timed[symbol]
        return time if self._all_utc else self._to_utc(symbols, symbol, time, ~zoned & ~dated), dated

    def _is_timed(self, symbol: str) -> bool:
        return symbol in self.timed or self._is_intraday(symbol)

    def _to_utc(self, symbols: Sequence[str], symbol: Integers, time: Integers, local: Mask) -> Integers:
        numbers = np.array([self._symbols.number(name) for name in symbols], np.int64)
        return self.local_times.to_utc({"time": time, "symbol": numbers[symbol]}, local)


def checked_symbol(symbol: object) -> str:
    if not isinstance(symbol, str) or not 0 < len(name := tidy(symbol)) <= MAX_SYMBOL_LENGTH:
        raise InputError(f"a symbol must be text of 1 to {MAX_SYMBOL_LENGTH} characters, not {symbol!r:.60}")
    return name


def read_time(time: Any) -> tuple[int, bool]:
    """Return nanoseconds since 1970, and whether that is UTC already and not as a wall clock showed it."""
    try:
        if isinstance(time, np.datetime64):
            if np.isnat(time) or abs(int(time.astype("M8[s]").astype(np.int64))) * 10**9 >= TIME_LIMIT:
                raise ValueError
            return int(time.astype("M8[ns]").astype(np.int64)), False
        written = time.isoformat() if isinstance(time, date) else time.item() if isinstance(time, np.generic) else time
        moment, dated = any_time(written)
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{time!r:.60} is not a time: give a datetime, a date, ISO 8601 text or a count since 1970"
        ) from None
    is_iso = isinstance(written, str) and (written[4:5] == "-" or "T" in written)
    return moment, not dated and (not is_iso or any(mark in written[10:] for mark in "Z+-"))


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} must be a number, not {value!r:.60}") from None
