"""`volmon.replay` runs past prices through the monitor."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from streamer.common.errors import InputError
from streamer.common.wording import listed
from streamer.config.assembly import build_monitor
from streamer.files.sheets import GROUPS, MEMBERS, PORTFOLIOS, SHEETS
from streamer.files.tables import are_dated, estimates_table, sheet_table
from streamer.monitor.settings.rules import tail_chance
from streamer.research.replay import Replayer
from streamer.research.summary import Summary
from volmon._calls import keeping_warnings, plain_errors
from volmon._keywords import FilePath, Sink, functions, send
from volmon._results import Result, alerts_frame
from volmon._tapes import opened_at_each_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AT_A_CONFIDENCE = ("value_at_risk", "expected_shortfall")  # the beginnings of the names of such columns


def replay(
    prices: object,
    /,
    *,
    config: FilePath | None = None,
    sinks: Sink | Sequence[Sink] = (),
    scores: bool = False,
    progress: bool = False,
    **settings: Any,
) -> "Replay":
    """Run past prices through the monitor, as `volmon replay` does.

    `prices` is a Series; a long, wide or OHLC frame of pandas, polars or Arrow; a path; a feed's name; a list of these;
    or a dict of them by symbol. `settings` are the configuration's keys, which beat those in the file `config`, and the
    layout's. Each of `sinks` is called with each alert. With `scores`, or with a detector of your own, the estimates
    have each detector's score and threshold. With `progress`, long work shows how far it is on standard error.

    >>> import volmon
    >>> result = volmon.replay("replay_data/ecb_eur_fx.csv", symbol="CHF", confidence=[0.99, 0.95])
    >>> "2015-01-15" in set(result.alerts["time"].astype(str))
    True
    >>> list(result.estimates.filter(like="value_at_risk"))
    ['value_at_risk', 'value_at_risk_95']
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        callers = functions(sinks)
        replayers: list[Replayer] = []
        for tapes in opened_at_each_confidence(prices, config, settings, progress).tapes:
            monitor = build_monitor(tapes.settings, tapes.own)
            replayer = Replayer(monitor, scores or bool(tapes.own.detectors), keep=True)
            for output in replayer.run(tapes.events()):
                send(output.alerts, () if replayers else callers)
            replayers.append(replayer)
    return Replay(replayers, warnings)


class Replay(Result):
    """This is the result of `replay`. Printed, or shown in a notebook, it gives the command's summary.

    In its frames, times are in UTC, and bare dates have no zone.

    >>> import volmon
    >>> result = volmon.replay("replay_data/wti.csv")
    >>> list(result.estimates)[:5]
    ['time', 'symbol', 'price', 'return', 'volatility']
    """

    def __init__(self, replayers: Sequence[Replayer], warnings: list[str]) -> None:
        super().__init__(warnings)
        self._replayers = replayers  # one for each confidence
        self._monitor = replayers[0].monitor
        self._outputs = replayers[0].outputs
        self._dated = all(are_dated(output.rows) for output in self._outputs)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each bar, with the columns of estimates.csv."""
        return self._at_each_confidence(lambda each: estimates_table(each.columns, each.rows, self._dated))

    @cached_property
    def alerts(self) -> pd.DataFrame:
        """A row for each notice, with the fields of alerts.jsonl."""
        return alerts_frame([alert for output in self._outputs for alert in output.alerts], self._dated)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The rows of groups.csv; none without `groups`."""
        return self._sheet(GROUPS, self._replayers[0]).to_pandas()

    @cached_property
    def group_members(self) -> pd.DataFrame:
        """The rows of group_members.csv."""
        return self._sheet(MEMBERS, self._replayers[0]).to_pandas()

    @cached_property
    def portfolios(self) -> pd.DataFrame:
        """The rows of portfolios.csv; none without `portfolios`."""
        return self._at_each_confidence(lambda each: self._sheet(PORTFOLIOS, each))

    def plot(self, symbol: str | None = None) -> "Figure":
        """Draw a symbol's price and volatility with its alerts. It needs matplotlib, which is the extra `plot`.

        A lone symbol need not be named. With several bar sizes, name one as in "BTC-USD@1m".
        """
        from volmon._plot import draw_replay

        symbols = self._monitor.symbols
        name = symbol or symbols[0]
        bar = None
        if name not in symbols:
            name, _, bar = name.rpartition("@")
        bars = [status.bar for status in self._monitor.statuses(name)] if name in symbols else []
        if not bars or (bar and bar not in bars) or (symbol is None and symbols[1:]):
            series = [status.series for each in symbols for status in self._monitor.statuses(each)]
            raise InputError(f"choose a symbol to plot from {listed(series)}")
        estimates, alerts = self.estimates, self.alerts
        if bar := bar or bars[0]:
            estimates, alerts = estimates[estimates["bar"] == bar], alerts[alerts["bar"] == bar]
        folded = alerts["members"].map(lambda members: isinstance(members, list) and name in members).astype(bool)
        alerts = alerts[(alerts["symbol"] == name) | folded]
        return draw_replay(symbol or name, estimates[estimates["symbol"] == name], alerts)

    def _sheet(self, name: str, replayer: Replayer) -> Any:
        return sheet_table(SHEETS[name], [list(SHEETS[name].lines(each)) for each in replayer.outputs], self._dated)

    def _at_each_confidence(self, table_of: Callable[[Replayer], Any]) -> pd.DataFrame:
        """A confidence after the first adds its figures of risk as columns such as `value_at_risk_95`."""
        frame = table_of(self._replayers[0]).to_pandas()
        for replayer in self._replayers[1:]:
            other = table_of(replayer).to_pandas()
            level = 1 - tail_chance(replayer.monitor.settings.confidence)
            for name in (each for each in other if each.startswith(_AT_A_CONFIDENCE)):
                frame[f"{name}_{100 * level:g}"] = other[name]
        return frame

    def _lines(self) -> Iterable[str]:
        summary = Summary(self._monitor)
        for output in self._outputs:
            summary.add(output)
        return summary.lines()
