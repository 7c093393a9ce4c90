"""An ingest process: the daemon with its feeds and its queue, and a publisher in the monitor's place."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence

from streamer.cluster.formats import Message
from streamer.cluster.link import Link
from streamer.cluster.lookout import Lookout
from streamer.cluster.routing import Router, packed
from streamer.common.tasks import stop
from streamer.common.times import SECOND
from streamer.daemon.core import Core
from streamer.daemon.daemon import Daemon, Figure
from streamer.daemon.intake import Item
from streamer.daemon.wiring import Wiring
from streamer.market.observations import Event
from streamer.monitor.records import Output

# A message costs as much as hundreds of ticks. So a round that is not full takes a while, and the next has more.
_FULL_TICKS, _SECONDS_A_PARTITION, _LONGEST_ROUND = 5_000, 0.025, 0.5
_PARTING_SECONDS = 20.0

log = logging.getLogger(__name__)


class Relay(Core):
    """A step ends when the servers have its ticks. Meanwhile the intake holds, merges and counts what arrives."""

    def __init__(self, wiring: Wiring, link: Link) -> None:
        super().__init__(wiring.monitor, wiring.bar_grid, wiring.config.recording)
        self.published_ticks = self.published_bytes = self.lost_ticks = 0
        self._link, self._loop = link, asyncio.get_running_loop()
        self._router = Router(link.config.partitions, wiring.config.groups)
        self._given_up: asyncio.Future[None] = self._loop.create_future()
        self._gathered: list[Event] = []
        self._second, self._held_up = 0, False

    def step(self, items: Sequence[Item]) -> list[Output]:
        super().step(items)
        now, shares, self._gathered = time.time_ns(), self._router.split(self._gathered), []
        if now // SECOND != self._second:  # a group's wait for a silent member is timed by the messages
            self._second, shares = now // SECOND, {partition: [] for partition in self._router.with_groups} | shares
        most = self._link.message_bytes
        pieces = {
            partition: list(packed(Message(now, events, self._held_up), most)) for partition, events in shares.items()
        }
        if pieces:
            asyncio.run_coroutine_threadsafe(self._publish(pieces), self._loop).result()
            self._held_up = time.time_ns() - now > SECOND
        return []

    def give_up(self) -> None:
        self._given_up.set_result(None)

    def _process(self, event: Event) -> Output:
        if self.tape:
            self.tape.add(event)
        self._gathered.append(event)
        return Output()

    async def _publish(self, pieces: dict[int, list[tuple[bytes | None, int]]]) -> None:
        ticks, before = sum(count for share in pieces.values() for _, count in share), self.published_ticks

        async def send_all() -> None:
            pause = asyncio.sleep(min(_SECONDS_A_PARTITION * len(pieces), _LONGEST_ROUND) if ticks < _FULL_TICKS else 0)
            await asyncio.gather(pause, *(self._send(partition, share) for partition, share in pieces.items()))

        if not self._given_up.done():
            sending = asyncio.create_task(send_all())
            await asyncio.wait([sending, self._given_up], return_when=asyncio.FIRST_COMPLETED)
            await stop(sending)
            if not sending.cancelled():
                sending.result()
        self.lost_ticks += ticks - (self.published_ticks - before)

    async def _send(self, partition: int, pieces: list[tuple[bytes | None, int]]) -> None:
        for data, ticks in pieces:
            if data is not None:
                await self._link.append(self._link.ticks(partition), data)
                self.published_ticks += ticks
                self.published_bytes += len(data)


class IngestDaemon(Daemon):
    def __init__(self, wiring: Wiring, link: Link) -> None:
        self._link, self._relay, self._lookout = link, Relay(wiring, link), Lookout(link)
        super().__init__(wiring, self._relay)

    def why_not_ready(self) -> str | None:
        return super().why_not_ready() or ("NATS is out of reach" if self._link.trouble.detail else None)

    def why_unhealthy(self) -> str | None:
        """While NATS is away, a restart would only lose the ticks that wait."""
        return None if self._link.trouble.detail else super().why_unhealthy()

    def figures(self) -> Iterator[Figure]:
        yield "cluster_published_ticks_total", "Ticks that NATS has stored.", self._relay.published_ticks
        yield "cluster_published_bytes_total", "The size of their messages.", self._relay.published_bytes
        yield "cluster_lost_ticks_total", "Ticks that could not be published.", self._relay.lost_ticks
        yield "cluster_unread_partitions", "Partitions whose ticks no worker is reading.", len(self._lookout.unread)
        yield "cluster_errors_total", "Requests to NATS that failed.", self._link.trouble.count

    async def _live(self) -> None:
        await self._link.connect()
        await self._link.lay_out()
        lookout = asyncio.create_task(self._lookout.run())
        try:
            await super()._live()
        finally:
            await stop(lookout)

    async def _shut_down(self, pump: asyncio.Task[None]) -> None:
        deadline = asyncio.get_running_loop().call_later(_PARTING_SECONDS, self._relay.give_up)
        await super()._shut_down(pump)
        deadline.cancel()
        await self._link.close()
        if self._relay.lost_ticks:
            log.error("Ticks that NATS did not confirm, and that may be lost: %d.", self._relay.lost_ticks)
