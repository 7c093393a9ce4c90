"""`volmon test-alert` sends a marked alert to each sink, whatever its route says."""

import asyncio
import time
from collections import deque

from msgspec.structs import replace

from streamer.common.tasks import for_at_most
from streamer.common.times import SECOND
from streamer.config.file import Config
from streamer.daemon.delivery.routing import Router, RoutingState
from streamer.daemon.delivery.sink_runner import SinkRunner
from streamer.daemon.setup import ConfiguredSink, configured_sinks
from streamer.daemon.storage.store import StateStore
from streamer.monitor.alerts import AlertLifeCycle
from streamer.net.secrets import expand
from streamer.sinks.base import SinkContext
from streamer.sinks.config import MqttSinkConfig

_PATIENCE = 20.0  # seconds
_MESSAGE = "TEST: this is a test from volmon test-alert. No market has moved."


async def try_sinks(config: Config) -> dict[str, str | None]:
    """Return why each sink, by name, did not take the alert, or None if it did."""
    alert = AlertLifeCycle("TEST", "volatility").announce(int(time.time()) * SECOND, _MESSAGE, test=True)
    page = config.http.public_url and expand(config.http.public_url)
    store = StateStore(None)
    context = SinkContext({}, {alert.id: alert}, page_url=lambda: page, is_test=True)
    # A broker drops the connection of a running daemon if another comes with its client id.
    tables = [replace(each, client_id=None) if isinstance(each, MqttSinkConfig) else each for each in config.sinks]

    async def attempt(each: ConfiguredSink) -> str | None:
        router = Router(each.sink.name, each.route, RoutingState(store, {}))
        runner = SinkRunner(each.sink, router, deque([(0, alert)]), store, context)
        async with for_at_most(_PATIENCE):
            await runner.settled()
        await runner.stop()
        fault = runner.last_rejection or runner.faults.detail.removesuffix(" Alerts wait until it works.")
        return None if runner.sent else fault or "It did not answer in time."

    sinks = configured_sinks(replace(config, sinks=tuple(tables)))
    return dict(zip((each.sink.name for each in sinks), await asyncio.gather(*map(attempt, sinks)), strict=True))
