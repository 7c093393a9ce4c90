"""These functions handle a tape's observations as columns, before they become a batch."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.types import Floats, Integers
from streamer.common.errors import InputError
from streamer.market.observations import MAX_SYMBOL_LENGTH, NO_ID

# Columns of equal length: always time, symbol, price and line; perhaps id, open, high, low, volume, and
# the columns of actions.
Rows: TypeAlias = dict[str, NDArray[Any]]


def take(rows: Rows, which: NDArray[Any] | slice) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def concatenate(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]

    def column(part: Rows, name: str) -> NDArray[Any]:
        return part[name] if name in part else np.full(len(part["time"]), NO_ID if name == "id" else np.nan)

    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([column(part, name) for part in parts]) for name in names}


def by_symbol(symbol: Integers) -> tuple[Integers, Integers]:
    """Return a stable order that brings each symbol's rows together, and where each symbol starts in it."""
    narrow = symbol.max(initial=0) < 2**15  # such keys get a radix sort
    order = np.argsort(symbol.astype(np.int16) if narrow else symbol, kind="stable")
    return order, np.flatnonzero(np.diff(symbol[order], prepend=symbol[order[:1]] - 1))


def each_symbol(symbol: Integers) -> Iterator[tuple[int, Integers]]:
    """Return each symbol's number, with the positions of its rows."""
    order, starts = by_symbol(symbol)
    return zip(symbol[order[starts]].tolist(), np.split(order, starts)[1:], strict=True)


class LatestValues:
    """This follows each symbol's latest value in a column that has gaps, from one chunk of rows to the next."""

    def __init__(self) -> None:
        self._latest: dict[int, float] = {}

    def filled(self, values: Floats, symbol: Integers) -> Floats:
        """Return the values, with its symbol's latest in place of each NaN."""
        return np.where(np.isnan(values), self.before(values, symbol), values)

    def before(self, values: Floats, symbol: Integers) -> Floats:
        """Return for each row its symbol's latest value in the earlier rows."""
        if not len(values):
            return values
        order, starts = by_symbol(symbol)
        numbers = symbol[order[starts]].tolist()
        grouped = np.insert(values[order], starts, [self._latest.get(number, np.nan) for number in numbers])
        firsts = starts + np.arange(len(starts))
        latest = np.where(np.isnan(grouped), 0, np.arange(len(grouped)))
        latest[firsts] = firsts
        grouped = grouped[np.maximum.accumulate(latest)]
        lasts = np.append(firsts[1:], len(grouped)) - 1
        self._latest.update(zip(numbers, grouped[lasts].tolist(), strict=True))
        earlier = np.empty(len(values))
        earlier[order] = np.delete(grouped, lasts)
        return earlier


class SymbolNumbers:
    """This numbers the symbols of a run in the order in which they are met."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        if name not in self._numbers:
            if len(name) > MAX_SYMBOL_LENGTH:
                limit = f"the limit of {MAX_SYMBOL_LENGTH} characters"
                raise InputError(f"The symbol {name[:20]!r}... is longer than {limit}.")
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]
