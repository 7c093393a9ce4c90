"""A feed's own troubles raise alerts. One outage is one alert, however often the feed reconnects during it."""

import hashlib
from collections.abc import Callable, Iterable

from streamer.common.times import SECOND, iso_time
from streamer.feeds.base import Health
from streamer.monitor.alerts import AlertLifeCycle, alert_id
from streamer.schema.records import Alert, AlertState, Severity

PATIENCE = 10.0  # seconds without a connection before anyone is told: venues drop sockets as a matter of routine
SETTLING = 5.0  # seconds of ticks that end an outage; doubled each time that another begins within the hour
QUIET_SETTLING = 120.0  # seconds of a connection without ticks that do the same, as in a closed market
GAP_SETTLING = 600.0
_HOUR = 3600.0


class FeedAlerts:
    """This tells of one feed's outages, gaps, dropped ticks and refused symbols. `now` is in seconds since 1970."""

    def __init__(self, feed: str, publish: Callable[[Alert], None], still_open: Iterable[Alert], now: float) -> None:
        self._feed, self._publish = feed, publish
        self._cycles = {
            (topic, alert.symbol): self._new_cycle(topic, alert.symbol, AlertState(alert.id, alert.severity))
            for alert in still_open
            for topic in ("link", "gap", "overflow", "symbol")
            if alert.kind == "feed" and self._is_about(topic, alert)
        }  # of the open alerts
        self._detail = f"{feed} has not connected."
        self._outage_since: float | None = now
        self._connected_since: float | None = None
        self._has_ticked = False
        self._settling = SETTLING
        self._settled_at = -_HOUR
        self._gaps = 0
        self._missed = 0
        self._last_gap = now
        self._last_overflow = now
        self._loss = ""
        self._refused: set[str] = set()

    def health(self, health: Health, detail: str, now: float) -> None:
        if health == "connected":
            if self._connected_since is None:
                self._connected_since = now
                self._has_ticked = False
            return
        self._connected_since = None
        self._detail = detail or self._detail
        if self._outage_since is None:
            self._outage_since = now
        if health == "failed":
            self._fire("link", self._feed, "critical", f"Feed {self._feed} has stopped: {self._detail}", now)
        elif health == "silent":
            self._fire("link", self._feed, "warning", f"Feed {self._feed} is silent: {self._detail}", now)

    def ended_well(self, now: float) -> None:
        """The feed has delivered all that it had, as with --once, so there will be no time to settle."""
        self._resolve("link", self._feed, f"Feed {self._feed} is working again", now)
        self._outage_since = None

    def ticked(self) -> None:
        self._has_ticked = True

    def gap(self, symbol: str, missed: int, now: float) -> None:
        self._gaps = self._gaps + 1
        self._missed = self._missed + missed
        self._last_gap = now
        self._fire("gap", self._feed, "warning", f"Feed {self._feed} has a gap: {missed} missed in {symbol}", now)

    def lost(self, sentence: str, now: float) -> None:
        """Tell of the prices that an outage cost. If the outage has an alert of its own, its end does that."""
        if ("link", self._feed) in self._cycles:
            self._loss = f", but {sentence}"
        else:
            self._last_gap = now
            self._fire("gap", self._feed, "warning", f"Feed {self._feed} has a gap: {sentence}", now)

    def overflowed(self, now: float) -> None:
        """Tell that the queue has had no room for some of the feed's ticks."""
        self._last_overflow = now
        message = f"Ticks of {self._feed} are being dropped, because the monitor cannot keep up and the queue is full."
        self._fire("overflow", self._feed, "warning", f"{message} Raise queue_size, or watch fewer symbols.", now)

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
        if now - self._last_overflow >= GAP_SETTLING:
            self._resolve("overflow", self._feed, f"No more ticks of {self._feed} are being dropped", now)
        for topic, symbol in list(self._cycles):
            if topic == "symbol" and symbol not in self._refused and is_ticking(symbol):
                self._resolve(topic, symbol, f"{symbol} is arriving from {self._feed}", now)

    def _review_link(self, now: float) -> None:
        if self._outage_since is None:
            return
        if self._connected_since is None:
            if now - self._outage_since >= PATIENCE:
                self._fire("link", self._feed, "warning", f"Feed {self._feed} is disconnected: {self._detail}", now)
            return
        if ("link", self._feed) not in self._cycles:
            if now - self._connected_since >= SETTLING:
                self._outage_since = None
        elif now - self._connected_since >= max(self._settling, 0 if self._has_ticked else QUIET_SETTLING):
            self._resolve("link", self._feed, f"Feed {self._feed} is working again{self._loss}", now)
            self._loss = ""
            self._outage_since = None
            self._settled_at = now

    def _fire(self, topic: str, symbol: str, severity: Severity, message: str, now: float) -> None:
        if cycle := self._cycles.get((topic, symbol)):
            if (cycle.state.severity, severity) != ("warning", "critical"):
                return
        else:
            cycle = self._cycles[topic, symbol] = self._new_cycle(topic, symbol)
            if topic == "link":
                self._settling = min(2 * self._settling, _HOUR) if now - self._settled_at < _HOUR else SETTLING
        self._publish(cycle.announce(int(now) * SECOND, message, severity))

    def _resolve(self, topic: str, symbol: str, message: str, now: float) -> None:
        if cycle := self._cycles.pop((topic, symbol), None):
            self._publish(*cycle.end(int(now) * SECOND, message))

    def _new_cycle(self, topic: str, symbol: str, state: AlertState | None = None) -> AlertLifeCycle:
        return AlertLifeCycle(symbol, "feed", state, topic=f"{topic} {self._feed}")

    def _is_about(self, topic: str, alert: Alert) -> bool:
        """Return whether an open alert from before a restart is this feed's, on `topic`. Its id shows that."""
        if alert.status == "escalated":  # its time is no longer the one in its id, but only a link's alert escalates
            return (topic, alert.symbol) == ("link", self._feed)
        first_release = f"{topic}-{hashlib.blake2b(self._feed.encode(), digest_size=4).hexdigest()}-"
        return alert.id.startswith(
            (first_release, alert_id(alert.symbol, f"{topic} {self._feed}", iso_time(alert.time)))
        )
