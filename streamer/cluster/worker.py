"""A worker process stands by until it is granted a partition, and then monitors that."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence

from nats.aio.msg import Msg

from streamer.cluster.connection import FAULTS, LeaseLostError, NatsConnection
from streamer.cluster.formats import Message, decode_message
from streamer.cluster.lease import PartitionLease
from streamer.cluster.reader import PartitionReader
from streamer.cluster.repeats import RepeatFilter
from streamer.common.tasks import until_first_ends
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs.feed_runner import FeedRunner
from streamer.daemon.inputs.input_queue import Item
from streamer.daemon.metrics import Gauge
from streamer.daemon.running.live_monitor import LiveMonitor
from streamer.daemon.setup import DaemonSetup
from streamer.daemon.storage.database import StoredState
from streamer.feeds.base import FeedReceiver
from streamer.market.observations import Batch
from streamer.schema.daemon import PartitionCheckpoint
from streamer.schema.records import Output

_RETRY_SECONDS = 0.5
_PARTING_SECONDS = 30.0
_REST = 10  # times as long as a checkpoint held up the monitor, before the next

log = logging.getLogger(__name__)


class PartitionFeed:
    """This feed delivers nothing. It lets the daemon report faults of NATS as it does those of any other feed."""

    name = "nats"

    async def run(self, receiver: FeedReceiver) -> None:
        await asyncio.Event().wait()


def process_message(live: LiveMonitor, message: Message) -> Iterator[Output]:
    """Only the message's time is used, and never this machine's clock, so that a successor gives the same output."""
    for event in message.events:
        if isinstance(event, Batch):
            live.note_ticks(event, PartitionFeed.name, message.sent)
        yield live.process(event)
    if message.held_up:
        live.group_wait = None, 0
    if overdue := live.overdue_group(message.sent):
        yield live.process(overdue)


class WorkerNode:
    """This node gives its daemon a partition's input and state. `run` raises LeaseLostError if it is replaced."""

    def __init__(self, setup: DaemonSetup, nats: NatsConnection) -> None:
        self.daemon = Daemon(setup, self._step)
        self._nats = nats
        self._repeats = RepeatFilter(self.daemon.outbox)
        self.daemon.outbox.stages.append(self._repeats)
        self.daemon.outbox.fate_of_undelivered = "left to the partition's next worker"
        self._lease: PartitionLease | None = None
        self._reader: PartitionReader | None = None
        self._inbox: deque[tuple[int, Message]] = deque()  # with their numbers; the monitor's thread takes them
        self._newest: Msg | None = None  # of those given to the monitor
        self._feeding = asyncio.Lock()
        self._position = self._saved_position = 0  # the numbers of the last message processed, and saved

    def why_not_ready(self) -> str | None:
        if self._nats.faults.detail and not self._nats.client.is_connected:
            return "NATS is out of reach"
        return self.daemon.why_not_ready() if self._lease else "standing by"

    def why_unhealthy(self) -> str | None:
        return self.daemon.why_unhealthy()

    def gauges(self) -> Iterator[Gauge]:
        yield "cluster_partition", "The partition held, or -1.", self._lease.partition if self._lease else -1
        yield "cluster_errors_total", "Requests to NATS that failed.", self._nats.faults.count
        if reader := self._reader:
            yield "cluster_backlog_messages", "Messages still to be read.", reader.backlog
            yield "cluster_expired_messages_total", "Messages that left the stream unread.", reader.expired
            yield "cluster_repeats_total", "Notices left out, as already delivered.", self._repeats.count
            age = time.time() - self.daemon.runner.saved_at
            yield "checkpoint_age_seconds", "How much a successor would redo.", age

    async def run(self) -> None:
        try:
            await self.daemon.run(self._work())
        finally:
            if self._lease:
                try:
                    async with asyncio.timeout(_PARTING_SECONDS):
                        await until_first_ends(self._lease.renew(), self._hand_back(self._lease))
                except (TimeoutError, LeaseLostError):
                    log.warning("No last checkpoint was stored, so the next worker starts from the one before.")
            await self._nats.close()

    async def _work(self) -> None:
        await self._nats.connect()
        lease = self._lease = await PartitionLease.granted(self._nats)
        log.info("Taking up partition %d.", lease.partition)
        try:
            await until_first_ends(lease.renew(), self._monitor(lease))
        except LeaseLostError:
            self._lease = None
            runners, self.daemon.outbox.runners = self.daemon.outbox.runners, {}  # the successor sends what waits
            await asyncio.gather(*(runner.stop() for runner in runners.values()))
            raise

    async def _monitor(self, lease: PartitionLease) -> None:
        await self.resume(await lease.load(), lease.head.told)
        self._reader = PartitionReader(self._nats, lease.partition, lease.claim, self._position)
        reading = self._read(lease, self._reader)
        watching = lease.watch(self._repeats.told)
        await until_first_ends(self.daemon.supervise(), reading, watching, self._keep_saving(lease))

    async def resume(self, checkpoint: PartitionCheckpoint, told: list[int]) -> None:
        """Start the daemon from a checkpoint."""

        async def load(names: list[str]) -> dict[str, bytes]:
            return {name: checkpoint.states.pop(name) for name in names}

        self._position = self._saved_position = checkpoint.position
        self.daemon.live.group_wait = checkpoint.holding
        waiting = self._repeats.resume(checkpoint.outbox, told)
        await self.daemon.start(
            StoredState([*checkpoint.states], waiting, checkpoint.open_alerts, checkpoint.sinks, checkpoint.records),
            load,
        )

    async def _read(self, lease: PartitionLease, reader: PartitionReader) -> None:
        feed = self.daemon.feeds[PartitionFeed.name]
        while True:
            expired = reader.expired
            try:
                messages = await reader.read()
            except FAULTS as error:
                self._nats.report(error)
                feed.health("disconnected", "NATS does not answer.")
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            finally:
                if reader.expired > expired:
                    feed.gap(f"the messages of partition {lease.partition}", time.time_ns(), reader.expired - expired)
            feed.health("connected")
            if messages:
                await lease.confirmed()
                async with self._feeding:
                    self._inbox += [(each.metadata.sequence.stream, _decoded(each, feed)) for each in messages]
                    self._newest = messages[-1]
                    await feed.caught_up()

    def _step(self, items: Sequence[Item]) -> list[Output]:
        """Process the partition's waiting messages. The queue's `items` serve only to wake the monitor's thread."""
        outputs: list[Output] = []
        while self._inbox:
            self._position, message = self._inbox.popleft()
            outputs += process_message(self.daemon.live, message)
        return outputs

    async def _keep_saving(self, lease: PartitionLease) -> None:
        pause = 0.0
        while True:
            await asyncio.sleep(max(self.daemon.setup.config.checkpoint_seconds, pause * _REST))
            if self._position == self._saved_position:
                self.daemon.runner.saved_at = time.time()
            else:
                pause = await self._save(lease)

    async def _save(self, lease: PartitionLease) -> float:
        """Return the processor time for which the monitor was held up. It goes on while the checkpoint is sent."""
        async with self._feeding:
            started = time.time()
            effort = time.process_time()
            newest = self._newest
            outbox = self.daemon.outbox.contents()
            settled = self._repeats.delivered()
            checkpoint = await self.daemon.runner.thread.run(self._checkpoint, outbox)
            effort = time.process_time() - effort
        await lease.commit(checkpoint, lambda: [notice for notice in self._repeats.told() if notice not in settled])
        self._repeats.uncovered -= settled
        self._saved_position = checkpoint.position
        self.daemon.runner.saved_at = started
        if newest and not newest.is_acked:
            with contextlib.suppress(*FAULTS):  # the next one covers this too
                await newest.ack()
        return effort

    def _checkpoint(self, outbox: StoredState) -> PartitionCheckpoint:
        live = self.daemon.live
        live.mark_all_unsaved()
        states = live.save_together(live.unsaved)
        return PartitionCheckpoint(
            self._position, states, live.group_wait, outbox.open_alerts, outbox.outbox, outbox.sinks, outbox.records
        )

    async def _hand_back(self, lease: PartitionLease) -> None:
        if self._reader:
            await self._save(lease)
        await lease.release()


def _decoded(stored: Msg, feed: FeedRunner) -> Message:
    try:
        message = decode_message(stored.data)
    except ValueError:
        feed.discarded("malformed")
        return Message(0, ())
    for event in message.events:
        if isinstance(event, Batch) and len(event):
            feed.arrived(len(event), int(event.time[-1]))
    return message
