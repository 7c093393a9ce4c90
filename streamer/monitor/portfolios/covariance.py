"""The risk of a book that is linear in its prices, from each member's own tail and the members' correlations."""

import math
from typing import NamedTuple

import numpy as np

from filters.book import combine, shape_losses
from filters.types import Floats
from streamer.monitor.portfolios.valuation import LARGEST_LOG, Valuation


class Risk(NamedTuple):
    """A book's risk in money."""

    figures: Floats  # the deviation, value at risk and expected shortfall of the next bar, and of each horizon
    shares: Floats  # of each line in the next bar's value at risk


def net_exposures(valuation: Valuation, to_series: Floats, to_rate: Floats) -> Floats:
    """Return the sum of the lines' exposures to each member that they need."""
    lines, count = valuation.lines, len(valuation.market.price)
    net = np.bincount(lines.series % count, to_series, count)
    if lines.is_converted:
        net += np.bincount(lines.rate % count, to_rate, count)
    return np.asarray(net[lines.members], np.float64)


def covariance_risk(
    valuation: Valuation, exposures: tuple[Floats, Floats], shapes: Floats, matrix: Floats, chance: float
) -> Risk:
    """`shapes` has a row for each horizon, and in it the shape of each member that the lines need."""
    lines, market = valuation.lines, valuation.market
    net = net_exposures(valuation, *exposures)
    side = np.where(net < 0, 1.0, -1.0)[:, None]
    losses = shape_losses(shapes, chance, net < 0)
    for_one = np.empty((*shapes.shape[:2], 3))
    for_one[..., 0] = np.sqrt(shapes[..., 0])
    # A log return is turned into money, so a long cannot lose more than it is worth.
    in_money = side * np.expm1(side * np.minimum(losses, LARGEST_LOG))
    for_one[..., 1:] = np.where(market.absolute[lines.members, None], losses, in_money)
    risks = [combine(figures, matrix.__matmul__, chance) for figures in for_one * net[:, None]]
    marginals = np.zeros(len(market.price))
    marginals[lines.members] = for_one[0, :, 1] * risks[0].marginals
    shares = exposures[0] * marginals[lines.series] + exposures[1] * marginals[lines.rate]
    return Risk(np.array([risk[:3] for risk in risks]), shares)


def annual_volatility(valuation: Valuation, exposures: tuple[Floats, Floats], matrix: Floats) -> float:
    annual = net_exposures(valuation, *exposures) * valuation.market.volatility[valuation.lines.members]
    return math.sqrt(max(float(annual @ matrix @ annual), 0.0))
