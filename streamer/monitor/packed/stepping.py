"""A batch of bars, taken by the compiled step where it can and by the stages where it cannot."""

import logging
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.market.bars import Bar
from streamer.monitor.packed import packing
from streamer.monitor.packed.keeper import Keeper
from streamer.monitor.packed.records import DECLINED, FILLER, HAS_ROW, NEEDS_COPY, NEEDS_TWINS, OUTSIDE_HOURS, RUN
from streamer.monitor.packed.telling import tell
from streamer.monitor.pipeline import Pipeline
from streamer.monitor.series import Series, Step
from streamer.schema.records import Alert, Output
from streamer.schema.rows import ROW, Rows, SeriesName, as_record

_UNPACKED_AT_ONCE = 256  # series; unpacked, each takes three times the memory

log = logging.getLogger(__name__)


class Stepping:
    """One batch on its way. Series do not depend on each other here, so each goes as far as it can at a time."""

    def __init__(self, bars: NDArray[Any], series: Mapping[int, Series], pipeline: Pipeline, keeper: Keeper) -> None:
        self._bars, self._series, self._pipeline, self._keeper = bars, series, pipeline, keeper
        self._order = bars["symbol"].argsort(kind="stable")
        self._rows, self._fates = np.empty(len(bars), ROW), np.zeros(len(bars), np.int8)
        self._told: list[tuple[int, Sequence[Alert]]] = []  # by the position of their bar

    def output(self, names: Sequence[SeriesName]) -> Output:
        """Take all the bars. Rows and alerts come in their order. `names` are by slot."""
        runs, blocks, covered = _runs(self._bars["symbol"][self._order]), self._keeper.blocks, 0
        while len(runs):
            if blocks.by_slot:
                if blocks.clock_count > covered:  # a series that is packed on the way may bring another
                    blocks.cover(self._bars["time"])
                    covered = blocks.clock_count
                blocks.advance(runs, self._order, self._bars, self._rows, self._fates)
            else:
                runs["halt"] = DECLINED
            for number in runs["frees_copy"].nonzero()[0].tolist():
                blocks.copies.pop(runs["slot"].item(number), None)
            if not (halted := runs["halt"].nonzero()[0].tolist()):
                break
            declined = []
            for number in halted:
                if runs["halt"].item(number) == DECLINED:
                    declined.append(number)
                else:
                    self._attend_to(runs[number])
            for start in range(0, len(declined), _UNPACKED_AT_ONCE):
                some = declined[start : start + _UNPACKED_AT_ONCE]
                runs["next"][some] = self._through_stages(
                    *(runs[name][some].tolist() for name in ("slot", "next", "stop"))
                )
            runs = runs[runs["next"] < runs["stop"]]
        return self._gathered(names)

    def _attend_to(self, run: Any) -> None:
        blocks, series = self._keeper.blocks, self._series[int(run["slot"])]
        block = blocks.by_slot[series.slot]
        if run["halt"] == NEEDS_COPY:
            blocks.copies[series.slot] = block.copy()
            packing.series_of(block)["is_copied"] = True
        elif run["halt"] == NEEDS_TWINS:
            blocks.put(series.slot, packing.with_twins(block), series.settings)
        else:
            position = self._order.item(run["next"] - 1)
            try:
                self._told.append((position, tell(series, block, Bar(*self._bars.item(position)), run)))
            except Exception:  # the other series' alerts must still go out
                log.exception("A notice about %r could not be made.", series.title)
                self._pipeline.faults["model_failed"] += 1

    def _through_stages(self, slots: list[int], nexts: list[int], stops: list[int]) -> list[int]:
        """Take each run's bars until its series is packed again. Gives where each has come to."""
        series, keeper, going = [self._series[slot] for slot in slots], self._keeper, list(range(len(slots)))
        for each in series:
            keeper.unpack(each)
        while going:
            positions = [self._order.item(nexts[run]) for run in going]
            steps = [Step(series[run], Bar(*self._bars.item(at))) for run, at in zip(going, positions, strict=True)]
            self._pipeline.process(steps)
            taken, going = going, []
            for run, position, step in zip(taken, positions, steps, strict=True):
                if step.row:
                    self._rows[position], self._fates[position] = as_record(step.row), HAS_ROW
                if step.alerts:
                    self._told.append((position, step.alerts))
                nexts[run] += 1
                if not (step.leg and keeper.pack(step.series)) and nexts[run] < stops[run]:
                    going.append(run)
        return nexts

    def _gathered(self, names: Sequence[SeriesName]) -> Output:
        counts = np.bincount(self._fates, minlength=OUTSIDE_HOURS + 1).tolist()
        self._pipeline.faults["filler"] += counts[FILLER]
        self._pipeline.faults["outside_hours"] += counts[OUTSIDE_HOURS]
        kept = slice(None) if counts[HAS_ROW] == len(self._fates) else self._fates == HAS_ROW
        rows = Rows(names, self._bars["symbol"][kept].copy(), self._rows[kept])
        return Output(rows, [alert for _, alerts in sorted(self._told, key=itemgetter(0)) for alert in alerts])


def _runs(slots: Integers) -> NDArray[Any]:
    """From the slot of each bar, in order of slot."""
    is_last = np.ones(len(slots), np.bool_)
    is_last[:-1] = slots[1:] != slots[:-1]
    stops = is_last.nonzero()[0] + 1
    runs = np.zeros(len(stops), RUN)
    runs["slot"], runs["stop"], runs["next"][1:] = slots[stops - 1], stops, stops[:-1]
    return runs
