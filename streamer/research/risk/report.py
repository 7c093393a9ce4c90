"""This module writes the report of `volmon risk`, which is one file that needs no network."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import SECOND
from streamer.research.pages import stretch_peaks, write_page
from streamer.research.risk import tables
from streamer.research.risk.scoring import figures_of, forecasts_of
from streamer.research.wording import shown_time
from streamer.schema.records import PortfolioRow
from streamer.schema.risk import RiskSummary

_MOST_STRETCHES = 5_000  # in the chart; risk.csv has every bar


def write_report(path: Path, summary: RiskSummary, rows: Sequence[PortfolioRow]) -> None:
    write_page(
        path,
        "research/risk/report.html",
        summary=summary,
        headline=tables.headline(summary),
        time=shown_time(summary.time, summary.undated),
        tables=list(tables.tables(summary)),
        level=tables.level(summary.confidence),
        data=chart_of(summary, rows),
    )


def chart_of(summary: RiskSummary, rows: Sequence[PortfolioRow]) -> dict[str, Any]:
    """Return the whole span, with a dot for each breach that the back-test counts."""
    figures = np.array([figures_of(row) for row in rows])
    time = np.array([row.time / SECOND for row in rows[1:]])
    pnl = figures[1:, 0]
    limit = -figures[:-1, 2]
    _, scored = forecasts_of(figures, 1 - summary.confidence)
    breaches = np.where(scored & (pnl < limit), pnl, np.nan)
    drawn = np.union1d(np.flatnonzero(np.isfinite(breaches)), _extremes(pnl, limit))
    return {
        "columns": [column[drawn].tolist() for column in (time, pnl, limit, breaches)],
        "scoredFrom": float(time[scored][0]) if scored.any() else None,
        "thinned": len(drawn) < len(time),
        "dated": rows[-1].dated,
        "undated": summary.undated,
    }


def _extremes(pnl: Floats, limit: Floats) -> Integers:
    """Return the first and last bars, and those of each stretch with its worst and best profit and its largest risk."""
    if len(pnl) <= 3 * _MOST_STRETCHES:
        return np.arange(len(pnl))
    width = math.ceil(len(pnl) / _MOST_STRETCHES)
    peaks = [stretch_peaks(np.nan_to_num(column), width) for column in (pnl, -pnl, -limit)]
    return np.concatenate([[0, len(pnl) - 1], *peaks])
