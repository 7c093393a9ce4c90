"""When the clocks go back in autumn, a live time that states no offset may be in either pass of the repeated hour."""

import time
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from streamer.common.times import HOUR, QUARTER_HOUR, SECOND, STEP_BACK


class RepeatedHour:
    """This follows each symbol through that hour. A time that steps back into it is of the second pass."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[int, int]] = {}  # each symbol's last two times, near a change of the clocks

    def is_near(self, first_pass: int, zone: ZoneInfo) -> bool:
        """Return whether a time is in the repeated hour, or in the hour before it."""
        return bool(_repeat(first_pass // QUARTER_HOUR, zone) or _repeat((first_pass + HOUR) // QUARTER_HOUR, zone))

    def resolve(self, symbol: str, first_pass: int, zone: ZoneInfo) -> int:
        """Return the true time of a price, from the one that it would have in the first pass."""
        before, last = self._latest.get(symbol, (first_pass, first_pass))
        if symbol not in self._latest or abs(last - first_pass) > 2 * HOUR:
            # After a restart in the second pass, only the wall clock can tell.
            now = time.time_ns()
            before = last = now if abs(now - first_pass) < 2 * HOUR else first_pass
        is_next_hourly_bar = first_pass == last and last - before >= STEP_BACK
        is_second_pass = last - first_pass >= STEP_BACK or is_next_hourly_bar
        true = first_pass + is_second_pass * _repeat(first_pass // QUARTER_HOUR, zone)
        self._latest[symbol] = last, true
        return true


@lru_cache(maxsize=256)
def _repeat(quarter: int, zone: ZoneInfo) -> int:
    """Return how much later the clocks show the same time again, or 0."""
    local = datetime.fromtimestamp(quarter * (QUARTER_HOUR // SECOND), zone)
    offsets = [local.replace(fold=fold).utcoffset() or timedelta() for fold in (local.fold, 1)]
    return round((offsets[0] - offsets[1]).total_seconds()) * SECOND
