"""What followed each volatility alert, judged by the prices alone and not by the model that raised it."""

import math
from collections.abc import Mapping

import numpy as np

from streamer.common.times import DAY, HOUR, MINUTE, iso_time
from streamer.daemon.ledger import Ledger
from streamer.daemon.store import StateStore
from streamer.monitor.series import SymbolStatus
from streamer.schema.desk import FollowUp, Outcome
from streamer.schema.records import Alert, Output, Row
from streamer.sinks.base import Prices

TURBULENT = 1.5  # times normal
_BARS_AFTER, _BARS_BEFORE, _FEWEST_BEFORE = 10, 60, 20
_LONGEST_PAUSE = 30 * MINUTE  # a return across a longer one is a night's or an outage's, and is left out


class FollowUps:
    """The alerts whose outcomes are awaited."""

    def __init__(self, store: StateStore) -> None:
        self.awaited = Ledger(store, "follow-ups", FollowUp)

    def take(self, output: Output, latest: Mapping[str, Row]) -> None:
        rows: dict[str, list[Row]] = {}
        for row in output.rows:
            rows.setdefault(row.series, []).append(row)
        for alert in output.alerts:
            if alert.status == "withdrawn":
                self.awaited.remove(alert.id)
            elif (alert.kind, alert.status) == ("volatility", "firing") and alert.series in latest:
                self.awaited.put(alert.id, _begin(alert, rows.get(alert.series, []), latest[alert.series]))

    def judge(self, identity: str, status: SymbolStatus | None, prices: Prices) -> Outcome | None:
        """The outcome, once it is known. An alert that can never have one is forgotten."""
        if (awaited := self.awaited.items.get(identity)) is None:
            return None
        ratio: float | None
        if status is None:
            span, ratio = "", math.nan
        elif (length := status.bar_length) and length < DAY:
            span, ratio = "1h", _next_hour(awaited, prices, length, status.bar_years)
        else:
            span, ratio = f"{_BARS_AFTER} bars", _next_bars(awaited, prices)
        if ratio is None:
            self.awaited.put(identity, awaited)
            return None
        self.awaited.remove(identity)
        return Outcome(span, round(ratio, 2), ratio >= TURBULENT) if math.isfinite(ratio) else None


def _begin(alert: Alert, rows: list[Row], latest: Row) -> FollowUp:
    time = iso_time(alert.time)
    normal = next((row for row in reversed(rows) if row.time <= time), latest).normal
    return FollowUp(alert.series, alert.symbol, time, alert.price, normal if normal > 0 else None)


def _next_hour(awaited: FollowUp, prices: Prices, bar_length: int, bar_years: float) -> float | None:
    """The volatility of the next hour of trading, over what was normal for it. None until the hour is over."""
    if not (awaited.normal and awaited.price):
        return math.nan
    later = prices[0] > awaited.time
    for time, price in zip(prices[0][later].tolist(), prices[1][later].tolist(), strict=True):
        if time - awaited.time <= max(_LONGEST_PAUSE, bar_length):
            awaited.squares += math.log(price / awaited.price) ** 2
            awaited.elapsed += time - awaited.time
        awaited.time, awaited.price = time, price
        if awaited.elapsed >= HOUR:
            return math.sqrt(awaited.squares / (awaited.elapsed / bar_length * bar_years)) / awaited.normal
    return None


def _next_bars(awaited: FollowUp, prices: Prices) -> float | None:
    """The volatility of the next bars over that of the earlier ones. The alert's own bar is in neither."""
    times, closes = prices
    own = int(np.searchsorted(times, awaited.time))
    if len(times) <= own + _BARS_AFTER:
        return None
    before = np.diff(np.log(closes[max(own - _BARS_BEFORE - 1, 0) : own]))
    after = np.diff(np.log(closes[own : own + _BARS_AFTER + 1]))
    if len(before) < _FEWEST_BEFORE or not before.any():
        return math.nan
    return math.sqrt(np.mean(after**2) / np.mean(before**2))
