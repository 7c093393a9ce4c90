"""From holdings and their members' latest rows to a portfolio's value and risk."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from filters.book import BookRisk, combine
from filters.correlation import KEPT_BARS, correlations
from filters.tails import ReturnShape
from filters.types import Floats
from streamer.monitor.portfolios.holdings import Holdings
from streamer.monitor.series import Series
from streamer.schema.portfolios import Exposure, Mark
from streamer.schema.records import PortfolioRow, PositionRisk

_LARGEST_LOG = 50.0


def exposures(holdings: Holdings, marks: Mapping[str, Mark]) -> tuple[list[Exposure], list[str]]:
    """Each position that can be priced, and the symbols that the others lack."""
    priced, lacking = [], []
    for position in holdings.positions:
        rate = holdings.rate_of(position, marks)
        needed = [position.symbol, *([rate.symbol] if rate else [])]
        if missing := [symbol for symbol in needed if symbol not in marks or not marks[symbol].shapes]:
            lacking += missing
            continue
        value = position.value if position.value is not None else (position.units or 0.0) * marks[position.symbol].price
        powers = {position.symbol: 1}
        if rate:
            value *= marks[rate.symbol].price ** rate.power
            powers[rate.symbol] = powers.get(rate.symbol, 0) + rate.power
        priced.append(Exposure(position.symbol, value, powers))
    return priced, list(dict.fromkeys(lacking))


def profit(held: list[Exposure], changes: Mapping[str, float]) -> float:
    """Of what was held, from each symbol's log return since."""
    logs = (sum(power * changes.get(symbol, 0.0) for symbol, power in each.powers.items()) for each in held)
    return math.fsum(each.value * math.expm1(min(log, _LARGEST_LOG)) for each, log in zip(held, logs, strict=True))


def assess(
    row: PortfolioRow,
    held: list[Exposure],
    marks: Mapping[str, Mark],
    find: Callable[[str], Series | None],
    chance: float,
) -> None:
    """Fill in the row's value and its risk, over the next bar and each horizon that all members have."""
    row.value, row.gross = math.fsum(each.value for each in held), math.fsum(abs(each.value) for each in held)
    symbols = list(dict.fromkeys(symbol for each in held for symbol in each.powers))
    if not symbols:
        return
    columns = {symbol: column for column, symbol in enumerate(symbols)}
    amounts = np.zeros((len(held), len(symbols)))
    for number, each in enumerate(held):
        amounts[number, [columns[symbol] for symbol in each.powers]] = [each.value * p for p in each.powers.values()]
    net, own = amounts.sum(axis=0), [marks[symbol] for symbol in symbols]
    matrix = correlations(_surprises([find(symbol) for symbol in symbols], max(mark.period for mark in own)))
    risks: list[tuple[BookRisk, Floats]] = []
    for shapes in zip(*(mark.shapes for mark in own), strict=False):
        for_one = np.array(
            [_for_one_unit(ReturnShape(*shape), chance, short) for shape, short in zip(shapes, net < 0, strict=True)]
        )
        risks.append((combine(for_one * net[:, None], matrix.__matmul__, chance), for_one))
    (risk, for_one), *later = risks
    row.value_at_risk, row.expected_shortfall, row.deviation = (
        risk.value_at_risk,
        risk.expected_shortfall,
        risk.deviation,
    )
    annual = net * [mark.volatility for mark in own]
    row.volatility = math.sqrt(max(float(annual @ matrix @ annual), 0.0))
    row.horizons = tuple(figure for each, _ in later for figure in each[:3])
    shares = (amounts @ (for_one[:, 1] * risk.marginals)).tolist()
    positions = (PositionRisk(each.symbol, each.value, share) for each, share in zip(held, shares, strict=True))
    row.positions = tuple(sorted(positions, key=lambda position: -position.share))


def _for_one_unit(shape: ReturnShape, chance: float, short: bool) -> tuple[float, float, float]:
    """The standard deviation and the two losses, for one unit of money. A long cannot lose more than that unit."""
    sign = 1 if short else -1
    value_at_risk, shortfall = (sign * math.expm1(sign * min(x, _LARGEST_LOG)) for x in shape.losses(chance, short))
    return math.sqrt(shape.variance), value_at_risk, shortfall


def _surprises(members: list[Series | None], last: int) -> Floats:
    """The members' standardised returns side by side, over the last periods in which any had one."""
    kept = [member.returns.until(last) if member and member.returns else None for member in members]
    own_periods = [each[0] for each in kept if each]
    if len(members) < 2 or not own_periods:
        return np.empty((0, len(members)))
    periods = own_periods[0]
    if not all(np.array_equal(periods, other) for other in own_periods[1:]):
        periods = np.unique(np.concatenate(own_periods))[-KEPT_BARS:]
    table = np.full((len(periods), len(members)), math.nan)
    for column, each in enumerate(kept):
        if each and len(periods):
            first = each[0].searchsorted(periods[0])
            table[periods.searchsorted(each[0][first:]), column] = each[2][first:]
    return table
