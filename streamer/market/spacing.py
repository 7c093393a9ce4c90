"""The length of a bar, inferred from the gaps between prices that are already bars."""

import math

from streamer.common.times import DAY, HOUR, MINUTE, SECOND, WEEK
from streamer.schema.market import SpacingState

IRREGULAR = 0
MONTH = 30 * DAY
REVIEW_GAPS = 32  # between one review and the next, once the first few have passed
MAJORITY = 0.75
_ROUND_LENGTHS = (
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)),
    MONTH,
)


def infer_length(state: SpacingState, gap: int) -> int:
    """The length of a bar, given one more gap. The first gap sets it, and only a clear majority changes it."""
    gaps = state.gaps
    gaps.append(min(gap, 3650 * DAY))
    if state.young or len(gaps) == REVIEW_GAPS:
        if gaps.count(state.length) < MAJORITY * len(gaps):
            state.length = _review(state.length, [_tidy(gap) for gap in gaps])
        state.young = state.young and len(gaps) < REVIEW_GAPS // 2
        if len(gaps) == REVIEW_GAPS:
            gaps.clear()
    return state.length


def _review(length: int, gaps: list[int]) -> int:
    most = MAJORITY * len(gaps)
    usual = sorted(gaps)[len(gaps) // 4]
    if usual >= SECOND and sum(abs(gap - usual) <= usual / 10 for gap in gaps) >= most:
        return length if abs(usual - length) <= usual / 5 else usual
    if length and sum(gap % length == 0 for gap in gaps) >= most:
        return length  # some bars had no trade
    common = math.gcd(*gaps)
    return common if common >= MINUTE else IRREGULAR


def _tidy(gap: int) -> int:
    """The round length that a gap stands for, given weekends, holidays and stamps that jitter."""
    if 20 * HOUR <= gap < 4.5 * DAY:
        return DAY
    if 5.5 * DAY <= gap < 8.5 * DAY:
        return WEEK
    for length in _ROUND_LENGTHS:
        if abs(gap - length) <= length / 14 and (gap % MINUTE or length == MONTH):
            return length
    return round(gap / DAY) * DAY if gap > DAY else gap
