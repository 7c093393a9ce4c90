"""An ingest process is a daemon with its feeds and its queue, and with a publisher in place of the monitor."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator, Sequence

from streamer.cluster.connection import FAULTS, LeaseLostError, NatsConnection
from streamer.cluster.formats import Message
from streamer.cluster.ingest_position import IngestPosition, feeds_key
from streamer.cluster.lease import PartitionLease
from streamer.cluster.routing import Router, encoded_pieces
from streamer.common.tasks import for_at_most, in_background, until_first_ends
from streamer.common.times import SECOND
from streamer.config.assembly import has_budget
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs.input_queue import Item
from streamer.daemon.metrics import Gauge
from streamer.daemon.setup import DaemonSetup
from streamer.market.observations import Event
from streamer.schema.records import Output

# A message costs as much as hundreds of ticks. So a round with few ticks is made to last, and the next has more.
_FULL_TICKS = 5_000
_SECONDS_A_PARTITION = 0.025
_LONGEST_ROUND = 0.5
_PARTING_SECONDS = 20.0
_LEASES_BETWEEN_CHECKS = 2  # time enough for a standby to take over

log = logging.getLogger(__name__)


class TickPublisher:
    """This sends each partition its share of the events. It is made on the event loop."""

    def __init__(self, nats: NatsConnection, router: Router) -> None:
        self.published_ticks = self.published_bytes = self.lost_ticks = 0
        self._nats = nats
        self._router = router
        self._loop = asyncio.get_running_loop()
        self._given_up = asyncio.Event()
        self._second = 0
        self._held_up = False

    def publish(self, events: list[Event]) -> None:
        """Publish from the monitor's thread, and return when the servers have the events. Meanwhile the queue fills."""
        now = time.time_ns()
        shares = self._router.split(events)
        if now // SECOND != self._second:  # a group's wait for a silent member is timed by the messages
            self._second = now // SECOND
            shares = {partition: [] for partition in self._router.with_groups} | shares
        most = self._nats.message_bytes
        pieces = {
            number: list(encoded_pieces(Message(now, share, self._held_up), most)) for number, share in shares.items()
        }
        if pieces:
            asyncio.run_coroutine_threadsafe(self._publish(pieces), self._loop).result()
            self._held_up = time.time_ns() - now > SECOND

    @property
    def has_given_up(self) -> bool:
        return self._given_up.is_set()

    def give_up_after(self, seconds: float) -> None:
        self._loop.call_later(seconds, self._given_up.set)

    async def _publish(self, pieces: dict[int, list[tuple[bytes | None, int]]]) -> None:
        ticks = sum(count for share in pieces.values() for _, count in share)
        before = self.published_ticks

        async def send_all() -> None:
            pause = asyncio.sleep(min(_SECONDS_A_PARTITION * len(pieces), _LONGEST_ROUND) if ticks < _FULL_TICKS else 0)
            await asyncio.gather(pause, *(self._send(partition, share) for partition, share in pieces.items()))

        if not self._given_up.is_set():
            await until_first_ends(send_all(), self._given_up.wait())
        self.lost_ticks += ticks - (self.published_ticks - before)

    async def _send(self, partition: int, pieces: list[tuple[bytes | None, int]]) -> None:
        for data, ticks in pieces:
            if data is not None:
                await self._nats.append(self._nats.ticks(partition), data)
                self.published_ticks += ticks
                self.published_bytes += len(data)


class UnreadPartitions:
    """This finds the partitions that no worker reads. No worker can report that, so an ingest process does."""

    def __init__(self, nats: NatsConnection) -> None:
        self.numbers: set[int] = set()
        self._nats = nats
        self._behind_at: dict[int, int] = {}  # how far each partition with a backlog had been read at the last check

    async def run(self) -> None:
        while True:
            for partition in range(self._nats.config.partitions):
                with contextlib.suppress(*FAULTS):  # the publisher reports faults of NATS
                    await self._check(partition)
            await asyncio.sleep(_LEASES_BETWEEN_CHECKS * self._nats.config.hold_seconds)

    async def _check(self, partition: int) -> None:
        streams = self._nats.streams
        name = self._nats.ticks(partition)
        stored = (await streams.stream_info(name)).state.last_seq
        read = max((c.delivered.stream_seq for c in await streams.consumers_info(name) if c.delivered), default=0)
        if self._behind_at.pop(partition, None) != read:
            self.numbers.discard(partition)
        elif partition not in self.numbers:
            self.numbers.add(partition)
            log.warning("No worker is reading partition %d, so its alerts wait: each partition needs one.", partition)
        if read < stored:
            self._behind_at[partition] = read


class IngestNode:
    """This node sends its daemon's events to NATS. `run` raises LeaseLostError if a standby takes over."""

    def __init__(self, setup: DaemonSetup, nats: NatsConnection) -> None:
        self.daemon = Daemon(setup, self._step)
        self._nats = nats
        self._unread = UnreadPartitions(nats)
        self._publisher = TickPublisher(
            nats, Router(nats.config.partitions, setup.config.groups, has_budget(setup.config))
        )
        self._lease: PartitionLease | None = None
        self._position = IngestPosition(self.daemon)

    def why_not_ready(self) -> str | None:
        if not (self._lease or self._nats.faults.detail):
            return "standing by"
        return self.daemon.why_not_ready() or ("NATS is out of reach" if self._nats.faults.detail else None)

    def why_unhealthy(self) -> str | None:
        """An absent NATS does not count as unhealthy, since a restart would only lose the ticks that wait."""
        return None if self._nats.faults.detail else self.daemon.why_unhealthy()

    def gauges(self) -> Iterator[Gauge]:
        yield "cluster_published_ticks_total", "Ticks that NATS has stored.", self._publisher.published_ticks
        yield "cluster_published_bytes_total", "The size of their messages.", self._publisher.published_bytes
        yield "cluster_lost_ticks_total", "Ticks that could not be published.", self._publisher.lost_ticks
        yield "cluster_unread_partitions", "Partitions whose ticks no worker is reading.", len(self._unread.numbers)
        yield "cluster_errors_total", "Requests to NATS that failed.", self._nats.faults.count

    async def run(self) -> None:
        try:
            await self.daemon.run(self._work())
        finally:
            if self._lease and not self._publisher.has_given_up:
                with contextlib.suppress(LeaseLostError):
                    async with for_at_most(_PARTING_SECONDS):
                        await until_first_ends(self._lease.renew(), self._hand_back(self._lease))
            await self._nats.close()
            if self._publisher.lost_ticks:
                log.error("Ticks that NATS did not confirm, and that may be lost: %d.", self._publisher.lost_ticks)

    async def _work(self) -> None:
        try:
            await self._nats.connect()
            await self._nats.create_streams()
            lease = self._lease = await PartitionLease.granted_for_ingest(self._nats, feeds_key(self.daemon.setup))
            await until_first_ends(lease.renew(), self._ingest(lease))
        except LeaseLostError:
            self._lease = None
            self._publisher.give_up_after(0)  # the successor publishes from now on
            raise
        finally:
            self._publisher.give_up_after(_PARTING_SECONDS)  # the daemon drains its queue next

    async def _ingest(self, lease: PartitionLease) -> None:
        self._position.resume(await lease.load())
        log.info("Taking up the feeds.")
        async with in_background(self._unread.run()):
            await until_first_ends(self.daemon.work(), lease.watch(list), self._position.keep_saving(lease))

    async def _hand_back(self, lease: PartitionLease) -> None:
        await self._position.save(lease)
        await lease.release()

    def _step(self, items: Sequence[Item]) -> list[Output]:
        self._publisher.publish(list(self.daemon.live.events(items)))
        return []
