"""This module explains a moment on a tape, by replaying the tape up to it."""

import math
from itertools import chain

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.common.wording import simple_move
from streamer.config.assembly import build_monitor
from streamer.market.observations import Batch, Clock, Event
from streamer.monitor.engine.results import Results
from streamer.monitor.monitor import Monitor
from streamer.research.replay import replay
from streamer.research.tape_input import TapeInput
from streamer.research.why.explanation import BudgetFacts, Explanation, covers
from streamer.schema.records import Alert, DetectorScore


def explain(tapes: TapeInput, symbol: str, at: int) -> Explanation:
    """Explain the symbol's last bar that ended by `at`, at its first bar size."""
    monitor = build_monitor(tapes.settings, tapes.own)
    events = tapes.events()
    notices: list[Alert] = []
    flags = _Flags(symbol)
    monitor.observe(flags.take)
    later: list[Event] = []
    for event in events:
        if isinstance(event, Batch) and (is_late := event.time > at).any():
            later.append(event.select(is_late))
            notices += monitor.process(event.select(~is_late)).alerts if not is_late.all() else ()
            if symbol in later[-1].symbols:
                break
        elif isinstance(event, Batch) or event.time <= at:
            notices += monitor.process(event).alerts
    notices += monitor.process(Clock(at, monitor.symbols)).alerts + monitor.process(Clock(at, ())).alerts
    if not monitor.has(symbol):
        known = [*monitor.symbols, *(name for event in later for name in event.symbols)]
        if symbol not in known:
            raise InputError(f"{symbol!r} is not on the tape: {suggestion(symbol, known, next(iter(known), 'SPX'))}")
    if not monitor.has(symbol) or not monitor.status(symbol).row:
        raise InputError(f"{symbol} has no bar that ends by {format_time(at, False)}")
    explanation = _describe(monitor, symbol, notices)
    explanation.doubted = bool(flags.suspect)
    flags.undoes = None
    for _ in replay(chain(later, events), monitor) if flags.suspect else ():
        if flags.undoes is not None:
            break
    explanation.bad_print = bool(flags.undoes)
    return explanation


class _Flags:
    """This notes whether a symbol's latest move is suspect, and whether a move takes back the one before it."""

    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self.suspect = False
        self.undoes: bool | None = None  # of the first move since this was last set to None

    def take(self, results: Results) -> None:
        handle = next((handle for handle, each in results.series.items() if each.symbol == self._symbol), -1)
        if len(moves := results.steps["move"][(results.bars["symbol"] == handle) & results.has_rows]):
            self.suspect = moves["suspect"][-1]
            self.undoes = bool(moves["undoes"][0]) if self.undoes is None else self.undoes


def _describe(monitor: Monitor, symbol: str, notices: list[Alert]) -> Explanation:
    status = monitor.status(symbol)
    row = status.row
    assert row is not None
    time = format_time(row.time, row.dated)
    budget = None
    involved = set()
    for each in monitor.watch_list.budgets():
        threshold = each.thresholds[0]
        size = monitor.watch_list.table.size(monitor.series_of(symbol)[0].handle)
        unspent = each.state.thresholds[0] if each.state.thresholds else threshold
        budget = BudgetFacts(each.name, each.state.tokens, DetectorScore("size", size, threshold), unspent)
        involved = {event.alert.id for event in each.state.events if symbol in event.involved}
    own = [notice for notice in notices if covers(notice, symbol, status.bar) or notice.id in involved]
    latest = {notice.id: notice for notice in own}
    return Explanation(
        symbol=symbol,
        time=time,
        price=row.price,
        move=simple_move(row.log_return, row.absolute),
        volatility=row.shown_volatility,
        normal=row.normal,
        pressure=row.pressure,
        absolute=row.absolute,
        detectors=[*status.readings, *([budget.size] if budget and math.isfinite(budget.size.threshold) else ())],
        budget=budget,
        notices=[notice for notice in own if notice.time == time and covers(notice, symbol, status.bar)],
        open_alert=next((notice for notice in reversed(latest.values()) if not notice.has_ended), None),
    )
