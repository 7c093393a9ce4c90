"""This module holds the tables in which the engine returns what the stages made of a batch of bars."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.addresses import record_at
from filters.types import Floats, Integers
from streamer.monitor.engine.plan import Plan
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.step import Step
from streamer.schema.records import Alert, Row
from streamer.schema.rows import Rows, SeriesName


@dataclass(frozen=True)
class Results:
    """These are a batch's results. Each table has an entry for each bar or look, in the order in which they came."""

    series: Mapping[int, Series]  # by handle; they have taken the whole batch
    names: Sequence[SeriesName]  # by handle
    bars: NDArray[Any]  # a bar's `symbol` is its series' handle
    rows: NDArray[Any]  # an entry means nothing unless it `has_rows`
    has_rows: NDArray[np.bool_]
    steps: NDArray[Any]  # the first fields of each `Step`; empty unless they were asked for
    alerts: dict[int, list[Alert]]  # by position
    strengths: NDArray[Any]  # for `scores_by_detector`; empty unless they were asked for
    plans: Sequence[Plan]  # by number

    def made_rows(self) -> Rows:
        if self.has_rows.all():
            return Rows(self.names, self.bars["symbol"].copy(), self.rows)
        kept = self.rows.view((np.void, self.rows.itemsize))[self.has_rows]  # far quicker than field by field
        return Rows(self.names, self.bars["symbol"][self.has_rows], kept.view(self.rows.dtype))

    def each(self) -> Iterator[tuple[Series, Step, Row | None, Sequence[Alert]]]:
        """Yield each entry as objects. Only the fields of a step that are its result may be read, and only for now."""
        rows = iter(self.made_rows())
        first, size = self.steps.ctypes.data, self.steps.itemsize
        for position, handle in enumerate(self.bars["symbol"].tolist()):
            step = record_at(first + position * size, Step)
            yield self.series[handle], step, next(rows) if step.has_row else None, self.alerts.get(position, ())


def positions_by_handle(handles: NDArray[np.int64]) -> Iterator[tuple[int, NDArray[np.int64]]]:
    """Return each handle in a column of them, with the positions at which it stands."""
    order = handles.argsort(kind="stable")
    distinct, firsts = np.unique(handles[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)


def scores_by_detector(table: NDArray[Any], plans: Sequence[Plan]) -> dict[str, tuple[Integers, Floats, Floats]]:
    """Return, by detector, the positions of the entries that have a reading, and their scores and thresholds.

    Each entry of `table` has the number of its `plan`, and the `strengths` of the detectors which that plan shows.
    """
    found: dict[str, list[Floats]] = {}
    for number in np.unique(table["plan"]).tolist():
        places = np.flatnonzero(table["plan"] == number)
        for index, (name, score) in enumerate(plans[number].shown):
            strengths = table["strengths"][places, index]
            known = strengths[:, 1] > 0
            scores = np.array(list(map(score, strengths[known].ravel().tolist()))).reshape(-1, 2)
            found.setdefault(name, []).append(np.column_stack([places[known], scores]))
    columns = {name: np.vstack(parts).T for name, parts in found.items()}
    return {name: (each[0].astype(np.int64), each[1], each[2]) for name, each in columns.items()}
