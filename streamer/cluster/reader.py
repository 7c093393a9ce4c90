"""A worker reads its partition in order, with no message missed or repeated, even if a server or connection fails."""

import contextlib
import itertools
import logging

from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy
from nats.js.client import JetStreamContext
from nats.js.errors import NotFoundError

from streamer.cluster.connection import FAULTS, NatsConnection

_MOST_MESSAGES = 64  # at a time; the client's own buffer holds that many of the largest
_WAIT_SECONDS = 2.0

log = logging.getLogger(__name__)


class PartitionReader:
    """A reader's consumer is named after its claim, so it shares no messages with the partition's earlier holder."""

    def __init__(self, nats: NatsConnection, partition: int, claim: int, position: int) -> None:
        self.position = position  # the number of the last message that was read
        self.backlog = self.expired = 0  # messages
        self._nats = nats
        self._stream = nats.ticks(partition)
        self._claim = claim
        self._names = (f"{claim}-{attempt}" for attempt in itertools.count())
        self._subscription: JetStreamContext.PullSubscription | None = None

    async def read(self) -> list[Msg]:
        """Return the next messages, or none after a wait. After raising one of `FAULTS`, it can be called again."""
        subscription = self._subscription or await self._subscribe()
        try:
            fetched = await subscription.fetch(min(max(self.backlog, 1), _MOST_MESSAGES), timeout=_WAIT_SECONDS)
        except TimeoutError:
            if await self._has_lost_messages(subscription):
                await self._unsubscribe()
            return []
        messages = []
        for message in fetched:
            if (number := message.metadata.sequence.stream) > self.position + 1:
                await self._unsubscribe()  # one was lost on its way
                break
            if number > self.position:
                messages.append(message)
                self.position = number
                self.backlog = message.metadata.num_pending
        return messages

    async def _has_lost_messages(self, subscription: JetStreamContext.PullSubscription) -> bool:
        try:
            consumer = await subscription.consumer_info()
        except NotFoundError:
            return True
        self.backlog = consumer.num_pending or 0
        return bool(consumer.delivered and consumer.delivered.stream_seq > self.position)

    async def _subscribe(self) -> JetStreamContext.PullSubscription:
        streams = self._nats.streams
        name = next(self._names)
        held = (await streams.stream_info(self._stream)).state
        if held.last_seq < self.position:
            log.warning("The stream %s has been made anew, and is read from its start.", self._stream)
            self.position = 0
        if (gone := held.first_seq - self.position - 1) > 0:
            log.error("Messages that left the stream %s before they were read: %d.", self._stream, gone)
            self.expired, self.position = self.expired + gone, self.position + gone
        consumer = ConsumerConfig(
            durable_name=name,
            deliver_policy=DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=self.position + 1,
            ack_policy=AckPolicy.ALL,
            ack_wait=self._nats.config.keep_hours * 3600,  # a checkpoint can be long in coming
            max_ack_pending=-1,
        )
        await streams.add_consumer(self._stream, consumer)
        self._subscription = await streams.pull_subscribe_bind(name, self._stream)
        with contextlib.suppress(*FAULTS):  # they do no harm, and the next holder tries again
            await self._delete_consumers_before(name)
        return self._subscription

    async def _delete_consumers_before(self, own: str) -> None:
        for consumer in await self._nats.streams.consumers_info(self._stream):
            claim = consumer.name.partition("-")[0]
            if consumer.name != own and claim.isdecimal() and int(claim) <= self._claim:
                await self._nats.streams.delete_consumer(self._stream, consumer.name)

    async def _unsubscribe(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription:
            with contextlib.suppress(*FAULTS):
                await subscription.unsubscribe()
