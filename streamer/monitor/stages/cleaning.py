"""This stage turns prices into returns that a filter can trust, free of bad prints, changes of units and stalls."""

import logging
import math

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from filters.stale import STALE_RUN
from streamer.common.times import DAY, HOUR, LONGEST_HOLIDAY, MINUTE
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

_SCALE_MEMORY = 30  # moves, in the running mean square
_FEWEST_MOVES = 8  # before that mean square is used
_USUAL_RUNS = 20  # a coarse price has stalled only after this many times its usual run of unchanged prices
_SHORTEST_GAP = 30  # bars without a price before that is reported
_SHORTEST_SUSPENSION = 8  # bars
_TICKER_MAY_BE_REUSED = 90 * DAY
_CALM = 3.0  # standard deviations; the move after a split is smaller than this
_WIDE = 6.0  # standard deviations; a bar whose range is wider than this is a crash, and not a split
_SHORTEST_NIGHT = 4 * HOUR
_LONGEST_SESSION = 20 * HOUR  # a market that is open for longer is not one of shares
_SPACING_KNOWN = 20  # bars
_TAKE_SNAPSHOT, _DROP_SNAPSHOT, _REWIND, _CHECK_FIT = range(1, 5)

log = logging.getLogger(__name__)


class Suspect(Record):
    """A suspect is a jump in the price that the next price will either confirm or show to be a bad print."""

    is_pending: bool
    filtered: bool  # the model was given it
    start: int  # the time of the last good price
    jump: float  # the log return from that price
    sigma: float  # the standard deviation that was expected of it
    time: int  # this and the rest are of its bar
    price: float
    dated: bool
    history: bool
    split_ratio: int  # that of the split which it may be, or 0


class Cleaning(Record):
    """This is the stage's state: the usual size of a move, the run of unchanged prices, and any suspect jump."""

    usual: float  # the mean square of recent moves, for an average bar
    moves: int
    zeros: int  # unchanged prices in a row
    usual_zeros: float  # between two changes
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
        state.usual, state.moves = 0.0, 0
        state.suspect.is_pending = False
    if not step.is_priced:
        return
    if bar.left:
        _make_look_move(state, constants, series, step)
        return
    if is_outside_hours(step, step.time):
        step.dropped = OUTSIDE_HOURS
        return
    if not series.has_return and is_outside_hours(step, series.time):  # the first price came before there was a clock
        series.price, series.level, series.time = bar.price, step.level, step.time
        step.dropped = OUTSIDE_HOURS
        return
    was_pending = state.suspect.is_pending  # if so, the snapshot is from before the last close
    _count_zeros(state, bar.price == series.price and not bar.high > bar.low)
    if move.stalled:  # a roll has hidden the return
        series.price, series.level, series.time = bar.price, step.level, step.time
        step.has_move = True
    elif state.zeros >= _stale_run(state, series):
        state.stalled += 1
        step.has_move = move.stalled = True
    else:
        step.previous_level = series.level
        step.has_move = _make_move(state, constants, series, step)
        series.price, series.level, series.time = bar.price, step.level, step.time
        state.stalled = 0
    if not step.has_move:
        return
    series.bars += 1
    series.dated = bar.dated
    series.has_return = True
    if series.bars == _SPACING_KNOWN and constants.has_fitted_bar:
        ask(step, _CHECK_FIT)
    if move.undoes:
        ask(step, _REWIND)
    elif series.has_snapshot and (move.log_return != 0 if was_pending else not move.suspect):
        ask(step, _DROP_SNAPSHOT)
    if move.suspect and not series.has_snapshot and not step.request:
        ask(step, _TAKE_SNAPSHOT)


@shared
def _count_zeros(state: Cleaning, is_unchanged: bool) -> None:
    if is_unchanged:
        state.zeros += 1
    else:
        run = min(state.zeros, STALE_RUN + _USUAL_RUNS * state.usual_zeros)
        state.usual_zeros += (run - state.usual_zeros) / min(state.moves + 1, _SCALE_MEMORY)
        state.zeros = 0


@shared
def _stale_run(state: Cleaning, series: Shared) -> float:
    """Return the number of unchanged prices from which a series has stalled. A coarse price stands still anyway."""
    return STALE_RUN + (_USUAL_RUNS * state.usual_zeros if series.tick else 0.0)


@shared
def _make_look_move(state: Cleaning, constants: _Constants, series: Shared, step: Step) -> None:
    """Give the return so far of a bar that is still open, unless it looks like a split or the end of a bad print."""
    move = step.move
    change = step.level - series.level
    if step.time <= series.time or move.stalled or (state.stalled and step.bar.price == series.price):
        return
    if state.suspect.is_pending and _takes_back(state.suspect, change):
        return
    span = ask_clock(step, MEASURE, series.time, step.time)
    move.log_return, move.bars, move.factor, move.closed = change, span.bars, span.factor, span.closed
    move.sigma = _sigma(state, series, move.bars * move.factor)
    move.may_split = _may_split(constants, series, step)
    ratio = bad_prices.whole_ratio(change, move.sigma, move.may_split)
    step.has_move = not ratio or _may_be_crash(constants, step, ratio)
    move.suspect = step.has_move and abs(change) >= bad_prices.SUSPECT * move.sigma
    if move.suspect and not series.has_snapshot:  # its bar may close on a bad print
        ask(step, _TAKE_SNAPSHOT)


@shared
def _make_move(state: Cleaning, constants: _Constants, series: Shared, step: Step) -> bool:
    """Fill in the step's move, settling the last suspect price and noting a new one. Return whether to use it."""
    move = step.move
    suspect = state.suspect
    length = pace_of(step).length
    start = series.time
    change = step.level - series.level
    undone = False
    if suspect.is_pending and change:
        suspect.is_pending = False
        undone = _takes_back(suspect, change)
        if undone:
            start, change = suspect.start, suspect.jump + change
        elif suspect.split_ratio:
            span = ask_clock(step, MEASURE, start, step.time)
            move.was_split = abs(change) < _CALM * math.sqrt(state.usual * span.bars * span.factor)
        _settle_suspect(state, series, step, undone)
    span = ask_clock(step, MEASURE, start, step.time)
    move.log_return, move.bars, move.factor, move.closed = change, span.bars, span.factor, span.closed
    if length >= DAY or length == IRREGULAR:
        move.bars = max(move.bars, 1.0 + state.stalled + undone)
    if step.time - start > LONGEST_HOLIDAY and move.bars >= _SHORTEST_SUSPENSION:
        _shorten_suspension(state, series, step, step.time - start)
    if move.bars > 1 and not (state.stalled or move.absence) and span.is_gap:
        if move.bars >= max(_SHORTEST_GAP, 3 * series.longest) and step.time - start >= 5 * MINUTE:
            faults.report(step, faults.GAP, 0.0, 0.0, step.time - start)
        series.longest = max(0.99 * series.longest, min(move.bars, 10 * series.longest))
    sigma = move.sigma = _sigma(state, series, move.bars * move.factor)
    move.undoes = move.was_split or (undone and suspect.filtered)
    move.may_split = not abs(change) < bad_prices.SUSPECT * sigma and _may_split(constants, series, step)
    # A spike that is gone by the next bar is usual in a spread or a price of power, so none is doubted.
    if not abs(change) < bad_prices.SUSPECT * sigma and not market_of(step).absolute:
        ratio = 0 if move.undoes else bad_prices.whole_ratio(change, sigma, move.may_split)
        is_used = not ratio or _may_be_crash(constants, step, ratio)
        if ratio or sigma > 0:
            _note_suspect(suspect, step, start, is_used)
            is_wild = step.bar.low > 0 and step.bar.high > step.bar.low * math.exp(_WIDE * sigma)
            suspect.split_ratio = ratio if is_used and not is_wild else 0
        if not is_used:
            code = faults.SPLIT_RATIO if move.may_split else faults.WHOLE_RATIO
            faults.report(step, code, series.price, step.bar.price, ratio)
            return False
        move.suspect = sigma > 0
    if not suspect.is_pending:
        _learn(state, step, start, step.time, change, move.bars * move.factor)
    return True


@shared
def _may_be_crash(constants: _Constants, step: Step, ratio: int) -> bool:
    """Return whether a fall by a split's ratio counts as real for now. A calm next price makes it a split."""
    move = step.move
    return move.log_return < 0 and ratio < bad_prices.LARGEST_CRASH and move.sigma > 0 and not constants.always_splits


@shared
def _note_suspect(suspect: Suspect, step: Step, start: int, filtered: bool) -> None:
    bar = step.bar
    suspect.is_pending, suspect.filtered = True, filtered
    suspect.start, suspect.jump, suspect.sigma = start, step.move.log_return, step.move.sigma
    suspect.time, suspect.price, suspect.dated, suspect.history = bar.time, bar.price, bar.dated, bar.history


@shared
def _settle_suspect(state: Cleaning, series: Shared, step: Step, was_false: bool) -> None:
    """A jump that the model was given is now reported as a bad print or a split, or else learned from."""
    suspect = state.suspect
    if step.move.was_split or (suspect.filtered and was_false):
        if was_false:
            fault = faults.report(step, faults.BAD_PRINT, suspect.price, 0.0, 0)
        else:
            before = suspect.price * math.exp(-suspect.jump)
            fault = faults.report(step, faults.SPLIT_RATIO, before, suspect.price, suspect.split_ratio)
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
def _learn(state: Cleaning, step: Step, start: int, end: int, change: float, average_bars: float) -> None:
    step.query.log_return = change
    ask_clock(step, LEARN, start, end)
    if change:  # so that one tick of a coarse price is never an outlier
        state.moves += 1
        square = change * change / average_bars
        if state.moves > _FEWEST_MOVES and square > 25 * state.usual:  # winsorised at five standard deviations
            square = 25 * state.usual
        state.usual += (square - state.usual) / min(state.moves, _SCALE_MEMORY)


@shared
def _sigma(state: Cleaning, series: Shared, average_bars: float) -> float:
    """Return the standard deviation expected of a move, by the larger of the forecast and the recent mean square."""
    usual = state.usual if state.moves >= _FEWEST_MOVES else math.nan
    return math.sqrt((series.forecast if series.forecast > usual else usual) * average_bars)


@shared
def _shorten_suspension(state: Cleaning, series: Shared, step: Step, absence: int) -> None:
    """Count a large move after a suspension as one day's. Spread over the whole absence, it would pass for calm."""
    move = step.move
    sigma = _sigma(state, series, move.bars * move.factor)
    if bad_prices.is_reopening(move.log_return, sigma, market_of(step).absolute):
        move.bars, move.absence = min(move.bars, max(pace_of(step).bars_per_day, 1.0)), absence
        if absence >= _TICKER_MAY_BE_REUSED:
            faults.report(step, faults.BREAK, series.price, step.bar.price, absence // DAY)


@shared
def _may_split(constants: _Constants, series: Shared, step: Step) -> bool:
    """Only shares split, and only between one session and the next."""
    bar = step.bar
    pace = pace_of(step)
    if constants.always_splits or constants.never_splits:
        return constants.always_splits
    if is_intraday(pace):
        return step.move.closed and pace.day_length <= _LONGEST_SESSION
    if pace.length == IRREGULAR:
        return bar.time - series.time >= _SHORTEST_NIGHT
    moved_in_session = pace.length == DAY and bar.low < math.sqrt(series.price * bar.price) < bar.high
    return pace.bars_per_year != 365 and not moved_in_session


class CleaningStage(Stage[Cleaning]):
    """This stage fills in a step's `move`. It has later stages' states copied before a suspect price, and put back."""

    name = "cleaning"
    kernel = staticmethod(clean)
    learns_from_returns = False

    def configure(self, setup: Setup) -> None:
        fitted = bool(setup.settings.settings.fitted_bar)
        self.constants = _Constants(setup.guess_splits is True, setup.guess_splits is False, fitted)

    def assist(self, series: Series, step: Step) -> list[Alert] | None:
        if step.request == _REWIND:
            return series.rewind(step)
        if step.request == _TAKE_SNAPSHOT:
            series.take_snapshot()
        elif step.request == _DROP_SNAPSHOT:
            series.drop_snapshot()
        elif misfit := series.settings.misfit(series.bar_length):
            log.warning("For %r, %s.", series.title, misfit)
        return None

    def correct_price(self, series: Series, price: float) -> None:
        self.state(series).suspect.is_pending = False
