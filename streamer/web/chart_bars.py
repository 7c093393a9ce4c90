"""Each symbol's recent bars, packed so that ten thousand symbols cost little memory and little time."""

import struct
from collections.abc import Container, Iterable

import numpy as np
from numpy.typing import NDArray

from streamer.schema.daemon import CHART_BAR
from streamer.schema.records import Row

LONGEST = 2_000  # bars of one symbol
MOST_BARS = 2_000_000  # of all symbols together

BAR = np.dtype(CHART_BAR)
_pack = struct.Struct("<qd5f?2f").pack
_time_at = struct.Struct("<q").unpack_from
_SIZE = BAR.itemsize


class ChartBars:
    """The recent bars of every series, for the page's charts."""

    def __init__(self) -> None:
        self.packed: dict[str, bytearray] = {}  # oldest bar first

    def add(self, rows: Iterable[Row]) -> None:
        packed, room = self.packed, self._room()
        for row in rows:
            chart = packed.get(row.series)
            if chart is None:
                chart = packed[row.series] = bytearray()
                room = self._room()
            while chart and _time_at(chart, -_SIZE)[0] >= row.time:  # the symbol went back to a checkpoint
                del chart[-_SIZE:]
            chart += _bar(row)
            if len(chart) > room:
                del chart[:-room]

    def bars(self, symbol: str, most: int = LONGEST) -> NDArray[np.void]:
        """A copy of the symbol's newest bars."""
        return np.frombuffer(self.packed.get(symbol, b"")[-most * _SIZE :], BAR)

    def prices(self, symbol: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        bars = self.bars(symbol)
        return bars["time"], bars["price"]

    def keep_only(self, symbols: Container[str]) -> None:
        """Forget other symbols, and shorten the others if there are now more series to share the memory."""
        self.packed = {symbol: chart for symbol, chart in self.packed.items() if symbol in symbols}
        room = self._room()
        for chart in self.packed.values():
            del chart[:-room]

    def _room(self) -> int:
        return _SIZE * max(min(LONGEST, MOST_BARS // max(len(self.packed), 1)), 1)


def _bar(row: Row) -> bytes:
    figures = row.volatility, row.volatility_low, row.volatility_high, row.pressure, row.turbulence
    try:
        return _pack(row.time, row.price, *figures, row.firing, row.hour_volatility, row.normal)
    except OverflowError:
        narrowed = np.clip([*figures, row.hour_volatility, row.normal], None, np.finfo(np.float32).max)
        return _pack(row.time, row.price, *narrowed[:-2], row.firing, *narrowed[-2:])
