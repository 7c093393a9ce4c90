"""A tape's observations as columns, before they become a batch."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.market.observations import MAX_SYMBOL_LENGTH, NO_ID

# Columns of equal length: always time, symbol, price and line; perhaps id, open, high, low and volume.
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
    """The order that brings each symbol's rows together without reordering them, and where each symbol starts in it."""
    narrow = symbol.max(initial=0) < 2**15  # such keys get a radix sort
    order = np.argsort(symbol.astype(np.int16) if narrow else symbol, kind="stable")
    return order, np.flatnonzero(np.diff(symbol[order], prepend=symbol[order[:1]] - 1))


def each_symbol(symbol: Integers) -> Iterator[tuple[int, Integers]]:
    """Each symbol's number, with the positions of its rows."""
    order, starts = by_symbol(symbol)
    return zip(symbol[order[starts]].tolist(), np.split(order, starts)[1:], strict=True)


class SymbolNumbers:
    """The symbols of a run, numbered as they are met."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        if name not in self._numbers:
            if len(name) > MAX_SYMBOL_LENGTH:
                raise InputError(
                    f"The symbol {name[:20]!r}... is longer than the limit of {MAX_SYMBOL_LENGTH} characters."
                )
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]
