"""Alerts about a feed itself. One spell of trouble is one alert, however often the feed stumbles in it."""

import hashlib
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

import msgspec

from streamer.feeds.base import Health
from streamer.monitor.records import ALERT_SCHEMA, Alert, Severity

PATIENCE = 10.0  # seconds without a connection before anyone is told: venues drop sockets as a matter of routine
SETTLING = 5.0  # seconds of ticks that end a spell; doubled each time that trouble comes back within the hour
QUIET_SETTLING = 120.0  # a feed can be well and have no ticks, as in a closed market
GAP_SETTLING = 600.0
_HOUR = 3600.0


class FeedAlerts:
    """It reads no clock: `now` is seconds since 1970. An id starts with its topic, and so outlasts a restart."""

    def __init__(self, feed: str, publish: Callable[[Alert], None], still_open: Iterable[Alert], now: float) -> None:
        self._feed, self._publish = feed, publish
        self._tag = _digest(feed)
        self._open = {
            (alert.id.partition("-")[0], alert.symbol): alert for alert in still_open if f"-{self._tag}-" in alert.id
        }
        self._detail = f"{feed} has not connected."
        self._trouble_since: float | None = now
        self._well_since: float | None = None
        self._has_ticked = False
        self._settling, self._settled_at = SETTLING, -_HOUR
        self._gaps, self._missed, self._last_gap = 0, 0, now
        self._refused: set[str] = set()

    def health(self, health: Health, detail: str, now: float) -> None:
        if health == "connected":
            if self._well_since is None:
                self._well_since, self._has_ticked = now, False
            return
        self._well_since, self._detail = None, detail or self._detail
        if self._trouble_since is None:
            self._trouble_since = now
        if health == "failed":
            self._fire("link", self._feed, "critical", f"Feed {self._feed} has stopped: {self._detail}", now)
        elif health == "silent":
            self._fire("link", self._feed, "warning", f"Feed {self._feed} is silent: {self._detail}", now)

    def ticked(self) -> None:
        self._has_ticked = True

    def gap(self, symbol: str, missed: int, now: float) -> None:
        self._gaps, self._missed, self._last_gap = self._gaps + 1, self._missed + missed, now
        self._fire("gap", self._feed, "warning", f"Feed {self._feed} has a gap: {missed} missed in {symbol}", now)

    def refused(self, symbol: str, detail: str, now: float) -> None:
        self._refused.add(symbol)
        self._fire("symbol", symbol, "warning", detail, now)

    def review(self, now: float, is_ticking: Callable[[str], bool]) -> None:
        """Fire and resolve whatever waits only for time to pass."""
        self._review_link(now)
        if now - self._last_gap >= GAP_SETTLING:
            tally = f" (gaps: {self._gaps}, trades missed: {self._missed})" if self._gaps else ""
            self._resolve("gap", self._feed, f"Feed {self._feed} has no more gaps{tally}", now)
            self._gaps = self._missed = 0
        for topic, symbol in list(self._open):
            if topic == "symbol" and symbol not in self._refused and is_ticking(symbol):
                self._resolve(topic, symbol, f"{symbol} is arriving from {self._feed}", now)

    def _review_link(self, now: float) -> None:
        if self._trouble_since is None:
            return
        if self._well_since is None:
            if now - self._trouble_since >= PATIENCE:
                self._fire("link", self._feed, "warning", f"Feed {self._feed} is disconnected: {self._detail}", now)
            return
        if ("link", self._feed) not in self._open:
            if now - self._well_since >= SETTLING:
                self._trouble_since = None
        elif now - self._well_since >= max(self._settling, 0 if self._has_ticked else QUIET_SETTLING):
            self._resolve("link", self._feed, f"Feed {self._feed} is working again", now)
            self._trouble_since, self._settled_at = None, now

    def _fire(self, topic: str, symbol: str, severity: Severity, message: str, now: float) -> None:
        if earlier := self._open.get((topic, symbol)):
            if (earlier.severity, severity) != ("warning", "critical"):
                return
        elif topic == "link":
            self._settling = min(2 * self._settling, _HOUR) if now - self._settled_at < _HOUR else SETTLING
        self._open[topic, symbol] = alert = Alert(
            schema=ALERT_SCHEMA,
            id=earlier.id if earlier else f"{topic}-{self._tag}-{_digest(f'{symbol} {now}')}",
            kind="feed",
            status="escalated" if earlier else "firing",
            severity=severity,
            symbol=symbol,
            time=wall_time(now),
            volatility=None,
            previous_volatility=None,
            detectors=(),
            message=message,
        )
        self._publish(alert)

    def _resolve(self, topic: str, symbol: str, message: str, now: float) -> None:
        if alert := self._open.pop((topic, symbol), None):
            self._publish(resolution(alert, message, now))


def resolution(alert: Alert, message: str, now: float) -> Alert:
    """The notice that ends `alert` for a reason of the daemon's own."""
    return msgspec.structs.replace(
        alert,
        status="resolved",
        time=wall_time(now),
        volatility=None,
        previous_volatility=None,
        detectors=(),
        message=message,
    )


def wall_time(now: float) -> str:
    return f"{datetime.fromtimestamp(now, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=4).hexdigest()
