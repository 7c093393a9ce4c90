"""The series that a portfolio depends on. This is the only part of a portfolio that reads the monitor's own."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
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

_STALE_CLOSES, _STALE_WITHIN_A_DAY = 7, 30  # bars; the first counts weekends and holidays too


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
    """Keeps the latest bar and the recent returns of each member. A member is known by its place in `symbols`."""

    def __init__(self, symbols: Iterable[str], horizons: int, find: Callable[[str], Series | None]) -> None:
        self.symbols = sorted(symbols)
        self.places = {symbol: place for place, symbol in enumerate(self.symbols)}
        self._find = find
        self._member_of = ByOwner(self._member, np.int64)
        count = len(self.symbols)
        self.latest: MemberBars = np.zeros(count, member_bar(horizons))
        self.latest["shapes"] = np.nan
        self.has_reported = np.zeros(count, bool)
        self.reported_at = np.zeros(count, np.int64)  # how many bars the portfolio had closed by then
        self.changes = np.zeros(count)  # the sum of each member's returns in the open bar
        self.window = ReturnWindow(count)
        self._unread: list[str] = []  # members whose returns are still to be fetched from their series

    def bars_of(self, results: Results) -> tuple[Integers, MemberBars]:
        """Return the members' bars that have rows, and their positions in the results."""
        slots, rows, steps = results.bars["symbol"], results.rows, results.steps
        members = self._member_of.of(Rows(results.names, slots, rows))
        bars = np.empty(len(slots), self.latest.dtype)
        for name in "time", "price", "log_return", "volatility", "move", "dated", "absolute", "history":
            bars[name] = rows[name]
        for name in "period", "restarted", "has_estimate":
            bars[name] = steps[name]
        bars["member"], bars["undoes"], bars["shapes"] = members, steps["move"]["undoes"], rows["forecasts"][:, :, :4]
        with np.errstate(all="ignore"):  # an entry without a row holds anything
            bars["bar_years"] = 1 / steps["pace"]["variance_per_year"]
            bars["surprise"] = rows["move"] / np.sqrt(steps["previous_forecast"])
        positions = np.flatnonzero(results.has_rows & (members >= 0))
        return positions, bars if len(positions) == len(bars) else bars[positions]

    def _member(self, name: SeriesName) -> int:
        """Return the place of a series, or -1. Of a symbol's bar sizes, only the first is a member."""
        first = self._find(name.symbol)
        return self.places.get(name.symbol, -1) if first and first.name == name else -1

    def record(self, bars: MemberBars, closed_bars: int) -> None:
        """Take bars among which no member comes twice."""
        members = bars["member"]
        changes = bars["log_return"].copy()
        for at in (bars["undoes"] | bars["restarted"]).nonzero()[0]:
            before = self.latest[members[at]]
            self.window.forget(members[at], None if bars["restarted"][at] else before["period"])
            changes[at] -= before["log_return"] * bars["undoes"][at]
        changes[bars["history"]] = 0.0
        self.changes[members] += changes
        self.latest.put(members, bars)
        self.has_reported[members] = True
        self.reported_at[members] = closed_bars
        kept = bars if bars["has_estimate"].all() else bars[bars["has_estimate"]]
        self.window.add(kept["member"], kept["period"], kept["move"], kept["surprise"])

    def catch_up(self, closed_bars: int) -> None:
        """Give each member that is new its series' latest row and kept returns."""
        for place in np.flatnonzero(~self.has_reported):
            if (series := self._find(self.symbols[place])) and series.row:
                self.latest[place] = self._bar(series, series.row)[0]
                self.has_reported[place], self.reported_at[place] = True, closed_bars
                self._unread.append(series.symbol)
        self.read_kept_returns()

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
            mark, place = state.marks[symbol], self.places[symbol]
            bar = self.latest[place]
            for name in "time", "dated", "period", "price", "log_return", "volatility", "absolute", "bar_years":
                bar[name] = getattr(mark, name)
            for horizon, shape in zip(range(len(bar["shapes"])), mark.shapes, strict=False):
                bar["shapes"][horizon] = shape
            self.has_reported[place], self.reported_at[place] = True, mark.bar
            self.changes[place] = state.changes.get(symbol, 0.0)
        self.window.restore(state.window, self.places)
        self._unread = sorted(state.marks.keys() & self.places.keys() - set(state.window.symbols))

    def _mark(self, member: int) -> Mark:
        bar = self.latest[member]
        shapes = tuple(tuple(shape) for shape in bar["shapes"].tolist() if not math.isnan(shape[0]))
        names = "time", "dated", "period", "price", "log_return", "volatility", "absolute", "bar_years"
        return Mark(bar=self.reported_at.item(member), shapes=shapes, **{name: bar[name].item() for name in names})

    def _bar(self, series: Series, row: Row) -> MemberBars:
        bars = np.zeros(1, self.latest.dtype)
        bar, shapes = bars[0], row.shapes
        for name in "time", "price", "log_return", "volatility", "move", "dated", "absolute", "history":
            bar[name] = getattr(row, name)
        bar["member"], bar["period"] = self.places[series.symbol], series.period_of(row.time)
        bar["bar_years"], bar["shapes"] = 1 / series.pace.variance_per_year, np.nan
        if shapes or row.expected_shortfall > row.value_at_risk:
            bar["shapes"][: len(shapes) or 1] = shapes or next_bar_shape(row, series.shared.skew)
        return bars

    def read_kept_returns(self) -> None:
        """Fetch the returns of the members that are new, or that come from a state of 0.2.0, which kept none."""
        for symbol in self._unread:
            place, series = self.places[symbol], self._find(symbol)
            if series and (kept := returns_until(series, self.latest["period"].item(place))):
                self.window.add(np.full(len(kept[0]), place), *kept)
        self._unread = []
