"""A worker process: the daemon, standing by until it is granted a partition, and then monitoring that."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Coroutine, Iterator
from typing import Any

from nats.aio.msg import Msg

from streamer.cluster.formats import Checkpoint, Message, decode_message
from streamer.cluster.hold import Hold
from streamer.cluster.link import FAULTS, Link, OvertakenError
from streamer.cluster.outbox import PartitionOutbox
from streamer.cluster.partition import PartitionCore, PartitionFeed, PartitionStore
from streamer.cluster.reader import Reader
from streamer.common.tasks import stop
from streamer.daemon.daemon import Daemon, Figure
from streamer.daemon.wiring import Wiring
from streamer.feeds.base import Inlet
from streamer.market.observations import Batch

_RETRY_SECONDS = 0.5
_PARTING_SECONDS = 30.0
_REST = 10  # times as long as a checkpoint held up the monitor, before the next

log = logging.getLogger(__name__)


class WorkerDaemon(Daemon):
    """`run` raises OvertakenError if the partition passes to another worker."""

    outbox: PartitionOutbox

    def __init__(self, wiring: Wiring, link: Link, feed: PartitionFeed) -> None:
        self._core = PartitionCore(wiring.monitor)
        super().__init__(wiring, self._core, PartitionStore(self._load))
        self.outbox = PartitionOutbox(self.store, self.bus.rows)
        self._link, self._feed = link, feed
        self._hold: Hold | None = None
        self._reader: Reader | None = None
        self._newest: Msg | None = None  # of those given to the monitor
        self._feeding = asyncio.Lock()
        self._saved_position = 0
        self._overtaken = False

    def why_not_ready(self) -> str | None:
        if self._link.trouble.detail and not self._link.client.is_connected:
            return "NATS is out of reach"
        return super().why_not_ready() if self._hold else "standing by"

    def figures(self) -> Iterator[Figure]:
        yield "cluster_partition", "The partition held, or -1.", self._hold.partition if self._hold else -1
        yield "cluster_errors_total", "Requests to NATS that failed.", self._link.trouble.count
        if reader := self._reader:
            yield "cluster_backlog_messages", "Messages still to be read.", reader.backlog
            yield "cluster_expired_messages_total", "Messages that left the stream unread.", reader.expired
            yield "cluster_repeats_total", "Notices left out, as already delivered.", self.outbox.repeats
            yield "checkpoint_age_seconds", "How much a successor would redo.", time.time() - self.engine.saved_at

    async def _live(self) -> None:
        await self._link.connect()
        hold = self._hold = await Hold.granted(self._link)
        log.info("Taking up partition %d.", hold.partition)
        try:
            await _until_one_ends(hold.renew(), super()._live())
        except OvertakenError:
            self._overtaken = True
            raise

    async def _load(self) -> Checkpoint:
        assert self._hold
        checkpoint = await self._hold.load()
        self._core.resume(checkpoint)
        self._saved_position, self.outbox.inherited = checkpoint.position, set(self._hold.head.told)
        return checkpoint

    async def _keep_checkpointing(self) -> None:
        """The daemon runs this once the symbols are restored, so the reading starts here too."""
        hold = self._hold
        assert hold
        self._reader = Reader(self._link, hold.partition, hold.claim, self._core.position)
        await _until_one_ends(self._read(hold, self._reader), hold.watch(self.outbox.told), self._keep_saving(hold))

    async def _read(self, hold: Hold, reader: Reader) -> None:
        inlet = await self._feed.inlets.get()
        while True:
            expired = reader.expired
            try:
                messages = await reader.read()
            except FAULTS as error:
                self._link.report(error)
                inlet.health("disconnected", "NATS does not answer.")
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            finally:
                if reader.expired > expired:
                    inlet.gap(f"the messages of partition {hold.partition}", time.time_ns(), reader.expired - expired)
            inlet.health("connected")
            if messages:
                await hold.certain()
                async with self._feeding:
                    self._core.inbox += [(each.metadata.sequence.stream, self._open(each, inlet)) for each in messages]
                    self._newest = messages[-1]
                    await inlet.caught_up()

    def _open(self, stored: Msg, inlet: Inlet) -> Message:
        try:
            message = decode_message(stored.data)
        except ValueError:
            inlet.discarded("malformed")
            return Message(0, ())
        for event in message.events:
            if isinstance(event, Batch) and len(event):
                self.feeds[self._feed.name].arrived(len(event), int(event.time[-1]))
        return message

    async def _keep_saving(self, hold: Hold) -> None:
        pause = 0.0
        while True:
            await asyncio.sleep(max(self.wiring.config.checkpoint_seconds, pause * _REST))
            if self._core.position == self._saved_position:
                self.engine.saved_at = time.time()
            else:
                pause = await self._save(hold)

    async def _save(self, hold: Hold) -> float:
        """Returns the processor time for which the monitor was held up. It goes on while the checkpoint is sent."""
        async with self._feeding:
            started, effort, newest = time.time(), time.process_time(), self._newest
            outbox, settled = self.outbox.contents(), self.outbox.delivered()
            checkpoint = await self.engine.worker.run(self._core.checkpoint, outbox)
            effort = time.process_time() - effort
        await hold.commit(checkpoint, lambda: [notice for notice in self.outbox.told() if notice not in settled])
        self.outbox.uncovered -= settled
        self._saved_position, self.engine.saved_at = checkpoint.position, started
        if newest and not newest.is_acked:
            with contextlib.suppress(*FAULTS):  # the next one covers this too
                await newest.ack()
        return effort

    async def _shut_down(self, pump: asyncio.Task[None]) -> None:
        if self._overtaken:
            await self.outbox.abandon()
        await super()._shut_down(pump)
        if self._hold and not self._overtaken:
            try:
                async with asyncio.timeout(_PARTING_SECONDS):
                    await _until_one_ends(self._hold.renew(), self._hand_back(self._hold))
            except (TimeoutError, OvertakenError):
                log.warning("No last checkpoint was stored, so the next worker starts from the one before.")
        await self._link.close()

    async def _hand_back(self, hold: Hold) -> None:
        if self._reader:
            await self._save(hold)
        await hold.release()


async def _until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """The others are then stopped."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.gather(*done)
    finally:
        await stop(*tasks)
