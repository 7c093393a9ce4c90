"""A node connects to NATS here, and makes the streams that the cluster keeps there."""

import asyncio
import contextlib
import ssl
import uuid
from collections.abc import Awaitable, Callable
from typing import TypeVar

from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.js.api import AckPolicy, ConsumerConfig, Header, StreamConfig
from nats.js.errors import APIError, NotFoundError, ServiceUnavailableError

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.config.file import ClusterConfig
from streamer.net.backoff import Backoff
from streamer.net.endpoints import split_url
from streamer.net.secrets import expand, scrub

Result = TypeVar("Result")

FAULTS = (NatsError, OSError)  # a timeout is an OSError
WORKERS = "workers"  # the consumer that hands out the grants

_REQUEST_SECONDS = 3.0
_PING_SECONDS = 5
_DUPLICATE_SECONDS = 600.0  # how long the server knows a message that is sent again
_NOT_CLUSTERED, _WRONG_LAST_SEQUENCE = 10074, 10071  # JetStream's error codes


class LeaseLostError(Exception):
    """Another worker has written to the partition's state stream, and so has taken the partition."""


class NatsConnection:
    """A connection holds the client and names the streams. Making one checks `config`, and connects to nothing."""

    def __init__(self, config: ClusterConfig) -> None:
        self.config = config
        self.faults = FaultLog("NATS")
        self.grants = f"{config.name}-grants"  # each stream has one subject, or one prefix, which is its own name
        self._urls = [split_url(url, ["nats"]).geturl() for url in config.urls]
        self._username, self._password = (text and expand(text) for text in (config.username, config.password))
        try:
            self._tls = ssl.create_default_context(cafile=config.ca_file) if config.ca_file else None
        except OSError as error:
            raise InputError(f"Cannot use {config.ca_file} as ca_file: {error.strerror}.") from None
        self.client = Client()
        self.streams = self.client.jetstream(timeout=_REQUEST_SECONDS)

    def ticks(self, partition: int) -> str:
        return f"{self.config.name}-ticks-{partition}"

    def state(self, partition: int) -> str:
        return f"{self.config.name}-state-{partition}"

    @property
    def message_bytes(self) -> int:
        """The most to put in one message: the server's cap must also hold it as base64, with its headers."""
        return self.client.max_payload // 2

    async def connect(self) -> None:
        """Wait for a server. From then on the client finds another by itself."""

        async def report(error: Exception) -> None:
            self.report(error)

        async def recover() -> None:
            self.faults.clear()

        await self.retry(
            lambda: self.client.connect(
                self._urls,
                error_cb=report,
                reconnected_cb=recover,
                name="volmon",
                user=self._username,
                password=self._password,
                tls=self._tls,
                max_reconnect_attempts=-1,
                reconnect_time_wait=1,
                ping_interval=_PING_SECONDS,
            )
        )

    async def close(self) -> None:
        if self.client.is_connected or self.client.is_reconnecting:
            with contextlib.suppress(*FAULTS):
                await asyncio.wait_for(self.client.close(), _REQUEST_SECONDS)

    def report(self, error: Exception) -> None:
        said = scrub(str(error) or type(error).__name__, self.config.password, *self.config.urls)
        if isinstance(error, ServiceUnavailableError) and not error.description:
            said = "JetStream does not answer; if this lasts, see that nats-server runs with -js"
        self.faults.report(f"A request failed, and is tried again ({said}).")

    async def retry(self, request: Callable[[], Awaitable[Result]]) -> Result:
        """Repeat `request` until there is an answer, since a server may be down or a stream between leaders."""
        backoff = Backoff(shortest=0.1, longest=2.0)
        while True:
            try:
                answer = await request()
            except FAULTS as error:
                code = error.err_code if isinstance(error, APIError) else None
                if code == _WRONG_LAST_SEQUENCE:
                    raise LeaseLostError from None
                if code == _NOT_CLUSTERED:
                    raise InputError("The NATS server is not part of a cluster: set cluster.replicas = 1.") from None
                self.report(error)
                await asyncio.sleep(backoff.delay())
            else:
                if self.client.is_connected:  # A poll that finds nothing also returns while the server is down.
                    self.faults.clear()
                return answer

    async def find(self, request: Callable[[], Awaitable[Result]]) -> Result | None:
        """Do as `retry` does, for something that may not exist."""

        async def ask() -> Result | None:
            with contextlib.suppress(NotFoundError):
                return await request()
            return None

        return await self.retry(ask)

    async def append(self, subject: str, data: bytes, *, after: int | None = None, identity: str = "") -> int:
        """Store a message once, however often it must be sent, and give its sequence number.

        With `after`, that must be the stream's last number, or it is a LeaseLostError. The same check on one subject,
        which key-value buckets use, can let two writers through on clustered 2.9 servers.
        """
        headers = {Header.MSG_ID.value: identity or uuid.uuid4().hex}
        if after is not None:
            headers[Header.EXPECTED_LAST_SEQUENCE.value] = str(after)
        return (await self.retry(lambda: self.streams.publish(subject, data, headers=headers))).seq

    async def create_streams(self) -> None:
        """Make whatever is missing. The grants' consumer comes last, so a worker that finds it has all the rest."""
        config = self.config
        grants = [f"{self.grants}.{partition}" for partition in range(config.partitions)]
        await self._add_stream(self.grants, grants)
        await self.check_partitions()
        await asyncio.gather(*(self._add_partition(*pair) for pair in enumerate(grants)))
        await self._offer_grants(self.grants)

    async def create_ingest_streams(self, feeds: str) -> tuple[str, str]:
        """Make the streams of the one grant for some feeds and of their state, and give their names."""
        grants, state = (f"{self.config.name}-ingest-{kind}-{feeds}" for kind in ("grant", "state"))
        await asyncio.gather(self._add_stream(grants, [grants]), self._add_stream(state, [f"{state}.*"]))
        await self._add_grant(grants, grants, 0)
        await self._offer_grants(grants)
        return grants, state

    async def check_partitions(self) -> None:
        stream = await self.retry(lambda: self.streams.stream_info(self.grants))
        if (count := len(stream.config.subjects or ())) != self.config.partitions:
            raise InputError(
                f"The cluster {self.config.name} has {count} partitions, not {self.config.partitions}: "
                "for another number, give it a new cluster.name."
            )

    async def _add_partition(self, partition: int, grant: str) -> None:
        await self._add_stream(ticks := self.ticks(partition), [ticks], self.config.keep_hours * 3600)
        await self._add_stream(state := self.state(partition), [f"{state}.*"])
        await self._add_grant(self.grants, grant, partition)

    async def _add_grant(self, stream: str, subject: str, number: int) -> None:
        if not await self.find(lambda: self.streams.get_last_msg(stream, subject)):
            await self.append(subject, str(number).encode(), identity=subject)

    async def _offer_grants(self, stream: str) -> None:
        seconds = self.config.hold_seconds
        found = await self.find(lambda: self.streams.consumer_info(stream, WORKERS))
        if not found or found.config.ack_wait != seconds:
            consumer = ConsumerConfig(durable_name=WORKERS, ack_policy=AckPolicy.EXPLICIT, ack_wait=seconds)
            await self.retry(lambda: self.streams.add_consumer(stream, consumer))

    async def _add_stream(self, name: str, subjects: list[str], seconds: float | None = None) -> None:
        stream = StreamConfig(
            name=name,
            subjects=subjects,
            num_replicas=self.config.replicas,
            max_age=seconds,
            duplicate_window=_DUPLICATE_SECONDS,
        )

        async def add() -> None:
            try:
                await self.streams.stream_info(name)
            except NotFoundError:
                await self.streams.add_stream(stream)

        await self.retry(add)
