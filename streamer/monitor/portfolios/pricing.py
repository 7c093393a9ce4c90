"""This module works out a portfolio's row from its holdings and its members' latest bars."""

import math
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from filters.correlation import correlations
from filters.types import Floats
from streamer.common.errors import InputError
from streamer.common.times import AFTER_ALL, BEFORE_ALL, DAY
from streamer.monitor.engine.series import Series
from streamer.monitor.portfolios import reconciling
from streamer.monitor.portfolios.covariance import covariance_risk
from streamer.monitor.portfolios.holdings import Holdings
from streamer.monitor.portfolios.limits import LimitSettings
from streamer.monitor.portfolios.lines import CONSTANT, Lines, size_of
from streamer.monitor.portfolios.members import Members
from streamer.monitor.portfolios.simulation import simulated_risk
from streamer.monitor.portfolios.stress import StressTest
from streamer.monitor.portfolios.valuation import YEAR, Market, Valuation
from streamer.monitor.settings import PortfolioSettings
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.portfolios import Calibration, PortfolioState, Position
from streamer.schema.records import PortfolioRow, PositionRisk


class Pricer:
    """This prices one book. Making one raises InputError for settings that cannot work."""

    def __init__(
        self, name: str, settings: PortfolioSettings, resolved: ResolvedSettings, find: Callable[[str], Series | None]
    ) -> None:
        self.settings = settings
        self._name = name
        self._chance = resolved.chance
        self.holdings = holdings = Holdings(name, settings)
        self.limits = LimitSettings(name, settings, resolved.horizons)
        if not -0.25 < settings.interest_rate < 1:
            raise InputError(f"the interest_rate of {name!r} is a fraction: for 4%, write 0.04")
        for title, test in settings.stress.items():
            if bool(test.shocks) == bool(test.start and test.end and test.start < test.end):
                raise InputError(f"the stress test {title!r} needs either shocks, or a start and a later end")
        self._stress_tests = [StressTest(title, test) for title, test in settings.stress.items() if test.shocks]
        # A week has five days of trading, and options decay on all seven.
        spans = ((each.span, each.in_weeks or each.span <= DAY) for each in resolved.horizons)
        self._horizon_years = [span / YEAR * (1 if is_calendar else 7 / 5) for span, is_calendar in spans]
        underlyings = {symbol for each in holdings.positions if each.is_option for symbol in holdings.spellings(each)}
        monitored = resolved.settings
        declared = {each: monitored.values_of(each).get("implied", monitored.implied) for each in underlyings}
        self._implied = {symbol: other for symbol, other in declared.items() if other and other != symbol}
        symbols = holdings.symbols.union(self._implied.values(), *(test.symbols for test in self._stress_tests))
        self.members = Members(symbols, len(resolved.horizons), find)
        self.calibration = Calibration()
        self._lines: Lines | None = None
        self._lines_are_for: tuple[object, ...] = ()
        self._uncompared: list[int] = []  # the lines whose stated prices are still to be compared with the market

    @property
    def has_prices_to_compare(self) -> bool:
        return bool(self._uncompared)

    def lines(self, time: int | None) -> Lines:
        """Return the lines at a time, or those of the last book. They are laid out again only if they may differ."""
        members = self.members
        day = self.holdings.date_at(AFTER_ALL if time is None else time)
        time = BEFORE_ALL if time is None else time
        conditions = day, members.revision
        if self._lines is None or conditions != self._lines_are_for or time >= self._lines.valid_until:
            self._lines = Lines(self.holdings, day, time, members, self._implied, self.calibration)
            self._lines_are_for = conditions
            self._uncompared = [
                place
                for place, position in enumerate(self._lines.positions)
                if reconciling.needs_comparing(position) and position.symbol not in self.calibration.compared
            ]
        return self._lines

    def keep_comparisons(self, of: Sequence[Position], day: date | None) -> None:
        """Forget what was found about each stated price, unless the book of `day` still has it as it was `of` these."""

        def quotes(positions: Sequence[Position]) -> set[tuple[object, ...]]:
            return {(each.symbol, *reconciling.quote_of(each)) for each in positions}

        unchanged = {quote[0] for quote in quotes(of) & quotes(self.holdings.on(day))}
        calibration = self.calibration
        calibration.compared &= unchanged
        for comparisons in calibration.volatility_ratios, calibration.price_scales, calibration.warnings:
            for symbol in comparisons.keys() - unchanged:
                del comparisons[symbol]
        self._lines = None

    def valuation(self) -> Valuation:
        """Value the book at the members' latest prices, with which the file's are compared once their time has come."""
        market = Market.of(self.members)
        time = self.members.latest["time"].item(market.newest)
        if self._lines and self._lines.day != (day := self.holdings.date_at(time)):
            self.keep_comparisons(self._lines.positions, day)
        lines = self.lines(time)
        valuation = Valuation(lines, market.with_long_run(self.members, lines))
        due = self._uncompared
        if due and not self.calibration.is_current:
            now = valuation.market.time
            due = [place for place in due if (reconciling.quoted_at(lines.positions[place]) or math.inf) <= now]
        if not due:
            return valuation
        reconciling.compare(valuation, due, self.calibration)
        self._lines = None
        return Valuation(self.lines(time), valuation.market)

    def saved_valuation(self, state: PortfolioState) -> Valuation | None:
        """Return the valuation that a saved row was worked out from."""
        members = self.members
        row = state.row
        if row is None or not members.has_reported.any():
            return None
        # Members may have reported since. A state of 0.2.0 kept no market, so their returns are taken back out.
        day = self.holdings.date_at(row.time)
        lines = Lines(self.holdings, day, row.time, members, self._implied, self.calibration, row.unpriced)
        market = Market.of(members).moved(-members.changes)
        market = market._replace(long_run=market.long_run.copy())
        for symbol in state.market.keys() & members.places.keys():
            place = members.places[symbol]
            market.price[place], market.volatility[place], market.long_run[place] = state.market[symbol]
        self._lines = lines
        return Valuation(lines, market._replace(time=state.market_time or market.time))

    def row(self, valuation: Valuation) -> PortfolioRow:
        """Return the book's value and risk, over the next bar and each horizon that all its members have."""
        lines = valuation.lines
        members = self.members
        newest = valuation.market.newest
        row = self._blank_row(lines, members.latest["time"].item(newest), members.latest["dated"].item(newest))
        if lines.priced:
            row.value, row.gross = float(valuation.values.sum()), float(np.abs(valuation.values).sum())
            row.stale = members.stale(lines.members, newest)
            period = int(members.latest["period"][lines.members].max())
            self._assess(row, valuation, period)
            row.stress = tuple(test.result(valuation, members, period) for test in self._stress_tests)
        row.priced_share = self._priced_share(lines, row.gross)
        row.limits = self.limits.uses(row, lambda: concentration(valuation))
        return row

    def row_without_prices(self, time: int, dated: bool) -> PortfolioRow:
        lines = self.lines(time)
        row = self._blank_row(lines, time, dated)
        row.priced_share = self._priced_share(lines, 0.0)
        row.limits = self.limits.uses(row, float)
        return row

    def _blank_row(self, lines: Lines, time: int, dated: bool) -> PortfolioRow:
        row = PortfolioRow(
            time=time,
            dated=dated,
            name=self._name,
            currency=self.holdings.currency,
            var_limit=self.limits.var_limit,
            unpriced=lines.unpriced,
            stale=(),
            cash=lines.cash,
            notes=(*self.holdings.notes, *lines.notes, *self.calibration.warnings.values()),
        )
        if not (lines.priced or lines.left_out):
            row.volatility = row.deviation = row.value_at_risk = row.expected_shortfall = 0.0
            row.horizons = (0.0,) * 3 * len(self._horizon_years)
        return row

    def _assess(self, row: PortfolioRow, valuation: Valuation, period: int) -> None:
        lines = valuation.lines
        window = self.members.window
        shapes = self.members.latest["shapes"].take(lines.members, axis=0)
        if self._horizon_years:
            shapes = shapes[:, : int(np.isfinite(shapes[..., 0]).all(axis=0).cumprod().sum())].copy()
        surprises = window.surprises(lines.members, period)
        correlation = correlations(surprises.T)
        if valuation.has_options and np.isfinite(surprises).any():
            returns = window.moves(lines.members, period), surprises
            risk = simulated_risk(valuation, shapes, correlation, returns, self._horizon_years, self._chance)
        else:
            risk = covariance_risk(valuation, lines.ones, shapes, correlation, self._chance)
        row.volatility = risk.volatility
        row.deviation, row.value_at_risk, row.expected_shortfall, *later = risk.figures.ravel().tolist()
        row.horizons = tuple(later)
        order = (-risk.shares).argsort(kind="stable")
        columns = (column[order].tolist() for column in (lines.symbols, valuation.values, risk.shares))
        row.positions = tuple(map(PositionRisk, *columns))

    def _priced_share(self, lines: Lines, gross: float) -> float:
        """Return the share of the gross that is priced. Lines left out count at the file's values, or make it NaN."""
        left_out = 0.0
        for position, _, rate in lines.left_out:
            stated = position.value or position.stated_value or size_of(position) * (position.price or math.nan)
            if rate:
                price = self.members.latest["price"].item(self.members.places[rate.symbol])
                stated *= price**rate.power if price > 0 else math.nan
            left_out += abs(stated)
        return gross / (gross + left_out) if left_out else 1.0


def concentration(valuation: Valuation) -> float:
    """Return the largest share that one series has of the net exposures, in which an option counts by its delta."""
    series = valuation.lines.series
    held = series != CONSTANT
    money: Floats = valuation.delta_units * valuation.prices * valuation.rates
    net = np.abs(np.bincount(series[held], money[held]))
    return float(net.max() / net.sum()) if net.any() else 0.0
