"""The blocks of a monitor's packed series, and the calls of the compiled step on them."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.storms.measures import DEFAULTS
from filters.auto import ensemble
from filters.intraday import step as forecaster
from filters.kernels.addresses import entry_of
from filters.threads import cores, side_by_side
from filters.types import Integers
from streamer.market.grid import Grid
from streamer.monitor.packed import reading, step
from streamer.monitor.packed.clock_tables import ClockTables
from streamer.monitor.packed.packing import Block
from streamer.monitor.packed.records import RULES
from streamer.monitor.resolved import ResolvedSettings
from streamer.schema.ticks import NEVER

_BARS_WORTH_A_THREAD = 512


class Blocks:
    """By slot. `copies` are from before a suspect price."""

    def __init__(self) -> None:
        self.by_slot: dict[int, Block] = {}
        self.copies: dict[int, Block] = {}
        self.has_stepped = False
        self._index = np.zeros((0, 2), np.int64)  # each slot's address, or 0, and its place in `_rules`
        self._rules = np.zeros(0, RULES)
        self._places: dict[ResolvedSettings, int] = {}
        self._clocks: dict[tuple[object, object], ClockTables] = {}

    @property
    def clock_count(self) -> int:
        return len(self._clocks)

    def put(self, slot: int, block: Block, settings: ResolvedSettings) -> None:
        if settings not in self._places:
            self._add_rules(settings)
        self._make_room(slot)
        self.by_slot[slot], self._index[slot] = block, (block.ctypes.data, self._places[settings])

    def pop(self, slot: int) -> tuple[Block, Block | None]:
        self._index[slot] = 0
        return self.by_slot.pop(slot), self.copies.pop(slot, None)

    def cover(self, times: Integers) -> None:
        """Get ready for bars at these times."""
        if [clock for clock in self._clocks.values() if clock.cover(times)]:
            for settings, place in self._places.items():
                self._point_at_tables(place, settings.grid)

    def advance(self, runs: NDArray[Any], order: Integers, bars: NDArray[Any], rows: Any, fates: Any) -> None:
        """See `step.advance`. Runs are in order of slot, and each core takes whole ones."""
        self._make_room(runs["slot"].item(-1))
        self.has_stepped = True
        rest = order, bars, self._index, self._rules, *self._entries, rows, fates
        if len(runs) < 2 or len(bars) < 2 * _BARS_WORTH_A_THREAD:
            step.advance(runs, *rest)
            return
        summed = np.cumsum(runs["stop"] - runs["next"])
        threads = max(min(summed[-1] // _BARS_WORTH_A_THREAD, cores(), len(runs)), 1)
        cuts = np.searchsorted(summed, summed[-1] * np.arange(1, threads) / threads) + 1
        side_by_side([partial(step.advance, part, *rest) for part in np.split(runs, cuts)])

    def read(self, slots: Integers, nows: Integers, table: NDArray[Any]) -> None:
        """See `reading.read`."""
        times = np.concatenate([table["last_time"], nows])
        self.cover(times[times != NEVER])
        reading.read(self._index[slots], self._rules, nows, table)

    @cached_property
    def _entries(self) -> tuple[int, int]:
        addresses, vector, table = np.zeros(1, np.int64), np.zeros(1), np.zeros((2, 2))
        model = entry_of(ensemble.advance, addresses, vector, table, table)
        return model, entry_of(forecaster.advance, addresses, table, table, table)

    def _make_room(self, slot: int) -> None:
        if slot >= len(self._index):
            self._index = np.vstack([self._index, np.zeros((slot + 1, 2), np.int64)])

    def _add_rules(self, settings: ResolvedSettings) -> None:
        grid, place = settings.grid, self._places.setdefault(settings, len(self._places))
        if place == len(self._rules):
            self._rules = np.append(self._rules, np.zeros(place + 1, RULES))
        rules = self._rules[place]
        rules["bar"], rules["yearly"], rules["daily"], rules["hourly"] = grid.bar, *settings.rate_counts
        rules["fixed"] = [settings.settings.thresholds.get(name, 0.0) for name in DEFAULTS]
        self._clocks.setdefault((grid.zone, grid.calendar), ClockTables(grid.zone, grid.calendar))
        self._point_at_tables(place, grid)

    def _point_at_tables(self, place: int, grid: Grid) -> None:
        rules, clock = self._rules[place], self._clocks[grid.zone, grid.calendar]
        rules["offsets"], rules["offset_count"] = clock.offsets.ctypes.data, clock.offsets.shape[1]
        rules["sessions"], rules["session_count"] = clock.sessions.ctypes.data, clock.sessions.shape[1]
