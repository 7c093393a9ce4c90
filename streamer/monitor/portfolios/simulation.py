"""Options' risk is found by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

Each kept bar is a scenario: the members' standardised returns times today's forecast deviations, and the change that
the bar made to each member's forecast volatility.
"""

import math
from collections.abc import Sequence

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import DAY
from streamer.monitor.portfolios.covariance import Risk, covariance_risk
from streamer.monitor.portfolios.valuation import REVERSION_BARS, YEAR, Market, Valuation
from streamer.monitor.portfolios.window import Table

_CELLS_AT_ONCE = 30_000  # of lines times scenarios, so that the work stays in the processor's cache
_ROUNDING = 1e-12  # of the value of the options' underlyings
_WEEKDAYS_IN_A_YEAR = 230, 280  # the bounds within which the bars of a year are those of weekdays
_LARGEST_VOLATILITY_CHANGE = 1.5  # in its log


def simulated_risk(
    valuation: Valuation,
    shapes: Floats,
    matrix: Floats,
    returns: tuple[Table, Table],
    horizon_years: Sequence[float],
    chance: float,
) -> Risk:
    """Return the book's risk. Each array is of the series that the holdings depend on.

    `shapes` has their forecasts, by series, horizon and field of `ReturnShape`, of which the variance is the first.
    `matrix` has their correlations, and `returns` their raw and their standardised returns.
    """
    lines, market = valuation.lines, valuation.market
    surprises, volatility_changes = _standardised_scenarios(*returns)
    is_linear = np.ones(len(lines.size))
    is_linear[lines.options.places] = 0.0
    linear = covariance_risk(valuation, is_linear, shapes, matrix, chance)
    bar_years = float(market.bar_years[lines.members].min())
    figures, shares = np.empty_like(linear.figures), linear.shares
    for horizon, years in zip(range(shapes.shape[1]), (bar_years, *horizon_years), strict=False):
        moves, changes = np.zeros((2, len(surprises), len(market.price)))
        moves[:, lines.members] = surprises * np.sqrt(shapes[:, horizon, 0])
        changes[:, lines.members] = volatility_changes * math.sqrt(min(years / bar_years, REVERSION_BARS / 2))
        changes = changes.clip(-_LARGEST_VOLATILITY_CHANGE, _LARGEST_VOLATILITY_CHANGE)
        elapsed = years if horizon else _years_to_next_bar(market.time, bar_years)
        after = market.moved(moves)._replace(
            time=market.time + round(elapsed * YEAR), volatility=market.volatility * np.exp(changes)
        )
        parts = _summed_profits(valuation, after, np.column_stack([is_linear, 1 - is_linear]))
        total = parts.sum(axis=1)
        of_book, of_linear, of_options = (_sample_risk(profits, chance) for profits in (total, *parts.T))
        figures[horizon] = of_book * _linear_correction(linear.figures[horizon], of_book, of_linear, of_options)
        if horizon == 0:
            tail = np.argsort(total, kind="stable")[: math.ceil(chance * len(total))]
            in_tail = valuation.profits(_select(after, tail)).sum(axis=0)
            shares = in_tail / (in_tail.sum() or math.inf)
    # At expiry a hedged book often loses exactly the most that it can, which must not pass its value at risk.
    figures[:, 1:] += _ROUNDING * np.abs(lines.size * valuation.prices * valuation.rates)[lines.options.places].sum()
    return Risk(figures, shares, figures.item(0) / math.sqrt(bar_years))


def _standardised_scenarios(moves: Table, surprises: Table) -> tuple[Floats, Floats]:
    """Return the standardised returns, and the changes in log volatility after them, by scenario and member."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sigmas = np.log(moves.astype(np.float64) / surprises)  # the deviation that was forecast for each bar
        changes = np.nan_to_num(np.diff(log_sigmas, append=np.nan), posinf=0.0, neginf=0.0)
    filled = surprises.astype(np.float64)
    present = np.isfinite(filled)
    for member in np.flatnonzero(~present.all(axis=1)):
        # A member that lacks a bar repeats one of its own, since a return of zero would understate its risk.
        observed, gaps = np.flatnonzero(present[member]), np.flatnonzero(~present[member])
        borrowed = np.resize(observed, len(gaps))
        filled[member, gaps] = filled[member, borrowed] if len(observed) else 0.0
        changes[member, gaps] = changes[member, borrowed] if len(observed) else 0.0
    used = present.any(axis=0)
    return filled.T[used], changes.T[used]


def _summed_profits(valuation: Valuation, scenarios: Market, weights: Floats) -> Floats:
    """Return, for each scenario, the sum of the lines' profits under each column of weights."""
    step = max(_CELLS_AT_ONCE // len(weights), 8)
    starts = range(0, len(scenarios.price), step)
    return np.concatenate([valuation.profits(_select(scenarios, slice(at, at + step))) @ weights for at in starts])


def _select(scenarios: Market, rows: slice | Integers) -> Market:
    return scenarios._replace(price=scenarios.price[rows], volatility=scenarios.volatility[rows])


def _sample_risk(profits: Floats, chance: float) -> Floats:
    """Return the deviation, value at risk and expected shortfall of a sample."""
    losses = np.sort(-profits)[::-1]
    # A new loss passes the k-th largest of n with the chance k / (n + 1).
    value_at_risk = np.interp(chance * (len(losses) + 1) - 1, np.arange(len(losses)), losses)
    shortfall = losses[: max(math.floor(chance * (len(losses) + 1)), 1)].mean()
    return np.maximum([profits.std(), value_at_risk, shortfall], 0.0)


def _linear_correction(by_covariance: Floats, of_book: Floats, of_linear: Floats, of_options: Floats) -> Floats:
    """Return the factor that makes the simulation agree with `covariance_risk`, as far as the book is linear.

    A few hundred scenarios give a rough tail. Without this, one small option would change the risk of a large book.
    The factor fades to 1 as options come to matter, since a loss that they bound must not be scaled.
    """
    is_known = (of_linear > 0) & (by_covariance > 0)
    linear = np.where(is_known, of_linear, 1.0)
    weight = np.maximum(1 - (np.abs(of_book - linear) + of_options) / linear, 0.0)
    return np.where(is_known, by_covariance / linear, 1.0) ** weight


def _years_to_next_bar(time: int, bar_years: float) -> float:
    """Options decay by the calendar, so a Friday's next close is three days away in a market that rests."""
    if not _WEEKDAYS_IN_A_YEAR[0] < 1 / bar_years < _WEEKDAYS_IN_A_YEAR[1]:
        return bar_years
    is_friday = time // DAY % 7 == 1  # 1970 began on a Thursday
    return (3 if is_friday else 1) * DAY / YEAR
