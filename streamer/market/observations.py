"""These types are the monitor's input. Every time in them is an integer: nanoseconds since 1970, UTC."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.types import Floats, Integers
from streamer.common.times import BEFORE_ALL
from streamer.schema.actions import Action
from streamer.schema.daemon import Rewrite

NO_ID = -1
MAX_SYMBOL_LENGTH = 200
COLUMNS = ("time", "price", "id", "open", "high", "low", "volume")  # of a batch, besides its symbols


class Tick(msgspec.Struct, gc=False):
    """A tick is a trade, a mid quote, or a whole bar whose close is `price`."""

    symbol: str
    time: int
    price: float
    id: int = NO_ID  # see `trade_id`
    open: float = math.nan
    high: float = math.nan
    low: float = math.nan


@dataclass(frozen=True, slots=True)
class Batch:
    """A batch holds ticks as columns, in order of arrival. How a stream is cut into batches never changes a result."""

    symbols: Sequence[str]
    symbol: Integers  # positions in `symbols`
    time: Integers
    price: Floats  # as it came: the monitor judges zero, negative and non-finite prices
    id: Integers | None = None
    open: Floats | None = None
    high: Floats | None = None
    low: Floats | None = None
    dated: bool = False  # the times were bare dates: they stand at midnight UTC and are written back as dates
    history: bool = False  # a warm start: the filters learn from it, and it raises no alert
    late: bool = False  # fetched after an outage, so its alerts are marked as late
    # History that replaces what its symbols have had. "all": they learn from it afresh. "last": only the price that
    # their next return starts from is replaced.
    rewrites: Rewrite | None = None
    stamped_at_start: Sequence[str] = ()  # the symbols whose prices are whole bars, each with the time of its start
    volume: Floats | None = None  # only a detector from outside reads it
    actions: Sequence[Action] = ()  # from the columns of a tape

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: Integers | NDArray[np.bool_], *, history: bool = False) -> Self:
        """Return some of the ticks, with only the symbols that they have. With `history`, they are marked as that."""
        used, symbol = np.unique(self.symbol[rows], return_inverse=True)
        columns = {name: column[rows] for name in COLUMNS if (column := getattr(self, name)) is not None}
        symbols = [self.symbols[position] for position in used.tolist()]
        return replace(self, symbols=symbols, symbol=symbol, history=history or self.history, **columns)

    def newest_times(self) -> dict[str, int]:
        """Return the time of each symbol's newest tick."""
        times = np.full(len(self.symbols), BEFORE_ALL)
        np.maximum.at(times, self.symbol, self.time)
        return {symbol: time for symbol, time in zip(self.symbols, times.tolist(), strict=True) if time != BEFORE_ALL}

    @classmethod
    def of(cls, ticks: Sequence[Tick], *, dated: bool = False, history: bool = False) -> Self:
        positions: dict[str, int] = {}
        symbol = np.array([positions.setdefault(tick.symbol, len(positions)) for tick in ticks], np.int64)
        ranged = any(tick.high > 0 for tick in ticks)
        return cls(
            list(positions),
            symbol,
            np.array([tick.time for tick in ticks], np.int64),
            np.array([tick.price for tick in ticks], np.float64),
            np.array([tick.id for tick in ticks], np.int64),
            np.array([tick.open for tick in ticks], np.float64) if ranged else None,
            np.array([tick.high for tick in ticks], np.float64) if ranged else None,
            np.array([tick.low for tick in ticks], np.float64) if ranged else None,
            dated,
            history,
        )


@dataclass(frozen=True, slots=True)
class Clock:
    """This event says that `symbols` have reached `time`, so their bars that ended by then can close without a tick."""

    time: int
    symbols: Sequence[str]


Event: TypeAlias = Batch | Clock


def trade_id(written: int | str) -> int:
    """Return a venue's trade id as a non-negative 63-bit number: itself if it is one, else a hash of its text."""
    text = str(written)
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest()) >> 1
