"""Reading how series stand, whether they are packed or with the stages."""

import math
from collections.abc import Container, Mapping, Sequence

import numpy as np

from streamer.market.bars import BarBuilder
from streamer.monitor.packed.keeper import Keeper
from streamer.monitor.pipeline import Pipeline
from streamer.monitor.series import Series, SymbolStatus
from streamer.monitor.standing import STANDING, Standing
from streamer.schema.ticks import NEVER


class Statuses:
    """Nothing here changes a series. `now` is the time for which to say whether it is closed or stale."""

    def __init__(self, by_slot: Mapping[int, Series], builder: BarBuilder, pipeline: Pipeline, keeper: Keeper) -> None:
        self._by_slot, self._builder, self._pipeline, self._keeper = by_slot, builder, pipeline, keeper

    def of(self, series: Series, now: int | None) -> SymbolStatus:
        if series.slot in self._keeper.blocks.by_slot:
            return self._read([series.slot], now, ()).status(0)
        row, counts = series.row, series.timeline and series.timeline.state
        status = SymbolStatus(
            symbol=series.symbol,
            bar=series.bar,
            state="calm" if row and row.volatility >= 0 else "warming up",
            last_time=self._builder.latest(series.slot),
            bars=series.bars,
            bar_length=series.settings.grid.bar or None,
            bar_years=series.bar_years(),
            bars_per_year=counts.bars_per_year if counts else math.nan,
            bars_per_day=counts.bars_per_day if counts else math.nan,
            budget=series.budget(),
            row=row,
            filter=series.filter,
            grid=series.settings.grid,
        )
        self._pipeline.describe(series, status, now)
        return status

    def examined(self, series: Series, now: int | None) -> SymbolStatus:
        """A packed series' filter and forecasts ahead come from a copy, which the stages hold for a moment."""
        status = self.of(series, now)
        if (block := self._keeper.blocks.by_slot.get(series.slot)) is not None:
            copy = Series(series.symbol, series.settings, series.slot, {})
            self._keeper.give_to_stages(copy, block, None)
            self._pipeline.describe(copy, described := self.of(series, None), None)
            self._pipeline.forget(copy)
            status.filter, status.ahead = copy.filter, described.ahead
        return status

    def of_packed(self, now: int | None, timeless: Container[str]) -> tuple[Standing, list[Series]]:
        """Of every packed series at once, and the other series. `now` does not hold for the `timeless` symbols."""
        packed = self._keeper.blocks.by_slot
        others = [self._by_slot[slot] for slot in sorted(self._by_slot.keys() - packed.keys())]
        return self._read(list(packed), now, timeless) if packed else Standing(), others

    def if_monitored(self, series: Series, now: int | None) -> SymbolStatus | None:
        return self.of(series, now) if self._by_slot.get(series.slot) is series else None

    def _read(self, slots: Sequence[int], now: int | None, timeless: Container[str]) -> Standing:
        series, places = list(map(self._by_slot.__getitem__, slots)), np.array(slots)
        table, nows = np.zeros(len(slots), STANDING), np.full(len(slots), NEVER if now is None else now)
        if timeless:
            nows[[each.symbol in timeless for each in series]] = NEVER
        table["last_time"] = self._builder.latest_of(places)
        self._keeper.blocks.read(places, nows, table)
        return Standing(series, table)
