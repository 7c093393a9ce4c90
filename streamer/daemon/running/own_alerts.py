"""The daemon raises and ends some alerts itself, by the wall clock and apart from the monitor."""

import time
from collections.abc import Mapping
from functools import cached_property

from streamer.common.times import SECOND
from streamer.daemon.running.bus import Bus
from streamer.monitor.alerts import AlertLifeCycle
from streamer.schema.records import Alert, AlertState, Kind, Severity

# These stand in the `symbol` of alerts about parts of the daemon.
STATE_FOLDER, MAX_SYMBOLS, ACTIONS_FILE = SUBJECTS = "state folder", "max_symbols", "actions file"


class OwnAlert:
    """This publishes the notices about one of the `SUBJECTS`, which has at most one open alert."""

    def __init__(self, subject: str, kind: Kind, bus: Bus, open_alerts: Mapping[str, Alert]) -> None:
        self._subject = subject
        self._kind = kind
        self._bus = bus
        self._open_alerts = open_alerts

    @cached_property
    def latest(self) -> Alert | None:
        """The open alert's latest notice. The first use finds it among the alerts that an earlier run left open."""
        own = (each for each in self._open_alerts.values() if (each.symbol, each.kind) == (self._subject, self._kind))
        return next(own, None)

    def announce(self, message: str, severity: Severity = "warning") -> None:
        cycle = life_cycle_of(self.latest) if self.latest else AlertLifeCycle(self._subject, self._kind)
        self.latest = cycle.announce(this_second(), message, severity)
        self._bus.announce(self.latest)

    def end(self, message: str) -> None:
        if self.latest:
            self._bus.announce(closing_notice(self.latest, message))
            self.latest = None


def this_second() -> int:
    return int(time.time()) * SECOND


def life_cycle_of(alert: Alert) -> AlertLifeCycle:
    return AlertLifeCycle(alert.symbol, alert.kind, AlertState(alert.id, alert.severity), bar=alert.bar)


def closing_notice(alert: Alert, message: str) -> Alert:
    """Return the notice that resolves an open alert now, for one that the monitor will never resolve."""
    return life_cycle_of(alert).end(this_second(), message, scope=alert.scope, members=alert.members)[0]
