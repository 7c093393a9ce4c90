"""Every alert gets its id and goes through its life cycle here."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from detectors.notice import Reading
from streamer.common.times import format_time
from streamer.schema.formats import ALERT
from streamer.schema.records import Alert, AlertState, DetectorScore, Kind, Severity, Status, series_name


def alert_id(symbol: str, topic: str, time: int) -> str:
    """Return an id that is the same for the same event, in any run."""
    return hashlib.blake2b(f"{topic}:{time}:{symbol}".encode(errors="surrogatepass"), digest_size=8).hexdigest()


class AlertLifeCycle:
    """This makes the notices on one topic of a symbol, group or feed. An alert fires, may escalate, and ends once.

    At most one is open, and `state` is all that needs saving. `topic` keeps apart the ids of alerts of one kind.
    The `facts` that the methods take are further fields of `Alert`.
    """

    def __init__(
        self, symbol: str, kind: Kind, state: AlertState | None = None, *, topic: str = "", bar: str | None = None
    ) -> None:
        self.state = state or AlertState()
        self._symbol = symbol
        self._kind = kind
        self._bar = bar
        self._topic = series_name(topic or kind, bar)

    def announce(
        self, time: int, message: str, severity: Severity = "warning", *, dated: bool = False, **facts: Any
    ) -> Alert:
        """Fire a new alert, or escalate the open one."""
        state = self.state
        status: Status = "escalated" if state.id else "firing"
        state.escalations = state.escalations + 1 if state.id else 0
        move = abs(facts.get("move") or 0.0)
        if state.id and move < state.peak_move:
            facts["peak"] = state.peak
        elif move or not state.id:
            state.peak = f"{format_time(time, dated)}: {message}" if move else None
            state.peak_move = move
        state.id = state.id or alert_id(self._symbol, self._topic, time)
        state.severity = severity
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


def told_late(alerts: Iterable[Alert]) -> list[Alert]:
    """The notices from prices that were fetched after an outage. An alert that also escalated there is told once."""
    notices: dict[tuple[str, bool], Alert] = {}
    for alert in alerts:
        key = alert.id, alert.has_ended
        message = f"{alert.message.removesuffix('.')}. This is late: it was found after an outage."
        notices[key] = replace(alert, late=True, message=message, status=notices.get(key, alert).status)
    return list(notices.values())


def detector_scores(readings: Iterable[Reading]) -> tuple[DetectorScore, ...]:
    """Return the readings that JSON can hold."""
    return tuple(DetectorScore(*each) for each in readings if math.isfinite(each.score + each.threshold))
