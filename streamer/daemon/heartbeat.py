"""The heartbeat is a regular request to a dead man's switch, which tells someone when the requests stop."""

import time

from streamer.common.errors import InputError
from streamer.common.faults import FaultLog
from streamer.common.times import SECOND, parse_duration
from streamer.config.file import HeartbeatConfig
from streamer.sinks.base import SinkError
from streamer.sinks.config import WebhookConfig
from streamer.sinks.routes import naming_key
from streamer.sinks.webhook import HttpEndpoint


class Heartbeat:
    """A heartbeat sends its request at each interval. Making one raises InputError for a table that cannot work."""

    def __init__(self, config: HeartbeatConfig) -> None:
        with naming_key("heartbeat.url"):
            self._endpoint = HttpEndpoint(WebhookConfig(url=config.url))
        with naming_key("heartbeat.every"):
            self._seconds = parse_duration(config.every) / SECOND
            if self._seconds < 1:
                raise InputError("it must be at least 1s")
        self.faults = FaultLog("heartbeat")
        self._next = 0.0

    async def beat_if_due(self) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + self._seconds
        try:
            await self._endpoint.get()
            self.faults.clear()
        except SinkError as error:
            self.faults.report(str(error))
            self._next = max(self._next, time.monotonic() + error.retry_after)
