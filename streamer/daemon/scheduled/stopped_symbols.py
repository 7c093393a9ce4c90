"""A symbol that stops while the others of its feed trade raises an alert, since the feed itself looks well."""

import statistics
from collections.abc import Awaitable, Callable, Mapping, Sequence

from streamer.common.times import MINUTE, format_duration, format_time, iso_time
from streamer.daemon.running.own_alerts import life_cycle_of
from streamer.monitor.alerts import AlertLifeCycle, alert_id
from streamer.schema.records import Alert

PATIENCE = 5 * MINUTE  # the least silence that is told; a thin symbol is also allowed its own usual pauses
_TOPIC = "stopped"


class StoppedSymbols:
    """This finds such symbols. `is_stale` says whether a symbol's market is open and its price overdue, at a time."""

    def __init__(self, last_seen: Mapping[str, int], is_stale: Callable[[str, int], Awaitable[bool]]) -> None:
        self._last_seen = last_seen
        self._is_stale = is_stale
        self._trading_since: dict[str, int] = {}  # by feed: the time of its typical symbol's price when it (re)started

    async def review(self, feeds: Mapping[str, Sequence[str]], still_open: Sequence[Alert], now: int) -> list[Alert]:
        """Return the notices to send. `feeds` has the symbols of each feed that is connected."""
        alerts = {alert.symbol: alert for alert in still_open if alert.kind == "feed"}
        stopped = {alert.symbol: alert for alert in still_open if _is_about_a_stop(alert)}
        notices = [notice for alert in stopped.values() for notice in self._resolve(alert, now)]
        self._trading_since = {feed: since for feed, since in self._trading_since.items() if feed in feeds}
        for feed, symbols in feeds.items():
            seen = {symbol: time for symbol in symbols if (time := self._last_seen.get(symbol))}
            if len(seen) < 2:
                continue
            typical_time, typical = statistics.median_high((time, symbol) for symbol, time in seen.items())
            if await self._is_stale(typical, now):
                self._trading_since.pop(feed, None)  # they have all stopped, or their prices are history
                continue
            since = self._trading_since.setdefault(feed, typical_time)
            for symbol, last in seen.items():
                is_behind = symbol not in alerts and typical_time - max(last, since) >= PATIENCE
                if is_behind and await self._is_stale(symbol, typical_time):
                    silence = format_duration((typical_time - last) // MINUTE * MINUTE)
                    message = f"{symbol} has had no price for {silence}, while other symbols of {feed} trade"
                    cycle = AlertLifeCycle(symbol, "feed", topic=_TOPIC)
                    alerts[symbol] = cycle.announce(now, message, since=format_time(last))
                    notices.append(alerts[symbol])
        return notices

    def _resolve(self, alert: Alert, now: int) -> list[Alert]:
        if self._last_seen.get(alert.symbol, 0) <= iso_time(alert.since or alert.time):
            return []
        return life_cycle_of(alert).end(now, f"{alert.symbol} has prices again")


def _is_about_a_stop(alert: Alert) -> bool:
    return alert.kind == "feed" and alert.id == alert_id(alert.symbol, _TOPIC, iso_time(alert.time))
