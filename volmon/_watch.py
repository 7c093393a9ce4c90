"""`volmon.watch` runs the daemon inside your own event loop."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Mapping, Sequence
from typing import Any

from streamer.common.tasks import in_background
from streamer.common.times import DAY, parse_duration
from streamer.config.assembly import budget_policy, tape_options
from streamer.config.file import Config
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs.history import open_history
from streamer.daemon.setup import ConfiguredFeed, ConfiguredSink, DaemonSetup, OwnParts
from streamer.feeds.plugin import IteratedFeed, Price
from streamer.files.tapes.pushed import PushedTicks
from streamer.monitor.settings import bars_in
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, Sink
from streamer.sinks.config import PluginSinkConfig
from streamer.sinks.plugin import FunctionSink, Send
from streamer.sinks.routes import Route
from volmon._calls import plain_errors
from volmon._keywords import FilePath, listed, resolve

_OF_A_PROCESS = ("version", "http", "cluster", "log_format", "log_level")
_KEYS = [key for key in Config.__struct_fields__ if key not in _OF_A_PROCESS]
_READ_AHEAD = 10_000  # alerts; more wait in the daemon's outbox


async def watch(
    *feeds: str | Mapping[str, Any] | AsyncIterable[Price],
    config: FilePath | None = None,
    sinks: Send | Sequence[Send | Mapping[str, Any]] = (),
    **settings: Any,
) -> AsyncGenerator[Alert, None]:
    """Watch live prices, as `volmon run` does but with no page, and give each alert as it comes.

    A feed is written as on the command line, such as "coinbase:BTC-USD"; or is a table of the configuration, as a
    dict; or is your own async iterable of `(symbol, time, price)`. Each of `sinks` is such a table, or a function,
    plain or async, that is called with each alert, and again if it raises. `settings` are the configuration's keys.

    It ends when every feed has. To stop sooner, cancel its task, or leave a block of `contextlib.aclosing`: it then
    saves to `state_dir`, if there is one. An exception in your own feed stops it too, and is raised here.

    >>> import asyncio, math, volmon
    >>> async def prices():
    ...     for day in range(200):
    ...         yield "ACME", 1_700_000_000 + 86_400 * day, 100 + math.sin(day * day) - 30 * (day > 150)
    >>> async def first_alert():
    ...     return [alert async for alert in volmon.watch(prices(), move="-20%/1d", detectors="level")][0]
    >>> asyncio.run(first_alert()).status
    'firing'
    """
    outlet = _Outlet()
    failures: list[Exception] = []

    async def guarded(prices: AsyncIterable[Price]) -> AsyncIterator[Price]:
        try:
            async for price in prices:
                yield price
        except Exception as error:  # unlike a plug-in's function, an iterable cannot be started again
            failures.append(error)
            daemon.stop()

    with plain_errors():
        named = [*(feed for feed in feeds if not isinstance(feed, AsyncIterable)), *listed(settings.get("feeds"))]
        tables = [sink for sink in listed(sinks) if not callable(sink)]
        resolved, objects, *_ = resolve(config, settings | {"feeds": named, "sinks": tables}, _KEYS)
        iterables = [guarded(feed) for feed in feeds if isinstance(feed, AsyncIterable)]
        sources = [_own_feed(f"program {n}", prices, resolved) for n, prices in enumerate(iterables, 1)]
        calls = [FunctionSink(f"function {n}", sink) for n, sink in enumerate(filter(callable, listed(sinks)), 1)]
        own_sinks = [_unrouted(outlet, resolved), *(_unrouted(call, resolved) for call in calls)]
        setup = DaemonSetup(resolved, own=OwnParts(sources, own_sinks, objects))
        open_history(setup)
        with Daemon(setup) as daemon:
            running = asyncio.create_task(daemon.run())
            running.add_done_callback(lambda _: outlet.alerts.put_nowait(None))
            try:
                async with in_background(_stop_with_feeds(daemon)):
                    while alert := await outlet.alerts.get():
                        outlet.taken.set()
                        yield alert
            finally:
                daemon.stop()
                await running
    if failures:
        raise failures[0]


class _Outlet:
    """This sink holds the alerts until `watch` yields them."""

    name = "python watch"

    def __init__(self) -> None:
        self.alerts: asyncio.Queue[Alert | None] = asyncio.Queue()  # None: there will be no more
        self.taken = asyncio.Event()

    async def run(self, mailbox: Mailbox) -> None:
        while True:
            while self.alerts.qsize() >= _READ_AHEAD:
                self.taken.clear()
                await self.taken.wait()
            self.alerts.put_nowait((await mailbox.peek())[0])
            mailbox.delivered()


async def _stop_with_feeds(daemon: Daemon) -> None:
    await daemon.feeds_ended.wait()
    daemon.stop()


def _own_feed(name: str, prices: AsyncIterable[Price], config: Config) -> ConfiguredFeed:
    intraday = any(parse_duration(bar) < DAY for bar in bars_in(config.bar) if bar)
    ticks = PushedTicks(tape_options(config), lambda _: intraday)
    return ConfiguredFeed(name, IteratedFeed(name, lambda: prices, ticks), real_time=False)


def _unrouted(sink: Sink, config: Config) -> ConfiguredSink:
    table = PluginSinkConfig(name=sink.name)
    return ConfiguredSink(table, sink, Route(table, policy=budget_policy(config)))
