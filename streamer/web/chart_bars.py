"""Each symbol's recent bars are kept as bytes, so that ten thousand symbols cost little memory and little time."""

import struct
from bisect import bisect_right
from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.schema.daemon import CHART_BAR
from streamer.schema.rows import ByOwner, Rows
from streamer.web.gathering import GatheredRows

LONGEST = 2_000  # bars of one symbol
MOST_BARS = 2_000_000  # of all symbols together
_MOST_FOLLOWED = 200

BAR = np.dtype(CHART_BAR)
_time_at = struct.Struct("<q").unpack_from
_SIZE = BAR.itemsize
_BYTES = np.dtype((np.void, BAR.itemsize))
_FULL = _SIZE * LONGEST
_FIELDS = list(BAR.names or ())


class ChartBars:
    """This keeps the recent bars of every series, for the page's charts."""

    def __init__(self) -> None:
        self._buffers: dict[str, bytearray] = {}
        self._gathered = GatheredRows(self._append)
        self._followed: dict[int, bytearray] = {}  # charts by their ids, the latest last
        self._by_owner = ByOwner(lambda name: self._buffers.setdefault(name.series, bytearray()), object)

    @property
    def buffers(self) -> dict[str, bytearray]:
        """By series, with the oldest bar first."""
        self._gathered.flush()
        return self._buffers

    def add(self, rows: Rows) -> None:
        self._gathered.add(rows)

    def follow(self, series: str) -> None:
        """Let its chart grow to the full length, however many series share the memory."""
        if (chart := self._buffers.get(series) or self.buffers.get(series)) is not None:
            self._followed[id(chart)] = self._followed.pop(id(chart), chart)
            if len(self._followed) > _MOST_FOLLOWED:
                del self._followed[next(iter(self._followed))]

    def bars(self, symbol: str, most: int = LONGEST) -> NDArray[np.void]:
        """Return a copy of the symbol's newest bars."""
        return np.frombuffer(self.buffers.get(symbol, b"")[-most * _SIZE :], BAR)

    def since(self, series: str, time: int) -> NDArray[Any]:
        """Return a copy of the bars after `time`, led by the last one before them if that is kept."""
        chart = self.buffers.get(series, b"")
        places = range(0, len(chart), _SIZE)
        earlier = bisect_right(places, time, key=lambda place: _time_at(chart, place)[0])
        return np.frombuffer(chart[max(earlier - 1, 0) * _SIZE :], BAR)

    def prices(self, symbol: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        bars = self.bars(symbol)
        return bars["time"], bars["price"]

    def keep_only(self, symbols: Container[str]) -> None:
        """Forget other symbols, and shorten the others if there are now more series to share the memory."""
        self._buffers = {symbol: chart for symbol, chart in self.buffers.items() if symbol in symbols}
        room = self._room()
        self._by_owner.forget()
        for chart in self.buffers.values():
            del chart[: -_FULL if id(chart) in self._followed else -room]

    def _append(self, rows: Rows) -> None:
        charts = self._by_owner.of(rows).tolist()
        bars = _bars(rows.table)
        followed = self._followed
        shared = self._room()
        for chart, time, bar in zip(charts, bars["time"].tolist(), bars.view(_BYTES).tolist(), strict=True):
            while chart and _time_at(chart, -_SIZE)[0] >= time:  # the symbol went back to a checkpoint
                del chart[-_SIZE:]
            chart += bar
            del chart[: -_FULL if id(chart) in followed else -shared]

    def _room(self) -> int:
        return _SIZE * max(min(LONGEST, MOST_BARS // max(len(self._buffers), 1)), 1)


def _bars(rows: NDArray[Any]) -> NDArray[Any]:
    bars = np.empty(len(rows), BAR)
    try:
        with np.errstate(over="raise"):
            bars[:] = rows[_FIELDS]
    except FloatingPointError:
        for name in _FIELDS:
            bars[name] = np.minimum(rows[name], np.finfo(np.float32).max) if BAR[name] == np.float32 else rows[name]
    return bars
