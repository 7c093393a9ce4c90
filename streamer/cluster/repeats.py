"""After a takeover, a worker leaves out the notices that the partition's last worker is known to have delivered."""

import hashlib

from streamer.daemon.delivery.outbox import Outbox
from streamer.schema.records import Alert

_MOST_TOLD = 50_000  # what fits in a message; any more would only be repeated


def key(alert: Alert) -> int:
    notice = f"{alert.id} {alert.status} {alert.time}"
    return int.from_bytes(hashlib.blake2b(notice.encode(), digest_size=8).digest())


class RepeatFilter:
    """This `DeliveryStage` drops those notices, and tracks which ones this worker's successor may drop."""

    def __init__(self, outbox: Outbox) -> None:
        self.uncovered: set[int] = set()  # a successor that starts from the stored checkpoint would send these
        self.count = 0  # of the notices dropped
        self._outbox = outbox
        self._inherited: set[int] = set()  # delivered by an earlier worker, and still to come up again here

    def resume(self, waiting: list[tuple[str, int, Alert]], told: list[int]) -> list[tuple[str, int, Alert]]:
        """Return those of a checkpoint's undelivered alerts that were not delivered since."""
        self.uncovered = {key(alert) for _, _, alert in waiting}
        delivered = set(told)
        self._inherited = delivered - self.uncovered
        return [entry for entry in waiting if key(entry[2]) not in delivered]

    def pass_on(self, alerts: list[Alert]) -> list[Alert]:
        # A feed alert does not come from the stream, and so never comes up again.
        self.uncovered.update(key(alert) for alert in alerts if alert.kind != "feed")
        new = [alert for alert in alerts if key(alert) not in self._inherited]
        self._inherited.difference_update(map(key, alerts))
        self.count += len(alerts) - len(new)
        return new

    def delivered(self) -> set[int]:
        return self.uncovered - {key(alert) for runner in self._outbox.runners.values() for _, alert in runner.waiting}

    def told(self) -> list[int]:
        """Return what a successor need not send. Nothing is known to be delivered before the sinks are in use."""
        return sorted(self._inherited | (self.delivered() if self._outbox.runners else set()))[:_MOST_TOLD]
