"""One series' scheduled events: when each falls, and how much variance such an event has been seen to add."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable

from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.grid import Grid
from streamer.market.intraday import Intraday
from streamer.market.timeline import Timeline, trading_days_between
from streamer.schema.portfolios import ScheduledEvent
from streamer.schema.symbol import NewsState

_FIRST_SIZE, _PRIOR_EVENTS, _MEMORY = 5.0, 0.5, 20  # in ordinary days' variance; the others in events
_LEAST_SIZE, _MOST_GROWTH = 0.02, 25.0
AFTERMATH, _FADING = HOUR, 20 * MINUTE  # within the day, half of a reaction comes at once and half over the next hour
_USUAL_CLOSE = 16 * HOUR
_NUMBERING = re.compile(r"\b(q[1-4]|[1-4]q|h[12]|fy\d*|\d+)\b|\W+")


class SeriesNews:
    """One series' events in order of time, and what it has learned of each sort."""

    def __init__(
        self, events: Iterable[ScheduledEvent], timeline: Timeline, grid: Grid, length: int, state: NewsState
    ) -> None:
        self._timeline, self._length, self.state = timeline, length, state
        self._events, self._grid = list(events), grid
        self._place()

    def follow_week(self) -> None:
        """Whether the market trades every day is learned as it runs, and decides which close follows an event."""
        if self._year != self._timeline.state.bars_per_year and not isinstance(self._timeline, Intraday):
            self._place()

    def between(self, start: int, end: int) -> list[tuple[int, str]]:
        first, stop = bisect_right(self._moments, start), bisect_right(self._moments, end)
        return list(zip(self._moments[first:stop], self._names[first:stop], strict=True))

    def size(self, name: str) -> float:
        """The variance that such an event adds, in average hours."""
        timeline = self._timeline
        day = timeline.day_hours * timeline.state.variance_per_year / timeline.state.bars_per_year
        return day * self.state.sizes.get(_sort(name), (_FIRST_SIZE, 0))[0]

    def learn(self, name: str, ratio: float) -> None:
        """Take the variance that an event added, over what it was expected to add."""
        size, count = self.state.sizes.get(_sort(name), (_FIRST_SIZE, 0))
        seen = min(ratio * size, _MOST_GROWTH * (size + 1))
        size += (seen - size) / (min(count + 1, _MEMORY) + _PRIOR_EVENTS)
        self.state.sizes[_sort(name)] = max(size, _LEAST_SIZE), count + 1

    def within(self, hours: float) -> float:
        """The variance that the events of the next `hours` of trading add, in average hours."""
        timeline, now = self._timeline, self.state.seen
        assert now is not None
        added, length = 0.0, self._length
        for moment, name in self.between(now, now + round(2 * hours / timeline.day_hours + 5) * DAY):
            if isinstance(timeline, Intraday):
                wait = timeline.hours_between(now, moment)
                added += self.size(name) * share_by(round((hours - wait) * HOUR), length) if wait < hours else 0.0
            elif 24 * trading_days_between(now // DAY, moment // DAY, timeline) <= hours * (1 + 1e-9):
                added += self.size(name)
        for reaction in self.state.reactions:
            passed = now - reaction.began
            later = share_by(passed + round(hours * HOUR), reaction.sudden) - share_by(passed, reaction.sudden)
            added += self.size(reaction.name) * later
        return added

    def _place(self) -> None:
        events = sorted({(_moment(each, self._timeline, self._grid), each.name) for each in self._events})
        self._moments, self._names = [moment for moment, _ in events], [name for _, name in events]
        self._year = self._timeline.state.bars_per_year


def _moment(event: ScheduledEvent, timeline: Timeline, grid: Grid) -> int:
    """On daily closes, the date of the first close after the event. Within the day, the instant after it."""
    time, dated = event.time, event.dated
    if isinstance(timeline, Intraday):
        return (time - grid.zone.offset(time) if dated else time) + 1
    if dated:
        return time
    if grid.calendar:
        close = grid.calendar.session_from(time + 1)[1]
        return (close - 1 + grid.zone.offset(close)) // DAY * DAY
    day, clock = divmod(time + grid.zone.offset(time), DAY)
    every_day = timeline.state.bars_per_year == 365
    return (day + (clock >= _USUAL_CLOSE and not every_day)) * DAY


def share_by(elapsed: int, sudden: int) -> float:
    """How much of a reaction has come so long after the news."""
    if elapsed <= 0:
        return 0.0
    lasting = min(math.expm1(-elapsed / _FADING) / math.expm1(-(AFTERMATH + sudden) / _FADING), 1.0)
    return (min(elapsed / min(sudden, MINUTE), 1.0) + lasting) / 2


def _sort(name: str) -> str:
    """What events of one sort have in common: "Q3 2024 earnings" and "Earnings" are alike."""
    return _NUMBERING.sub("", name.casefold())
