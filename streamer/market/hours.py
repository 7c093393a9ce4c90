"""This module says when a market is open. It learns that from the bars, or reads it from an exchange's calendar."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import kernel, shared
from filters.kernels.records import BoundedList, Record
from filters.types import Integers, Singles
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.timeline import (
    Market,
    Pace,
    Weekends,
    is_weekend,
    learn_weekends,
    session_from,
    trades_every_day,
    zone_offset,
)

SHORTEST_CLOSURE = 45 * MINUTE
ENDLESS_CLOSURE = 30 * DAY  # a longer one, as after the end of a calendar, is cut to this
NIGHT = 4 * HOUR  # a shorter closure is a break
_MEMORY = 10  # days
_RARELY = 0.15  # a slot is closed if it trades this rarely beside the busy ones
LONGEST_WEEKEND = 4  # days; more without a bar is an outage
MOST_CLOSURES = 3
_MARCH_1972 = 790  # its first day, counted from 1970; from there every fourth year ends with a leap day


class Closure(Record):
    """A closure is a stretch of each day without trading."""

    start: int  # the time of day
    length: int


class Hours(Record):
    """This record describes a market's usual day. Without a calendar, it is all open until a day has been learned."""

    pace: Pace
    nights: int
    breaks: int
    shift: int  # what the market's clocks are ahead of those of its time zone
    lead: int  # with a calendar: a bar's length, once bars are seen to be stamped with their starts
    # The rest is used without a calendar.
    days: int
    opening: int  # the time of day at which it last opened
    same_openings: int  # days in a row with that opening
    weekends: Weekends
    closures: Annotated[BoundedList[Closure], MOST_CLOSURES]


@shared
def local_time(hours: Hours, market: Market, time: int) -> int:
    """Return `time` by the market's own clocks."""
    return time + zone_offset(market, time) + hours.shift


@shared
def days_per_year(hours: Hours, market: Market) -> float:
    if market.has_calendar:
        return 365.0 if market.every_day else 252.0
    return 365.0 if trades_every_day(hours.weekends) and (hours.weekends.seen or not hours.nights) else 252.0


@shared
def trading_between(hours: Hours, market: Market, start: int, end: int) -> int:
    """Return how long the market is open from one bar's time to another's."""
    if end - start <= hours.pace.length:
        return end - start
    trading = 0
    if market.has_calendar:
        time, last = start + hours.lead, end + hours.lead
        while time < last:
            opens, closes = session_from(market, time + 1)
            trading += max(min(closes, last) - max(opens, time), 0)
            time = closes
        return trading
    begin = local_time(hours, market, start)
    margin = HOUR if end - start > DAY else 0  # clocks may have changed, unknown to us
    days, rest = divmod(local_time(hours, market, end) - begin + margin, DAY)
    trading = rest = max(rest - margin, 0)
    for index in range(hours.closures.count):
        closure = hours.closures.items[index]
        trading -= overlap((begin - closure.start) % DAY, rest, closure.length)
    if trades_every_day(hours.weekends) and hours.weekends.seen:
        trading += days * hours.pace.day_length
    elif days > LONGEST_WEEKEND:
        trading += days * hours.pace.day_length * 5 // 7
    return trading


@shared
def next_bar(hours: Hours, market: Market, time: int) -> int:
    length = hours.pace.length
    if market.has_calendar:
        opens = session_from(market, time + hours.lead + 1)[0] - hours.lead
        return min(max(time, opens), time + ENDLESS_CLOSURE) + length
    for index in range(hours.closures.count):
        closure = hours.closures.items[index]
        if (local_time(hours, market, time + length) - length // 2 - closure.start) % DAY < length:
            return time + length + closure.length
    return time + length


@shared
def next_closure(hours: Hours, market: Market, time: int) -> tuple[int, int]:
    """Return when trading next stops, which is `time` if it has, and when it resumes, on the bars' own clock."""
    if market.has_calendar:
        lead = hours.lead
        opens, closes = session_from(market, time + lead + 1)
        if opens > time + lead:
            return time, min(opens - lead, time + ENDLESS_CLOSURE)
        return closes - lead, min(session_from(market, closes + 1)[0], closes + ENDLESS_CLOSURE) - lead
    closes = resumes = time + DAY
    for index in range(hours.closures.count):
        closure = hours.closures.items[index]
        began = time - (local_time(hours, market, time) - closure.start) % DAY
        ended = began + closure.length
        stops, starts = (time, ended) if time < ended else (began + DAY, ended + DAY)
        if stops < closes or (stops == closes and starts < resumes):
            closes, resumes = stops, starts
    return closes, resumes


@shared
def is_open(hours: Hours, market: Market, time: int) -> bool:
    if market.has_calendar:
        opens, closes = session_from(market, time)
        return opens <= time <= closes - hours.lead
    now = local_time(hours, market, time)
    for index in range(hours.closures.count):
        closure = hours.closures.items[index]
        if (now - closure.start) % DAY < closure.length:
            return False
    return days_per_year(hours, market) == 365 or not is_weekend(now // DAY)


@shared
def learn_hours(hours: Hours, market: Market, start: int, end: int) -> None:
    """Take two successive bars that have a gap or a midnight between them."""
    length = hours.pace.length
    if market.has_calendar:
        if end - start > length and session_from(market, end)[0] == end:
            hours.lead = length
        return
    if end - start > NIGHT:
        follow_clocks(hours, end, local_time(hours, market, end))
    previous = (local_time(hours, market, start) - length // 2) // DAY
    day = (local_time(hours, market, end) - length // 2) // DAY
    if day != previous:
        learn_weekends(hours.weekends, previous, day)


@shared
def follow_calendar(hours: Hours, market: Market, time: int) -> None:
    """Take the longest day of the last week as the usual one, since exchanges change their hours."""
    longest = 0
    for day in range(7):
        longest = max(longest, trading_between(hours, market, time - (day + 1) * DAY, time - day * DAY))
    hours.pace.day_length = longest or hours.pace.day_length


@shared
def learn_closures(hours: Hours, activity: Singles, traded: Any) -> None:
    """Learn which of the day's slots had a bar."""
    found = np.empty((MOST_CLOSURES, 2), np.int64)
    hours.days += 1
    hours.closures.count = find_closures(activity, traded, hours.days, found)
    hours.pace.day_length = DAY
    hours.nights = 0
    for index in range(hours.closures.count):
        closure = hours.closures.items[index]
        closure.start, closure.length = found[index, 0], found[index, 1]
        hours.pace.day_length -= closure.length
        hours.nights += closure.length >= NIGHT
    hours.breaks = hours.closures.count - hours.nights


@shared
def overlap(start: int, elapsed: int, closed: int) -> int:
    """Return how much of `elapsed`, under a day, is in a daily closure of length `closed` that began `start` ago."""
    return max(min(start + elapsed, closed) - start, 0) + min(max(start + elapsed - DAY, 0), closed)


@shared
def follow_clocks(state: Hours, opened: int, local: int) -> None:
    """A regular opening that moves by an hour, in spring or autumn, is taken as a change of the local clocks."""
    drift = (local - state.opening + DAY // 2) % DAY - DAY // 2
    hour = HOUR if drift > 0 else -HOUR
    changed = abs(drift - hour) <= 10 * MINUTE and state.same_openings >= 2 and abs(state.shift - hour) <= HOUR
    if changed and _clocks_may_change(opened // DAY):
        state.shift -= hour
    else:
        state.same_openings = state.same_openings + 1 if abs(drift) <= 10 * MINUTE else 0
        state.opening = local % DAY


@shared
def _clocks_may_change(day: int) -> bool:
    """Return whether a day, counted from 1970, is in March, April, or September to November (1901 to 2099)."""
    since_march = min((day - _MARCH_1972) % (4 * 365 + 1), 4 * 365 - 1) % 365
    return since_march < 61 or 184 <= since_march < 275


@kernel
def find_closures(activity: Singles, traded: NDArray[np.bool_], days: int, closures: Integers) -> int:
    """Add a day to each slot's `activity`. Write the longest closures' (time of day, length), and count them."""
    slots = len(activity)
    busiest = np.float32(0)
    for slot in range(slots):
        activity[slot] += (np.float32(traded[slot]) - activity[slot]) / np.float32(min(days, _MEMORY))
        busiest = max(busiest, activity[slot])
    open_activity = np.float32(_RARELY) * busiest
    found = 0
    for start in range(slots):
        if activity[start] >= open_activity or activity[start - 1] < open_activity:
            continue
        closed_slots = 1
        while activity[(start + closed_slots) % slots] < open_activity:
            closed_slots += 1
        length = closed_slots * DAY // slots
        place = min(found, len(closures) - 1)
        if length >= SHORTEST_CLOSURE and (found < len(closures) or length >= closures[place, 1]):
            while place and closures[place - 1, 1] <= length:  # the longest comes first
                closures[place, 0], closures[place, 1] = closures[place - 1, 0], closures[place - 1, 1]
                place -= 1
            closures[place, 0], closures[place, 1] = start * DAY // slots, length
            found = min(found + 1, len(closures))
    return found
