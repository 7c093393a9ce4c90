"""This module runs `volmon risk`: it replays the tapes, prices today's book, back-tests it and writes files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import msgspec

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.common.wording import listed
from streamer.config.assembly import build_monitor
from streamer.files.outputs import ALERTS, REPORT, number_cells, write_json
from streamer.monitor.portfolios.members import MemberBars
from streamer.monitor.settings import Settings
from streamer.research.leftovers import RISK_ROWS, RISK_SUMMARY, warn_of_leftovers
from streamer.research.replay import replay
from streamer.research.risk.past import PastReturns
from streamer.research.risk.prices import CrossesZeroError, SignWatch, until, with_absolute_moves
from streamer.research.risk.report import write_report
from streamer.research.risk.scoring import BookRecords
from streamer.research.risk.summary import priced_today, summarise, with_what_if
from streamer.research.tape_input import TapeInput
from streamer.schema.records import Alert, PortfolioRow
from streamer.schema.risk import RiskSummary

FILES = (REPORT, RISK_ROWS, RISK_SUMMARY, ALERTS)
HISTORY_COLUMNS = ("value", "pnl", "value_at_risk", "expected_shortfall")  # those of risk.csv, after the time


@dataclass(frozen=True)
class RiskRun:
    """This holds a portfolio's summary, and its rows and alerts over the tapes."""

    summary: RiskSummary
    rows: list[PortfolioRow]
    alerts: list[Alert]


def assess_risk(
    tapes: TapeInput, name: str | None = None, as_of: str | None = None, added: Mapping[str, float] | None = None
) -> RiskRun:
    """Work out the risk of one of the settings' portfolios. Nothing is written, and the tapes may be frames."""
    tapes.settings.only_bar()
    name = chosen_portfolio(tapes.settings, name)
    notes: list[str] = []
    while True:
        try:
            return _run(tapes, name, as_of, added, notes)
        except CrossesZeroError as error:
            [symbol] = error.args
            tapes = with_absolute_moves(tapes, symbol)
            notes.append(
                f"{symbol} goes below zero, so its moves are taken as differences. For other commands to do so too, "
                'give it moves = "absolute".'
            )


def risk_of_tapes(
    tapes: TapeInput, name: str, out: Path | None, as_of: str | None, added: Mapping[str, float]
) -> RiskSummary:
    """Do what `volmon risk` does, but for printing."""
    tapes.protect(out, FILES, *map(Path, tapes.settings.portfolios[name].files))
    run = assess_risk(tapes, name, as_of, added)
    if out:
        _write(out, run.rows, run.alerts, run.summary)
        warn_of_leftovers(out, FILES, tapes.files())
    return run.summary


def _run(
    tapes: TapeInput, name: str, as_of: str | None, added: Mapping[str, float] | None, notes: list[str]
) -> RiskRun:
    monitor = build_monitor(tapes.settings, tapes.own)
    books = BookRecords(tapes.settings)
    portfolio = monitor.groups.portfolios[name]
    batches: list[MemberBars] = []
    portfolio.observer = batches.append
    signs = SignWatch(tapes, portfolio)
    rows = []
    alerts = []
    events = tapes.events() if as_of is None else until(tapes.events(), as_of, tapes.options.timezone)
    for output in replay(signs.watched(events), monitor):
        books.add(output)
        rows += [row for row in output.portfolios if row.name == name]
        alerts += [alert for alert in output.alerts if alert.symbol == name and alert.kind != "volatility"]
    if as_of and not monitor.symbols:
        raise InputError(f"the tapes have no prices until after {as_of}")
    rows[-1:] = [priced_today(monitor, portfolio)[0]]  # it has been priced again if the file states prices
    past = PastReturns(batches, portfolio.members)
    summary = summarise(tapes, monitor, name, past, books.scores()[name])
    summary.warnings.extend([*notes, *signs.warnings()])
    return RiskRun(with_what_if(summary, monitor, past, added) if added else summary, rows, alerts)


def chosen_portfolio(settings: Settings, name: str | None) -> str:
    names = list(settings.portfolios)
    if not names:
        raise InputError("there is no portfolio: give --positions FILE, or a configuration with [portfolios.NAME]")
    if name is None and len(names) > 1:
        raise InputError(f"there are the portfolios {listed(names)}: choose one with --portfolio")
    if name is not None and name not in names:
        raise InputError(f"there is no portfolio {name!r}; {suggestion(name, names, names[0])}")
    return name or names[0]


def history_figures(row: PortfolioRow) -> tuple[float, ...]:
    return row.value if row.positions else math.nan, row.pnl, row.value_at_risk, row.expected_shortfall


def _write(out: Path, rows: list[PortfolioRow], alerts: list[Alert], summary: RiskSummary) -> None:
    out.mkdir(parents=True, exist_ok=True)
    lines = [",".join(["time", *HISTORY_COLUMNS]).encode()]
    for row in rows:
        lines.append(b"%b,%b" % (format_time(row.time, row.dated).encode(), number_cells(history_figures(row))))
    (out / RISK_ROWS).write_bytes(b"\n".join(lines) + b"\n")
    (out / ALERTS).write_bytes(msgspec.json.Encoder().encode_lines(alerts))
    write_json(summary, out / RISK_SUMMARY)
    write_report(out / REPORT, summary, rows)
