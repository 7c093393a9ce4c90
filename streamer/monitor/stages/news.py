"""This stage works out how much variance the scheduled events ("news"), such as earnings, add to a bar or a horizon.

Each sort of event adds a learned number of ordinary days' variance. Other variances are in units of an average hour.
"""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from filters.kernels.addresses import local_record, record_at, size_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import BoundedList, Record, Table, copy_record, item_of, next_index, part_of, table_of
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.grid import Grid
from streamer.market.intraday import IntradayClock, hours_between
from streamer.market.timeline import Pace, bar_hours, count_before, is_intraday, period_of, trading_days_between
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import REVIEW, Shared, Step, forecast_of, lead_of, market_of, pace_of
from streamer.monitor.stages.horizons import horizon_hours, horizons_table
from streamer.schema.portfolios import ScheduledEvent
from streamer.schema.ticks import NEVER

_PRIOR_DAYS = 5.0  # of ordinary variance that an event adds, until its sort is learned
_PRIOR_EVENTS = 0.5  # the prior counts for this many events
_MEMORY = 20  # events
_LEAST_DAYS = 0.02
_MOST_GROWTH = 25.0  # one reaction counts for at most this many times its sort's days plus one
_AFTERMATH, _DECAY_TIME = HOUR, 20 * MINUTE  # of an intraday reaction; see `_share_by`
_SHORTEST_SCHEDULE = 30  # days
_USUAL_CLOSE = 16 * HOUR
_NUMBERING = re.compile(r"\b(q[1-4]|[1-4]q|h[12]|fy\d*|\d+)\b|\W+")


class Reaction(Record):
    """This record follows the price's reaction to one scheduled event, while that lasts."""

    key: int  # of the event's name
    sort: int
    began: int
    sudden: int  # the length of a bar
    added: float  # the variance so far beyond the usual, in average hours


class _Reactions(Record):
    open: Annotated[BoundedList[Reaction], 32]


class News(Record):
    """This is the stage's state. A `Sort` for each sort of event follows it in memory."""

    seen: int = NEVER  # events up to this time or date have begun
    reactions: _Reactions


class Sort(Record):
    """This record holds how much one sort of event, such as earnings, has moved the series."""

    days: float = _PRIOR_DAYS  # the ordinary days of variance that one adds
    count: int


class _Event(Record):
    moment: int  # on daily closes, the date of the first close after it; within the day, the instant after it
    key: int
    sort: int


class _Constants(Record):
    events: Table
    every_day_events: Table  # for a market that proves to trade every day, whose day ends at midnight
    horizons: Table


@entry
def follow_news(state: News, constants: _Constants, series: Shared, step: Step) -> None:
    pace = pace_of(step)
    bar = step.bar
    events = constants.every_day_events if pace.bars_per_year == 365 else constants.events
    if step.has_move and not step.move.stalled:
        if bar.left:  # a look learns nothing
            before = local_record(_Reactions)
            copy_record(before, state.reactions)
            _take_move(state, events, series, step)
            copy_record(state.reactions, before)
            return
        _take_move(state, events, series, step)
        step.ahead += _variance_within(state, events, step, bar_hours(pace)) / bar_hours(pace)
    elif bar.left != REVIEW or state.seen == NEVER:
        return
    for index in range(constants.horizons.count):
        hours = horizon_hours(constants.horizons, index, pace)
        forecast_of(series, index + 1).news = _variance_within(state, events, step, hours)


@shared
def _take_move(state: News, events: Table, series: Shared, step: Step) -> None:
    """Raise the factor of a move that spans news, so that an ordinary reaction surprises no model."""
    pace = pace_of(step)
    bar = step.bar
    move = step.move
    reactions = state.reactions.open
    time = bar.time + lead_of(series, step)
    now = time if is_intraday(pace) else period_of(pace, market_of(step), series.dated, time + bar.left)
    since = now - pace.length if state.seen == NEVER or state.seen > now else state.seen
    start = time + bar.left - pace.length
    for index in range(_count_until(events, since), _count_until(events, now)):
        event = item_of(events, index, _Event)
        reaction = reactions.items[next_index(reactions)]
        reaction.key, reaction.sort, reaction.sudden, reaction.added = event.key, event.sort, pace.length, 0.0
        # News that comes while the market is shut is taken in by its first bar.
        reaction.began = start if move.closed and event.moment < start else event.moment - 1
    usual = move.bars * move.factor * bar_hours(pace)
    added = 0.0
    for index in range(reactions.count):
        added += _variance_between(state, reactions.items[index], pace, since, now)
        step.news = reactions.items[index].key
    if reactions.count:
        move.factor *= 1 + added / usual
        move.news = added
        step.observation.open = step.observation.high = step.observation.low = step.observation.realised = math.nan
    if not bar.left:
        excess = move.log_return**2 / series.forecast * bar_hours(pace) - usual
        for index in range(reactions.count):
            reaction = reactions.items[index]
            reaction.added += excess * _variance_between(state, reaction, pace, since, now) / (added or 1.0)
        state.seen = now
        _end_reactions(state, pace)


@shared
def _end_reactions(state: News, pace: Pace) -> None:
    """Learn from each reaction that is over how much variance its sort of event adds."""
    reactions = state.reactions.open
    still_open = 0
    for index in range(reactions.count):
        reaction = reactions.items[index]
        if is_intraday(pace) and state.seen - reaction.began < _AFTERMATH + reaction.sudden:
            copy_record(reactions.items[still_open], reaction)
            still_open += 1
        elif math.isfinite(reaction.added):
            sort = part_of(state, reaction.sort, Sort)
            days = min(
                reaction.added / _variance(state, reaction.sort, pace) * sort.days, _MOST_GROWTH * (sort.days + 1)
            )
            sort.count += 1
            sort.days = max(sort.days + (days - sort.days) / (min(sort.count, _MEMORY) + _PRIOR_EVENTS), _LEAST_DAYS)
    reactions.count = still_open


@shared
def _variance_within(state: News, events: Table, step: Step, hours: float) -> float:
    """Return the variance that the events of the next `hours` of trading add, in average hours."""
    pace = pace_of(step)
    now = state.seen
    added = 0.0
    for index in range(_count_until(events, now), events.count):
        event = item_of(events, index, _Event)
        if event.moment > now + round(2 * hours * HOUR / pace.day_length + 5) * DAY:
            break
        if is_intraday(pace):
            wait = hours_between(record_at(step.clock, IntradayClock), market_of(step), now, event.moment)
            share = _share_by(round((hours - wait) * HOUR), pace.length)
        else:
            share = 1.0 * (24 * trading_days_between(pace, now // DAY, event.moment // DAY) <= hours * (1 + 1e-9))
        if not share:
            break
        added += _variance(state, event.sort, pace) * share
    for index in range(state.reactions.open.count):
        added += _variance_between(state, state.reactions.open.items[index], pace, now, now + round(hours * HOUR))
    return added


@shared
def _variance(state: News, sort: int, pace: Pace) -> float:
    """Return the variance that such an event adds, in average hours."""
    return pace.day_length / HOUR * pace.variance_per_year / pace.bars_per_year * part_of(state, sort, Sort).days


@shared
def _variance_between(state: News, reaction: Reaction, pace: Pace, start: int, end: int) -> float:
    """Return the part of an event's variance that falls between two times."""
    share = _share_by(end - reaction.began, reaction.sudden) - _share_by(start - reaction.began, reaction.sudden)
    return _variance(state, reaction.sort, pace) * (share if is_intraday(pace) else 1.0)


@shared
def _share_by(elapsed: int, bar_length: int) -> float:
    """Return the share of a reaction's variance that has come: half within a minute, half with exponential decay."""
    if elapsed <= 0:
        return 0.0
    decaying = min(math.expm1(-elapsed / _DECAY_TIME) / math.expm1(-(_AFTERMATH + bar_length) / _DECAY_TIME), 1.0)
    return (min(elapsed / min(bar_length, MINUTE), 1.0) + decaying) / 2


@shared
def _count_until(events: Table, time: int) -> int:
    return count_before(events, time + 1, size_of(_Event))


class NewsStage(Stage[News]):
    """This stage learns how much each sort of event moves the series, and keeps that if a sort leaves the schedule."""

    name = "news"
    kernel = staticmethod(follow_news)
    object_type = dict[str, Any]  # what was learned of each sort that is no longer in the schedule

    def configure(self, setup: Setup) -> None:
        self.names = {name_key(event.name): event.name for event in setup.events}
        prior_days = _prior_days(setup.events)
        self.parts = {sort: Sort(prior_days) for sort in sorted({_sort(event.name) for event in setup.events})}
        numbers = {sort: number for number, sort in enumerate(self.parts)}
        self._sorts = {key: numbers[_sort(name)] for key, name in self.names.items()}
        self.constants = _Constants(self._table(every_day=False), self._table(every_day=True), horizons_table(setup))

    def usual_days(self, series: Series, name: str) -> float:
        """Return the ordinary days of variance that such an event has added, or 0 if the series has seen none."""
        sort = part_of(self.state(series), self._sorts[name_key(name)], Sort)
        return sort.days if sort.count else 0.0

    def restore(self, series: Series, saved: Any) -> None:
        """The schedule may have changed, so each open reaction is looked up again."""
        super().restore(series, saved)
        reactions = self.state(series).reactions.open
        known = [
            Reaction.from_buffer_copy(each) for each in reactions.items[: reactions.count] if each.key in self.names
        ]
        reactions.count = len(known)
        for index, reaction in enumerate(known):
            reaction.sort = self._sorts[reaction.key]
            reactions.items[index] = reaction

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        prefix = f"{self.name}/"
        state = self.state(series)
        listed = {name.removeprefix(prefix): sort for name, sort in saved.items() if name.startswith(prefix)}
        learned = series.objects.pop(self.name, {}) | {name: sort for name, sort in listed.items() if sort["count"]}
        for number, name in enumerate(self.parts):
            if name in learned:
                copy_record(part_of(state, number, Sort), Sort(**learned.pop(name)))
        if learned:
            series.objects[self.name] = learned

    def _table(self, *, every_day: bool) -> Table:
        intraday = self.setup.clock == "intraday"
        grid = self.setup.settings.grid
        placed = sorted({(_moment(event, grid, intraday, every_day), event.name) for event in self.setup.events})
        return table_of([_Event(moment, name_key(name), self._sorts[name_key(name)]) for moment, name in placed])


def _prior_days(events: Sequence[ScheduledEvent]) -> float:
    """Return the days of variance that an event is at first taken to add. Together they at most double it."""
    times = [event.time for event in events]
    days = max((max(times) - min(times)) / DAY, _SHORTEST_SCHEDULE)
    return max(min(days / len(events), _PRIOR_DAYS), _LEAST_DAYS)


def name_key(name: str) -> int:
    return zlib.crc32(name.encode(errors="surrogatepass")) + 1


def _moment(event: ScheduledEvent, grid: Grid, intraday: bool, every_day: bool) -> int:
    time = event.time
    if intraday:
        return (time - grid.zone.offset(time) if event.dated else time) + 1
    if event.dated:
        return time
    if grid.calendar:
        close = int(grid.calendar.sessions_from(np.array([time + 1]))[1, 0])
        return (close - 1 + grid.zone.offset(close)) // DAY * DAY
    day, clock = divmod(time + grid.zone.offset(time), DAY)
    return (day + (clock >= _USUAL_CLOSE and not every_day)) * DAY


def _sort(name: str) -> str:
    """Return what events of one sort have in common: "Q3 2024 earnings" and "Earnings" are alike."""
    return _NUMBERING.sub("", name.casefold()) or "unnamed"
