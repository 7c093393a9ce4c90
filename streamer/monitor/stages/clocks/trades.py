"""This clock is for prices at irregular times. Each is one step, unless it follows a far longer gap than usual."""

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from streamer.common.times import DAY
from streamer.market.spacing import MONTH
from streamer.market.timeline import Market, Pace
from streamer.monitor.engine.plan import CLOCK
from streamer.monitor.engine.stage import Stage
from streamer.monitor.engine.step import LEARN, MEASURE, Shared, Step

_LONG_GAP = 20  # times the usual one


class TradesClock(Record):
    """This state says that `count` prices came in the time `elapsed`, with the older ones weighted less."""

    pace: Pace
    elapsed: float
    count: float = 1.0


@entry
def answer(clock: TradesClock, market: Market, series: Shared, step: Step) -> None:
    query = step.query
    elapsed = step.query.end - step.query.start
    if not clock.elapsed:
        _update_pace(clock, float(max(step.first_gap, 1)))
    query.is_open = True
    if query.question == MEASURE:
        query.bars = max(1.0, elapsed * clock.count / clock.elapsed / _LONG_GAP)
        query.factor, query.closed, query.is_gap = 1.0, False, False
    elif query.question == LEARN:
        decay = MONTH / (MONTH + elapsed)
        clock.count = clock.count * decay + 1
        _update_pace(clock, clock.elapsed * decay + elapsed * decay)


@shared
def _update_pace(clock: TradesClock, elapsed: float) -> None:
    clock.elapsed = elapsed
    clock.pace.bars_per_day = DAY * clock.count / elapsed
    clock.pace.bars_per_year = clock.pace.variance_per_year = 365 * clock.pace.bars_per_day


class TradesClockStage(Stage[TradesClock]):
    """This stage answers queries about trading time, and learns how often prices come."""

    name = CLOCK
    kernel = staticmethod(answer)
    learns_from_returns = False
