"""This stage alerts on a move that is among the series' largest in years, whatever alerts came before it."""

import math
from typing import Annotated, Any

from detectors import judging
from filters.kernels.addresses import record_at
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, copy_record
from streamer.common.times import DAY
from streamer.market.timeline import bar_hours
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, add_reason, is_unsent, is_within_rounding, pace_of
from streamer.monitor.stages.path import Path, point_at, point_before
from streamer.schema.ticks import NEVER

_RANKS = 10
_YEARS = 15
_LONE_RANKS = 5  # of a close with no notice in the bars before it, which turbulence seldom follows
_MEMORY = _YEARS * 3653 * DAY // 10
_SPANS_A_RANK, _DAYS_A_RANK = 125, 30  # a short history ranks only one move for each of the longer of these
_WORSE = 1.5  # a move that was told must grow by this factor to be told again
_USUAL_REACTION = 3.0  # standard deviations of what scheduled news was expected to add
_CRITICAL_HISTORY = 730 * DAY
_TIME_A_RECORD = 5 * 365 * DAY  # a move that comes this seldom passes a watch list's budget
_LONGEST_BARS, _LONGEST_HOURS = 5, 24.0  # the return across a longer outage is scaled down to the longer of the two
_HELD_SPANS = 10  # the most for which its alert stays open; a move that is not critical holds it for one
_DOUBTING_SPANS = 120
_ROUNDING = 1e-9


class RankedMove(Record):
    """This record holds the size of one of the largest moves, in logs, and when it ended."""

    size: float
    time: int
    clock: float


class Largest(Record):
    """This is the stage's state. A span is one bar, or an hour of shorter bars. Clocks are in hours of trading."""

    first: int = NEVER  # when the history began
    spans: float
    steps: float
    mean_square: float  # of the moves over a span
    point: int  # the number of the path's point at which the latest span begins
    news: float  # the variance that scheduled news has lately added, in average hours
    news_at: float
    told_size: float
    told_at: float = -math.inf
    holds_until: float = -math.inf
    doubting_until: float  # in spans; until then, a price that may be another bad print is not told
    moves: Annotated[list[RankedMove], _RANKS]  # in no order


@entry
def rank_move(state: Largest, constants: Nothing, series: Shared, step: Step) -> None:
    if not step.has_leg:
        return
    pace = pace_of(step)
    leg = step.leg
    finding = step.finding
    if is_unsent(series, step):
        state.holds_until = state.told_at = -math.inf
    finding.holds |= leg.end.clock < state.holds_until - _ROUNDING
    span = max(bar_hours(pace), 1.0)
    start = leg.start
    size = abs(step.move.log_return)
    if span == 1 and leg.hours < 1:
        path = record_at(step.path, Path)
        state.point = point_before(path, state.point, span)
        start = point_at(path, state.point)
        size = abs(leg.end.log_price - start.log_price)
    size *= math.sqrt(min(max(_LONGEST_BARS * span, _LONGEST_HOURS) / leg.hours, 1.0))
    state.news = leg.news + state.news * (leg.end.clock - state.news_at < span - _ROUNDING)
    if leg.news:
        state.news_at = leg.end.clock
    was_told = leg.end.clock - state.told_at < span - _ROUNDING and size < _WORSE * state.told_size
    if span == 1 or not step.bar.left:
        chance = 2 * math.log(state.steps + 2) + _USUAL_REACTION**2 * state.news / span
        is_beyond_chance = size * size > chance * state.mean_square > 0
        rank = _remember(state, step, size, span)
        is_doubted = step.move.suspect and state.spans < state.doubting_until
        history = step.bar.time - state.first
        ranks = min(state.spans / _SPANS_A_RANK, history / (_DAYS_A_RANK * DAY), _RANKS)
        if span >= 24 and leg.end.clock - state.told_at > _HELD_SPANS * span + _ROUNDING:
            ranks = min(ranks, _LONE_RANKS)
        is_beyond_chance &= not is_within_rounding(series, size)
        if is_beyond_chance and rank <= ranks and not (was_told or is_doubted):
            if not finding.has_start:
                copy_record(finding.start, start)
                finding.has_start = True
                finding.rank, finding.ranked_over = rank, min(history, _MEMORY)
                finding.ranks_all = finding.ranked_over < _MEMORY
            if history >= _CRITICAL_HISTORY:
                step.listing.rank, step.listing.ranked_over = rank, min(history, _MEMORY)
                step.listing.is_record = rank <= max(min(history, _MEMORY) // _TIME_A_RECORD, 1)
            _tell(state, step, size)
            state.holds_until = leg.end.clock + span * (_HELD_SPANS if history >= _CRITICAL_HISTORY else 1)
    if finding.reasons.count:
        state.told_at, state.told_size = leg.end.clock, size


@shared
def _remember(state: Largest, step: Step, size: float, span: float) -> int:
    """Keep the move if it is among the largest, and give its rank. Moves whose spans overlap count as one."""
    time = step.bar.time
    clock = step.leg.end.clock
    if state.first == NEVER:
        state.first = time
    state.spans += min(step.move.bars if span > 1 else step.leg.hours, 1.0)
    state.steps = min(state.steps + 1, _YEARS * pace_of(step).bars_per_year)
    state.mean_square += (size * size - state.mean_square) / state.steps
    rank = 1
    smallest = 0
    overlapping = -1
    for index in range(_RANKS):
        move = state.moves[index]
        if time - move.time > _MEMORY:
            move.size = 0.0
        if move.size and clock - move.clock < span - _ROUNDING and span == 1:
            overlapping = index
        elif move.size >= size:
            rank += 1
        if move.size < state.moves[smallest].size:
            smallest = index
    kept = state.moves[smallest if overlapping < 0 else overlapping]
    if size <= kept.size:
        return _RANKS + 1
    kept.size, kept.time, kept.clock = size, time, clock
    return rank


@shared
def _tell(state: Largest, step: Step, size: float) -> None:
    finding = step.finding
    add_reason(step, 0, size / math.sqrt(state.mean_square), math.sqrt(2 * math.log(state.steps + 1)))
    finding.is_critical |= step.bar.time - state.first >= _CRITICAL_HISTORY
    if finding.decision.status == judging.RESOLVED:
        finding.decision.status = judging.NO_NOTICE


class LargestStage(Stage[Largest]):
    """This stage runs beside the default detectors, and outside their budget.

    A move must also be beyond chance: of n normal returns, the largest is about the root of 2 ln n deviations.
    """

    name = "largest"
    kernel = staticmethod(rank_move)
    rule = "largest"

    def rewind(self, series: Series, step: Step, saved: Any, undone: Largest) -> None:
        state = self.state(series)
        if undone.told_at != state.told_at:
            state.doubting_until = state.spans + _DOUBTING_SPANS
