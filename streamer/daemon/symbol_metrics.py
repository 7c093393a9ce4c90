"""This module writes the metrics of symbols, groups and portfolios in Prometheus's text format.

They are written here a column at a time, since prometheus_client needs seconds for the series of 10,000 symbols.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.common.times import SECOND
from streamer.monitor.columns import Column
from streamer.monitor.engine.statuses import StatusTable
from streamer.schema.records import GroupRow, PortfolioRow
from streamer.schema.risk import horizon_risks

_OF_STANDING: dict[str, tuple[str, Callable[[StatusTable], NDArray[Any]]]] = {
    "bars_total": ("Bars that had a return.", lambda standing: standing.table["bars"]),
    "alert_firing": ("1 while a volatility alert is open.", StatusTable.is_alert),
    "warming_up": ("1 until the model has seen enough bars.", StatusTable.is_warming_up),
    "symbol_stale": ("1 if prices are overdue although the market is open.", lambda standing: standing.table["stale"]),
    "market_closed": ("1 while the symbol's market is closed.", lambda standing: standing.table["closed"]),
}
_OF_GROUP: dict[str, tuple[str, Callable[[GroupRow], float]]] = {
    "members": ("Members that had a return in the group's latest bar.", attrgetter("present")),
    "late_returns_total": ("Returns that came after the group's bar had closed.", attrgetter("late")),
    "market_volatility": ("Annualised volatility of the members' common move.", attrgetter("market_volatility")),
    "average_correlation": ("Forecast correlation, averaged over pairs of members.", attrgetter("average_correlation")),
    "portfolio_volatility": ("Annualised forecast volatility of the portfolio.", attrgetter("portfolio_volatility")),
    "value_at_risk": ("Value at risk of the portfolio's next bar, in log return.", attrgetter("value_at_risk")),
    "expected_shortfall": ("Mean loss when the value at risk is passed.", attrgetter("expected_shortfall")),
    "alert_pressure": ("How unusual the market's latest bar was; an alert fires at 1.", attrgetter("pressure")),
    "alert_firing": ("1 while a market-wide alert is open.", lambda row: int(row.firing)),
    "last_bar_timestamp_seconds": ("Time of the group's latest bar.", lambda row: row.time / SECOND),
}
_OF_PORTFOLIO: dict[str, tuple[str, Callable[[PortfolioRow], float]]] = {
    "value": ("Net value of the positions that have a price.", attrgetter("value")),
    "gross_value": ("Value of longs and shorts together.", attrgetter("gross")),
    "pnl": ("Profit over the latest bar.", attrgetter("pnl")),
    "volatility": ("Annualised forecast volatility, in money.", attrgetter("volatility")),
    "value_at_risk": ("Value at risk over the next bar, in money.", attrgetter("value_at_risk")),
    "expected_shortfall": ("Mean loss when the value at risk is passed.", attrgetter("expected_shortfall")),
    "var_limit": ("The limit on value at risk.", lambda row: row.var_limit or math.nan),
    "unpriced_positions": ("Holdings with no price, or an old one.", lambda row: len(row.unpriced) + len(row.stale)),
    "priced_share": ("The share of the gross value that is priced.", attrgetter("priced_share")),
    "last_bar_timestamp_seconds": ("Time of the latest price.", lambda row: row.time / SECOND),
}
_OF_DETECTOR = {"detector_score": "A detector's latest score.", "detector_threshold": "The score at which it fires."}
_LINES_AT_ONCE = 2500  # about half a millisecond of work
_encode_lines = msgspec.json.Encoder().encode_lines
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def symbol_metrics(
    standing: StatusTable, columns: Sequence[Column], alerts: Mapping[tuple[str, str | None, str, str], int]
) -> Iterator[bytes]:
    labels = _encoded([_series_label(name.symbol, name.bar) for name in standing.names])
    for name, (meaning, of_standing) in _OF_STANDING.items():
        yield _heading(name, meaning)
        yield from _samples(name, labels, of_standing(standing).astype(np.int64))

    rows = standing.rows()
    row_labels = labels[rows.owners]
    figures = [(c.metric, c.meaning, c.read) for c in columns if c.metric]
    figures.append(("last_bar_timestamp_seconds", "Time of the latest bar.", lambda row: row.time / SECOND))
    for name, meaning, read in figures:
        yield _heading(name, meaning)
        yield from _samples(name, row_labels, rows.column(read))

    scores = standing.scores()
    for which, (name, meaning) in enumerate(_OF_DETECTOR.items()):
        yield _heading(name, meaning)
        for detector, (places, *numbers) in scores.items():
            yield from _samples(name, labels[places], numbers[which], f",{_label(detector, 'detector')}")

    # A counter that first shows at 1 has no increase, so a rule would miss each symbol's first alert.
    fired = {key[:2] for key in alerts if key[2:] == ("volatility", "firing")}
    silent = labels[[name[:2] not in fired for name in standing.names]] if fired and len(labels) else labels
    kinds = [f'{_series_label(symbol, bar)},kind="{kind}",status="{status}"' for symbol, bar, kind, status in alerts]
    yield _family("alerts_total", "Notices sent to the sinks.", dict(zip(kinds, alerts.values(), strict=True)))
    yield from _samples("alerts_total", silent, np.zeros(len(silent), np.int64), ',kind="volatility",status="firing"')


def group_metrics(rows: Sequence[GroupRow]) -> Iterator[bytes]:
    groups = {_label(row.name, "group"): row for row in rows}
    for name, (meaning, of_group) in _OF_GROUP.items():
        yield _family(f"group_{name}", meaning, {label: of_group(row) for label, row in groups.items()})

    factors: dict[str, float] = {}
    residuals: dict[str, float] = {}
    exposures: dict[str, float] = {}
    for group, row in groups.items():
        factors |= _by_factor(group, row.factor_volatilities)
        for symbol, residual, own in zip(row.members, row.residual_volatilities, row.exposures, strict=False):
            residuals[member := f"{group},{_label(symbol)}"] = residual
            exposures |= _by_factor(member, own)
    for name, meaning, values in (
        ("factor_volatility", "Annualised volatility that a factor gives a typical member.", factors),
        ("residual_volatility", "Annualised volatility that is a member's own.", residuals),
        ("exposure", "Annualised volatility that a factor gives a member, with the sign of its loading.", exposures),
    ):
        yield _family(f"group_{name}", meaning, values)


def portfolio_metrics(rows: Sequence[PortfolioRow], horizons: Sequence[str], with_positions: bool) -> Iterator[bytes]:
    books = [(_label(row.name, "portfolio"), row) for row in rows]
    for name, (meaning, of_portfolio) in _OF_PORTFOLIO.items():
        yield _family(f"portfolio_{name}", meaning, {label: of_portfolio(row) for label, row in books})
    for horizon in horizons:
        found = {label: own for label, row in books for own in horizon_risks(row, horizons) if own.horizon == horizon}
        for name in "value_at_risk", "expected_shortfall":
            figures = {label: getattr(own, name) for label, own in found.items()}
            yield _family(f"portfolio_{name}_{horizon}", f"The same over {horizon}.", figures)
    uses: dict[str, float] = {}
    stress: dict[str, float] = {}
    shares: defaultdict[str, float] = defaultdict(float)
    for label, row in books:
        uses |= {f"{label},{_label(use.name, 'limit')}": use.figure / use.limit for use in row.limits}
        stress |= {f"{label},{_label(result.name, 'test')}": result.pnl for result in row.stress}
        for position in row.positions:
            shares[f"{label},{_label(position.symbol)}"] += position.share
    yield _family("portfolio_limit_use", "A figure over its limit; above 1 is a breach.", uses)
    yield _family("portfolio_stress_pnl", "The profit in a stress test.", stress)
    if with_positions:
        yield _family("portfolio_risk_share", "A symbol's share of the value at risk.", shares)


def _by_factor(label: str, values: Sequence[float]) -> dict[str, float]:
    return {f'{label},factor="{number}"': value for number, value in enumerate(values, 1)}


def _series_label(symbol: str, bar: str | None) -> str:
    return f"{_label(symbol)},{_label(bar, 'bar')}" if bar else _label(symbol)


def _label(symbol: str, key: str = "symbol") -> str:
    return f'{key}="{symbol.translate(_ESCAPES)}"'


def _encoded(labels: list[str]) -> NDArray[np.object_]:
    return np.array([label.encode(errors="replace") for label in labels], object)


def _family(name: str, meaning: str, values: Mapping[str, float]) -> bytes:
    """Write a metric whose values are given by their labels."""
    return _heading(name, meaning) + b"".join(_samples(name, _encoded(list(values)), np.array(list(values.values()))))


def _heading(name: str, meaning: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP volmon_{name} {meaning}\n# TYPE volmon_{name} {kind}\n".encode()


def _samples(name: str, labels: NDArray[np.object_], values: NDArray[Any], shared: str = "") -> Iterator[bytes]:
    """`shared` follows each one's own labels. A value that is not finite, as while a model warms up, has no series."""
    known = np.isfinite(values)
    labels, values = labels[known], values[known]
    start = f"volmon_{name}{{".encode()
    middle = f"{shared}}} ".encode(errors="replace")
    for first in range(0, len(values), _LINES_AT_ONCE):
        some = slice(first, first + _LINES_AT_ONCE)
        parts = [start, b"", middle, b""] * len(values[some])
        parts[1::4], parts[3::4] = labels[some].tolist(), _encode_lines(values[some].tolist()).splitlines(True)
        yield b"".join(parts)
