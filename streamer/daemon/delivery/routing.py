"""A notice goes to a sink if its route admits it and nothing mutes it. A record says which sinks have been told."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from streamer.daemon.delivery.silences import Acknowledgements, Silences
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.schema.desk import Audience
from streamer.schema.records import Alert
from streamer.sinks.routes import Route


class RoutingState:
    """The routers of all sinks share this state, which outlasts a restart."""

    def __init__(self, store: StateStore, open_alerts: Mapping[str, Alert]) -> None:
        self.silences = Silences(store)
        self.acknowledgements = Acknowledgements(store)
        self.audiences = Ledger(store, "audiences", Audience)  # by the id of an open alert
        self.open = open_alerts
        self.is_list = False  # see `Output.is_list`

    def begin(self, alert: Alert) -> None:
        """Note a notice before the routers are given it."""
        self.acknowledgements.note(alert)
        if alert.status == "firing" and alert.id not in self.audiences.items:
            self.audiences.put(alert.id, Audience())

    def finish(self, alert: Alert) -> None:
        if alert.has_ended:
            self.audiences.remove(alert.id)

    def sinks_told(self) -> set[str]:
        return {name for each in self.audiences.items.values() for name in (*each.told, *each.owed)}

    def hand_over(self, old: str, heir: str, route: Route) -> None:
        """Let the sink that replaces `old` send the resolutions of the alerts that `old` announced."""
        for identity, audience in self.audiences.items.items():
            if (alert := self.open.get(identity)) and route.concerns(alert):
                audience.told = {heir if name == old else name: told for name, told in audience.told.items()}
                audience.owed = [heir if name == old else name for name in audience.owed]
                self.audiences.put(identity, audience)


class Router:
    """A router decides which notices one sink gets. `now` is in seconds since 1970, by the wall clock.

    An open alert has no audience if its start was delivered by a cluster's earlier worker. The route decides alone.
    """

    def __init__(self, sink: str, route: Route, state: RoutingState) -> None:
        self.route, self._sink, self._state = route, sink, state

    def passes(self, alert: Alert, now: float) -> bool:
        """Return whether the notice is to be queued now. The answer is noted."""
        audience = self._state.audiences.items.get(alert.id)
        told = self._sink in audience.told if audience else self._would_have_told(alert)
        if alert.has_ended:  # neither a silence nor a new route may leave a program with an alert that never ends
            return told and alert.status in self.route.statuses and not (self.route.is_chat and self._muted(alert, now))
        if not self.route.admits(alert, is_first=not told) or self._is_acknowledged(alert):
            return False
        if not self.route.fits_budget(alert, self._state.is_list):
            return False
        self._note(alert, owed=(muted := self._muted(alert, now)))
        return not muted

    def takes_back(self, alert: Alert, now: float) -> bool:
        """Return whether a queued notice has been muted since. If so, it counts as never queued."""
        if alert.kind == "digest" or not self._muted(alert, now):
            return False
        if audience := self._state.audiences.items.get(alert.id):
            if alert.status == "firing":
                audience.told.pop(self._sink, None)
            self._note(alert, owed=True)
        return True

    def owe_open_alerts(self) -> None:
        for alert in self._state.open.values():
            if (audience := self._state.audiences.items.get(alert.id)) and self._sink not in audience.told:
                self._note(alert, owed=True)

    def released(self, now: float) -> Iterator[Alert]:
        """Yield the latest notice of each alert that was muted, and is still open now that this has ended."""
        for identity, audience in self._state.audiences.items.items():
            if self._sink in audience.owed and (alert := self._state.open.get(identity)):
                if self._muted(alert, now):
                    continue
                audience.owed.remove(self._sink)
                self._state.audiences.put(identity, audience)
                if self.passes(alert, now):
                    yield alert

    def open_alerts(self) -> Iterator[Alert]:
        """Return the open alerts that the sink was told of, each at the severity that it was last told."""
        for alert in self._state.open.values():
            if (audience := self._state.audiences.items.get(alert.id)) is None:
                yield from [alert] * self.route.admits(alert, is_first=True)
            elif severity := audience.told.get(self._sink):
                yield alert if severity == alert.severity else replace(alert, severity=severity)

    def _would_have_told(self, alert: Alert) -> bool:
        return self.route.admits(replace(alert, status="firing")) and self.route.fits_budget(alert, self._state.is_list)

    def _muted(self, alert: Alert, now: float) -> bool:
        return self.route.quiet_hours.cover(now) or self._state.silences.cover(alert, now)

    def _is_acknowledged(self, alert: Alert) -> bool:
        return self.route.is_chat and alert.id in self._state.acknowledgements.by_id

    def _note(self, alert: Alert, owed: bool) -> None:
        if audience := self._state.audiences.items.get(alert.id):
            audience.owed = [name for name in audience.owed if name != self._sink] + [self._sink] * owed
            if not owed:
                audience.told[self._sink] = alert.severity
            self._state.audiences.put(alert.id, audience)
