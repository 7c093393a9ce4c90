"""A portfolio's members are the series that it depends on. This module keeps what it needs of them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import kernel
from filters.types import Floats, Integers
from streamer.common.times import DAY
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.series import Series
from streamer.monitor.portfolios.window import ReturnWindow
from streamer.monitor.stages.returns import returns_until
from streamer.monitor.stages.tails import next_bar_shape
from streamer.schema.portfolios import Mark, PortfolioState
from streamer.schema.records import Row
from streamer.schema.rows import ByOwner, Rows, SeriesName

MemberBars: TypeAlias = NDArray[Any]  # of the type that `member_bar` gives

_STALE_CLOSES = 7  # days or longer bars without a price, weekends and holidays included
_STALE_WITHIN_A_DAY = 30  # intraday bars without a price
_MARKED = "time", "dated", "period", "price", "log_return", "volatility", "absolute", "bar_years"  # kept in a `Mark`


def member_bar(horizons: int) -> np.dtype[Any]:
    """Return the type of what a portfolio takes of one bar of one member."""
    return np.dtype(
        [
            *((name, np.int64) for name in ("member", "time", "period")),
            *((name, np.float64) for name in ("price", "log_return", "volatility", "bar_years", "move", "surprise")),
            ("shapes", np.float64, (1 + horizons, 4)),  # of the next return and each horizon's; NaN without a forecast
            *((name, np.bool_) for name in ("dated", "absolute", "history", "undoes", "restarted", "has_estimate")),
        ],
        align=True,
    )


class Members:
    """This keeps the latest bar and the recent returns of each member. A member is known by its place in `symbols`."""

    def __init__(self, symbols: Iterable[str], horizons: int, find: Callable[[str], Series | None]) -> None:
        self.symbols = sorted(symbols)
        self.places = {symbol: place for place, symbol in enumerate(self.symbols)}
        self._find = find
        self._member_of = ByOwner(self._member, np.int64)
        self._last_read: tuple[Results, tuple[Integers, MemberBars]] | None = None
        count = len(self.symbols)
        self.latest: MemberBars = np.zeros(count, member_bar(horizons))
        self.latest["shapes"] = np.nan
        self.has_reported = np.zeros(count, bool)
        self.reported_at = np.zeros(count, np.int64)  # how many bars the portfolio had closed by then
        self.changes = np.zeros(count + 1)  # the sum of each member's returns in the open bar, and 0 for the constant
        self.window = ReturnWindow(count)
        self.revision = 0  # it rises whenever a member gains or loses a price above zero, or a forecast
        self._unread: list[str] = []  # members whose returns are still to be fetched from their series

    def bars_of(self, results: Results) -> tuple[Integers, MemberBars]:
        """Return the members' bars that have rows, and their positions in the results."""
        if self._last_read is None or self._last_read[0] is not results:  # alerts cut one batch into several parts
            self._last_read = results, self._read(results)
        return self._last_read[1]

    def _read(self, results: Results) -> tuple[Integers, MemberBars]:
        handles, rows, steps = results.bars["symbol"], results.rows, results.steps
        members = self._member_of.of(Rows(results.names, handles, rows))
        positions, bars = np.empty(len(handles), np.int64), np.empty(len(handles), self.latest.dtype)
        count = _copy_bars(rows, steps, results.has_rows, members, positions, bars)
        return positions[:count], bars[:count]

    def _member(self, name: SeriesName) -> int:
        """Return the place of a series, or -1. Of a symbol's bar sizes, only the first is a member."""
        first = self._find(name.symbol)
        return self.places.get(name.symbol, -1) if first and first.name == name else -1

    def record(self, bars: MemberBars, closed_bars: int) -> None:
        """Take bars among which no member comes twice."""
        members = bars["member"]
        for at in (bars["undoes"] | bars["restarted"]).nonzero()[0]:
            self.window.forget(members[at], None if bars["restarted"][at] else self.latest["period"][members[at]])
        self.revision += _keep_bars(bars, closed_bars, self.latest, self.changes, self.has_reported, self.reported_at)
        usable = bars if np.count_nonzero(bars["has_estimate"]) == len(bars) else bars[bars["has_estimate"]]
        self.window.add(usable["member"], usable["period"], usable["move"], usable["surprise"])

    def catch_up(self, closed_bars: int) -> None:
        """Give each member that is new its series' latest row and kept returns."""
        for place in np.flatnonzero(~self.has_reported):
            if (series := self._find(self.symbols[place])) and series.row:
                self.latest[place] = self._bar(series, series.row)[0]
                self.has_reported[place], self.reported_at[place] = True, closed_bars
                self._unread.append(series.symbol)
                self.revision += 1
        self.read_kept_returns()

    def bar_length(self, member: int) -> int:
        series = self._find(self.symbols[member])
        return series.bar_length if series else 0

    def go_back_to(self, period: int) -> None:
        """Give the bars whose times have proved false the time just before `period`."""
        ahead = self.latest["period"] > period
        self.latest["time"][ahead] = self.latest["period"][ahead] = period - 1
        self.window.forget_after(period)

    def is_trading(self, member: int, time: int) -> bool:
        series = self._find(self.symbols[member])
        if series is None or not series.shared.has_return:
            return False
        return series.is_open(time if series.bar_length < DAY else series.period_of(time))

    def stale(self, members: Integers, newest: int) -> tuple[str, ...]:
        """Return those of some members whose last price is old beside that of the member `newest`."""
        times, periods = self.latest["time"], self.latest["period"]
        stale = []
        for member in members[times[members] < times[newest]].tolist():
            series = self._find(self.symbols[member])
            if series is None or not series.shared.has_return:
                is_stale = True
            elif series.is_intraday:
                hours = series.hours_between(times.item(member), times.item(newest))
                is_stale = hours > max(_STALE_WITHIN_A_DAY * series.bar_hours(), 1)
            else:
                is_stale = 0 < _STALE_CLOSES * series.bar_length < periods[newest] - periods[member]
            stale += [self.symbols[member]] * bool(is_stale)
        return tuple(stale)

    def trading_day(self, member: int, period: int) -> tuple[int, float] | None:
        """Return the day that a period is in and the bars in a day, or None if the member's bars are not intraday."""
        series = self._find(self.symbols[member])
        if series and series.is_intraday:
            return series.local_time(period) // DAY, series.pace.bars_per_day
        return None

    def save(self, state: PortfolioState) -> None:
        known = np.flatnonzero(self.has_reported)
        state.marks = {self.symbols[member]: self._mark(member) for member in known.tolist()}
        state.changes = {self.symbols[member]: self.changes.item(member) for member in np.flatnonzero(self.changes)}
        state.window = self.window.save(self.symbols, known[[self.symbols[each] not in self._unread for each in known]])

    def restore(self, state: PortfolioState) -> None:
        """Take what was saved of the symbols that are still members."""
        for symbol in sorted(state.marks.keys() & self.places.keys()):
            mark = state.marks[symbol]
            place = self.places[symbol]
            bar = self.latest[place]
            for name in _MARKED:
                bar[name] = getattr(mark, name)
            for horizon, shape in zip(range(len(bar["shapes"])), mark.shapes, strict=False):
                bar["shapes"][horizon] = shape
            self.has_reported[place], self.reported_at[place] = True, mark.bar
            self.changes[place] = state.changes.get(symbol, 0.0)
        self.revision += 1
        self.window.restore(state.window, self.places)
        self._unread = sorted(state.marks.keys() & self.places.keys() - set(state.window.symbols))

    def _mark(self, member: int) -> Mark:
        bar = self.latest[member]
        shapes = tuple(tuple(shape) for shape in bar["shapes"].tolist() if not math.isnan(shape[0]))
        return Mark(bar=self.reported_at.item(member), shapes=shapes, **{name: bar[name].item() for name in _MARKED})

    def _bar(self, series: Series, row: Row) -> MemberBars:
        bars = np.zeros(1, self.latest.dtype)
        bar = bars[0]
        shapes = row.shapes
        for name in "time", "price", "log_return", "volatility", "move", "dated", "absolute", "history":
            bar[name] = getattr(row, name)
        bar["member"] = self.places[series.symbol]
        bar["period"] = series.period_of(row.time)
        bar["bar_years"] = 1 / series.pace.variance_per_year
        bar["shapes"] = np.nan
        if shapes or row.expected_shortfall > row.value_at_risk:
            bar["shapes"][: len(shapes) or 1] = shapes or next_bar_shape(row, series.shared.skew)
        return bars

    def read_kept_returns(self) -> None:
        """Fetch the returns of the members that are new, or that come from a state of 0.2.0, which kept none."""
        for symbol in self._unread:
            place = self.places[symbol]
            series = self._find(symbol)
            if series and (returns := returns_until(series, self.latest["period"].item(place))):
                self.window.add(np.full(len(returns[0]), place), *returns)
        self._unread = []


@kernel
def _copy_bars(
    rows: NDArray[Any],
    steps: NDArray[Any],
    has_rows: NDArray[Any],
    members: Integers,
    positions: Integers,
    bars: MemberBars,
) -> int:
    """Fill in the members' bars and their positions, and return their number."""
    count = 0
    for position in range(len(rows)):
        if not has_rows[position] or members[position] < 0:
            continue
        row, step, bar = rows[position], steps[position], bars[count]
        bar.member = members[position]
        bar.time = row.time
        bar.period = step.period
        bar.dated = row.dated
        bar.price = row.price
        bar.log_return = row.log_return
        bar.move = row.move
        bar.volatility = row.volatility
        bar.absolute = row.absolute
        bar.history = row.history
        bar.undoes = step.move.undoes
        bar.restarted = step.restarted
        bar.has_estimate = step.has_estimate
        bar.bar_years = 1 / step.pace.variance_per_year
        bar.surprise = row.move / math.sqrt(step.previous_forecast) if step.previous_forecast > 0 else math.nan
        shapes, forecasts = bar.shapes, row.forecasts
        for horizon in range(len(shapes)):
            for field in range(4):
                shapes[horizon, field] = forecasts[horizon, field]
        positions[count] = position
        count += 1
    return count


@kernel
def _keep_bars(
    bars: MemberBars,
    closed_bars: int,
    latest: MemberBars,
    changes: Floats,
    has_reported: NDArray[Any],
    reported_at: Integers,
) -> bool:
    """Keep each bar as its member's latest, and return whether any changes what can be priced."""
    is_revised = False
    for bar in bars:
        member = bar.member
        before = latest[bar.member]
        if not bar.history:
            changes[member] += bar.log_return - (before.log_return if bar.undoes else 0.0)
        is_revised |= not has_reported[member] or (bar.price > 0) != (before.price > 0)
        is_revised |= (bar.shapes[0, 0] >= 0) != (before.shapes[0, 0] >= 0)
        latest[member] = bar
        has_reported[member], reported_at[member] = True, closed_bars
    return is_revised
