"""`volmon.replay`, and its result."""

import html
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from streamer.common.errors import InputError
from streamer.common.wording import listed, printable
from streamer.config.assembly import build_monitor
from streamer.files.sheets import GROUPS, MEMBERS, PORTFOLIOS, SHEETS
from streamer.files.tables import are_dated, estimates_table, sheet_table
from streamer.monitor.columns import csv_columns
from streamer.monitor.monitor import Monitor
from streamer.research.replay import replay as outputs_of
from streamer.research.summary import Summary
from streamer.research.tape_input import TapeInput
from streamer.schema.records import Alert, Output
from volmon._calls import keeping_warnings, plain_errors
from volmon._inputs import as_tapes
from volmon._keywords import LAYOUT_KEYS, MONITOR_KEYS, FilePath, Sink, functions, resolve, send

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = ("time", "since", "known_at")


def replay(
    prices: object,
    /,
    *,
    config: FilePath | None = None,
    sinks: Sink | Sequence[Sink] = (),
    progress: bool = False,
    **settings: Any,
) -> "Replay":
    """Run past prices through the monitor, as `volmon replay` does.

    `prices` is a Series; a long, wide or OHLC frame of pandas, polars or Arrow; a path; a list of these; or a dict of
    them by symbol. `settings` are the configuration's keys, which beat those in the file `config`, and the layout's.
    Each of `sinks` is called with each alert. With `progress`, long work shows how far it is on standard error.
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        resolved, own, layout = resolve(config, settings, (*MONITOR_KEYS, *LAYOUT_KEYS))
        monitor = build_monitor(resolved, own)
        callers = functions(sinks)
        outputs = []
        for output in outputs_of(TapeInput(as_tapes(prices), resolved, progress, **layout).events(), monitor):
            outputs.append(output)
            send(output.alerts, callers)
    return Replay(monitor, outputs, warnings)


class Replay:
    """What `replay` found. Printed, or shown in a notebook, it gives the command's summary.

    In its frames, times are in UTC, and bare dates have no zone.
    """

    def __init__(self, monitor: Monitor, outputs: list[Output], warnings: list[str]) -> None:
        self._monitor, self._outputs, self._warnings = monitor, outputs, warnings
        self._dated = all(are_dated(output.rows) for output in outputs)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each bar, with the columns of estimates.csv."""
        rows = [output.rows for output in self._outputs]
        return estimates_table(csv_columns(self._monitor.settings), rows, self._dated).to_pandas()

    @cached_property
    def alerts(self) -> pd.DataFrame:
        """A row for each notice, with the fields of alerts.jsonl."""
        alerts = [alert for output in self._outputs for alert in output.alerts]
        fields = msgspec.structs.fields(Alert)
        frame = pd.DataFrame({each.name: [_cell(getattr(alert, each.name)) for alert in alerts] for each in fields})
        for name in _TIMES:
            times = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.as_unit("ns")
            frame[name] = times.dt.tz_localize(None) if self._dated else times
        texts = {each.name: object for each in fields if not alerts and each.name not in _TIMES}
        return frame.astype(texts | {each.name: float for each in fields if each.type == float | None})

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The rows of groups.csv; none without `groups`."""
        return self._sheet(GROUPS)

    @cached_property
    def group_members(self) -> pd.DataFrame:
        """The rows of group_members.csv."""
        return self._sheet(MEMBERS)

    @cached_property
    def portfolios(self) -> pd.DataFrame:
        """The rows of portfolios.csv; none without `portfolios`."""
        return self._sheet(PORTFOLIOS)

    @property
    def warnings(self) -> list[str]:
        """What the command would have warned of, such as rows that were skipped."""
        return list(self._warnings)

    def plot(self, symbol: str | None = None) -> "Figure":
        """Draw a symbol's price and volatility with its alerts. It needs matplotlib, which is the extra `plot`.

        A lone symbol need not be named. With several bar sizes, name one as in "BTC-USD@1m".
        """
        from volmon._plot import draw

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
        return draw(symbol or name, estimates[estimates["symbol"] == name], alerts[(alerts["symbol"] == name) | folded])

    def _sheet(self, name: str) -> pd.DataFrame:
        lines = [list(SHEETS[name].lines(output)) for output in self._outputs]
        return sheet_table(SHEETS[name], lines, self._dated).to_pandas()

    def __repr__(self) -> str:
        summary = Summary(self._monitor)
        for output in self._outputs:
            summary.add(output)
        return "\n".join((*summary.lines(), *map(printable, self._warnings)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _cell(value: object) -> object:
    """A tuple becomes the list that JSON gives."""
    return [*msgspec.to_builtins(value)] if isinstance(value, tuple) else value
