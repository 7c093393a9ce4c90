"""This module sorts a tape of any length by time, in constant memory, as an external merge sort."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import IO, Any

import numpy as np

from filters.types import Integers
from streamer.common.times import DAY
from streamer.files.tapes.base.arrays import Mask
from streamer.files.tapes.base.rows import Rows, concatenate, take

_STRIDE = 512  # rows between the times of a run that are kept in memory
_STRIDES_PER_SLAB = 256  # A slab is a span of time whose rows are read from all runs, and sorted in memory.


@dataclass(frozen=True)
class _Run:
    """A run is a stretch of sorted rows in the temporary file."""

    offset: int
    length: int
    index: Integers  # the time of every `_STRIDE`th row
    last: int  # the time of the last row
    dtype: np.dtype[Any]

    def between(self, file: IO[bytes], start: int, stop: int) -> Rows:
        first, last = np.searchsorted(self.index, [start, stop]).tolist()
        first, last = max(first - 1, 0) * _STRIDE, min(last * _STRIDE, self.length)
        file.seek(self.offset + first * self.dtype.itemsize)
        records = np.frombuffer(file.read((last - first) * self.dtype.itemsize), self.dtype)
        records = records[slice(*np.searchsorted(records["time"], [start, stop]))]
        return {name: records[name] for name in self.dtype.names or ()}


def in_time_order(parts: Iterable[Rows], *, newest_first: bool) -> Iterator[tuple[Rows, float]]:
    """Yield rows in order, with the share of all rows given so far. Rows of one time are never parted."""

    def ordered(rows: Rows) -> Rows:
        return take(rows, np.lexsort((-rows["line"] if newest_first else rows["line"], rows["time"])))

    stream = (rows for rows in parts if len(rows["time"]))
    first, second = next(stream, None), next(stream, None)
    if first is None or second is None:
        yield from [(ordered(first), 1.0)] if first else []
        return
    with tempfile.TemporaryFile(prefix="volmon-") as file:
        runs = [_write(file, ordered(rows)) for rows in chain([first, second], stream)]
        cuts = np.unique(np.sort(np.concatenate([run.index for run in runs]))[::_STRIDES_PER_SLAB]).tolist()
        for done, (start, stop) in enumerate(pairwise([*cuts, max(run.last for run in runs) + 1]), 1):
            slab = [run.between(file, start, stop) for run in runs if run.index[0] < stop and run.last >= start]
            yield ordered(concatenate(slab)), done / len(cuts)


def _write(file: IO[bytes], rows: Rows) -> _Run:
    records = np.rec.fromarrays(list(rows.values()), names=list(rows))  # type: ignore[call-overload]
    run = _Run(file.tell(), len(records), rows["time"][::_STRIDE].copy(), int(rows["time"][-1]), records.dtype)
    file.write(records.data)
    return run


def mistyped_times(time: Integers) -> Mask:
    """Mark the mistyped times, which sorting would turn into a first or last bar far from all the others.

    A short run of them interrupts rows that are otherwise in order, and lies well outside all of their times.
    """
    starts = np.flatnonzero(np.diff(time, prepend=time[:1] - 1))
    moments = time[starts] / DAY
    steps = np.diff(moments)
    if len(steps) < 4:
        return np.zeros(len(time), bool)
    far = max(30, 20 * np.median(np.abs(steps)))
    leaps = np.flatnonzero(np.abs(steps) > far)
    lone = np.zeros(len(moments), bool)
    for out, back in pairwise(leaps.tolist()):
        if steps[out] * steps[back] < 0 and back - out <= max(len(moments) / 10, 1):
            lone[out + 1 : back + 1] = True
    others = moments[~lone]
    lone &= (moments > others.max() + far) | (moments < others.min() - far)
    return np.repeat(lone, np.diff(starts, append=len(time)))


def superseded(rows: Rows) -> tuple[Integers, Mask]:
    """Return the sorted rows whose symbol has a later row at the same time, and whether its price differs."""
    if np.diff(rows["time"]).all():
        return np.empty(0, np.int64), np.empty(0, bool)
    order = np.lexsort((rows["symbol"], rows["time"]))
    repeats = np.flatnonzero((np.diff(rows["time"][order]) == 0) & (np.diff(rows["symbol"][order]) == 0))
    return order[repeats], rows["price"][order[repeats]] != rows["price"][order[repeats + 1]]
