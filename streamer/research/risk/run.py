"""A whole run of `volmon risk`: replay, price today's book, look back, and write."""

import heapq
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from streamer.common.errors import InputError
from streamer.common.times import format_duration, format_time
from streamer.common.wording import hint, listed, money, printable
from streamer.config.assembly import build_monitor
from streamer.files.outputs import ALERTS, REPORT, number_cells, write_json
from streamer.monitor.monitor import Monitor
from streamer.monitor.portfolios.pricing import profit
from streamer.monitor.resolved import horizons_of
from streamer.monitor.rules import Horizon, tail_chance
from streamer.monitor.series import Step
from streamer.monitor.settings import Settings
from streamer.research.leftovers import RISK_ROWS, RISK_SUMMARY, warn_of_leftovers
from streamer.research.replay import replay
from streamer.research.risk.report import write_report
from streamer.research.risk.scoring import BookRecords
from streamer.research.tape_input import TapeInput
from streamer.schema.portfolios import Exposure
from streamer.schema.records import Alert, PortfolioRow
from streamer.schema.risk import PastDay, PositionShare, RiskSummary, horizon_risks

FILES = (REPORT, RISK_ROWS, RISK_SUMMARY, ALERTS)
_WORST_DAYS, _MOST_HINTS = 10, 10

log = logging.getLogger(__name__)


class _PastReturns:
    """Observes a monitor, and keeps each period's returns. A bad print's are left out."""

    def __init__(self) -> None:
        self.by_period: defaultdict[int, dict[str, float]] = defaultdict(dict)
        self.times: dict[int, str] = {}
        self._latest: dict[str, int] = {}  # each symbol's last period

    def add(self, step: Step) -> None:
        series, row = step.series, step.row
        if row and step.move:
            period = series.period_of(row.time)
            if step.move.undoes:
                self.by_period[self._latest[row.symbol]].pop(row.symbol, None)
            self._latest[row.symbol] = period
            self.by_period[period][row.symbol] = row.log_return
            self.times[period] = format_time(period, True) if series.bar_hours() >= 24 else format_time(row.time)

    def worst(self, held: list[Exposure]) -> list[PastDay]:
        """The bars on which today's positions would have lost most."""
        results = ((profit(held, changes), period) for period, changes in self.by_period.items())
        days = []
        for pnl, period in heapq.nsmallest(_WORST_DAYS, results):
            changes = self.by_period[period]
            largest = min(held, key=lambda each: profit([each], changes))
            days.append(PastDay(self.times[period], pnl, largest.symbol, profit([largest], changes)))
        return [day for day in days if day.pnl < 0]


def risk_of_tapes(tapes: TapeInput, name: str | None, out: Path | None) -> RiskSummary:
    settings = tapes.settings
    settings.only_bar()
    name = _chosen(settings, name)
    read_from = settings.portfolios[name].read_from
    tapes.protect(out, FILES, Path(read_from) if read_from else None)
    monitor, past, rows, alerts = build_monitor(settings), _PastReturns(), [], []
    books = BookRecords(settings)
    monitor.observe(past.add)
    for output in replay(tapes.events(), monitor):
        books.add(output)
        rows += [row for row in output.portfolios if row.name == name]
        alerts += [alert for alert in output.alerts if alert.symbol == name and alert.kind != "volatility"]
    summary = _summary(monitor, name, rows, past, books)
    limit_horizon = (written := settings.portfolios[name].limit_horizon) and Horizon.parse(written).name
    for sentence in _cautions(summary, monitor.symbols, limit_horizon, tapes.options.symbols):
        log.warning("%s", printable(sentence))
    if out:
        _write(out, rows, alerts, summary)
        warn_of_leftovers(out, FILES, tapes.files())
    return summary


def _chosen(settings: Settings, name: str | None) -> str:
    names = list(settings.portfolios)
    if not names:
        raise InputError("there is no portfolio: give --positions FILE, or a configuration with [portfolios.NAME]")
    if name is None and len(names) > 1:
        raise InputError(f"there are the portfolios {listed(names)}: choose one with --portfolio")
    if name is not None and name not in names:
        raise InputError(f"there is no portfolio {name!r}; {hint(name, names, names[0])}")
    return name or names[0]


def _summary(
    monitor: Monitor, name: str, rows: list[PortfolioRow], past: _PastReturns, books: BookRecords
) -> RiskSummary:
    portfolio, settings = monitor.groups.portfolios[name], monitor.settings
    if not rows or not (today := rows[-1]).positions:
        if not (lacking := portfolio.lacking()):
            raise InputError(f"the portfolio {name!r} holds nothing")
        known = monitor.symbols
        advice = "the tapes are too short" if lacking[0] in known else hint(lacking[0], known, (known or ["AAPL"])[0])
        raise InputError(f"no position can be priced, for want of {listed(lacking)}; {advice}")
    length = monitor.status(today.positions[0].symbol).bar_length
    return RiskSummary(
        portfolio=name,
        time=format_time(today.time, today.dated),
        bar=format_duration(length) if length else None,
        currency=today.currency,
        confidence=1 - tail_chance(settings.confidence),
        value=today.value,
        gross=today.gross,
        volatility=today.volatility,
        value_at_risk=today.value_at_risk,
        expected_shortfall=today.expected_shortfall,
        var_limit=today.var_limit,
        horizons=horizon_risks(today, [horizon.name for horizon in horizons_of(settings)]),
        positions=[
            PositionShare(each.symbol, each.value, each.share, each.share * today.value_at_risk)
            for each in today.positions
        ],
        unpriced=list(today.unpriced),
        stale=list(today.stale),
        worst_days=past.worst(portfolio.state.held),
        backtest=books.scores()[name],
    )


def _cautions(
    summary: RiskSummary, known: Sequence[str], limit_horizon: str | None, chosen: Sequence[str]
) -> Iterator[str]:
    for symbol in sorted({*summary.unpriced} - {*known})[:_MOST_HINTS]:
        if chosen and symbol.casefold() not in map(str.casefold, chosen):
            yield f"The position in {symbol!r} has no price, since --symbol leaves it out."
        else:
            yield f"The tapes have no {symbol!r}; {hint(symbol, known, known[0])}"
    limited = next((each for each in summary.horizons if each.horizon == limit_horizon), summary).value_at_risk
    if summary.var_limit and limited > summary.var_limit:
        figure, limit = (money(each, summary.currency) for each in (limited, summary.var_limit))
        yield f"The value at risk over {limit_horizon or 'the next bar'}, {figure}, is above the limit of {limit}."


def _write(out: Path, rows: list[PortfolioRow], alerts: list[Alert], summary: RiskSummary) -> None:
    out.mkdir(parents=True, exist_ok=True)
    lines = [b"time,value,pnl,value_at_risk,expected_shortfall"]
    for row in rows:
        figures = row.value if row.positions else math.nan, row.pnl, row.value_at_risk, row.expected_shortfall
        lines.append(b"%b,%b" % (format_time(row.time, row.dated).encode(), number_cells(figures)))
    (out / RISK_ROWS).write_bytes(b"\n".join(lines) + b"\n")
    (out / ALERTS).write_bytes(msgspec.json.Encoder().encode_lines(alerts))
    write_json(summary, out / RISK_SUMMARY)
    write_report(out / REPORT, summary, rows)
