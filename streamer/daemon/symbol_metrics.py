"""Each symbol's metrics in Prometheus's text format.

They are written here a column at a time, since prometheus_client needs seconds for the series of 10,000 symbols.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter

import msgspec

from streamer.common.times import SECOND
from streamer.monitor.columns import Column
from streamer.monitor.series import SymbolStatus
from streamer.schema.records import GroupRow, PortfolioRow
from streamer.schema.risk import horizon_risks

_OF_STATUS: dict[str, tuple[str, Callable[[SymbolStatus], float]]] = {
    "bars_total": ("Bars that had a return.", attrgetter("bars")),
    "alert_firing": ("1 while a volatility alert is open.", lambda status: int(status.state == "alert")),
    "warming_up": ("1 until the model has seen enough bars.", lambda status: int(status.state == "warming up")),
    "symbol_stale": ("1 if prices are overdue although the market is open.", lambda status: int(status.stale)),
    "market_closed": ("1 while the symbol's market is closed.", lambda status: int(status.closed)),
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
    "last_bar_timestamp_seconds": ("Time of the latest price.", lambda row: row.time / SECOND),
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def symbol_metrics(
    statuses: Sequence[SymbolStatus], columns: Sequence[Column], alerts: Mapping[tuple[str, str | None, str, str], int]
) -> Iterator[bytes]:
    labels = [_series_label(status.symbol, status.bar) for status in statuses]
    for name, (meaning, of_status) in _OF_STATUS.items():
        yield _family(name, meaning, labels, list(map(of_status, statuses)))

    rows = [status.row for status in statuses if status.row]
    row_labels = [label for label, status in zip(labels, statuses, strict=True) if status.row]
    for column in columns:
        if column.metric:
            yield _family(column.metric, column.meaning, row_labels, list(map(column.read, rows)))
    yield _family("last_bar_timestamp_seconds", "Time of the latest bar.", row_labels, [r.time / SECOND for r in rows])

    readings = [(label, reading) for label, s in zip(labels, statuses, strict=True) for reading in s.readings]
    detectors = [f'{label},detector="{reading.name}"' for label, reading in readings]
    yield _family("detector_score", "A detector's latest score.", detectors, [r.score for _, r in readings])
    yield _family("detector_threshold", "The score at which it fires.", detectors, [r.threshold for _, r in readings])

    # A counter that first shows at 1 has no increase, so a rule would miss each symbol's first alert.
    counts = {(status.symbol, status.bar, "volatility", "firing"): 0 for status in statuses} | dict(alerts)
    kinds = [f'{_series_label(symbol, bar)},kind="{kind}",status="{status}"' for symbol, bar, kind, status in counts]
    yield _family("alerts_total", "Notices sent to the sinks.", kinds, list(counts.values()))


def group_metrics(rows: Sequence[GroupRow]) -> Iterator[bytes]:
    labels = [_label(row.name, "group") for row in rows]
    for name, (meaning, of_group) in _OF_GROUP.items():
        yield _family(f"group_{name}", meaning, labels, list(map(of_group, rows)))

    factors: dict[str, float] = {}
    residuals: dict[str, float] = {}
    exposures: dict[str, float] = {}
    for group, row in zip(labels, rows, strict=True):
        factors |= _by_factor(group, row.factor_volatilities)
        for symbol, residual, own in zip(row.members, row.residual_volatilities, row.exposures, strict=False):
            residuals[member := f"{group},{_label(symbol)}"] = residual
            exposures |= _by_factor(member, own)
    for name, meaning, values in (
        ("factor_volatility", "Annualised volatility that a factor gives a typical member.", factors),
        ("residual_volatility", "Annualised volatility that is a member's own.", residuals),
        ("exposure", "Annualised volatility that a factor gives a member, with the sign of its loading.", exposures),
    ):
        yield _family(f"group_{name}", meaning, list(values), list(values.values()))


def portfolio_metrics(rows: Sequence[PortfolioRow], horizons: Sequence[str], with_positions: bool) -> Iterator[bytes]:
    labels = [_label(row.name, "portfolio") for row in rows]
    for name, (meaning, of_portfolio) in _OF_PORTFOLIO.items():
        yield _family(f"portfolio_{name}", meaning, labels, list(map(of_portfolio, rows)))
    for horizon in horizons:
        pairs = zip(labels, rows, strict=True)
        found = {label: own for label, row in pairs for own in horizon_risks(row, horizons) if own.horizon == horizon}
        for name in "value_at_risk", "expected_shortfall":
            figures = [getattr(own, name) for own in found.values()]
            yield _family(f"portfolio_{name}_{horizon}", f"The same over {horizon}.", list(found), figures)
    if with_positions:
        shares: defaultdict[str, float] = defaultdict(float)
        for label, row in zip(labels, rows, strict=True):
            for position in row.positions:
                shares[f"{label},{_label(position.symbol)}"] += position.share
        yield _family(
            "portfolio_risk_share", "A symbol's share of the value at risk.", list(shares), list(shares.values())
        )


def _by_factor(label: str, values: Sequence[float]) -> dict[str, float]:
    return {f'{label},factor="{number}"': value for number, value in enumerate(values, 1)}


def _series_label(symbol: str, bar: str | None) -> str:
    return f"{_label(symbol)},{_label(bar, 'bar')}" if bar else _label(symbol)


def _label(symbol: str, key: str = "symbol") -> str:
    return f'{key}="{symbol.translate(_ESCAPES)}"'


def _family(name: str, meaning: str, labels: list[str], values: list[float]) -> bytes:
    """A value that is not finite, as while a model warms up, has no series."""
    name = f"volmon_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    numbers = msgspec.json.encode(values, enc_hook=float)[1:-1].decode().split(",")
    lines = [
        f"{name}{{{label}}} {number}\n" for label, number in zip(labels, numbers, strict=False) if number != "null"
    ]
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n{''.join(lines)}".encode(errors="replace")
