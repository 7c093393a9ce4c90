"""A budget decides which of a list's moments become a message, and which are part of an event already told.

A moment is the list's bars of one time, and a size is a move in times normal. The thresholds come from `Peaks`, which
also sets the "cell", the unit of time here. A token bucket raises them after many messages, and lowers them after few.
"""

import math
from collections.abc import Iterator

import numpy as np

from filters.types import Integers
from streamer.common.rates import AlertRate
from streamer.market.turbulence import TURBULENT
from streamer.monitor.alerts.messages import undone
from streamer.monitor.events import notices
from streamer.monitor.events.causes import find_cause
from streamer.monitor.events.moments import Moment, mean_size
from streamer.monitor.events.peaks import LEAST_SIZE, Peaks
from streamer.monitor.events.table import ListTable
from streamer.schema.events import BudgetState, EventState
from streamer.schema.records import Alert, DetectorScore
from streamer.schema.ticks import NEVER

_MOST_SAVED = 28.0  # messages; events come in clusters, so a calm fortnight pays for a wild week
_LOG_STEP_A_TOKEN = 0.004  # the log of a threshold falls by this for each message saved, and rises for each one owed
_LOG_STEP_BEYOND = 0.05  # and rises by this much more for each one owed beyond `_MOST_SAVED`
_CELLS_A_REVIEW = 6  # between two updates of the thresholds
_GROWTH = 2.5  # in the cell after a notice, another needs this many times its score
_FADING_CELLS = 2  # later it needs the event's peak, which decays with this time constant
_LONGEST_CELLS = 24  # after its last notice, an event is resolved even if it is not calm
_SEPARATE = 1.3  # times the threshold, for a message about other symbols while an event is fresh
_MEMBER_GROWTH = 3  # an event also escalates when it has this many times as many members
_CRITICAL = 2.0  # times the threshold
_MOST_MEMBERS = 1000


class Budget:
    """This judges the moments that may be events. `name` is how its notices name it."""

    def __init__(self, name: str, rate: AlertRate, state: BudgetState, table: ListTable) -> None:
        self.name = name
        self.rate = rate
        self.state = state
        self._table = table
        self.peaks = Peaks(rate, state.peaks)

    @property
    def thresholds(self) -> tuple[float, float]:
        """Return the thresholds of the largest and the mean size, adjusted for messages saved or overspent."""
        tokens = self.state.tokens
        (largest, mean) = self.state.thresholds or (math.inf, math.inf)
        factor = math.exp(min(_LOG_STEP_BEYOND * max(-tokens - _MOST_SAVED, 0.0) - _LOG_STEP_A_TOKEN * tokens, 10.0))
        return max(largest * factor, LEAST_SIZE), mean * factor

    @property
    def wake_at(self) -> int:
        return (self.state.time // self.peaks.cell + 1) * self.peaks.cell if self.state.thresholds else NEVER

    def judge(self, moment: Moment) -> Iterator[Alert]:
        time = moment.time
        if moment.undoes:
            yield from self._withdraw(time)
        if time >= self.wake_at:
            yield from self._resolve(time)
        self.learn(moment)
        yield from self._judge_sizes(moment)
        if moment.has_record:
            yield from self._tell_records(time)

    def _judge_sizes(self, moment: Moment) -> Iterator[Alert]:
        time = moment.time
        mean = mean_size(moment)
        largest_threshold, mean_threshold = self.thresholds
        score = max(moment.largest, mean * largest_threshold / mean_threshold)
        if score < largest_threshold:
            return
        scores = (
            DetectorScore("size", moment.largest, largest_threshold),
            DetectorScore("breadth", mean, mean_threshold),
        )
        handles = self._table.above(LEAST_SIZE, time)
        if not len(handles):
            return
        if event := self._event_to_tell(time, score, handles):
            yield self._tell(
                event, time, score, handles, tuple(each for each in scores if each.score >= each.threshold)
            )
        elif len(others := self._uninvolved(handles)) and (size := self._table.size(others[0])) >= self._separate:
            event = EventState(symbol=self._table.symbol(others[0]))
            yield self._tell(event, time, size, others, (DetectorScore("size", size, self._separate),))

    def _tell_records(self, time: int) -> Iterator[Alert]:
        """Tell of the largest moves in years. In a crisis normal is high, so they may be too small to be events."""
        events = self.state.events
        told = set().union(*(event.involved for event in events if event.time == time))
        handles = self._table.records(time)
        handles = handles.compress([symbol not in told for symbol in self._table.symbols(handles)])
        if len(handles):
            symbol = self._table.symbol(handles[0])
            size = self._table.size(handles[0])
            related = (event for event in reversed(events) if event.alert.id and symbol in event.involved)
            event = next(related, EventState(symbol=symbol))
            yield self._tell(event, time, max(size, event.peak), handles, (DetectorScore("largest", size, size),))

    def learn(self, moment: Moment) -> None:
        state = self.state
        time = moment.time
        if time >= self.wake_at:
            if state.time != NEVER and time > state.time:
                state.tokens = min(state.tokens + self.peaks.allowance(time - state.time), _MOST_SAVED)
            state.time = time
            is_due = time >= state.thresholds_at + _CELLS_A_REVIEW * self.peaks.cell
            if is_due or self.peaks.is_young or not state.thresholds:
                state.thresholds, state.thresholds_at = self.peaks.thresholds(time), time
        self.peaks.add(time, moment.largest, mean_size(moment))

    def go_back_to(self, time: int) -> None:
        """Forget a false leap in time, which would otherwise keep every event open and every threshold as it is."""
        state = self.state
        if time < state.time - self.peaks.cell:
            state.time = state.thresholds_at = time
            self.peaks.forget_after(time)
            for event in state.events:
                event.time = min(event.time, time)

    def close(self, time: int, reason: str) -> Iterator[Alert]:
        for event in self.state.events:
            yield from notices.end(event, self.name, time, False, f"alert closed: {reason}")

    @property
    def _separate(self) -> float:
        return _SEPARATE * self.thresholds[0]

    def _event_to_tell(self, time: int, score: float, handles: Integers) -> EventState | None:
        """Return the event that this moment begins or escalates, or None if it needs no message."""
        events = self.state.events
        members = self._members(handles)
        related = [event for event in events if not event.involved.isdisjoint(members)]
        fresh = EventState(symbol=members[0])
        if not related:
            is_new = not events or score >= self._separate or self._outgrows(events[-1], time, score)
            return fresh if is_new else None
        event = related[-1]
        has_spread = len(members) >= _MEMBER_GROWTH * len(event.involved) and score >= max(event.score, self._separate)
        if has_spread or self._outgrows(event, time, score):
            return event if event.alert.id else fresh
        if time - event.time <= self.peaks.cell:
            event.peak = max(event.peak, score)
        return None

    def _outgrows(self, event: EventState, time: int, score: float) -> bool:
        cells = (time - event.time) / self.peaks.cell
        return score >= (_GROWTH * event.score if cells <= 1 else event.peak * math.exp((1 - cells) / _FADING_CELLS))

    def _members(self, handles: Integers) -> list[str]:
        return self._table.symbols(self._large(handles))

    def _large(self, handles: Integers) -> Integers:
        sizes = self._table.sizes(handles)
        return handles.compress(sizes >= sizes[0] / 2)[:_MOST_MEMBERS]

    def _uninvolved(self, handles: Integers) -> Integers:
        """Return the series that are no part of an event, and do not usually move with the largest."""
        involved = set().union(*(event.involved for event in self.state.events))
        others = handles.compress([symbol not in involved for symbol in self._table.symbols(handles)])
        return others.compress(~self._table.moves_with(handles[0], others) & (others != handles[0]))

    def _tell(
        self, event: EventState, time: int, score: float, handles: Integers, scores: tuple[DetectorScore, ...]
    ) -> Alert:
        state = self.state
        members = self._large(handles)
        cause = find_cause(self._table, members, time)
        event.driver = cause.driver
        event.subject = cause.subject
        event.members = self._table.symbols(members)
        event.involved |= set(self._table.symbols(np.union1d(handles, cause.handles)))
        event.time, event.score, event.peak = time, score, score
        event.suspect = event.members[0] if self._table.listing(members[0]).suspect and len(members) == 1 else None
        state.events = [each for each in state.events if each is not event and each.alert.id] + [event]
        is_critical = score >= _CRITICAL * self.thresholds[0] or (event.alert.id and event.alert.severity == "critical")
        state.tokens -= 1
        rarity = self.peaks.last_reached(time, self._table.size(members[0]))
        facts = notices.Facts(time, members, cause, scores, *rarity, self.peaks.spacing)
        return notices.announce(event, self.name, "critical" if is_critical else "warning", facts, self._table)

    def _resolve(self, time: int) -> Iterator[Alert]:
        for event in self.state.events:
            if event.alert.id and (cells := (time - event.time) / self.peaks.cell) > 1:
                handles = self._table.handles(event.members)
                sizes = self._table.sizes(handles[self._table.are_current(handles, time)])
                is_calm = not len(sizes) or bool(np.median(sizes) < TURBULENT)
                if is_calm or cells > _LONGEST_CELLS:
                    ending = "has calmed down." if is_calm else "is still high, no longer rising."
                    yield from notices.end(event, self.name, time, self._table.is_dated(handles), ending)
        events = self.state.events
        self.state.events = [event for event in events if event.alert.id or event is events[-1]]

    def _withdraw(self, time: int) -> Iterator[Alert]:
        for event in list(self.state.events):
            handles = self._table.handles([event.suspect] if event.suspect else [])
            if len(handles) and self._table.listing(handles[0]).undoes:
                ending, status = undone(self._table.listing(handles[0]).was_split)
                yield from notices.end(event, self.name, time, self._table.is_dated(handles), ending, status)
                self.state.events.remove(event)
