"""What the stages of the pipeline share: a series, one bar of it, and its status."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import msgspec

from detectors.highs import Highs
from detectors.move_rule import PricePoint
from filters import Estimate, Filter
from filters.intraday.forecaster import IntradayForecaster
from filters.intraday.outlook import Outlook
from filters.term import VarianceDynamics
from streamer.common.times import DAY, HOUR, WEEK
from streamer.market.bad_prices import Split, names_no_share
from streamer.market.bars import Bar
from streamer.market.cleaner import Fault, Move
from streamer.market.grid import Grid
from streamer.market.timeline import Timeline
from streamer.monitor.budget import DEFAULT_COUNTS, AlertRate, alerts_per_bar
from streamer.monitor.kept_returns import KeptReturns
from streamer.monitor.news import SeriesNews
from streamer.monitor.resolved import ResolvedSettings
from streamer.schema.records import Alert, DetectorScore, Row, series_name
from streamer.schema.rows import SeriesName


class Series:
    """One symbol at one bar size. It holds only what one stage needs from another; each keeps the rest itself."""

    __slots__ = (
        *("_budget", "_budget_year", "_others", "ahead", "bar_length", "bars", "dated", "dynamics", "filter"),
        *("forecast", "forecast_before", "forecaster", "implied_scale", "name", "news", "quote", "returns", "row"),
        *("settings", "slot", "snapshots", "symbol", "timeline"),
    )

    def __init__(
        self, symbol: str, settings: ResolvedSettings, slot: int, others: Mapping[str, list["Series"]]
    ) -> None:
        self._others = others  # by symbol
        self.symbol, self.settings = symbol, settings
        self.slot = slot  # its row in any table that has one for each series; reused once the series is removed
        self.name = SeriesName.of(symbol, settings.label)
        # Set by the pipeline:
        self.row: Row | None = None  # the latest before the step that is being processed
        self.snapshots: dict[str, Any] = {}  # each stage's state from before a suspect price
        # Set by the cleaning stage:
        self.bars = 0  # that had a return
        self.dated = False  # its times are bare dates
        self.timeline: Timeline | None = None  # None before the first return
        self.bar_length = 0  # in nanoseconds; 0 for prices at irregular times
        # Set by the model stage:
        self.filter: Filter | None = None
        self.forecast = math.nan  # the variance of an average bar
        self.forecast_before = math.nan  # the same, as it was before the bar that is being processed
        self.ahead = 1.0  # the variance of the next bar over that of an average one
        # Set by the stages of the same names:
        self.news: SeriesNews | None = None
        self.returns: KeptReturns | None = None
        self.dynamics = VarianceDynamics()  # by the risk stage
        self.quote: tuple[int, float] | None = None  # the latest period and price, by the implied stage
        self.implied_scale = 1.0  # what implied volatility multiplies the variance by
        # Set by the outlook stage:
        self.forecaster: IntradayForecaster | None = None
        self._budget = self._budget_year = math.nan

    @property
    def bar(self) -> str | None:
        return self.name.bar

    @property
    def title(self) -> str:
        """How a message begins."""
        return f"{self.symbol} ({self.bar})" if self.bar else self.symbol

    def leave_stages(self) -> None:
        """It has been packed, and its block now holds what the stages had set here."""
        self.bars, self.row, self.timeline, self.filter, self.forecaster = 0, None, None, None, None
        self.news = self.returns = None

    def splits(self) -> list[Split]:
        return [split for split in self.settings.splits if split.symbol in (None, self.symbol)]

    def guesses_splits(self) -> bool | None:
        """None: only where the market may have them."""
        guess = self.settings.settings.guess_splits
        return False if guess is None and names_no_share(self.symbol) else guess

    def bar_years(self) -> float:
        """The length of an average bar in trading years. NaN before the first return, like the budgets."""
        return 1 / self.timeline.state.variance_per_year if self.timeline else math.nan

    def bar_hours(self) -> float:
        """The trading time of one bar. A day of closes has 24 hours, and a week of them as many days as are traded."""
        if 0 < self.bar_length <= DAY:
            return self.bar_length / HOUR
        if self.timeline is None:
            return math.nan
        if self.bar_length:
            return self.timeline.hours_in(self.bar_length, self.bar_length >= WEEK)
        return 24 / self.timeline.state.bars_per_day

    def period_of(self, time: int) -> int:
        """One time for the bars of all series that belong together: the market's date, or the nearest end of a bar."""
        length, grid = self.bar_length, self.settings.grid
        if length < DAY:
            return (time + length // 2) // length * length if length else time
        if self.dated:  # a bare date is in no zone
            return time
        return (time - bool(grid.bar) + grid.zone.offset(time)) // DAY * DAY

    def news_within(self, hours: float) -> float:
        """The variance that scheduled news adds to the next `hours` of trading, in average hours."""
        return self.news.within(hours) if self.news else 0.0

    def implied_source(self) -> "Series | None":
        """The series that was declared as this one's implied volatility, once it exists."""
        name = self.settings.settings.implied
        if name is None or name == self.symbol or name not in self._others:
            return None
        others = self._others[name]
        return next((other for other in others if other.settings.grid.bar == self.settings.grid.bar), others[0])

    def latest_quote(self) -> tuple[int, float] | None:
        return self.quote or ((self.period_of(self.row.time), self.row.price) if self.row else None)

    def budget(self) -> float:
        """The alerts per bar that its settings allow."""
        if self.timeline and (year := self.timeline.state.bars_per_year) != self._budget_year:
            self._budget_year, self._budget = year, self.budget_at(self.settings.rate)
        return self._budget

    def budget_at(self, rate: AlertRate | None) -> float:
        """The alerts per bar that a rate comes to."""
        if self.timeline is None:
            return math.nan
        counts = self.timeline.state
        hourly = HOUR / self.bar_length if self.bar_length else counts.bars_per_day / 24
        return alerts_per_bar(
            rate.counts() if rate else DEFAULT_COUNTS, counts.bars_per_year, counts.bars_per_day, hourly
        )


class Leg(msgspec.Struct, gc=False):
    """The price's path from the last close or look to this one."""

    move: float  # the log return
    hours: float  # of trading
    expected: float  # the variance that the time of day leads one to expect of it, in average hours
    gap: float  # the part of that which is due to a closure
    inside: float  # its variance as measured from its range or its ticks, or NaN
    start: PricePoint
    end: PricePoint
    points: Sequence[PricePoint]  # the recent ones before `end`, at least a minute apart


class Conditions(msgspec.Struct, gc=False):
    """How wild a series is now, as people are shown it. Volatilities are annualised."""

    volatility: float  # on intraday bars, that expected over the next hour
    normal: float  # for this time of day
    level: float  # the volatility as `highs` records it, without the time of day
    highs: Highs
    coming_size: float = math.nan  # the next hour's volatility, over the least that is normal for an alert


class Step(msgspec.Struct, gc=False):
    """One bar or look of one series on its way through the pipeline. Each stage reads what the earlier ones set."""

    series: Series
    bar: Bar
    move: Move | None = None  # None: the bar has no return
    look: Move | None = None  # the return so far, if the bar is a look; `move` is then None
    news: str | None = None  # the name of the scheduled event that it is a reaction to
    faults: tuple[Fault, ...] = ()
    estimate: Estimate | None = None  # None: the model did not take the bar
    look_estimate: Estimate | None = None  # what it would say if a daily bar closed at this look, if that is far off
    annualiser: float = 1.0  # turns the estimate's volatilities into the row's
    row: Row | None = None  # on a stalled bar, a copy of the last
    leg: Leg | None = None  # None: there is neither a move nor a look, or the price is stalled
    outlook: Outlook | None = None  # on intraday bars, once the forecaster is warm
    conditions: Conditions | None = None
    alerts: tuple[Alert, ...] = ()
    restarted: bool = False  # the model or a later stage has lost its state, and starts afresh


class SymbolStatus(msgspec.Struct, kw_only=True, gc=False):
    """How one series stands. `closed` and `stale` are for the time that was asked about."""

    symbol: str
    state: Literal["warming up", "calm", "alert"]
    closed: bool = False  # its market is not trading
    stale: bool = False  # its market is, and its price is overdue
    grid: Grid | None = None
    awaits_history: bool = False  # set by a daemon, while a feed fetches its warm start
    last_time: int | None  # of its newest price
    bars: int  # that had a return
    bar_length: int | None  # nanoseconds; None until it is known, and for prices at irregular times
    bar_years: float  # an average bar, in trading years; NaN until the first return, like the next three
    bars_per_year: float
    bars_per_day: float
    budget: float  # alerts per bar
    row: Row | None  # the latest
    readings: tuple[DetectorScore, ...] = ()
    bar: str | None = None
    # Of a packed series, only `Monitor.examine` gives these two. Use them only on the monitor's thread.
    filter: Filter | None = None
    # On intraday bars: the next hour's volatility and its normal, as expected at each of so many coming bars.
    ahead: Callable[[int], list[tuple[float, float]]] | None = None

    def day_of(self, time: int, dated: bool) -> str | None:
        """The trading day of a row's time, if its bars are daily and built from ticks."""
        return self.grid.day_of(time) if self.grid and not dated else None

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)
