"""This module lays out the tables of groups and portfolios, for CSV, Parquet and frames alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from streamer.schema.records import MOST_FACTORS, Output

GROUPS, MEMBERS, PORTFOLIOS = "groups.csv", "group_members.csv", "portfolios.csv"

TEXT_COLUMNS = ("group", "symbol", "portfolio", "unpriced")

_MONEY = ("value", "pnl", "value_at_risk", "expected_shortfall", "volatility")
_FIGURES = (
    *("present", "market_return", "market_volatility", "average_correlation"),
    *("portfolio_volatility", "value_at_risk", "expected_shortfall", "log_score"),
)
_FACTORS = range(1, MOST_FACTORS + 1)


class Line(NamedTuple):
    """This is one row of a sheet."""

    time: int
    dated: bool
    cells: Sequence[str | float]


class Sheet(NamedTuple):
    """A sheet is a table with a time and then `columns`, of which those in `TEXT_COLUMNS` hold text."""

    lines: Callable[[Output], Iterator[Line]]
    columns: Sequence[str]


def _groups(output: Output) -> Iterator[Line]:
    for row in output.groups:
        figures = (*(getattr(row, name) for name in _FIGURES), *_for_each_factor(row.factor_volatilities))
        yield Line(row.time, row.dated, (row.name, *figures))


def _members(output: Output) -> Iterator[Line]:
    """Yield a line for each member that has a forecast."""
    for row in output.groups:
        for symbol, residual, exposures in zip(row.members, row.residual_volatilities, row.exposures, strict=False):
            if not math.isnan(residual):
                yield Line(row.time, row.dated, (row.name, symbol, residual, *_for_each_factor(exposures)))


def _portfolios(output: Output) -> Iterator[Line]:
    for row in output.portfolios:
        money = [getattr(row, name) for name in _MONEY]
        yield Line(row.time, row.dated, (row.name, *money, " ".join(row.unpriced), row.priced_share))


def _for_each_factor(numbers: tuple[float, ...]) -> tuple[float, ...]:
    return numbers + (math.nan,) * (MOST_FACTORS - len(numbers))


SHEETS = {
    GROUPS: Sheet(_groups, ("group", *_FIGURES, *(f"factor_volatility_{number}" for number in _FACTORS))),
    MEMBERS: Sheet(_members, ("group", "symbol", "residual_volatility", *(f"exposure_{n}" for n in _FACTORS))),
    PORTFOLIOS: Sheet(_portfolios, ("portfolio", *_MONEY, "unpriced", "priced_share")),
}


def sheets_in(output: Output) -> list[str]:
    """Return the sheets that the output belongs in, even if it has no line for one yet."""
    return [GROUPS, MEMBERS] * bool(output.groups) + [PORTFOLIOS] * bool(output.portfolios)
