"""This module infers the length of a bar from the gaps between prices that are already bars."""

import math
from typing import Annotated

from filters.kernels.jit import shared
from filters.kernels.records import BoundedList, Record, next_index
from streamer.common.times import DAY, HOUR, MINUTE, SECOND, WEEK

IRREGULAR = 0
MONTH = 30 * DAY
REVIEW_GAPS = 32  # between one review and the next, once the first few have passed
MAJORITY = 0.75
_ROUND_LENGTHS = (
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)),
    MONTH,
)


class Spacing(Record):
    """This record holds the inferred length. The first gap sets it, and only a clear majority of gaps changes it."""

    length: int  # or IRREGULAR
    young: bool = True  # the length is still reviewed after every gap
    gaps: Annotated[BoundedList[int], REVIEW_GAPS]


@shared
def add_gap(spacing: Spacing, gap: int) -> bool:
    """Note the gap between two prices, and say whether `review_length` is now needed."""
    gaps = spacing.gaps
    if gaps.count == REVIEW_GAPS:
        gaps.count = 0
    gaps.items[next_index(gaps)] = min(gap, 3650 * DAY)
    if not (spacing.young or gaps.count == REVIEW_GAPS):
        return False
    spacing.young = spacing.young and gaps.count < REVIEW_GAPS // 2
    matching = 0
    for index in range(gaps.count):
        matching += gaps.items[index] == spacing.length
    return matching < MAJORITY * gaps.count


def review_length(spacing: Spacing) -> None:
    spacing.length = _review(spacing.length, list(map(_tidy, spacing.gaps.items[: spacing.gaps.count])))


def _review(length: int, gaps: list[int]) -> int:
    majority = MAJORITY * len(gaps)
    usual = sorted(gaps)[len(gaps) // 4]  # the lower quartile, since missing bars only lengthen gaps
    if usual >= SECOND and sum(abs(gap - usual) <= usual / 10 for gap in gaps) >= majority:
        return length if abs(usual - length) <= usual / 5 else usual
    if length and sum(gap % length == 0 for gap in gaps) >= majority:
        return length  # some bars had no trade
    common = math.gcd(*gaps)
    return common if common >= MINUTE else IRREGULAR


def _tidy(gap: int) -> int:
    """Return the round length that a gap stands for, given weekends, holidays and stamps that jitter."""
    if 20 * HOUR <= gap < 4.5 * DAY:
        return DAY
    if 5.5 * DAY <= gap < 8.5 * DAY:
        return WEEK
    for length in _ROUND_LENGTHS:
        if abs(gap - length) <= length / 14 and (gap % MINUTE or length == MONTH):
            return length
    return round(gap / DAY) * DAY if gap > DAY else gap
