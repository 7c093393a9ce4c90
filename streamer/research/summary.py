"""This module summarises a replay for a person to read."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from streamer.common.times import format_duration, format_time
from streamer.common.wording import counted, listed, money, multiple, printable, size_text, table_lines
from streamer.monitor.engine.series import SymbolStatus
from streamer.monitor.monitor import Monitor
from streamer.monitor.portfolios.wording import priced_text, warnings_of
from streamer.schema.records import Alert, GroupRow, Output, PortfolioRow
from streamer.schema.rows import Rows

_MOST_SYMBOLS = 30
_MOST_ALERTS = 5
_HEADINGS = ("symbol", "bars", "bar", "from", "to", "volatility", "x normal", "state", "alerts", "rate", "data alerts")
_REASONS = {
    "not_finite": "not a number",
    "not_positive": "at or below zero (see --moves absolute)",
    "duplicate": "repeated",
    "late": "too late",
    "impossible_time": "with an impossible time",
    "outside_hours": "outside the calendar's hours",
    "too_many_symbols": "of symbols beyond max_symbols",
    "whole_ratio": "off by a whole ratio",
    "bad_print": "taken back by the next price",
    "bad_range": "far outside their bar",
    "filler": "that only repeat the last while the market is shut",
    "model_failed": "on which the model failed",
}


class Summary:
    """This adds up a replay's outputs, and describes them."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._starts: dict[str, tuple[int, bool]] = {}
        self._counts: Counter[tuple[str, str]] = Counter()  # of notices that fire or escalate, by series and kind
        self._largest: list[tuple[float, Alert]] = []  # each alert's largest move, and the notice that told of it
        self._stalled = 0  # bars
        self._open_faults: dict[str, str] = {}  # the messages of the symbols' open data alerts, by id

    def add(self, output: Output) -> None:
        rows = Rows.of(output.rows).compact()
        if any(name.series not in self._starts for name in rows.names):
            owners, firsts = np.unique(rows.owners, return_index=True)
            for owner, start in zip(owners.tolist(), rows.table[["time", "dated"]][firsts].tolist(), strict=True):
                self._starts.setdefault(rows.names[owner].series, start)
        self._stalled += int(((rows.table["log_return"] == 0) & np.isnan(rows.table["move"])).sum())
        for alert in output.alerts:
            if alert.has_ended:
                self._open_faults.pop(alert.id, None)
            elif alert.kind == "data" and self._monitor.has(alert.symbol):
                self._open_faults[alert.id] = alert.message
        withdrawn = {alert.id for alert in output.alerts if alert.status == "withdrawn"}
        raised = [alert for alert in output.alerts if alert.status in ("firing", "escalated")]
        self._counts.update((alert.series, alert.kind) for alert in raised)
        moves = [(_move(alert, output.groups), alert) for alert in raised if alert.kind == "volatility"]
        standing = {each[1].id: each for each in sorted(self._largest + moves, key=itemgetter(0))}
        kept = (each for identity, each in standing.items() if identity not in withdrawn)
        self._largest = heapq.nlargest(_MOST_ALERTS, kept, key=itemgetter(0))

    def lines(self) -> Iterator[str]:
        monitor = self._monitor
        statuses = [status for symbol in monitor.symbols for status in monitor.statuses(symbol)]
        if len(statuses) > _MOST_SYMBOLS:
            statuses.sort(key=lambda status: -self._counts[status.series, "volatility"])
        yield from table_lines([_HEADINGS, *map(self._cells, statuses[:_MOST_SYMBOLS])])
        if len(statuses) > _MOST_SYMBOLS:
            yield f"and {counted(len(statuses) - _MOST_SYMBOLS, 'more symbol')}, with no more alerts than these"
        yield from map(self._group, monitor.groups.status())
        yield from map(self._portfolio, monitor.groups.books())
        if self._largest:
            yield "\nLargest moves:"
            yield from (f"  {alert.shown_time}  {printable(alert.message)}" for _, alert in self._largest)
        alerts = sum(count for (_, kind), count in self._counts.items() if kind == "volatility")
        bars = counted(sum(status.bars for status in statuses), "bar")
        yield f"\n{counted(monitor.observations, 'price')} made {bars} and {counted(alerts, 'volatility alert')}."
        if dropped := left_out(monitor):
            yield dropped
        yield from map(printable, list(self._open_faults.values())[-_MOST_ALERTS:])
        if self._stalled:
            yield f"The model skipped {counted(self._stalled, 'bar')} in which the price had stalled."
        if statuses and all(status.state == "warming up" for status in statuses):
            yield f"There were too few {'other bars' if self._stalled else 'bars'} for the model to warm up."

    def _group(self, row: GroupRow) -> str:
        alerts = counted(self._counts[row.name, "volatility"], "market-wide alert")
        text = f"\nGroup {printable(row.name)}: {counted(len(row.members), 'member')}, {alerts}."
        if not row.factor_volatilities:
            text += " It is still warming up: it needs two members whose bars close at the same times."
        elif row.value_at_risk >= 0:
            text += f" Average correlation {row.average_correlation:.2f}, value at risk {row.value_at_risk:.3g}."
        else:
            text += " Its portfolio has no value at risk, because no symbol with a weight has a forecast."
        text += printable(f" Its portfolio leaves out {listed(row.unpriced)}.") * bool(row.unpriced)
        return text + f" {counted(row.late, 'return')} came too late for the group's bar." * bool(row.late)

    def _portfolio(self, row: PortfolioRow) -> str:
        risk = f"value at risk {money(row.value_at_risk, row.currency)}" if row.positions else "no value at risk yet"
        text = f"Portfolio {row.name}: {risk}, {counted(self._counts[row.name, 'risk'], 'risk alert')}."
        return "\n" + printable(" ".join([text, priced_text(row.priced_share), *warnings_of(row)]))

    def _cells(self, status: SymbolStatus) -> Sequence[str]:
        row = status.row
        alerts = self._counts[status.series, "volatility"]
        return (
            status.series,
            f"{status.bars:,}",
            format_duration(status.bar_length) if status.bar_length else "uneven" if row else "-",
            _date(status, *self._starts[status.series]) if status.series in self._starts else "-",
            _date(status, row.time, row.dated) if row else "-",
            size_text(row.shown_volatility, row.absolute) if row and row.shown_volatility >= 0 else "-",
            multiple(row.times_normal) if row and row.times_normal >= 0 else "-",
            "stale" if status.stale and status.state == "calm" else status.state,
            f"{alerts:,}",
            _rate(alerts, status) if alerts else "-",
            f"{self._counts[status.series, 'data']:,}",
        )


def left_out(monitor: Monitor) -> str | None:
    """Return a sentence that counts the dropped prices by reason, if there were any."""
    dropped = [f"{count:,} {_REASONS[reason]}" for reason, count in monitor.dropped.items() if count]
    misplaced = monitor.dropped["outside_hours"] > monitor.observations / 4
    hint = " If the times are not the exchange's own, give --timezone." * misplaced
    return f"Prices left out: {', '.join(dropped)}.{hint}" if dropped else None


def _move(alert: Alert, groups: Sequence[GroupRow]) -> float:
    """Return the size of the price's move. That of a market-wide alert is its group's common move."""
    if alert.scope != "market":
        return abs(alert.move or 0.0)
    rows = (row for row in groups if (row.name, format_time(row.time, row.dated)) == (alert.symbol, alert.time))
    return next((abs(row.market_return) for row in rows if math.isfinite(row.market_return)), 0.0)


def _rate(alerts: int, status: SymbolStatus) -> str:
    if status.bars_per_day > 1:
        return f"{alerts / status.bars * status.bars_per_day:.2f}/day"
    return f"{alerts / status.bars * status.bars_per_year:.1f}/year"


def _date(status: SymbolStatus, time: int, dated: bool) -> str:
    return status.day_of(time, dated) or format_time(time, dated=True)
