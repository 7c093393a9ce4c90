"""A lease lets a worker run one partition and write its checkpoints. An ingest process has one on its feeds.

A grant is a message that is never acknowledged. The server gives it to one worker, and to another if the first stops
renewing it. Safety does not depend on that timing: a new holder first appends a claim to the partition's state stream,
and each later write there must directly follow its writer's last. So a claim ends all earlier leases.
"""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Callable
from typing import Self

from nats.aio.msg import Msg

from streamer.cluster.connection import FAULTS, WORKERS, LeaseLostError, NatsConnection
from streamer.cluster.formats import decode_checkpoint, decode_head, encode_checkpoint, encode_head
from streamer.common.errors import InputError
from streamer.schema.daemon import CheckpointHead, PartitionCheckpoint

_RENEWALS = 5  # within `hold_seconds`
_ASK_SECONDS = 1.0

log = logging.getLogger(__name__)


class PartitionLease:
    """A lease is the right to run one partition. Once a successor has claimed it, using it raises LeaseLostError."""

    def __init__(self, nats: NatsConnection, grant: Msg, stream: str, claim: int) -> None:
        self.partition = int(grant.data)
        self.claim = claim
        self.head = CheckpointHead()
        self._nats = nats
        self._grant = grant
        self._stream = stream
        self._last = claim
        self._seconds = nats.config.hold_seconds
        self._confirmed_at = time.monotonic()
        self._confirmed = asyncio.Event()
        self._writing = asyncio.Lock()
        self._last_write: asyncio.Task[int] | None = None

    @classmethod
    async def granted(cls, nats: NatsConnection) -> Self:
        """Stand by until the server has a partition to give."""
        log.info("Waiting for the cluster %s, which an ingest process sets up.", nats.config.name)
        while not await nats.find(lambda: nats.streams.consumer_info(nats.grants, WORKERS)):  # noqa: ASYNC110
            await asyncio.sleep(_ASK_SECONDS)
        await nats.check_partitions()
        log.info("Standing by for a partition.")
        return await cls._first_offered(nats, nats.grants, nats.state)

    @classmethod
    async def granted_for_ingest(cls, nats: NatsConnection, feeds: str) -> Self:
        """Stand by until no other ingest process runs the feeds that have this key."""
        grants, state = await nats.create_ingest_streams(feeds)
        log.info("Standing by until no other ingest process runs these feeds.")
        return await cls._first_offered(nats, grants, lambda _: state)

    @classmethod
    async def _first_offered(cls, nats: NatsConnection, stream: str, state_of: Callable[[int], str]) -> Self:
        grants = await nats.retry(lambda: nats.streams.pull_subscribe_bind(WORKERS, stream))

        async def ask() -> list[Msg]:
            with contextlib.suppress(TimeoutError):
                return await grants.fetch(timeout=_ASK_SECONDS)
            return []

        while not (offered := await nats.retry(ask)):
            pass
        await nats.retry(grants.unsubscribe)
        state = state_of(int(offered[0].data))
        return cls(nats, offered[0], state, await nats.append(f"{state}.claim", b""))

    async def renew(self) -> None:
        """Keep the grant, until cancelled."""
        while True:
            with contextlib.suppress(*FAULTS):
                await self._grant.in_progress()
            await asyncio.sleep(self._seconds / _RENEWALS)

    async def watch(self, told: Callable[[], list[int]]) -> None:
        """Keep checking for a successor, and store the keys of the notices that one need not repeat."""
        while True:
            await asyncio.sleep(self._seconds / _RENEWALS)
            async with self._writing:
                asked = time.monotonic()
                if (notices := told()) != self.head.told:
                    await self._write_head(CheckpointHead(self.head.parts, notices))
                else:
                    await self._check()
            self._confirmed_at = asked
            self._confirmed.set()

    async def confirmed(self) -> None:
        """If the lease may have expired since it was last checked, wait until it is confirmed."""
        while time.monotonic() - self._confirmed_at > self._seconds:
            self._confirmed.clear()
            await self._confirmed.wait()

    async def release(self) -> None:
        async with self._writing:
            await self._check()
        await self._nats.retry(self._grant.nak)

    async def load(self) -> PartitionCheckpoint:
        nats = self._nats
        stream = self._stream
        if not (head := await nats.find(lambda: nats.streams.get_last_msg(stream, f"{stream}.head"))):
            return PartitionCheckpoint()
        try:
            self.head = decode_head(head.data or b"")
            data = bytearray()
            for number in self.head.parts:
                if part := await nats.find(functools.partial(nats.streams.get_msg, stream, number)):
                    data += part.data or b""
            return decode_checkpoint(data) if self.head.parts else PartitionCheckpoint()
        except ValueError as error:
            await self._check()  # a successor clears away the older checkpoints
            raise InputError(
                f"The checkpoint in the stream {stream} cannot be used ({error}): purge it to start afresh."
            ) from None

    async def commit(self, checkpoint: PartitionCheckpoint, told: Callable[[], list[int]]) -> None:
        """The previous checkpoint stays valid until the head that names this one is written."""
        parts = []
        for data in encode_checkpoint(checkpoint, self._nats.message_bytes):
            async with self._writing:
                parts.append(await self._append("part", data))
        async with self._writing:
            await self._write_head(CheckpointHead(parts, told()))
        with contextlib.suppress(*FAULTS):  # the next one clears this away too
            await self._nats.streams.purge_stream(self._stream, seq=parts[0])

    async def _write_head(self, head: CheckpointHead) -> None:
        await self._append("head", encode_head(head))
        self.head = head

    async def _append(self, kind: str, data: bytes) -> int:
        await self._finish_write()
        self._last_write = asyncio.create_task(self._nats.append(f"{self._stream}.{kind}", data, after=self._last))
        # If the caller is cancelled and nothing follows, asyncio would log the write's error as never retrieved.
        self._last_write.add_done_callback(lambda write: write.cancelled() or write.exception())
        await self._finish_write()
        return self._last

    async def _finish_write(self) -> None:
        """Finish the last write, even if its caller was cancelled: otherwise it would look like a successor's."""
        if self._last_write:
            self._last = await asyncio.shield(self._last_write)
            self._last_write = None

    async def _check(self) -> None:
        await self._finish_write()
        stream = await self._nats.retry(lambda: self._nats.streams.stream_info(self._stream))
        if stream.state.last_seq > self._last:
            raise LeaseLostError
