"""The report of `volmon risk`: one file, with nothing to fetch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamer.common.times import SECOND, format_time
from streamer.research.pages import write_page
from streamer.research.risk import tables
from streamer.schema.records import PortfolioRow
from streamer.schema.risk import RiskSummary

_MOST_BARS = 20_000  # in the chart; risk.csv has them all


def write_report(path: Path, summary: RiskSummary, rows: Sequence[PortfolioRow]) -> None:
    figures = np.array([(row.time / SECOND, row.pnl, row.value_at_risk) for row in rows[-_MOST_BARS - 1 :]])
    time, pnl, limit = figures[1:, 0], figures[1:, 1], -figures[:-1, 2]
    if summary.undated:
        time = np.array([tables.row_number(format_time(row.time)) for row in rows[len(rows) - len(time) :]])
    chart = [time, pnl, limit, np.where(pnl < limit, pnl, np.nan)]
    write_page(
        path,
        "research/risk/report.html",
        summary=summary,
        headline=tables.headline(summary),
        time=tables.shown_time(summary.time, summary.undated),
        tables=list(tables.tables(summary)),
        level=tables.level(summary.confidence),
        chart=[column.tolist() for column in chart],
    )
