"""The page's view of one symbol gets all its figures from here."""

import math
import time
from collections import defaultdict
from functools import partial

import msgspec
import numpy as np

from detectors.catalogue import DETECTORS
from filters import Filter
from filters.auto.model import Auto
from streamer.common.times import format_duration, format_time
from streamer.daemon.running.live_monitor import LiveMonitor
from streamer.monitor.engine.series import SymbolStatus
from streamer.monitor.settings.rules import tail_chance
from streamer.schema.records import DetectorScore
from streamer.web.alert_lists import is_shown
from streamer.web.chart_bars import BAR
from streamer.web.moves import last_move
from streamer.web.watchlist import Watchlist, shortened

FORECAST_BARS = 20
_INTRADAY_BARS_AHEAD = 60


class SymbolView:
    """A view serves one reader a series, or a symbol's first. Each answer holds only the bars that are new to it."""

    def __init__(self, watchlist: Watchlist, name: str, with_events: bool = False) -> None:
        self._with_events = with_events
        self._watchlist = watchlist
        self.name = name  # as the monitor spells it, once that is known
        self._newest: list[int] = []  # the time of the last bar that was given, if any
        self._examined: object = None
        self._of_model: dict[str, object] = {"model": None, "forecast": [], "beliefs": None, "ahead": None}

    async def detail(self) -> dict[str, object] | None:
        """Return None for a symbol that is not monitored."""
        watchlist, daemon = self._watchlist, self._watchlist.daemon
        if (examined := await daemon.runner.thread.run(self._examine, daemon.live)) is None:
            return None
        status, of_model = examined
        watchlist.memory.charts.follow(status.series)
        entry = msgspec.structs.asdict(watchlist.entry(status))
        del entry["sparkline"], entry["hour_sparkline"]
        columns = (column for column in daemon.setup.columns if column.api and column.name not in entry)
        notices = (n for n in watchlist.memory.notices if n.kind != "feed" and n.bar in (None, status.bar))
        notices = (n for n in notices if is_shown(n, self._with_events))
        return {
            **entry,
            **{column.name: status.row and column.read(status.row) for column in columns},
            **of_model,
            "last_move": status.row and last_move(status.row),
            "bar": format_duration(status.bar_length) if status.bar_length else None,
            "confidence": 1 - tail_chance(daemon.setup.config.confidence),
            "detectors": list(map(_reading, status.readings)),
            "notices": [n for n in notices if n.symbol == status.symbol or status.symbol in (n.members or ())],
            **self._bars(status, dated=bool(status.row and status.row.dated)),
        }

    def _examine(self, live: LiveMonitor) -> tuple[SymbolStatus, dict[str, object]] | None:
        """Only the monitor's thread may call this, as it touches a filter. A forecast is slow, so it is kept."""
        now = time.time_ns()
        name = self.name
        examine = partial(live.statuses, now=now)
        named = examine(name) or [status for status in examine(name.rpartition("@")[0]) if status.series == name]
        alike = [] if named else [each for each in live.monitor.symbols if each.casefold() == name.casefold()]
        if len(alike) == 1:
            self.name = alike[0]
            named = examine(self.name)
        if not named:
            return None
        status = named[0]
        if (model := status.filter) and (moment := (status.bars, status.row and status.row.time)) != self._examined:
            self._examined = moment
            self._of_model = {
                "model": model.name,
                "forecast": _forecast(model, 1 / status.bars_per_year),
                "ahead": _hours_ahead(status),
                "beliefs": _beliefs(model) if isinstance(model, Auto) else None,
            }
        return status, self._of_model

    def _bars(self, status: SymbolStatus, dated: bool) -> dict[str, object]:
        kept = self._watchlist.memory.charts.bars(status.series)
        given = np.flatnonzero(np.isin(kept["time"], self._newest))
        bars = kept[given[0] + 1 :] if len(given) else kept
        self._newest = kept["time"][-1:].tolist()
        history = {name: shortened(bars[name]) for name in BAR.names or () if BAR[name] == np.float32}
        times = [format_time(stamp, dated) for stamp in bars["time"].tolist()]
        exact = {"time": times, "price": bars["price"].tolist(), "firing": bars["firing"].tolist()}
        if status.day_of(0, dated):
            exact["day"] = [status.day_of(stamp, dated) for stamp in bars["time"].tolist()]
        return {"bars_kept": len(kept), "history": exact | history}


def _forecast(model: Filter, bar_in_years: float) -> list[float]:
    """Annualise the forecast as the monitor annualises the volatility now, so that the two lines meet."""
    variances = model.forecast(FORECAST_BARS) / (model.step if model.continuous_time else bar_in_years)
    return shortened(np.sqrt(variances)) if variances[0] >= 0 else []


def _hours_ahead(status: SymbolStatus) -> dict[str, list[float]] | None:
    if status.ahead is None:
        return None
    volatility, normal = np.array(status.ahead(_INTRADAY_BARS_AHEAD)).T
    return {"volatility": shortened(volatility), "normal": shortened(normal)}


def _beliefs(model: Auto) -> dict[str, dict[str, float]]:
    """Return the members' weights, summed by each trait that tells them apart."""
    traits: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for belief in sorted(model.beliefs, key=lambda belief: belief[1:]):
        for trait in belief._fields[1:]:
            traits[trait][str(getattr(belief, trait)).lower()] += belief.weight
    return {trait: dict(weights) for trait, weights in traits.items()}


def _reading(reading: DetectorScore) -> dict[str, object]:
    """The pressure is a ratio of strengths, since a score that is a probability is always near its threshold."""
    strength = DETECTORS[reading.name]().strength_of if reading.name in DETECTORS else float
    try:
        pressure = strength(reading.score) / strength(reading.threshold)
    except ValueError:  # one of them has rounded to certainty
        pressure = math.inf if reading.score >= reading.threshold else 0.0
    return msgspec.structs.asdict(reading) | {"pressure": min(pressure, 1e9)}
