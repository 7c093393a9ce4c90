"""`volmon.risk` gives a portfolio's risk in money."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from streamer.common.errors import InputError
from streamer.common.wording import money, table_lines
from streamer.files.frame_text import as_text
from streamer.files.tables import time_column
from streamer.research.risk.report import chart_of, write_report
from streamer.research.risk.run import HISTORY_COLUMNS, RiskRun, assess_risk, history_figures
from streamer.research.risk.tables import level, summary_lines
from streamer.schema.risk import HorizonRisk
from volmon._calls import keeping_warnings, plain_errors, with_keywords
from volmon._keywords import FilePath
from volmon._results import Reported, alerts_frame, fields_of, plain
from volmon._tapes import opened_at_each_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def risk(
    prices: object,
    /,
    positions: object = None,
    *,
    portfolio: str | None = None,
    add: Mapping[str, float] | None = None,
    as_of: str | date | None = None,
    config: FilePath | None = None,
    progress: bool = False,
    **settings: Any,
) -> "Risk":
    """Give a portfolio's risk in money at the end of the prices, with its stress tests, as `volmon risk` does.

    `positions` is a file, a frame with its columns, or a list of those. Without it, `portfolio` chooses one of the
    configuration's. `add` holds the units of a trade to try, by symbol. No price after `as_of` is used. `settings` are
    those of `replay`, among which are a portfolio's keys, such as `var_limit` and `stress`.

    >>> import pandas as pd, volmon
    >>> book = pd.DataFrame({"symbol": ["GBP", "CHF"], "value": [1e6, -5e5]})
    >>> stress = {"sterling": {"shocks": {"GBP": "-10%"}}}
    >>> result = volmon.risk("replay_data/ecb_eur_fx.csv", book, symbol=["GBP", "CHF"], stress=stress)
    >>> round(float(result.stress.set_index("name")["pnl"]["sterling"]))
    -100000
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        added = _trades({} if add is None else add)
        until = None if as_of is None else as_text(as_of)
        levels = opened_at_each_confidence(prices, config, settings | {"positions": positions}, progress)
        runs = [assess_risk(tapes, portfolio or levels.resolved.portfolio, until, added) for tapes in levels.tapes]
    return Risk(runs, warnings)


def _trades(add: Mapping[str, float]) -> dict[str, float]:
    has_numbers = hasattr(add, "items") and all(isinstance(units, Real) for _, units in add.items())
    if not has_numbers or not all(math.isfinite(units) for _, units in add.items()):
        raise InputError('add holds a number of units for each symbol, such as add={"AAA": -500}')
    return {str(symbol): float(units) for symbol, units in add.items()}


class Risk(Reported):
    """This is the result of `risk`. It has the fields of risk.json, at the first confidence, with tables as frames.

    `levels` has the value at risk and expected shortfall for every confidence and horizon. `history` has the rows of
    risk.csv, and `alerts` those of alerts.jsonl.

    >>> import pandas as pd, volmon
    >>> barrels = pd.DataFrame({"symbol": ["oil"], "units": [1000]})
    >>> result = volmon.risk("replay_data/wti.csv", barrels, symbol="oil", var_limit=100, confidence=[0.99, 0.95])
    >>> result.has_breach, result.levels["confidence"].tolist()
    (True, [0.99, 0.95])
    """

    version: int
    portfolio: str
    time: str
    bar: str | None
    currency: str | None
    confidence: float
    value: float
    gross: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float
    var_limit: float | None
    horizons: pd.DataFrame
    positions: pd.DataFrame
    unpriced: list[str]
    stale: list[str]
    worst_days: pd.DataFrame
    backtest: dict[str, Any]
    method: str
    cash: float
    priced_share: float | None
    undated: bool
    limits: pd.DataFrame
    stress: pd.DataFrame
    options: pd.DataFrame
    what_if: dict[str, Any] | None
    has_breach: bool
    levels: pd.DataFrame
    history: pd.DataFrame
    alerts: pd.DataFrame

    def __init__(self, runs: Sequence[RiskRun], warnings: list[str]) -> None:
        self._runs = runs  # one for each confidence
        summary, rows = runs[0].summary, runs[0].rows
        fields = fields_of(summary)
        super().__init__(list(dict.fromkeys([*map(with_keywords, fields.pop("warnings")), *warnings])))
        vars(self).update(fields)
        self.has_breach = summary.has_breach
        self.levels = pd.DataFrame([row for run in runs for row in _levels(run)])
        dated = all(row.dated for row in rows)
        self.history = pd.DataFrame(map(history_figures, rows), columns=HISTORY_COLUMNS)
        self.history.insert(0, "time", time_column([row.time for row in rows], dated).to_pandas())
        self.alerts = alerts_frame(runs[0].alerts, dated)

    def plot(self) -> "Figure":
        """Draw each bar's profit against the value at risk that it began with, and the stress tests."""
        from volmon._plot import draw_risk

        summary = self._runs[0].summary
        chart = chart_of(summary, self._runs[0].rows)["columns"]
        return draw_risk(summary.portfolio, level(summary.confidence), chart, self.stress)

    def _lines(self) -> Iterable[str]:
        yield from summary_lines(self._runs[0].summary)
        if self._runs[1:]:
            rows = [
                [level(confidence), horizon, money(loss, self.currency), money(beyond, self.currency)]
                for confidence, horizon, loss, beyond in self.levels.to_numpy().tolist()
            ]
            yield "\nAt each confidence"
            yield from table_lines([["confidence", "horizon", "value at risk", "expected shortfall"], *rows])

    def _write_report(self, path: Path) -> None:
        write_report(path, self._runs[0].summary, self._runs[0].rows)


def _levels(run: RiskRun) -> list[dict[str, Any]]:
    summary = run.summary
    next_bar = HorizonRisk("next bar", summary.value_at_risk, summary.expected_shortfall)
    return [{"confidence": summary.confidence} | plain(each) for each in (next_bar, *summary.horizons)]
