"""The daily digest gives each portfolio's risk, profit and limits."""

import math
from collections.abc import Iterator, Sequence

from streamer.common.times import format_time
from streamer.common.wording import formatted, listed, money
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.monitor.portfolios.wording import limit_amount, priced_text, warnings_of, worst_stress
from streamer.schema.portfolios import DigestedBook
from streamer.schema.records import PortfolioRow

_CONTRIBUTORS = 3
_MOST_WARNINGS = 8
_LONGEST_WARNING = 300


class RiskDigest:
    """This keeps each portfolio's value at risk at the last digest, and its profit since."""

    def __init__(self, store: StateStore) -> None:
        self._ledger = Ledger(store, "risk digest", DigestedBook)

    def take(self, rows: Sequence[PortfolioRow]) -> None:
        for row in rows:
            book = self._ledger.items.get(row.name) or DigestedBook()
            if math.isfinite(row.pnl) and row.time > book.counted_until:  # a restart may repeat a bar
                self._ledger.put(row.name, DigestedBook(book.value_at_risk, (book.pnl or 0.0) + row.pnl, row.time))

    def sent(self, rows: Sequence[PortfolioRow]) -> None:
        for name in self._ledger.items.keys() - {row.name for row in rows}:
            self._ledger.remove(name)
        for row in rows:
            counted_until = (self._ledger.items.get(row.name) or DigestedBook()).counted_until
            value_at_risk = row.value_at_risk if row.value_at_risk >= 0 else None
            self._ledger.put(row.name, DigestedBook(value_at_risk, None, counted_until))

    def lines(self, name: str, row: PortfolioRow | None) -> Iterator[str]:
        """Word one portfolio's latest row."""
        if row is None:
            yield f"Portfolio {name}: none of its holdings has had a price, so its risk is unknown."
            return
        book = self._ledger.items.get(name) or DigestedBook()
        yield f"Portfolio {name} at {format_time(row.time, row.dated)}: {_risk(row, book.value_at_risk)}."
        warnings = warnings_of(row)
        for warning in warnings[:_MOST_WARNINGS]:
            yield f"- Warning: {warning[:_LONGEST_WARNING]}{'...' * (len(warning) > _LONGEST_WARNING)}"
        if len(warnings) > _MOST_WARNINGS:
            yield f"- There are {len(warnings) - _MOST_WARNINGS:,} more warnings."
        profit = "No bar has closed" if book.pnl is None else f"Profit and loss of {_signed(book.pnl, row.currency)}"
        yield f"- {profit} since the last digest."
        for use in row.limits:
            figure, limit = (limit_amount(use, amount, None) for amount in (use.figure, use.limit))
            yield f"- Limit on {use.measure}: {formatted(use.figure / use.limit, '.0%')} in use, {figure} of {limit}."
        if worst := worst_stress(row):
            yield f"- Worst stress test: {worst.name}, {_signed(worst.pnl, row.currency)}."
        if largest := [f"{each.symbol} ({each.share:.0%})" for each in row.positions[:_CONTRIBUTORS] if each.share > 0]:
            yield f"- Most of the risk comes from {listed(largest)}."
        yield f"- {priced_text(row.priced_share)}"


def _risk(row: PortfolioRow, before: float | None) -> str:
    if not row.value_at_risk >= 0:
        return "no value at risk yet"
    change = "" if before is None else f" ({_signed(row.value_at_risk - before, None)} since the last digest)"
    figure, shortfall = (money(each, row.currency) for each in (row.value_at_risk, row.expected_shortfall))
    return f"value at risk {figure}{change}, expected shortfall {shortfall}"


def _signed(amount: float, currency: str | None) -> str:
    return "+" * (amount > 0) + money(amount, currency)
