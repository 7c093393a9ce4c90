"""The roster lists a monitor's series, by symbol and by handle."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from filters.types import Integers
from streamer.market.bars import BarBuilder
from streamer.monitor.engine.series import Handles, Series
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.rows import SeriesName


class Roster:
    """The roster owns the series. One has a handle from `make` to `free`, and is its symbol's from `add` to `pop`."""

    def __init__(self, builder: BarBuilder, handles: Handles) -> None:
        self.by_symbol: dict[str, list[Series]] = {}  # one for each bar size
        self.by_handle: dict[int, Series] = {}
        self._builder = builder
        self._handles = handles
        self.has_changed = False  # a symbol has come or gone since this was last set to False
        self._first_handles: dict[str, int] = {}  # with many symbols, this is far quicker to ask than `by_symbol`
        self._names: list[SeriesName] = []  # by handle, but for the new ones
        self._new_names: dict[int, SeriesName] = {}

    def make(self, symbol: str, sizes: Sequence[ResolvedSettings]) -> list[Series]:
        made: list[Series] = []
        for settings in sizes:
            handle = self._builder.add(settings.grid, made[-1].handle if made else None, settings.absolute)
            series = self.by_handle[handle] = Series(symbol, settings, handle, self._handles)
            self._new_names[handle] = series.name
            made.append(series)
        return made

    def add(self, series: list[Series]) -> None:
        self.by_symbol[series[0].symbol] = series
        self._first_handles[series[0].symbol] = series[0].handle
        self.has_changed = True

    def pop(self, symbol: str) -> list[Series]:
        del self._first_handles[symbol]
        return self.by_symbol.pop(symbol)

    def free(self, series: Series) -> None:
        self._builder.remove(series.handle)
        del self.by_handle[series.handle]
        self._handles.needing_python -= series.plan.needs_python
        self.has_changed = True

    def series_of(self, symbols: Sequence[str]) -> list[Series]:
        return [series for symbol in symbols for series in self.by_symbol.get(symbol, ())]

    def handles_of(self, symbols: Sequence[str]) -> Integers:
        """Return the handle of each symbol's first series, or -1."""
        return np.fromiter(map(self._first_handles.get, symbols, repeat(-1)), np.int64, len(symbols))

    def names(self) -> list[SeriesName]:
        """Return the names by handle. Rows share this list, so it is copied before a handle is used again."""
        if new := self._new_names:
            names = self._names.copy() if min(new) < len(self._names) else self._names
            names += [SeriesName.of("", None)] * (max(new) + 1 - len(names))
            for handle, name in new.items():
                names[handle] = name
            self._names, self._new_names = names, {}
        return self._names
