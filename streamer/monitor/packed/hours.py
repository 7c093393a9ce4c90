"""When a packed series' market is open: the twin of `market.hours`."""

from typing import Any

import numpy as np
from numba import carray

from filters.kernels.addresses import pointer
from filters.kernels.jit import kernel
from streamer.common.times import DAY, HOUR
from streamer.market.hours import ENDLESS_CLOSURE, LONGEST_WEEKEND, NIGHT, find_closures, follow_clocks, overlap
from streamer.market.timeline import days_per_year, is_weekend, learn_weekends, trades_every_day


@kernel
def local(series: Any, rules: Any, time: int) -> int:
    offsets = carray(pointer(rules.offsets), (2, rules.offset_count), np.int64)
    return time + offsets[1, _count_below(rules.offsets, rules.offset_count, time + 1) - 1] + series.hours.shift  # type: ignore[no-any-return]


@kernel
def trading_days(series: Any) -> float:
    """In a year. A calendar says it by the share of weekends."""
    if series.hours.nights and not series.weekends.seen and not series.has_calendar:
        return 252.0
    return days_per_year(series.weekends)


@kernel
def trading_between(series: Any, rules: Any, start: int, end: int) -> int:
    if end - start <= series.length:
        return end - start
    trading = 0
    if series.has_calendar:
        time, last = start + series.hours.lead, end + series.hours.lead
        while time < last:
            opens, closes = _session_from(rules, time + 1)
            trading += max(min(closes, last) - max(opens, time), 0)
            time = closes
        return trading
    begin, margin = local(series, rules, start), HOUR if end - start > DAY else 0
    days, rest = divmod(local(series, rules, end) - begin + margin, DAY)
    trading = rest = max(rest - margin, 0)
    for closure in range(series.closures.count):
        trading -= overlap((begin - series.closures.items[closure, 0]) % DAY, rest, series.closures.items[closure, 1])
    if trades_every_day(series.weekends) and series.weekends.seen:
        trading += days * series.hours.day_length
    elif days > LONGEST_WEEKEND:
        trading += days * series.hours.day_length * 5 // 7
    return trading


@kernel
def next_bar(series: Any, rules: Any, time: int) -> int:
    length: int = series.length
    if series.has_calendar:
        opens = _session_from(rules, time + series.hours.lead + 1)[0] - int(series.hours.lead)
        return min(max(time, opens), time + ENDLESS_CLOSURE) + length
    for closure in range(series.closures.count):
        if (local(series, rules, time + length) - length // 2 - series.closures.items[closure, 0]) % DAY < length:
            return time + length + int(series.closures.items[closure, 1])
    return time + length


@kernel
def next_closure(series: Any, rules: Any, time: int) -> tuple[int, int]:
    if series.has_calendar:
        lead = series.hours.lead
        opens, closes = _session_from(rules, time + lead + 1)
        if opens > time + lead:
            return time, min(opens - lead, time + ENDLESS_CLOSURE)
        return closes - lead, min(_session_from(rules, closes + 1)[0], closes + ENDLESS_CLOSURE) - lead
    closes = resumes = time + DAY
    for closure in range(series.closures.count):
        began = time - (local(series, rules, time) - series.closures.items[closure, 0]) % DAY
        ended = began + series.closures.items[closure, 1]
        stops, starts = (time, ended) if time < ended else (began + DAY, ended + DAY)
        if stops < closes or (stops == closes and starts < resumes):
            closes, resumes = stops, starts
    return closes, resumes


@kernel
def is_open(series: Any, rules: Any, time: int) -> bool:
    if series.has_calendar:
        opens, closes = _session_from(rules, time)
        return opens <= time <= closes - int(series.hours.lead)
    now = local(series, rules, time)
    for closure in range(series.closures.count):
        if (now - series.closures.items[closure, 0]) % DAY < series.closures.items[closure, 1]:
            return False
    return trading_days(series) == 365 or not is_weekend(now // DAY)


@kernel
def learn(series: Any, rules: Any, start: int, end: int) -> None:
    if series.has_calendar:
        if end - start > series.length and _session_from(rules, end)[0] == end:
            series.hours.lead = series.length
        return
    if end - start > NIGHT:
        follow_clocks(series.hours, end, local(series, rules, end))
    previous = (local(series, rules, start) - series.length // 2) // DAY
    day = (local(series, rules, end) - series.length // 2) // DAY
    if day != previous:
        learn_weekends(series.weekends, previous, day)


@kernel
def end_day(series: Any, activity: Any, traded: Any) -> None:
    if series.has_calendar:
        return
    hours, closures = series.hours, series.closures
    hours.days += 1
    closures.count = find_closures(activity, traded, hours.days, closures.items)
    hours.day_length, hours.nights = DAY, 0
    for closure in range(len(closures.items)):
        if closure >= closures.count:
            closures.items[closure, 0] = closures.items[closure, 1] = 0
        hours.day_length -= closures.items[closure, 1]
        hours.nights += closures.items[closure, 1] >= NIGHT
    hours.breaks = closures.count - hours.nights


@kernel
def _session_from(rules: Any, time: int) -> tuple[int, int]:
    count = rules.session_count
    sessions = carray(pointer(rules.sessions), (2, count), np.int64)
    first = min(_count_below(rules.sessions + 8 * count, count, time), count - 1)
    return sessions[0, first], sessions[1, first]


@kernel
def _count_below(address: int, count: int, time: int) -> int:
    """Of so many rising times at an address."""
    times, low, high = carray(pointer(address), count, np.int64), 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low
