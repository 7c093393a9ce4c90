"""Moving a series between the stages and its block."""

from collections.abc import Mapping
from typing import Any

from detectors.storms.measures import DEFAULTS
from streamer.common.times import DAY
from streamer.market.intraday import Intraday
from streamer.monitor.packed import packing
from streamer.monitor.packed.blocks import Blocks
from streamer.monitor.packed.compiling import Readiness
from streamer.monitor.packed.packing import NOT_DUE, Block, DoesNotFitError, series_of
from streamer.monitor.pipeline import Pipeline
from streamer.monitor.resolved import ResolvedSettings
from streamer.monitor.series import Series
from streamer.schema.rows import row_of
from streamer.schema.symbol import SeriesState


def can_be_packed(settings: ResolvedSettings) -> bool:
    """Whether the compiled step does all that these settings ask for, if the bars prove shorter than a day."""
    own, (by_bars, by_clock) = settings.settings, settings.detectors_for(intraday=True)
    has_rules = settings.multiples or settings.moves or own.implied_gap or settings.has_events or settings.needs_shapes
    is_default = own.model == "auto" and not own.parameters and by_clock and tuple(by_clock.names) == DEFAULTS
    return bool(is_default and not (by_bars or has_rules or settings.absolute) and settings.grid.bar < DAY)


class Keeper:
    """Packs the series that fit. While it is not `enabled`, none does."""

    def __init__(self, pipeline: Pipeline, *, enabled: bool) -> None:
        self.blocks, self.enabled = Blocks(), enabled
        self._pipeline, self.readiness = pipeline, Readiness()
        self._can_be_packed: dict[ResolvedSettings, bool] = {}
        self._others: dict[int, dict[str, Any]] = {}  # by slot: what the stages saved that a block does not hold
        self._new_blocks: dict[ResolvedSettings, Block] = {}

    def start(self, series: Series) -> None:
        """A new series whose bars are built never needs the stages."""
        if series.settings.grid.bar and self._may_pack(series, -NOT_DUE):
            self._put(series, self._new_block(series.settings), {})

    def pack(self, series: Series) -> bool:
        """Whether it fits."""
        if series.snapshots or not (isinstance(series.timeline, Intraday) if series.bars else series.settings.grid.bar):
            return False
        if not self._may_pack(series, series.row.time if series.row else -NOT_DUE):
            return False
        try:
            block = self._packed(series, stages := self._pipeline.save(series))
        except DoesNotFitError:
            return False
        runs = stages["data_alerts"].incidents.values() if "data_alerts" in stages else ()
        series_of(block)["due"] = min(
            (run.last_fault + run.patience + 1 for run in runs if run.alert.id), default=NOT_DUE
        )
        self._pipeline.forget(series)
        self._put(series, block, {name: saved for name, saved in stages.items() if name not in packing.STAGES})
        return True

    def unpack(self, series: Series) -> None:
        """Give the series back to the stages, if it is packed."""
        if series.slot in self.blocks.by_slot:
            self.give_to_stages(series, *self.blocks.pop(series.slot))
            self._pipeline.restore(series, self._others.pop(series.slot, {}))

    def give_to_stages(self, series: Series, block: Block, copy: Block | None) -> None:
        record = series_of(block)
        series.bars, series.snapshots = int(record["bars"]), packing.unpack_learners(copy) if copy is not None else {}
        series.row = row_of(record["row"], series.name) if series.bars else None
        self._pipeline.restore(series, packing.unpack(block))

    def discard(self, series: Series) -> None:
        """The series is about to be removed. The stages get what they need to end its alerts."""
        if (block := self.blocks.by_slot.get(series.slot)) is None:
            return
        if series.slot in self._others or series_of(block)["alert"]["is_open"]:
            self.unpack(series)
        else:
            self.blocks.pop(series.slot)

    def save(self, series: Series, state: SeriesState) -> SeriesState:
        """Add the series' blocks, if it has any, to the rest of its checkpoint. They are not copied."""
        if (block := self.blocks.by_slot.get(series.slot)) is not None:
            copy = self.blocks.copies.get(series.slot)
            state.packed, state.packed_copy = block.data, None if copy is None else copy.data
            state.stages = self._others.get(series.slot, {})
        return state

    def restore(self, series: Series, state: SeriesState) -> bool:
        """Take the blocks of a checkpoint as they are, if it has any and the settings allow."""
        if state.packed is None:
            return False
        block = packing.checked(state.packed)
        record = series_of(block)
        if not self._may_pack(series, int(record["row"]["time"]) if record["bars"] else -NOT_DUE):
            return False
        if state.packed_copy:
            self.blocks.copies[series.slot] = packing.checked(state.packed_copy)
        self._put(series, block, state.stages)
        return True

    def _may_pack(self, series: Series, time: int) -> bool:
        """The stages apply a declared split, so a series stays with them until its last one is past."""
        if not self.enabled:
            return False
        if (settings := series.settings) not in self._can_be_packed:
            self._can_be_packed[settings] = can_be_packed(settings)
        fits = self._can_be_packed[settings] and all((each.day + 1) * DAY < time for each in series.splits())
        return fits and self.readiness.ask(series.slot + 1)

    def _packed(self, series: Series, stages: Mapping[str, Any]) -> Block:
        grid, cleaner = series.settings.grid, stages.get("cleaning")
        if not series.bars:
            if cleaner and cleaner.timeline:
                raise DoesNotFitError
            block = self._new_block(series.settings)
            if cleaner:
                packing.pack_first_price(block, cleaner)
            return block
        if series.row is None or series.row.dated or any(name not in stages for name in packing.STAGES):
            raise DoesNotFitError
        assert cleaner is not None
        if cleaner.suspect or (cleaner.length != grid.bar if grid.bar else cleaner.spacing.young):
            raise DoesNotFitError
        block = packing.pack(grid, stages, series.bars, series.row)
        if not packing.has_room(series_of(block)):
            raise DoesNotFitError
        return block

    def _new_block(self, settings: ResolvedSettings) -> Block:
        if settings not in self._new_blocks:
            self._new_blocks[settings] = packing.new_block(settings.grid)
        return self._new_blocks[settings].copy()

    def _put(self, series: Series, block: Block, others: dict[str, Any]) -> None:
        series.leave_stages()
        if others:
            self._others[series.slot] = others
        self.blocks.put(series.slot, block, series.settings)
