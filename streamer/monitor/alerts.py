"""One symbol's alerts: their ids, their life cycles and their words."""

import hashlib
import math
from typing import Any

from detectors.notice import Notice
from streamer.common.times import format_time
from streamer.market.saved import Saved
from streamer.monitor.records import ALERT_SCHEMA, Alert, DetectorScore, Kind, Row, Severity, Status
from streamer.schema.formats import ALERT
from streamer.schema.records import AlertState, series_name

_MOST_PATIENCE = 5000  # bars


def alert_id(symbol: str, kind: str, time: int) -> str:
    """The same for the same event, in any run."""
    return hashlib.blake2b(f"{kind}:{time}:{symbol}".encode(errors="surrogatepass"), digest_size=8).hexdigest()


class AlertLifeCycle:
    """The alerts on one topic about one symbol, group or feed. Each fires, may escalate, and ends once.

    At most one is open, and `state` is all that needs saving. `topic` keeps apart the ids of alerts of one kind.
    The `facts` that the methods take are further fields of `Alert`.
    """

    def __init__(
        self, symbol: str, kind: Kind, state: AlertState | None = None, *, topic: str = "", bar: str | None = None
    ) -> None:
        self.state = state or AlertState()
        self._symbol, self._kind, self._bar = symbol, kind, bar
        self._topic = series_name(topic or kind, bar)

    def announce(
        self, time: int, message: str, severity: Severity = "warning", *, dated: bool = False, **facts: Any
    ) -> Alert:
        """Fire a new alert, or escalate the open one."""
        state = self.state
        status: Status = "escalated" if state.id else "firing"
        state.id, state.severity = state.id or alert_id(self._symbol, self._topic, time), severity
        return self._notice(state.id, status, format_time(time, dated), message, facts)

    def end(
        self, time: int, message: str, status: Status = "resolved", *, dated: bool = False, **facts: Any
    ) -> list[Alert]:
        """Resolve or withdraw the open alert. There is no notice if none is open."""
        identity, self.state.id = self.state.id, None
        return [self._notice(identity, status, format_time(time, dated), message, facts)] if identity else []

    def _notice(self, identity: str, status: Status, time: str, message: str, facts: dict[str, Any]) -> Alert:
        fields: dict[str, Any] = {"volatility": None, "previous_volatility": None, "detectors": ()}
        fields |= {name: fact for name, fact in facts.items() if not isinstance(fact, float) or math.isfinite(fact)}
        return Alert(
            schema=ALERT.version,
            id=identity,
            kind=self._kind,
            status=status,
            severity=self.state.severity,
            symbol=self._symbol,
            time=time,
            message=message,
            bar=self._bar,
            **fields,
        )


class Incident(Saved):
    """A run of faults of one sort, which makes one alert. The sooner faults recur, the longer a run stays open."""

    def __init__(self, patience: int) -> None:
        self._least_patience = patience
        self.patience = patience  # the bars without a fault that end a run
        self.id: str | None = None
        self.faults = 0
        self.last_fault = -10 * _MOST_PATIENCE  # in bars

    def add(self, bar: int) -> bool:
        """Count a fault. True if it begins a run."""
        quiet, self.last_fault = bar - self.last_fault, bar
        if self.id:
            self.faults += 1
            return False
        recurring = quiet < max(60, 10 * self.patience)
        self.patience = min(3 * self.patience, _MOST_PATIENCE) if recurring else self._least_patience
        self.faults = 1
        return True


class Alerter(Saved):
    """Each method gives the notices to send, which are often none."""

    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self.id: str | None = None  # of the open volatility alert
        self.severity: Severity = "warning"
        self.prices, self.ranges, self.gaps = Incident(2), Incident(100), Incident(2)

    def volatility(self, notice: Notice, row: Row, split: str | None = None) -> Alert | None:
        """Put a watch's notice into words. History can end an alert, but not begin or escalate one."""
        status: Status = notice.status
        if (row.history and status != "resolved") or (status == "resolved" and not self.id):
            return None
        if not self.id:
            status, self.id = "firing", alert_id(self._symbol, "volatility", row.time)
        identity, self.severity = self.id, notice.severity
        if status == "resolved":
            self.id = None
        note = f"; this may be a {split} split, which --split can declare" if split else ""
        return Alert(
            schema=ALERT_SCHEMA,
            id=identity,
            kind="volatility",
            status=status,
            severity=notice.severity,
            symbol=self._symbol,
            time=format_time(row.time, row.dated),
            volatility=_number(notice.volatility),
            previous_volatility=_number(notice.previous_volatility),
            detectors=tuple(DetectorScore(*each) for each in notice.readings if math.isfinite(each[1] + each[2])),
            message=f"{self._symbol} volatility {_what_happened(notice, row)}{note}",
        )

    def end(self, status: Status, time: str, reason: str, volatility: float = math.nan) -> list[Alert]:
        """End the open volatility alert for a reason that is not the market's."""
        identity, self.id = self.id, None
        if not identity:
            return []
        text = f"alert {'withdrawn' if status == 'withdrawn' else 'closed'}: {reason}"
        return [self._plain(identity, "volatility", status, time, text, volatility)]

    def fault(self, incident: Incident, bar: int, time: int, dated: bool, text: str) -> list[Alert]:
        if not incident.add(bar):
            return []
        kind = self._kind(incident)
        incident.id = alert_id(self._symbol, "range" if incident is self.ranges else kind, time)
        return [self._plain(incident.id, kind, "firing", format_time(time, dated), text)]

    def settle(self, bar: float, time: str) -> list[Alert]:
        """Resolve the runs of faults that have been quiet for long enough."""
        alerts = []
        for incident in (self.prices, self.ranges, self.gaps):
            if incident.id and bar - incident.last_fault > incident.patience:
                noun = "gap" if incident is self.gaps else "fault"
                text = f"data is in order again, after {incident.faults} {noun}{'s' * (incident.faults > 1)}"
                text = "is no longer monitored" if bar == math.inf else text
                alerts.append(self._plain(incident.id, self._kind(incident), "resolved", time, text))
                incident.id = None
        return alerts

    def _kind(self, incident: Incident) -> Kind:
        return "feed" if incident is self.gaps else "data"

    def _plain(self, id: str, kind: Kind, status: Status, time: str, text: str, volatility: float = math.nan) -> Alert:
        return Alert(
            schema=ALERT_SCHEMA,
            id=id,
            kind=kind,
            status=status,
            severity=self.severity if kind == "volatility" else "warning",
            symbol=self._symbol,
            time=time,
            volatility=_number(volatility),
            previous_volatility=None,
            detectors=(),
            message=f"{self._symbol} {text}",
        )


def percent(volatility: float) -> str:
    """
    >>> percent(0.614), percent(0.0234), percent(0.00042)
    ('61%', '2.3%', '0.042%')
    """
    return f"{volatility:,.0%}" if volatility >= 0.0995 else f"{100 * volatility:.2g}%"


def _what_happened(notice: Notice, row: Row) -> str:
    now, before = percent(notice.volatility), percent(notice.previous_volatility)
    if notice.status == "resolved":
        if notice.cause == "new-normal":
            return f"has settled at {now}, which is now its normal level; the peak was {before}"
        return f"is back to {now}, from a peak of {before}"
    if notice.cause == "level" and notice.level is not None:
        return f"is {now}, above the level of {percent(notice.level)}"
    rose = notice.volatility > notice.previous_volatility and now != before
    change = f"from {before} to {now}" if rose else f"to {now}"
    if notice.status == "escalated":
        return f"rose further, {change}, after {_move(row)}"
    if notice.cause == "build-up":
        return f"has built up {change}, with no single shock"
    return f"jumped {change} after {_move(row)}" if rose else f"is {now} after {_move(row)}"


def _move(row: Row) -> str:
    change = row.log_return
    if 0.2 < abs(change) < 50:  # a log return this large would mislead as a percentage
        return f"a move from {row.price / math.exp(change):.5g} to {row.price:.5g}"
    return f"a move of {change:+.1%}" if abs(change) >= 0.01 else f"a move of {100 * change:+.2g}%"


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
