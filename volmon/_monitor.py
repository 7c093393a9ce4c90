"""`volmon.Monitor` takes prices as a program pushes them, and returns alerts."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from detectors import Detector
from filters import Filter, plugins
from filters.catalogue import MODELS
from streamer.common.drafts import draft_of
from streamer.common.errors import as_input_error
from streamer.common.times import DAY, as_datetime
from streamer.common.wording import listed
from streamer.config.assembly import build_monitor, tape_options
from streamer.files.tapes.pushed import PushedTicks, Time
from streamer.market.observations import Batch
from streamer.monitor.columns import csv_columns
from streamer.monitor.engine.series import SymbolStatus
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import CONFIGURATION, SAVED_MONITOR
from streamer.schema.records import Alert
from streamer.schema.saved_monitor import SavedMonitor
from volmon import _arrays
from volmon._calls import file_errors, plain_errors
from volmon._keywords import MONITOR_KEYS, FilePath, Objects, Sink, functions, resolve, send


class Estimate(Mapping[str, Any]):
    """This is a symbol's latest row of estimates.csv. Read a column as `estimate.volatility` or `estimate["return"]`.

    It also has `state`: "warming up", "calm" or "alert". Before the first bar, `time` is None and the numbers are NaN.

    >>> import volmon
    >>> monitor = volmon.Monitor()
    >>> _ = monitor.push_many("ACME", ["2025-01-02", "2025-01-03"], [100.0, 101.0])
    >>> monitor["ACME"].price, monitor["ACME"].state
    (101.0, 'warming up')
    """

    time: datetime | None
    symbol: str
    state: str
    price: float
    volatility: float

    def __init__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)

    def __getattr__(self, column: str) -> Any:
        raise AttributeError(f"an estimate has no {column!r}, only {', '.join(self)}")

    def __getitem__(self, column: str) -> Any:
        return vars(self)[column]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"<Estimate {self.symbol!r} at {self.time}: {self.state}, volatility {self.volatility:.4g}>"


class Monitor:
    """This monitor runs inside your program. It reads no clock, starts no thread, and is for one thread at a time.

    `settings` are the configuration's keys, which beat those in the file `config`. Each of `sinks` is called with each
    alert. `monitor[symbol]` is the symbol's latest `Estimate`, and `list(monitor)` gives the symbols. With several bar
    sizes, `monitor["BTC-USD@1m"]` names one.

    >>> import volmon
    >>> past = volmon.read("replay_data/wti.csv")
    >>> monitor = volmon.Monitor()
    >>> _ = monitor.push_many("WTI", past["time"][:400], past["price"][:400])
    >>> [(alert.symbol, alert.kind) for alert in monitor.push("WTI", past["time"][400], 0.85 * past["price"][399])]
    [('WTI', 'volatility')]
    """

    def __init__(self, *, config: FilePath | None = None, sinks: Sink | Sequence[Sink] = (), **settings: Any) -> None:
        with plain_errors():
            resolved = resolve(config, settings, MONITOR_KEYS)
            self._assemble(resolved.config, resolved.own, sinks)

    def push(
        self,
        symbol: str,
        time: Time,
        price: float,
        *,
        open: float = math.nan,
        high: float = math.nan,
        low: float = math.nan,
        id: int | str | None = None,
        volume: float = math.nan,
    ) -> list[Alert]:
        """Take one price, or one whole bar whose close is `price`, and give the alerts that it raises or ends.

        `time` is a datetime, a date, ISO 8601 text or a count since 1970. One with no zone is in `timezone`. A trade
        whose `id` was seen is dropped. So is a price that is late, zero or NaN: `dropped` counts them. Only your own
        detector reads `volume`.
        """
        tick, dated = self._ticks.tick(symbol, time, price, id, open=open, high=high, low=low)
        batch = Batch.of([tick], dated=dated)
        if volume is not math.nan:
            batch = dataclasses.replace(batch, volume=_arrays.numbers("volume", [volume], 1))
        return self._sent(self._core.process(batch).alerts)

    def push_many(
        self,
        symbol: str | ArrayLike,
        time: Sequence[Time] | ArrayLike,
        price: ArrayLike,
        *,
        open: ArrayLike | None = None,
        high: ArrayLike | None = None,
        low: ArrayLike | None = None,
        id: ArrayLike | None = None,
        volume: ArrayLike | None = None,
    ) -> list[Alert]:
        """Do as `push` would with each row of these arrays, but far faster. `symbol` may be one for all rows."""
        prices = _arrays.numbers("price", price)
        count = len(prices)
        symbols, positions = _arrays.symbols(symbol, count)
        ranges = {"open": open, "high": high, "low": low}
        columns: dict[str, Any] = {"symbol": positions, "price": prices}
        if high is not None:
            columns |= {name: _arrays.numbers(name, values, count) for name, values in ranges.items()}
        if volume is not None:
            columns["volume"] = _arrays.numbers("volume", volume, count)
        if id is not None:
            columns["id"] = _arrays.ids(id, count)
        columns["time"], dated = self._ticks.times(symbols, positions, *_arrays.times(time, count))
        alerts = []
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(dated)) + 1, count] if count else []):
            rows = {name: column[start:stop] for name, column in columns.items()}
            alerts += self._core.process(Batch(symbols, dated=bool(dated[start]), **rows)).alerts
        return self._sent(alerts)

    def finish(self) -> list[Alert]:
        """Say that the input has ended, which closes the bars that are still open. Do not call it before `save`."""
        return self._sent(self._core.finish().alerts)

    @property
    def dropped(self) -> dict[str, int]:
        """How many prices were left out, by reason, since the monitor was made or loaded."""
        return {reason: count for reason, count in self._core.dropped.items() if count}

    def save(self, path: FilePath) -> None:
        """Write the settings and the whole state, open bars too, to one file. A crash leaves the old file as it was."""
        core = self._core
        states = {symbol: core.save(symbol) for symbol in core.symbols}
        versions = SAVED_MONITOR.version, CONFIGURATION.version
        settings = msgspec.to_builtins(core.settings)
        times = sorted(self._ticks.timed), self._ticks.local_times.save()
        saved = SavedMonitor(*versions, settings, [*self._own.detectors], states, core.groups.save(), *times)
        with file_errors(f"write {path}"), draft_of(Path(path)) as draft:
            draft.write_bytes(encode_state(saved))

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        detectors: Detector | Sequence[Detector | str] = (),
        sinks: Sink | Sequence[Sink] = (),
        model: type[Filter] | Sequence[type[Filter]] = (),
    ) -> Self:
        """Go on exactly from a saved monitor. It holds no code: give your `model`, `detectors` and `sinks` again."""
        with file_errors(f"read {path}"):
            written = Path(path).read_bytes()
        objects = Objects()
        objects.plain([model, detectors], "model")
        monitor = cls.__new__(cls)
        with as_input_error(f"{path} cannot be loaded: "):
            saved = SAVED_MONITOR.read(decode_state(written), SavedMonitor)
            if absent := [name for name in saved.own_detectors if name not in objects.detectors]:
                raise ValueError(f"it used your own {listed(absent)}, which must be given again in detectors")
            settings = msgspec.convert(CONFIGURATION.upgrade(saved.settings, saved.configuration_version), Settings)
            models = {settings.model, *(own["model"] for own in settings.symbols.values() if "model" in own)}
            if absent := sorted(models - {*MODELS, *plugins.installed("model"), *objects.models}):
                raise ValueError(f"it holds no code, so the class of {listed(absent)} must be given again in model")
            used = {name: objects.detectors[name] for name in saved.own_detectors}
            monitor._assemble(settings, OwnObjects(used, objects.models), sinks)
            for symbol, state in saved.symbols.items():
                monitor._core.restore(symbol, state)
            monitor._core.groups.restore(saved.groups)
        monitor._ticks.timed.update(saved.timed)
        monitor._ticks.local_times.restore(saved.repeated_hours)
        return monitor

    def __getitem__(self, symbol: str) -> Estimate:
        if (status := self._status(symbol)) is None:
            raise KeyError(symbol)
        row = status.row
        time = as_datetime(row.time, row.dated) if row else None
        numbers = {name: read(row) if row else math.nan for name, read in self._columns.items()}
        return Estimate({"time": time, "symbol": status.symbol, **numbers, "state": status.state})

    def __contains__(self, symbol: str) -> bool:
        return self._status(symbol) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._core.symbols)

    def _status(self, series: str) -> SymbolStatus | None:
        try:
            return self._core.status(series)
        except KeyError:
            symbol = str(series).rpartition("@")[0]
        statuses = self._core.statuses(symbol) if symbol in self._core.symbols else []
        return next((status for status in statuses if status.series == series), None)

    def _assemble(self, settings: Settings, own: OwnObjects, sinks: Sink | Sequence[Sink]) -> None:
        self._core = core = build_monitor(settings, own)
        self._own = own
        self._sinks = functions(sinks)
        self._columns = csv_columns(settings)
        self._ticks = PushedTicks(tape_options(settings), lambda symbol: 0 < (core.bar_length(symbol) or 0) < DAY)

    def _sent(self, alerts: list[Alert]) -> list[Alert]:
        send(alerts, self._sinks)
        return alerts
