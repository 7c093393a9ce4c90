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

_RANKS = 10  # the number of largest moves that are kept
_YEARS = 15
_LONE_RANKS = 5  # only these ranks alert on a daily close with no recent notice, which turbulence seldom follows
_MEMORY = _YEARS * 3653 * DAY // 10
_SPANS_A_RANK, _DAYS_A_RANK = 125, 30  # a short history ranks only one move for each of the longer of these
_REPEAT_GROWTH = 1.5  # within one span of a notice, the move must grow by this factor to raise another
_USUAL_REACTION = 3.0  # standard deviations of what scheduled news was expected to add
_CRITICAL_HISTORY = 730 * DAY  # with this much history, a ranked move is critical
_TIME_A_RECORD = 5 * 365 * DAY  # a move that comes this seldom passes a watch list's budget
_LONGEST_BARS, _LONGEST_HOURS = 5, 24.0  # the return across a longer outage is scaled down to the longer of the two
_HELD_SPANS = 10  # the most for which its alert stays open; a move that is not critical holds it for one
_DOUBTING_SPANS = 120  # after a bad print raised a notice; see `doubting_until`
_ROUNDING = 1e-9  # hours; the tolerance when clocks are compared


class RankedMove(Record):
    """This record holds the size of one of the largest moves, in logs, and when it ended."""

    size: float
    time: int
    clock: float


class Largest(Record):
    """This is the stage's state. A span is one bar, or an hour of shorter bars. Clocks are in hours of trading."""

    first: int = NEVER  # when the history began
    spans: float  # of history so far
    steps: float  # the number of moves in `mean_square`
    mean_square: float  # of the moves over a span
    point: int  # the number of the path's point at which the latest span begins
    news: float  # the variance that scheduled news has lately added, in average hours
    news_at: float
    told_size: float  # the move at the latest notice, and the clock then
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
    was_told = leg.end.clock - state.told_at < span - _ROUNDING and size < _REPEAT_GROWTH * state.told_size
    if span == 1 or not step.bar.left:
        # The largest of n squared standard normals is about 2 ln n. Scheduled news raises that bound.
        noise_bound = 2 * math.log(state.steps + 2) + _USUAL_REACTION**2 * state.news / span
        is_beyond_chance = size * size > noise_bound * state.mean_square > 0
        rank = _rank_and_keep(state, step, size, span)
        is_doubted = step.move.suspect and state.spans < state.doubting_until
        history = step.bar.time - state.first
        worst_rank = min(state.spans / _SPANS_A_RANK, history / (_DAYS_A_RANK * DAY), _RANKS)
        if span >= 24 and leg.end.clock - state.told_at > _HELD_SPANS * span + _ROUNDING:
            worst_rank = min(worst_rank, _LONE_RANKS)
        is_beyond_chance &= not is_within_rounding(series, size)
        if is_beyond_chance and rank <= worst_rank and not (was_told or is_doubted):
            if not finding.has_start:
                copy_record(finding.start, start)
                finding.has_start = True
                finding.rank, finding.ranked_over = rank, min(history, _MEMORY)
                finding.ranks_all = finding.ranked_over < _MEMORY
            if history >= _CRITICAL_HISTORY:
                step.listing.rank, step.listing.ranked_over = rank, min(history, _MEMORY)
                step.listing.is_record = rank <= max(min(history, _MEMORY) // _TIME_A_RECORD, 1)
            _add_finding(state, step, size)
            state.holds_until = leg.end.clock + span * (_HELD_SPANS if history >= _CRITICAL_HISTORY else 1)
    if finding.reasons.count:
        state.told_at, state.told_size = leg.end.clock, size


@shared
def _rank_and_keep(state: Largest, step: Step, size: float, span: float) -> int:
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
    replaced = state.moves[smallest if overlapping < 0 else overlapping]
    if size <= replaced.size:
        return _RANKS + 1
    replaced.size, replaced.time, replaced.clock = size, time, clock
    return rank


@shared
def _add_finding(state: Largest, step: Step, size: float) -> None:
    finding = step.finding
    add_reason(step, 0, size / math.sqrt(state.mean_square), math.sqrt(2 * math.log(state.steps + 1)))
    finding.is_critical |= step.bar.time - state.first >= _CRITICAL_HISTORY
    if finding.decision.status == judging.RESOLVED:
        finding.decision.status = judging.NO_NOTICE


class LargestStage(Stage[Largest]):
    """This stage runs beside the default detectors, and outside their budget."""

    name = "largest"
    kernel = staticmethod(rank_move)
    rule = "largest"

    def rewind(self, series: Series, step: Step, saved: Any, undone: Largest) -> None:
        state = self.state(series)
        if undone.told_at != state.told_at:
            state.doubting_until = state.spans + _DOUBTING_SPANS
