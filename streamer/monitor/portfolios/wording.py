"""These functions describe a portfolio's row, so that every output uses the same words."""

import math
from collections.abc import Sequence

from streamer.common.wording import listed, money
from streamer.schema.portfolios import Position
from streamer.schema.records import LimitUse, PortfolioRow, StressResult


def warnings_of(row: PortfolioRow) -> list[str]:
    """Return all that a person must know before trusting the row's figures, with the breaches first."""
    warnings = []
    for use in row.limits:
        if use.breached:
            figure, limit = (limit_amount(use, each, row.currency) for each in (use.figure, use.limit))
            warnings.append(f"The {use.measure}, {figure}, is above the limit of {limit}.")
    if row.unpriced:
        warnings.append(f"Left out, for want of a price or a forecast: {', '.join(row.unpriced)}.")
    if row.stale:
        warnings.append(f"Held at an old price: {listed(row.stale)}.")
    gaps = (f"The stress test {each.name} leaves out {listed(each.missing)}." for each in row.stress if each.missing)
    return [*warnings, *row.notes, *gaps]


def priced_text(share: float) -> str:
    """Say how much of the gross value is priced. It is rounded down, so that 100% means all."""
    if math.isnan(share):
        return "An unknown share of the gross is priced, since what is left out has no known value."
    return f"{math.floor(1000 * share) / 10:g}% of the gross is priced."


def limit_amount(use: LimitUse, amount: float, currency: str | None) -> str:
    if math.isnan(amount):
        return "unknown"
    return f"{amount:.1%}" if use.name == "concentration_limit" else money(amount, currency)


def worst_stress(row: PortfolioRow) -> StressResult | None:
    return min(row.stress, key=lambda result: result.pnl, default=None)


def position_changes(old: Sequence[Position], new: Sequence[Position]) -> tuple[list[str], str]:
    """Return the symbols that are no longer held, and a phrase such as "added A; dropped B", which may be empty."""
    before, after = _amounts(old), _amounts(new)
    dropped = [symbol for symbol in before if symbol not in after]
    changes = {
        "added": [symbol for symbol in after if symbol not in before],
        "dropped": dropped,
        "changed": [
            f"{symbol} from {before[symbol]:,.10g} to {amount:,.10g}"
            for symbol, amount in after.items()
            if before.get(symbol, amount) != amount
        ],
    }
    return dropped, "; ".join(f"{verb} {listed(symbols)}" for verb, symbols in changes.items() if symbols)


def _amounts(positions: Sequence[Position]) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for position in positions:
        amounts[position.symbol] = amounts.get(position.symbol, 0.0) + (position.units or position.value or 0.0)
    return {symbol: amount for symbol, amount in amounts.items() if amount}
