"""From a price to a return that a filter can trust: without bad prints, changes of units and standstills."""

import logging
import math

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from filters.stale import STALE_RUN
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market import bad_prices
from streamer.market.spacing import IRREGULAR
from streamer.market.timeline import is_intraday
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import (
    LEARN,
    MEASURE,
    OUTSIDE_HOURS,
    Shared,
    Step,
    ask,
    ask_clock,
    is_outside_hours,
    market_of,
    pace_of,
)
from streamer.monitor.stages import faults
from streamer.schema.records import Alert

_SCALE_MEMORY, _FEWEST_MOVES = 30, 8
_SHORTEST_GAP = 30  # bars without a price before that is reported
_LONG_ABSENCE, _LONG_ABSENCE_BARS = 30 * DAY, 20
_SHORTEST_NIGHT = 4 * HOUR
_LONGEST_SESSION = 20 * HOUR  # a market that is open for longer is not one of shares
_SPACING_KNOWN = 20  # bars
_TAKE_SNAPSHOT, _DROP_SNAPSHOT, _REWIND, _START_AFRESH, _CHECK_FIT = range(1, 6)

log = logging.getLogger(__name__)


class Suspect(Record):
    """A jump that the next price will confirm, or show to be a bad print."""

    is_pending: bool
    filtered: bool  # the model was given it
    start: int
    jump: float
    sigma: float
    time: int  # this and the rest are of its bar
    price: float
    dated: bool
    history: bool


class Cleaning(Record):
    """The state of the stage."""

    usual: float  # the mean square of recent moves, for an average bar
    moves: int
    zeros: int  # unchanged prices in a row
    stalled: int  # those of them that were skipped
    suspect: Suspect


class _Constants(Record):
    always_splits: bool
    never_splits: bool  # with neither, splits are guessed only where the market may have them
    has_fitted_bar: bool


@entry
def clean(state: Cleaning, constants: _Constants, series: Shared, step: Step) -> None:
    bar, move = step.bar, step.move
    if step.has_new_clock:
        state.usual, state.moves, state.suspect.is_pending = 0.0, 0, False
    if not step.is_priced:
        return
    if bar.left:
        _preview(state, constants, series, step)
        return
    if is_outside_hours(step):
        step.dropped = OUTSIDE_HOURS
        return
    if step.time - series.time >= _LONG_ABSENCE and _is_another_series(state, series, step):
        faults.report(step, faults.BREAK, series.price, bar.price, (step.time - series.time) // DAY)
        ask(step, _START_AFRESH)
        return
    was_pending = state.suspect.is_pending  # if so, the snapshot is from before the last close
    state.zeros = state.zeros + 1 if bar.price == series.price and not bar.high > bar.low else 0
    if state.zeros >= STALE_RUN:
        state.stalled += 1
        step.has_move = move.stalled = True
    else:
        step.previous_level = series.level
        step.has_move = _judge(state, constants, series, step)
        series.price, series.level, series.time, state.stalled = bar.price, step.level, step.time, 0
    if not step.has_move:
        return
    series.bars += 1
    series.dated, series.has_return = bar.dated, True
    if series.bars == _SPACING_KNOWN and constants.has_fitted_bar:
        ask(step, _CHECK_FIT)
    if move.undoes:
        ask(step, _REWIND)
    elif series.has_snapshot and (move.log_return != 0 if was_pending else not move.suspect):
        ask(step, _DROP_SNAPSHOT)
    if move.suspect and not series.has_snapshot and not step.request:
        ask(step, _TAKE_SNAPSHOT)


@shared
def _preview(state: Cleaning, constants: _Constants, series: Shared, step: Step) -> None:
    """Give the return so far of a bar that is still open, unless it looks like a split or the end of a bad print."""
    move, change = step.move, step.level - series.level
    if step.time <= series.time or (state.stalled and step.bar.price == series.price):
        return
    if state.suspect.is_pending and _takes_back(state.suspect, change):
        return
    span = ask_clock(step, MEASURE, series.time, step.time)
    move.log_return, move.bars, move.factor, move.closed = change, span.bars, span.factor, span.closed
    move.sigma = _sigma(state, series, move.bars * move.factor)
    move.may_split = _may_split(constants, series, step)
    step.has_move = not bad_prices.whole_ratio(change, move.sigma, move.may_split)
    move.suspect = step.has_move and abs(change) >= bad_prices.SUSPECT * move.sigma
    if move.suspect and not series.has_snapshot:  # its bar may close on a bad print
        ask(step, _TAKE_SNAPSHOT)


@shared
def _judge(state: Cleaning, constants: _Constants, series: Shared, step: Step) -> bool:
    """Fill in the step's move, and say whether it is to be used."""
    move, suspect, length = step.move, state.suspect, pace_of(step).length
    start = series.time
    change = step.level - series.level
    undone = False
    if suspect.is_pending and change:
        suspect.is_pending = False
        undone = _takes_back(suspect, change)
        if undone:
            start, change = suspect.start, suspect.jump + change
        _conclude_suspect(state, series, step, undone)
    span = ask_clock(step, MEASURE, start, step.time)
    move.log_return, move.bars, move.factor, move.closed = change, span.bars, span.factor, span.closed
    if length >= DAY or length == IRREGULAR:
        move.bars = max(move.bars, 1.0 + state.stalled + undone)
    if move.bars > 1 and not state.stalled and span.is_gap:
        if move.bars >= max(_SHORTEST_GAP, 3 * series.longest) and step.time - start >= 5 * MINUTE:
            faults.report(step, faults.GAP, 0.0, 0.0, step.time - start)
        series.longest = max(0.99 * series.longest, min(move.bars, 10 * series.longest))
    sigma = move.sigma = _sigma(state, series, move.bars * move.factor)
    move.undoes = undone and suspect.filtered
    move.may_split = not abs(change) < bad_prices.SPLIT_SIZED * sigma and _may_split(constants, series, step)
    # A spike that is gone by the next bar is usual in a spread or a price of power, so none is doubted.
    if not abs(change) < bad_prices.SUSPECT * sigma and not market_of(step).absolute:
        ratio = 0 if move.undoes else bad_prices.whole_ratio(change, sigma, move.may_split)
        if ratio or sigma > 0:
            _note_suspect(suspect, step, start, not ratio)
        if ratio:
            code = faults.SPLIT_RATIO if move.may_split else faults.WHOLE_RATIO
            faults.report(step, code, series.price, step.bar.price, ratio)
            return False
        move.suspect = sigma > 0
    if not suspect.is_pending:
        _learn(state, step, start, step.time, change, move.bars * move.factor)
    return True


@shared
def _note_suspect(suspect: Suspect, step: Step, start: int, filtered: bool) -> None:
    bar = step.bar
    suspect.is_pending, suspect.filtered = True, filtered
    suspect.start, suspect.jump, suspect.sigma = start, step.move.log_return, step.move.sigma
    suspect.time, suspect.price, suspect.dated, suspect.history = bar.time, bar.price, bar.dated, bar.history


@shared
def _conclude_suspect(state: Cleaning, series: Shared, step: Step, was_false: bool) -> None:
    """A jump that the model was given is now reported as a bad print, or else learned from."""
    suspect = state.suspect
    if suspect.filtered and was_false:
        fault = faults.report(step, faults.BAD_PRINT, suspect.price, 0.0, 0)
        fault.time, fault.dated, fault.history = suspect.time, suspect.dated, suspect.history
    elif suspect.filtered:
        span = ask_clock(step, MEASURE, suspect.start, series.time)
        _learn(state, step, suspect.start, series.time, suspect.jump, span.bars * span.factor)


@shared
def _takes_back(suspect: Suspect, change: float) -> bool:
    if suspect.filtered:
        return bad_prices.snapped_back(suspect.jump, change, suspect.sigma)
    return abs(suspect.jump + change) < abs(suspect.jump) / 2


@shared
def _learn(state: Cleaning, step: Step, start: int, end: int, change: float, variance: float) -> None:
    step.query.log_return = change
    ask_clock(step, LEARN, start, end)
    if change:  # so that one tick of a coarse price is never an outlier
        state.moves += 1
        square = change * change / variance
        if state.moves > _FEWEST_MOVES and square > 25 * state.usual:
            square = 25 * state.usual
        state.usual += (square - state.usual) / min(state.moves, _SCALE_MEMORY)


@shared
def _sigma(state: Cleaning, series: Shared, average_bars: float) -> float:
    usual = state.usual if state.moves >= _FEWEST_MOVES else math.nan
    return math.sqrt((series.forecast if series.forecast > usual else usual) * average_bars)


@shared
def _is_another_series(state: Cleaning, series: Shared, step: Step) -> bool:
    """Whether the price that ends a long absence is taken for another series', as when a ticker is used again."""
    span = ask_clock(step, MEASURE, series.time, step.time)
    change, sigma = step.level - series.level, _sigma(state, series, span.bars * span.factor)
    return bool(span.bars >= _LONG_ABSENCE_BARS) and bad_prices.is_another_series(
        change, sigma, market_of(step).absolute
    )


@shared
def _may_split(constants: _Constants, series: Shared, step: Step) -> bool:
    """Only shares split, and only between one session and the next."""
    bar, pace = step.bar, pace_of(step)
    if constants.always_splits or constants.never_splits:
        return constants.always_splits
    if is_intraday(pace):
        return step.move.closed and pace.day_length <= _LONGEST_SESSION
    if pace.length == IRREGULAR:
        return bar.time - series.time >= _SHORTEST_NIGHT
    moved_in_session = pace.length == DAY and bar.low < math.sqrt(series.price * bar.price) < bar.high
    return pace.bars_per_year != 365 and not moved_in_session


class CleaningStage(Stage[Cleaning]):
    """Fills in a step's `move`. Around a suspect price, it has the later stages' states copied and put back."""

    name = "cleaning"
    kernel = staticmethod(clean)
    state_type = Cleaning
    learns_from_returns = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        fitted = bool(setup.settings.settings.fitted_bar)
        self.constants = _Constants(setup.guess_splits is True, setup.guess_splits is False, fitted)

    def assist(self, series: Series, step: Step) -> list[Alert] | None:
        if step.request == _REWIND:
            return series.rewind(step)
        if step.request == _START_AFRESH:
            return _start_afresh(series, step)
        if step.request == _TAKE_SNAPSHOT:
            series.take_snapshot()
        elif step.request == _DROP_SNAPSHOT:
            series.drop_snapshot()
        elif misfit := series.settings.misfit(series.bar_length):
            log.warning("For %r, %s.", series.title, misfit)
        return None

    def correct_price(self, series: Series, price: float) -> None:
        self.state(series).suspect.is_pending = False


def _start_afresh(series: Series, step: Step) -> list[Alert]:
    """The bar goes through the stages again, as the first price of a new series."""
    alerts = series.start_clock(None, step, "its prices are now those of another series")
    series.restart(series.plan.stages[:1], step, "")
    series.shared.price, series.shared.longest = math.nan, 1.0
    step.stage, step.is_priced = -1, False
    return alerts
