"""This stage keeps a series' last few hundred returns, from which a group or a portfolio can start at any time."""

import math
from typing import Annotated, Any

import numpy as np

from filters.correlation import KEPT_BARS
from filters.kernels.jit import entry
from filters.kernels.records import Record
from filters.types import Floats, Integers
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step

_ROOM = KEPT_BARS + 16  # a reader may be a few bars behind the series
_COLUMNS = np.dtype(
    [("periods", "<i8", _ROOM), ("moves", "<f4", _ROOM), ("surprises", "<f4", _ROOM), ("undoes", "i1", _ROOM)],
    align=True,
)


class Returns(Record):
    """This state is a ring buffer with the entries from `first` up to `count`. Each has the period of its bar."""

    first: int
    count: int
    kept: Annotated[Any, _COLUMNS]


@entry
def keep_return(state: Returns, constants: Nothing, series: Shared, step: Step) -> None:
    if not step.has_estimate:
        return
    ring = state.kept
    while state.count > state.first and step.period <= ring.periods[(state.count - 1) % _ROOM]:
        state.count -= 1  # a false leap in time has been undone
    index = state.count % _ROOM
    ring.periods[index], ring.moves[index], ring.undoes[index] = step.period, series.row.move, step.move.undoes
    forecast = step.previous_forecast
    ring.surprises[index] = series.row.move / math.sqrt(forecast) if forecast > 0 else math.nan
    state.count += 1
    state.first = max(state.first, state.count - _ROOM)


class ReturnsStage(Stage[Returns]):
    """This stage keeps the returns of daily closes, and those of shorter bars if a group or a portfolio needs them."""

    name = "returns"
    kernel = staticmethod(keep_return)
    is_rewound = False  # a bad print is marked, so that what was known at each bar can still be read
    prefetched = 0

    def restore(self, series: Series, saved: Any) -> None:
        state = self.state(series)
        if not 0 <= state.count - state.first <= _ROOM:
            raise ValueError("its state is damaged: it has a wrong number of returns")


def returns_until(series: Series, last: int) -> tuple[Integers, Floats, Floats] | None:
    """Return the periods up to `last`, their moves, and those in standard deviations. A bad print's are NaN."""
    stage = series.plan.by_name.get(ReturnsStage.name)
    if stage is None or (state := stage.state(series)).count == state.first:
        return None
    ring = state.as_array()["kept"]
    order = np.arange(state.first, state.count) % _ROOM
    stop = int(ring["periods"][order].searchsorted(last, "right"))
    order = order[max(stop - KEPT_BARS, 0) : stop]
    moves, surprises = ring["moves"][order].astype(np.float64), ring["surprises"][order].astype(np.float64)
    bad_prints = np.flatnonzero(ring["undoes"][order[1:]])
    moves[bad_prints] = surprises[bad_prints] = np.nan
    return ring["periods"][order], moves, surprises
