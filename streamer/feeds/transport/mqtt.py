"""A feed of the type `mqtt` reads prices from a broker's topic."""

import re

from streamer.common.errors import InputError
from streamer.feeds.config import MqttConfig
from streamer.feeds.transport.mapping import MappedParser
from streamer.feeds.transport.reconnecting import LostError, ReconnectingFeed, RefusedError
from streamer.files.tapes.base.options import TapeOptions
from streamer.net.backoff import Backoff
from streamer.net.mqtt import Broker, BrokerError, BrokerRefusedError

_TOPIC_FILTER = re.compile(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)")


class MqttFeed(ReconnectingFeed):
    """This subscribes to a topic, and reads its messages by the feed's `fields`."""

    def __init__(self, config: MqttConfig, zones: TapeOptions) -> None:
        if not _TOPIC_FILTER.fullmatch(config.topic):
            raise InputError(f"{config.topic!r} is not an MQTT topic: + must fill a level, and # the last level.")
        self._broker = Broker(config)
        self._topic = config.topic
        self._mapped = MappedParser(f"{self._broker.name}/{config.topic}", config, zones)
        super().__init__(self._mapped, Backoff(shortest=0.25, longest=15.0))

    async def hold_connection(self) -> None:
        try:
            async with self._broker.connect(receiver=self._receive) as connection:
                await connection.subscribe([self._topic])
                self.mark_connected()
                await connection.lost()
        except BrokerRefusedError as error:
            raise RefusedError(str(error)) from None
        except BrokerError as error:
            raise LostError(str(error)) from None

    def _receive(self, payload: bytes, topic: str) -> None:
        self._mapped.topic = topic
        self._mapped.read(payload)
