"""This module gives a linear book's risk by the variance-covariance method, with each member's own tails.

Each figure is sqrt(x' C x), where C is the correlation matrix and x holds the members' signed stand-alone figures.
`filters.book.combined` then moves the tail towards the normal one as far as the book is diversified.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.book import combined, normal_losses
from filters.kernels.jit import kernel
from filters.tails import ReturnShape, tail_losses
from filters.types import Floats, Integers
from streamer.monitor.portfolios.valuation import LARGEST_LOG, Valuation


class Risk(NamedTuple):
    """This is a book's risk in money."""

    figures: Floats  # rows: the next bar, then each horizon; columns: deviation, value at risk, expected shortfall
    shares: Floats  # of each line in the next bar's value at risk
    volatility: float  # annualised


def covariance_risk(valuation: Valuation, counted: Floats, shapes: Floats, matrix: Floats, chance: float) -> Risk:
    """Return the risk of the lines for which `counted` is 1, with an option taken at its delta.

    `shapes` is indexed by member, horizon and field of `ReturnShape`. `matrix` has those members' correlations.
    """
    lines, market = valuation.lines, valuation.market
    figures = np.empty((shapes.shape[1], 3))
    shares = np.empty(len(counted))
    volatility = _assess(
        (lines.members, lines.series, lines.rate),
        (valuation.delta_units * valuation.rates, valuation.values * lines.rate_exposure, counted),
        (market.price, market.volatility, market.absolute),
        shapes,
        matrix,
        chance,
        normal_losses(chance),  # this also links the distribution functions that the kernel calls
        figures,
        shares,
    )
    return Risk(figures, shares, volatility)


@kernel
def _assess(
    places: tuple[Integers, Integers, Integers],
    amounts: tuple[Floats, Floats, Floats],
    market: tuple[Floats, Floats, np.ndarray],
    shapes: Floats,
    correlation: Floats,
    chance: float,
    normal: tuple[float, float],
    figures: Floats,
    shares: Floats,
) -> float:
    """Fill in the figures and the shares, and return the annualised volatility."""
    members, series, rate = places
    units, fx_exposure, counted = amounts
    price, volatility, absolute = market
    # An exposure is what a line makes for each unit of a small return: of its series, and of its rate.
    exposures = np.zeros((len(series), 2))
    net = np.zeros(len(price))
    for line in range(len(series)):
        exposures[line, 0] = counted[line] * units[line] * (1.0 if absolute[series[line]] else price[series[line]])
        exposures[line, 1] = counted[line] * fx_exposure[line] / (price[rate[line]] if absolute[rate[line]] else 1.0)
        net[series[line]] += exposures[line, 0]
        net[rate[line]] += exposures[line, 1]

    # Each member's risk alone. Columns: deviation, value at risk, expected shortfall and annualised volatility.
    alone, products = np.zeros((len(members), 4)), np.zeros((len(members), 4))
    marginals = np.zeros(len(members))
    share_per_unit = np.zeros(len(price))
    for horizon in range(len(figures) - 1, -1, -1):  # the next bar comes last, since the shares are of its risk
        for at in range(len(members)):
            member = members[at]
            shape = shapes[at, horizon]
            is_short = net[member] < 0
            value_at_risk, shortfall = tail_losses(
                ReturnShape(shape[0], shape[1], shape[2], shape[3]), chance, is_short
            )
            if not absolute[member]:
                value_at_risk, shortfall = _in_money(value_at_risk, is_short), _in_money(shortfall, is_short)
            alone[at, 0] = net[member] * math.sqrt(shape[0])
            alone[at, 1] = net[member] * value_at_risk
            alone[at, 2] = net[member] * shortfall
            alone[at, 3] = net[member] * volatility[member]
            share_per_unit[member] = value_at_risk
            marginals[at] = 0.0
        _multiply(correlation, alone, products)
        figures[horizon, 0], figures[horizon, 1], figures[horizon, 2] = combined(alone, products, normal, marginals)

    variance = 0.0
    for at in range(len(members)):
        share_per_unit[members[at]] *= marginals[at]
        variance += alone[at, 3] * products[at, 3]
    for line in range(len(series)):
        shares[line] = exposures[line, 0] * share_per_unit[series[line]]
        shares[line] += exposures[line, 1] * share_per_unit[rate[line]]
    return math.sqrt(max(variance, 0.0))


@kernel
def _in_money(loss: float, is_short: bool) -> float:
    """Turn a loss in log return into one for each unit of money, so that a long cannot lose more than it is worth."""
    side = 1.0 if is_short else -1.0
    return side * math.expm1(side * min(loss, LARGEST_LOG))


@kernel
def _multiply(matrix: Floats, table: Floats, products: Floats) -> None:
    for row in range(len(matrix)):
        for column in range(table.shape[1]):
            total = 0.0
            for inner in range(len(table)):
                total += matrix[row, inner] * table[inner, column]
            products[row, column] = total
