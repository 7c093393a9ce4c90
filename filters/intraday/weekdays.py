"""These kernels learn how the variance of each day of the week compares with the others'."""

import math
from typing import Any

from filters.kernels.jit import kernel

_FORGETTING = 0.98  # the share of a weekday's record that is left a week later
_GROUP_PRIOR = 8.0  # days; working days as a whole, and weekends, start out as average
_DAY_PRIOR = 30.0  # days; a single weekday leans on its group this much
_LARGEST_EXCESS = 2.0  # in log variance


@kernel
def learn_weekday(state: Any, weekday: float, size: float, hours: float, day_hours: float) -> None:
    """Take in the size of moves, with the time of day taken out, over `hours` of a `weekday` (Monday is 0)."""
    sums = state.weekday_sums
    if weekday != state.weekday:
        if sums[0] > 0 and sums[1] > day_hours / 2:
            _end_day(state, int(state.weekday), 2 * math.log(sums[0] / sums[1]))
        state.weekday = weekday
        sums[0], sums[1] = 0.0, 0.0
    sums[0] += size * hours
    sums[1] += hours


@kernel
def _end_day(state: Any, day: int, log_variance: float) -> None:
    excess, counts, logs = state.weekday_excess, state.weekday_counts, state.weekday_logs
    days_seen = 0.0
    for other in range(7):
        days_seen += counts[other]
    surprise = log_variance - state.weekday_level
    state.weekday_level += surprise / min(days_seen + 1, 7)
    clipped = min(max(surprise, -_LARGEST_EXCESS), _LARGEST_EXCESS) if days_seen else 0.0
    excess[day], counts[day] = _FORGETTING * excess[day] + clipped, _FORGETTING * counts[day] + 1
    total = days = 0.0
    for first, last in ((0, 5), (5, 7)):  # Monday to Friday, then the weekend
        group_excess, group_count = 0.0, _GROUP_PRIOR
        for other in range(first, last):
            group_excess, group_count = group_excess + excess[other], group_count + counts[other]
        for other in range(first, last):
            logs[other] = (excess[other] + _DAY_PRIOR * group_excess / group_count) / (counts[other] + _DAY_PRIOR)
            total, days = total + counts[other] * math.exp(logs[other]), days + counts[other]
    for other in range(7):
        logs[other] -= math.log(total / days)
