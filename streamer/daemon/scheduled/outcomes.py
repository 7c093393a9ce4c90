"""What followed a volatility alert is judged by the prices alone, and not by the model that raised it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from statistics import median

import numpy as np

from streamer.common.times import DAY, HOUR, MINUTE, iso_time
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.market.turbulence import AHEAD, BEHIND, TURBULENT, volatility_ratios
from streamer.monitor.engine.series import SymbolStatus
from streamer.schema.desk import FollowUp, Outcome
from streamer.schema.records import Alert, Output, Row
from streamer.schema.rows import Rows
from streamer.sinks.base import Prices

_FEWEST_BEHIND = 20  # bars; fewer than a back-test needs are kept when there are very many symbols
_MOST_MEMBERS = 25
_LONGEST_PAUSE = 30 * MINUTE  # a return across a longer one is a night's or an outage's, and is left out


class FollowUps:
    """This keeps the alerts whose outcomes are awaited. A group's outcome is the median of its members'.

    The key of a follow-up is the alert's id and, for a member, a space and its name.
    """

    def __init__(self, store: StateStore) -> None:
        self.awaited = Ledger(store, "follow-ups", FollowUp)

    def take(self, output: Output, latest: Mapping[str, Row]) -> None:
        rows = _RowsBySeries(Rows.of(output.rows))
        for alert in output.alerts:
            if alert.status == "withdrawn":
                self._remove(alert.id)
            elif (alert.kind, alert.status) == ("volatility", "firing"):
                members = {f"{alert.id} {name}": name for name in (alert.members or ())[:_MOST_MEMBERS]}
                for key, series in (members or {alert.id: alert.series}).items():
                    if series in latest:
                        self.awaited.put(key, _begin(alert, rows, latest[series]))

    def with_new_bars(self, latest: Mapping[str, Row]) -> dict[str, FollowUp]:
        """Return the alerts that `judge` should look at again: their series have new bars, or have gone."""
        waiting = ((key, each) for key, each in self.awaited.items.items() if not each.judged)
        return {key: each for key, each in waiting if not ((row := latest.get(each.series)) and row.time <= each.time)}

    def judge(self, key: str, status: SymbolStatus | None, prices: Prices) -> tuple[str, Outcome] | None:
        """Return an alert's id and its outcome, once that is known. An alert that can never have one is forgotten."""
        if (awaited := self.awaited.items.get(key)) is None:
            return None
        ratio: float | None
        absolute = bool(status and status.row and status.row.absolute)
        if status is None:
            span, ratio = "", math.nan
        elif (length := status.bar_length) and length < DAY:
            span = "1h"
            ratio = _next_hour(awaited, prices, length, status.bar_years, absolute)
        else:
            span, ratio = f"{AHEAD} bars", _next_bars(awaited, prices, absolute)
        if ratio is not None:
            awaited.judged = True
            awaited.outcome = _outcome(span, ratio) if math.isfinite(ratio) else None
        self.awaited.put(key, awaited)
        identity = key.partition(" ")[0]
        if not awaited.judged or not all(self.awaited.items[each].judged for each in self._keys(identity)):
            return None
        known = [each.outcome for each in self._remove(identity) if each.outcome]
        return (identity, _outcome(known[0].span, median(each.times_normal for each in known))) if known else None

    def _keys(self, identity: str) -> list[str]:
        if identity in self.awaited.items:
            return [identity]
        return [key for key in self.awaited.items if key.startswith(f"{identity} ")]

    def _remove(self, identity: str) -> list[FollowUp]:
        return list(filter(None, map(self.awaited.remove, self._keys(identity))))


class _RowsBySeries:
    """This indexes one step's rows by series, once, since thousands of alerts may come in the same step."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def last_by(self, series: str, time: int) -> Row | None:
        earlier = [position for position, own in self._times.get(series, ()) if own <= time]
        return self._rows[earlier[-1]] if earlier else None

    @cached_property
    def _times(self) -> dict[str, list[tuple[int, int]]]:
        rows = self._rows
        times = defaultdict(list)
        for position, (owner, time) in enumerate(zip(rows.owners.tolist(), rows.table["time"].tolist(), strict=True)):
            times[rows.names[owner].series].append((position, time))
        return times


def _outcome(span: str, ratio: float) -> Outcome:
    return Outcome(span, round(ratio, 2), ratio >= TURBULENT)


def _begin(alert: Alert, rows: _RowsBySeries, latest: Row) -> FollowUp:
    time = iso_time(alert.time)
    row = (rows.last_by(latest.series, time) or latest) if latest.time > time else latest
    return FollowUp(row.series, row.symbol, time, alert.price or row.price, row.normal if row.normal > 0 else None)


def _next_hour(awaited: FollowUp, prices: Prices, bar_length: int, bar_years: float, absolute: bool) -> float | None:
    """Return the volatility of the next hour of trading, over what was normal for it. None until the hour is over."""
    if not (awaited.normal and (awaited.price or absolute)):
        return math.nan
    later = prices[0] > awaited.time
    for time, price in zip(prices[0][later].tolist(), prices[1][later].tolist(), strict=True):
        if time - awaited.time <= max(_LONGEST_PAUSE, bar_length):
            awaited.squares += (price - awaited.price if absolute else math.log(price / awaited.price)) ** 2
            awaited.elapsed += time - awaited.time
        awaited.time, awaited.price = time, price
        if awaited.elapsed >= HOUR:
            return math.sqrt(awaited.squares / (awaited.elapsed / bar_length * bar_years)) / awaited.normal
    return None


def _next_bars(awaited: FollowUp, prices: Prices, absolute: bool) -> float | None:
    """Return the volatility of the next bars over that of the earlier ones. The alert's own bar is in neither."""
    times, closes = prices
    own = int(np.searchsorted(times, awaited.time))
    if len(times) <= own + AHEAD:
        return None
    levels = closes if absolute else np.log(closes)
    behind = min(own - 1, BEHIND)
    if behind < _FEWEST_BEHIND:
        return math.nan
    return float(volatility_ratios(np.diff(levels[own - behind - 1 : own + AHEAD + 1]) ** 2, behind)[behind])
