"""A worker's outbox, which leaves out the notices that the partition's last holder is known to have delivered."""

import asyncio
import dataclasses
import hashlib
from collections.abc import Iterable, Mapping

from streamer.daemon.database import Contents
from streamer.daemon.outbox import Outbox
from streamer.daemon.store import Store
from streamer.monitor.records import Alert, Row

_MOST_TOLD = 50_000  # what fits in a message; any more would only be repeated


def key(alert: Alert) -> int:
    notice = f"{alert.id} {alert.status} {alert.time}"
    return int.from_bytes(hashlib.blake2b(notice.encode(), digest_size=8).digest())


class PartitionOutbox(Outbox):
    def __init__(self, store: Store, rows: Mapping[str, Row]) -> None:
        super().__init__(store, rows)
        self.inherited: set[int] = set()  # delivered by an earlier holder, and still to come up again here
        self.uncovered: set[int] = set()  # a successor that starts from the stored checkpoint would send these
        self.repeats = 0

    def restore(self, contents: Contents) -> None:
        waiting = [entry for entry in contents.outbox if key(entry[2]) not in self.inherited]
        super().restore(dataclasses.replace(contents, outbox=waiting))
        self.uncovered = {key(alert) for _, _, alert in contents.outbox}
        self.inherited -= self.uncovered

    def add(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            if alert.kind != "feed":  # those do not come from the stream, and so never come up again
                self.uncovered.add(key(alert))
            if key(alert) in self.inherited:
                self.inherited.remove(key(alert))
                self.repeats += 1
                self._note(alert)
            else:
                super().add([alert])

    async def abandon(self) -> None:
        """What waits is the successor's to send."""
        couriers, self.couriers = self.couriers, {}
        await asyncio.gather(*(courier.stop() for courier in couriers.values()))

    def contents(self) -> Contents:
        queues = self._unclaimed | {name: courier.waiting for name, courier in self.couriers.items()}
        waiting = [(name, number, alert) for name, queue in queues.items() for number, alert in queue]
        return Contents([], sorted(waiting, key=lambda entry: entry[1]), list(self.open.values()), self._sink_names)

    def delivered(self) -> set[int]:
        return self.uncovered - {key(alert) for courier in self.couriers.values() for _, alert in courier.waiting}

    def told(self) -> list[int]:
        """What a successor need not send. Nothing is known to be delivered before the sinks are in use."""
        return sorted(self.inherited | (self.delivered() if self.couriers else set()))[:_MOST_TOLD]

    def _fate(self) -> str:
        return "left to the partition's next worker"
