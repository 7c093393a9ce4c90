"""Each symbol's recent bars, packed so that ten thousand symbols cost little memory and little time."""

import struct
from collections.abc import Container, Iterable

import numpy as np
from numpy.typing import NDArray

from streamer.monitor.records import Row

LONGEST = 2_000  # bars of one symbol
MOST_BARS = 2_000_000  # of all symbols together

BAR = np.dtype(
    [
        ("time", "<i8"),
        ("price", "<f8"),
        ("volatility", "<f4"),
        ("volatility_low", "<f4"),
        ("volatility_high", "<f4"),
        ("pressure", "<f4"),
        ("turbulence", "<f4"),
        ("firing", "?"),
    ]
)
_pack = struct.Struct("<qd5f?").pack
_time_at = struct.Struct("<q").unpack_from
_SIZE = BAR.itemsize


class Trails:
    def __init__(self) -> None:
        self.packed: dict[str, bytearray] = {}  # oldest bar first

    def add(self, rows: Iterable[Row]) -> None:
        packed, room = self.packed, self._room()
        for row in rows:
            trail = packed.get(row.symbol)
            if trail is None:
                trail = packed[row.symbol] = bytearray()
                room = self._room()
            while trail and _time_at(trail, -_SIZE)[0] >= row.time:  # the symbol went back to a checkpoint
                del trail[-_SIZE:]
            trail += _bar(row)
            if len(trail) > room:
                del trail[:-room]

    def bars(self, symbol: str, most: int = LONGEST) -> NDArray[np.void]:
        """A copy of the symbol's newest bars."""
        return np.frombuffer(self.packed.get(symbol, b"")[-most * _SIZE :], BAR)

    def keep_only(self, symbols: Container[str]) -> None:
        """Forget other symbols, and cut back the trails that have not grown since the room for each shrank."""
        self.packed = {symbol: trail for symbol, trail in self.packed.items() if symbol in symbols}
        room = self._room()
        for trail in self.packed.values():
            del trail[:-room]

    def _room(self) -> int:
        return _SIZE * max(min(LONGEST, MOST_BARS // max(len(self.packed), 1)), 1)


def _bar(row: Row) -> bytes:
    low, high = row.volatility_low, row.volatility_high
    try:
        return _pack(row.time, row.price, row.volatility, low, high, row.pressure, row.turbulence, row.firing)
    except OverflowError:
        narrowed = np.clip([row.volatility, low, high, row.pressure, row.turbulence], None, np.finfo(np.float32).max)
        return _pack(row.time, row.price, *narrowed, row.firing)
