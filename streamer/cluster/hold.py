"""A worker's hold on one partition, and that partition's checkpoints.

A grant is a message that is never acknowledged. The server gives it to one worker, and to another if the first stops
saying that it is at work. Safety does not rest on that timing: a new holder first appends a claim to the partition's
state stream, and each later write there must directly follow its writer's last. So a claim ends all earlier holds.
"""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Callable
from typing import Self

from nats.aio.msg import Msg

from streamer.cluster.formats import Checkpoint, Head, decode_checkpoint, decode_head, encode_checkpoint, encode_head
from streamer.cluster.link import FAULTS, WORKERS, Link, OvertakenError
from streamer.common.errors import InputError

_RENEWALS = 5  # in one hold
_ASK_SECONDS = 1.0

log = logging.getLogger(__name__)


class Hold:
    """Once a successor has claimed the partition, whatever reads or writes its state raises OvertakenError."""

    def __init__(self, link: Link, grant: Msg, claim: int) -> None:
        self.partition, self.claim = int(grant.data), claim
        self.head = Head()
        self._link, self._grant = link, grant
        self._stream, self._last = link.state(self.partition), claim
        self._seconds = link.config.hold_seconds
        self._confirmed_at = time.monotonic()
        self._confirmed, self._writing = asyncio.Event(), asyncio.Lock()
        self._unsettled: asyncio.Task[int] | None = None

    @classmethod
    async def granted(cls, link: Link) -> Self:
        """Stand by until the server has a partition to give."""
        log.info("Waiting for the cluster %s, which an ingest process sets up.", link.config.name)
        while not await link.find(lambda: link.streams.consumer_info(link.grants, WORKERS)):  # noqa: ASYNC110
            await asyncio.sleep(_ASK_SECONDS)
        await link.check_partitions()
        log.info("Standing by for a partition.")
        grants = await link.insist(lambda: link.streams.pull_subscribe_bind(WORKERS, link.grants))

        async def ask() -> list[Msg]:
            with contextlib.suppress(TimeoutError):
                return await grants.fetch(timeout=_ASK_SECONDS)
            return []

        while not (offered := await link.insist(ask)):
            pass
        await link.insist(grants.unsubscribe)
        return cls(link, offered[0], await link.append(f"{link.state(int(offered[0].data))}.claim", b""))

    async def renew(self) -> None:
        """Keep the grant, until cancelled."""
        while True:
            with contextlib.suppress(*FAULTS):
                await self._grant.in_progress()
            await asyncio.sleep(self._seconds / _RENEWALS)

    async def watch(self, told: Callable[[], list[int]]) -> None:
        """Look out for a successor, and leave word for one of the notices that it need not repeat."""
        while True:
            await asyncio.sleep(self._seconds / _RENEWALS)
            async with self._writing:
                asked = time.monotonic()
                if (notices := told()) != self.head.told:
                    await self._write_head(Head(self.head.parts, notices))
                else:
                    await self._check()
            self._confirmed_at = asked
            self._confirmed.set()

    async def certain(self) -> None:
        """After a pause as long as the hold, wait to hear that there is no successor."""
        while time.monotonic() - self._confirmed_at > self._seconds:
            self._confirmed.clear()
            await self._confirmed.wait()

    async def release(self) -> None:
        async with self._writing:
            await self._check()
        await self._link.insist(self._grant.nak)

    async def load(self) -> Checkpoint:
        link, stream = self._link, self._stream
        if not (head := await link.find(lambda: link.streams.get_last_msg(stream, f"{stream}.head"))):
            return Checkpoint()
        try:
            self.head = decode_head(head.data or b"")
            data = bytearray()
            for number in self.head.parts:
                if part := await link.find(functools.partial(link.streams.get_msg, stream, number)):
                    data += part.data or b""
            return decode_checkpoint(data) if self.head.parts else Checkpoint()
        except ValueError as error:
            await self._check()  # a successor clears away the older checkpoints
            raise InputError(
                f"The checkpoint in the stream {stream} cannot be used ({error}): purge it to start afresh."
            ) from None

    async def commit(self, checkpoint: Checkpoint, told: Callable[[], list[int]]) -> None:
        """The checkpoint before counts until the head that names this one is written."""
        parts = []
        for data in encode_checkpoint(checkpoint, self._link.message_bytes):
            async with self._writing:
                parts.append(await self._append("part", data))
        async with self._writing:
            await self._write_head(Head(parts, told()))
        with contextlib.suppress(*FAULTS):  # the next one clears this away too
            await self._link.streams.purge_stream(self._stream, seq=parts[0])

    async def _write_head(self, head: Head) -> None:
        await self._append("head", encode_head(head))
        self.head = head

    async def _append(self, kind: str, data: bytes) -> int:
        await self._settle()
        self._unsettled = asyncio.create_task(self._link.append(f"{self._stream}.{kind}", data, after=self._last))
        await self._settle()
        return self._last

    async def _settle(self) -> None:
        """A write outlives a caller that is cancelled, or its number would be taken for a successor's."""
        if self._unsettled:
            self._last = await asyncio.shield(self._unsettled)
            self._unsettled = None

    async def _check(self) -> None:
        await self._settle()
        stream = await self._link.insist(lambda: self._link.streams.stream_info(self._stream))
        if stream.state.last_seq > self._last:
            raise OvertakenError
