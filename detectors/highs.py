"""This module remembers past highs, to say when a figure was last as high as it is now."""

from typing import Annotated

from filters.kernels.jit import shared
from filters.kernels.records import BoundedList, Record, copy_record, drop_first, next_index

_SAME = 1.03  # highs closer than this are kept as one, so that their number stays small


class High(Record):
    """A high is a level, with the latest time at which it was reached."""

    time: int
    level: float


class Highs(Record):
    """This record keeps past highs. A new one counts only after a delay, so an event is not compared with itself."""

    first: int  # the time at which the record began
    fresh: Annotated[BoundedList[High], 4]  # too recent to count; each is the peak of half a delay
    settled: Annotated[BoundedList[High], 128]  # they fall from the oldest to the newest


@shared
def add_high(highs: Highs, time: int, level: float, settling: int) -> None:
    """Record a level at a time. `settling` is the delay after which it counts, in the same unit as `time`."""
    fresh = highs.fresh
    if not fresh.count:
        highs.first = time
    elif 0 <= time - fresh.items[fresh.count - 1].time < settling // 2:
        fresh.items[fresh.count - 1].level = max(fresh.items[fresh.count - 1].level, level)
        return
    while fresh.count == len(fresh.items) or (fresh.count and not 0 <= time - fresh.items[0].time < settling):
        _settle(highs, fresh.items[0])
        drop_first(fresh, 1)
    fresh.items[fresh.count].time = time
    fresh.items[fresh.count].level = level
    fresh.count += 1


@shared
def last_reached(highs: Highs, time: int, level: float, settling: int) -> int:
    """Return when the level was last reached. If it never was, that is when the record began."""
    for index in range(highs.fresh.count - 1, -1, -1):
        high = highs.fresh.items[index]
        if high.level >= level and time - high.time >= settling:
            return high.time
    for index in range(highs.settled.count - 1, -1, -1):
        if highs.settled.items[index].level >= level:
            return highs.settled.items[index].time
    return highs.first if highs.fresh.count else time


@shared
def _settle(highs: Highs, high: High) -> None:
    """A full list merges its two oldest highs, which can only make a level seem less rare."""
    settled = highs.settled
    while settled.count:
        older = settled.items[settled.count - 1].level
        if older > high.level * _SAME:
            break
        settled.count -= 1
        if older > high.level:
            high.level = older
            break
    if settled.count == len(settled.items):
        settled.items[1].level = settled.items[0].level
    copy_record(settled.items[next_index(settled)], high)
