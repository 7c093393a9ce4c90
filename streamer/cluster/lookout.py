"""Notices a partition that no worker reads. No worker can report that, so an ingest process does."""

import asyncio
import contextlib
import logging

from streamer.cluster.link import FAULTS, Link

_HOLDS = 2  # between looks: time enough for a standby to take over

log = logging.getLogger(__name__)


class Lookout:
    def __init__(self, link: Link) -> None:
        self.unread: set[int] = set()
        self._link = link
        self._behind_at: dict[int, int] = {}  # how far each partition with a backlog had been read at the last look

    async def run(self) -> None:
        while True:
            for partition in range(self._link.config.partitions):
                with contextlib.suppress(*FAULTS):  # the publisher reports trouble with NATS
                    await self._look(partition)
            await asyncio.sleep(_HOLDS * self._link.config.hold_seconds)

    async def _look(self, partition: int) -> None:
        streams, name = self._link.streams, self._link.ticks(partition)
        stored = (await streams.stream_info(name)).state.last_seq
        read = max((c.delivered.stream_seq for c in await streams.consumers_info(name) if c.delivered), default=0)
        if self._behind_at.pop(partition, None) != read:
            self.unread.discard(partition)
        elif partition not in self.unread:
            self.unread.add(partition)
            log.warning("No worker is reading partition %d, so its alerts wait: each partition needs one.", partition)
        if read < stored:
            self._behind_at[partition] = read
