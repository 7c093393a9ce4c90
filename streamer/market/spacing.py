"""The length of a bar, inferred from the gaps between prices that are already bars."""

import math

from streamer.common.times import DAY, HOUR, MINUTE, SECOND, WEEK
from streamer.market.saved import Saved

IRREGULAR = 0
MONTH = 30 * DAY
_BLOCK = 32  # gaps between one review and the next, once the first few have passed
_ROUND_LENGTHS = (
    *(count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)),
    MONTH,
)


class Spacing(Saved):
    """The first gap sets it. Only a clear majority of later gaps changes it."""

    def __init__(self) -> None:
        self.length = IRREGULAR
        self.gaps: list[int] = []
        self.young = True

    def observe(self, gap: int) -> int:
        gaps = self.gaps
        gaps.append(min(gap, 3650 * DAY))
        if self.young or len(gaps) == _BLOCK:
            if gaps.count(self.length) < 0.75 * len(gaps):
                self.length = self._review([_tidy(gap) for gap in gaps])
            self.young = self.young and len(gaps) < _BLOCK // 2
            if len(gaps) == _BLOCK:
                gaps.clear()
        return self.length

    def _review(self, gaps: list[int]) -> int:
        most = 0.75 * len(gaps)
        usual = sorted(gaps)[len(gaps) // 4]
        if usual >= SECOND and sum(abs(gap - usual) <= usual / 10 for gap in gaps) >= most:
            return self.length if abs(usual - self.length) <= usual / 5 else usual
        if self.length and sum(gap % self.length == 0 for gap in gaps) >= most:
            return self.length  # some bars had no trade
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
