"""This module works out what a portfolio's lines are worth in one market, and what they would make in others."""

from typing import NamedTuple, Self

import numpy as np

from filters.correlation import SLOW_WEIGHTS
from filters.kernels.jit import kernel
from filters.options import HIGHEST_VOLATILITY, LEAST_PERCENTAGE, LOWEST_VOLATILITY, Options
from filters.types import Floats
from streamer.common.times import DAY
from streamer.monitor.portfolios.lines import CLOSING_TIME, CONSTANT, Lines
from streamer.monitor.portfolios.members import MemberBars, Members

YEAR = 365 * DAY
LARGEST_LOG = 50.0  # log returns are capped here, so that exp() cannot overflow
REVERSION_BARS = 40  # in which a shock to volatility fades to 1/e of itself
_LEAST_YEARS_IN_A_DAY = 1 / 400  # a bar that is a larger part of a year counts as daily
_IMPLIED_YEARS = 35 / 365  # an index such as the VIX is taken to hold for options of up to five weeks


class Market(NamedTuple):
    """This has each member's figures, and last those of `CONSTANT`. With scenarios, arrays have a row for each."""

    time: int  # a daily bar stands at its day's closing time
    price: Floats
    volatility: Floats  # the next bar's, annualised
    long_run: Floats  # the volatility to which that returns; worked out only for the underlyings of options
    absolute: np.ndarray  # the member's returns and volatilities are in its own units
    bar_years: Floats
    newest: int  # the member with the newest price

    @classmethod
    def of(cls, members: Members) -> Self:
        """Return the market at the members' latest bars. Some member must have one."""
        latest = members.latest
        figures = np.empty((3, len(latest) + 1))
        absolute = np.zeros(len(latest) + 1, bool)
        newest, time = _read_latest(latest, members.has_reported, figures, absolute)
        return cls(time, figures[0], figures[1], figures[1], absolute, figures[2], newest)

    def with_long_run(self, members: Members, lines: Lines) -> Self:
        """Add the long-run volatility of the options' underlyings, which is that of their kept returns."""
        if not len(lines.options.places):
            return self
        underlyings = np.unique(lines.series[lines.options.places])
        long_run = self.volatility.copy()
        squares = members.window.moves(underlyings, members.latest["period"].item(self.newest)).astype(np.float64) ** 2
        weights = SLOW_WEIGHTS[len(SLOW_WEIGHTS) - squares.shape[1] :]
        weight_sum = np.isfinite(squares) @ weights
        annual = np.nan_to_num(squares) @ weights / np.maximum(weight_sum, 1e-30) / self.bar_years[underlyings]
        long_run[underlyings] = np.where(annual > 0, np.sqrt(annual), long_run[underlyings])
        return self._replace(long_run=long_run)

    def moved(self, returns: Floats) -> Self:
        """Return the market after each member's log return, or its difference where moves are absolute."""
        growth = np.exp(np.minimum(returns, LARGEST_LOG))
        return self._replace(price=np.where(self.absolute, self.price + returns, self.price * growth))


class Valuation:
    """This values the lines in one market, options by Black-Scholes. Amounts not called local are in base currency."""

    def __init__(self, lines: Lines, market: Market) -> None:
        self.lines = lines
        self.market = market
        self.has_options = bool(len(lines.options.places))
        self.prices = market.price[lines.series]
        self.rates = market.price[lines.rate] ** lines.power if lines.is_converted else lines.ones
        self._units = lines.size / np.where(lines.by_value, self.prices, 1.0)
        self.local_values = np.where(lines.by_value, lines.size, lines.size * self.prices)
        self.delta_units = self._units  # the units of its series that each line moves like
        if self.has_options:
            at = lines.options.places
            self.options = self._options(market, self.option_volatilities(market))
            self._option_prices = self.options.price()
            self.local_values[at] = lines.size[at] * self._option_prices
            self.delta_units = self._units.copy()
            self.delta_units[at] *= self.options.greeks()[0]
        self.values = self.local_values * self.rates

    def greeks(self) -> tuple[Floats, Floats, Floats]:
        """Return each option's delta in money, that delta's change for a rise of 1%, and its vega for one point."""
        at = self.lines.options.places
        size, spot = self.lines.size[at] * self.rates[at], self.prices[at]
        delta, gamma, vega = self.options.greeks()
        return size * delta * spot, size * gamma * spot**2 / 100, size * vega / 100

    def option_volatilities(self, market: Market) -> Floats:
        """Return each option's implied volatility in a market, in which it moves with its underlying's to expiry."""
        return self.lines.options.volatility_ratio * self.underlying_volatilities(market)

    def underlying_volatilities(self, market: Market) -> Floats:
        """Return the underlying's volatility to each option's expiry, from a mean-reverting term structure.

        variance = w today² + (1 - w) long_run², where w = (1 - exp(-x)) / x and x is the time to expiry over the
        reversion time. If the underlying has an implied volatility, that is `today`, and w is 1 up to its maturity.
        """
        options = self.lines.options
        series = self.lines.series[options.places]
        has_implied = options.implied != CONSTANT
        scale = np.where(market.absolute[series], self.prices[options.places], 1.0)
        quoted = market.price[..., options.implied]
        quoted = np.where(self.market.price[options.implied] >= LEAST_PERCENTAGE, quoted / 100, quoted)
        today = np.where(has_implied, quoted, market.volatility[..., series] / scale)
        reversion = REVERSION_BARS * market.bar_years[series]
        weight = _mean_decay((options.expiry - market.time) / YEAR / reversion)
        weight = np.where(has_implied, np.minimum(weight / _mean_decay(_IMPLIED_YEARS / reversion), 1), weight)
        return np.asarray(np.sqrt(weight * today**2 + (1 - weight) * (market.long_run[series] / scale) ** 2))

    def profits(self, after: Market, option_volatilities: Floats | None = None) -> Floats:
        """Return each line's profit by full revaluation, with a row for each scenario if the market has several."""
        lines = self.lines
        local = self._units * (after.price[..., lines.series] - self.prices)
        if self.has_options:
            at = lines.options.places
            volatilities = self.option_volatilities(after) if option_volatilities is None else option_volatilities
            local[..., at] = lines.size[at] * (self._options(after, volatilities).price() - self._option_prices)
        if not lines.is_converted:
            return np.asarray(local)
        rates = after.price[..., lines.rate] ** lines.power
        return np.asarray(local * rates + lines.is_funded * self.local_values * (rates - self.rates))

    def _options(self, market: Market, volatilities: Floats) -> Options:
        lines, options = self.lines, self.lines.options
        return Options(
            options.sign,
            options.strike,
            (options.expiry - market.time) / YEAR,
            np.maximum(market.price[..., lines.series[options.places]], 0.0),
            volatilities.clip(LOWEST_VOLATILITY, HIGHEST_VOLATILITY),
            np.array(lines.interest_rate),
            options.dividend_yield,
        )


@kernel
def _read_latest(
    latest: MemberBars, has_reported: np.ndarray, figures: Floats, absolute: np.ndarray
) -> tuple[int, int]:
    """Fill in the prices, volatilities and bar years, and return the member with the newest price and the time."""
    newest = -1
    for member in range(len(latest)):
        bar = latest[member]
        figures[0, member], figures[1, member], figures[2, member] = bar.price, bar.volatility, bar.bar_years
        absolute[member] = bar.absolute
        if has_reported[member] and (newest < 0 or bar.time > latest[newest].time):
            newest = member
    figures[0, CONSTANT] = figures[1, CONSTANT] = figures[2, CONSTANT] = 1.0
    bar = latest[newest]
    is_daily = bar.period % DAY == 0 and bar.bar_years > _LEAST_YEARS_IN_A_DAY
    return newest, bar.period + CLOSING_TIME if is_daily else bar.time


def _mean_decay(spans: Floats) -> Floats:
    """Return the mean of exp(-t) from 0 to each span."""
    spans = np.maximum(spans, 1e-9)
    return np.asarray(-np.expm1(-spans) / spans)
