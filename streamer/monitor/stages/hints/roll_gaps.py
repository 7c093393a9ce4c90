"""This stage notices large gaps that come on a regular calendar, as the rolls of a futures contract do."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from filters.kernels.addresses import record_at
from filters.kernels.jit import entry
from filters.kernels.records import BoundedList, Record, next_index
from streamer.common.times import DAY
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Handle, Shared, Step, ask, has_usable_open, market_of, pace_of
from streamer.monitor.stages import faults

_LARGE = 3.0  # standard deviations of the whole bar
_KEPT_GAPS = 8
_EVEN_GAPS = 4  # this many evenly spaced gaps suggest rolls
_SHORTEST_CONTRACT, _LONGEST_CONTRACT = 25, 190  # days
_LEEWAY = 3  # days either way, for weekends and holidays
_ALIKE = 1.5  # the most by which evenly spaced gaps may differ in size


class Gap(Record):
    """A gap is a large move from one close to the next open, or to the next close where there is no open."""

    day: int
    size: float
    has_open: bool


class RollGaps(Record):
    """This state holds the series' last few large gaps."""

    gaps: Annotated[BoundedList[Gap], _KEPT_GAPS]


@entry
def note_gap(state: RollGaps, constants: Nothing, series: Shared, step: Step) -> None:
    bar = step.bar
    move = step.move
    gaps = state.gaps
    if not step.has_move or move.stalled or move.undoes or bar.left or not (move.closed or pace_of(step).length == DAY):
        return
    size = move.log_return
    has_open = has_usable_open(step)
    if has_open:
        size += bar.open - bar.price if market_of(step).absolute else math.log(bar.open / bar.price)
    if move.has_rolled:
        gaps.count = 0
    elif abs(size) >= _LARGE * move.sigma and not record_at(step.handle, Handle).actions.count:
        gap = gaps.items[next_index(gaps)]
        gap.day, gap.size, gap.has_open = step.time // DAY, size, has_open
        if gaps.count >= _EVEN_GAPS:
            ask(step, 1)


class RollGapsStage(Stage[RollGaps]):
    """This stage reports a fault at each large gap whose date fits the calendar of the earlier ones."""

    name = "roll_gaps"
    kernel = staticmethod(note_gap)
    learns_from_returns = False

    def assist(self, series: Series, step: Step) -> None:
        recent = self.state(series).gaps
        gaps = recent.items[: recent.count]
        count = _at_one_time_of_month(gaps)
        spacing = 0 if count else _even_spacing(gaps)
        if count or spacing:
            step.move.may_be_roll = True
            faults.report(step, faults.LIKE_ROLLS, spacing, 0.0, count or _EVEN_GAPS)


def _at_one_time_of_month(gaps: Sequence[Gap]) -> int:
    """Return how many gaps were in the same few days of different months, if nearly all were and the latest is one."""
    dates = np.array([gap.day for gap in gaps]).astype("M8[D]")
    months = dates.astype("M8[M]")
    rises = np.array([gap.size > 0 for gap in gaps])
    into_month = (dates - months).astype(np.int64)
    least = _KEPT_GAPS - gaps[-1].has_open  # between two closes, other large moves are far more common
    for offset in range(2 * _LEEWAY):
        chosen = (into_month - into_month[-1] + offset) % 30 < 2 * _LEEWAY
        count = 1 + int((np.diff(dates[chosen]).astype(np.int64) >= _SHORTEST_CONTRACT).sum())
        is_quarterly = np.bincount(months[chosen].astype(np.int64) % 3).max() >= count - 1
        if count >= least and not (is_quarterly and len(set(rises[chosen])) > 1):  # that would be a share's earnings
            return count
    return 0


def _even_spacing(gaps: Sequence[Gap]) -> int:
    """Return the days between gaps that are like the latest and evenly spaced, or 0.

    A share's earnings are evenly spaced too, but their moves differ in size and direction.
    """
    latest = gaps[-1]
    days_ago = [latest.day - gap.day for gap in gaps[:-1] if 1 / _ALIKE < gap.size / latest.size < _ALIKE]
    for spacing in (days for days in days_ago if _SHORTEST_CONTRACT <= days <= _LONGEST_CONTRACT):
        if all(any(abs(days - n * spacing) <= n * _LEEWAY for days in days_ago) for n in range(2, _EVEN_GAPS)):
            return spacing
    return 0
