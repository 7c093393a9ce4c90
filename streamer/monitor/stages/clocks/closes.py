"""This clock measures trading time for bars of a day or more. A weekend or a holiday adds none."""

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from streamer.common.times import DAY, LONGEST_HOLIDAY, WEEK
from streamer.market.spacing import MONTH
from streamer.market.timeline import Market, Pace, Weekends, is_weekend, learn_weekends, local_day, trades_every_day
from streamer.monitor.engine.plan import CLOCK
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Stage
from streamer.monitor.engine.step import IS_OPEN, LEARN, MEASURE, Shared, Step

_YEAR = 365.25 * DAY
_SATURDAY = 2  # of the first week of 1970


class ClosesClock(Record):
    """This is the clock's state."""

    pace: Pace
    weekends: Weekends
    started: bool


@entry
def answer(clock: ClosesClock, market: Market, series: Shared, step: Step) -> None:
    query = step.query
    length = clock.pace.length
    if query.question == MEASURE:
        bars = round((query.end - query.start) / length)
        query.bars, query.factor, query.closed, query.is_gap = max(bars, 1), 1.0, False, True
        if length == DAY and not trades_every_day(clock.weekends):
            query.bars = 1.0 if bars * DAY <= LONGEST_HOLIDAY else bars * 252 / 365
    elif query.question == IS_OPEN:
        query.is_open = length > DAY or trades_every_day(clock.weekends) or not is_weekend(local_day(market, query.end))
    elif query.question == LEARN and length == DAY:
        first = local_day(market, query.start)
        if not clock.started:
            clock.started = True
            clock.weekends.traded = is_weekend(first) * (first % 7 - _SATURDAY + 1)  # 1 for a Saturday, 2 for a Sunday
        learn_weekends(clock.weekends, first, local_day(market, query.end))
        _update_pace(clock)


@shared
def _update_pace(clock: ClosesClock) -> None:
    pace = clock.pace
    if pace.length == DAY:
        pace.bars_per_year = 365.0 if trades_every_day(clock.weekends) else 252.0
    else:
        pace.bars_per_year = 52.0 if pace.length == WEEK else 12.0 if pace.length == MONTH else _YEAR / pace.length
    pace.variance_per_year = pace.bars_per_year
    pace.bars_per_day = DAY / pace.length


class ClosesClockStage(Stage[ClosesClock]):
    """This stage answers queries about trading time, and learns whether the market trades at weekends."""

    name = CLOCK
    kernel = staticmethod(answer)
    learns_from_returns = False

    def start(self, series: Series) -> None:
        clock = self.state(series)
        clock.weekends.share = series.plan.tables.market.every_day
        _update_pace(clock)
