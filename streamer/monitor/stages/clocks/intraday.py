"""This clock measures trading time for bars shorter than a day. `market.intraday` does the calculations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.kernels.jit import entry
from streamer.common.times import DAY, QUARTER_HOUR
from streamer.market import hours, intraday, pattern
from streamer.market.intraday import DAY_ROWS, FACTORS, IntradayClock
from streamer.market.timeline import Market
from streamer.monitor.engine.plan import CLOCK
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import IS_OPEN, LEARN, MEASURE, Shared, Step


@entry
def answer(clock: IntradayClock, market: Market, series: Shared, step: Step) -> None:
    query, bar = step.query, step.bar
    if series.stamps_starts and market.has_calendar and not market.bar:
        clock.hours.lead = clock.hours.pace.length
    if query.question == MEASURE:
        query.bars, query.factor, query.closed = intraday.measure(clock, market, query.start, query.end)
        may_be_first_night = query.end - query.start >= hours.SHORTEST_CLOSURE and not clock.days
        is_early_close = query.closed and query.bars <= clock.hours.pace.bars_per_day
        query.is_gap = not (may_be_first_night or is_early_close)
    elif query.question == LEARN:
        # The few moves of a coarse price would make a pattern by chance, so the rounding variance, tick²/12, is added.
        size = math.hypot(query.log_return, series.tick / math.sqrt(12)) if series.tick else query.log_return
        intraday.learn(clock, market, query.start, query.end, size)
    elif query.question == IS_OPEN:
        query.is_open = hours.is_open(clock.hours, market, query.end)
    elif step.has_move and not step.move.stalled:
        step.own_factor = intraday.factor_at(clock, market, bar.time + bar.left)
        step.weekday = intraday.weekday(clock, market, bar.time)
        step.next_hour = intraday.variance_ahead(clock, market, bar.time, 1.0)[0]
        if not bar.left:
            step.ahead = intraday.next_variance(clock, market, bar.time)


class IntradayClockStage(Stage[IntradayClock]):
    """This stage learns the market's hours and pattern, and gives the expected variance of the bar and next hour."""

    name = CLOCK
    kernel = staticmethod(answer)
    learns_from_returns = False

    def configure(self, setup: Setup) -> None:
        day = np.zeros((DAY_ROWS, setup.slots), np.float32)
        day[FACTORS] = 1
        self.parts = {"day": day, "traded": np.zeros(setup.slots, np.bool_)}

    def start(self, series: Series) -> None:
        clock = self.state(series)
        calendar = series.settings.grid.calendar
        open_hours = clock.hours
        pace = clock.hours.pace
        clock.slots = self.setup.slots
        open_hours.weekends.share = 1.0
        if calendar:
            pace.day_length = calendar.day_length
            open_hours.nights, open_hours.breaks = calendar.day_length <= DAY - hours.NIGHT, calendar.has_break
        pattern.expect_gaps(clock.gaps, clock.gap_days, pace.day_length / pace.length)
        clock.summed[:] = range(0, DAY + 1, QUARTER_HOUR)
        intraday.count_bars(clock, series.plan.tables.market)

    def restore(self, series: Series, saved: Any) -> None:
        clock = self.state(series)
        kinds = {gap.kind for gap in clock.today_gaps.items[: clock.today_gaps.count]}
        fits = clock.slots == self.setup.slots and -1 <= clock.slot < clock.slots and clock.hours.pace.day_length > 0
        if not fits or kinds - {pattern.BREAK, pattern.NIGHT}:
            raise ValueError("its state is damaged: its time-of-day pattern is not one")

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        clock = self.state(series)
        if "summed" not in saved.get(CLOCK, {}):
            pattern.integrate(intraday.day_table(clock)[FACTORS].tolist(), clock.summed)
