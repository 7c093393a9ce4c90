"""Daemons to test, in this process or as the real command, and the things that they talk to."""

import asyncio
import contextlib
import functools
import json
import multiprocessing
import os
import subprocess
import sys
import urllib.request
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import msgspec
from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

from streamer.common.times import format_time
from streamer.config.file import Config
from streamer.daemon.daemon import Daemon
from streamer.daemon.metrics import Metrics
from streamer.daemon.setup import ConfiguredFeed, DaemonSetup
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import load_closes
from streamer.market.observations import Batch, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.net.mqtt import Broker
from streamer.schema.formats import ALERT
from streamer.schema.records import Alert
from streamer.schema.rows import Rows
from streamer.sinks.config import MqttSinkConfig
from tests.servers import eventually, free_port

_PRELOADED = "tests.streamer.daemon.preloaded"
ECB = Path(__file__).parents[3] / "replay_data" / "ecb_eur_fx.csv"


@functools.cache
def closes(first="2013", last="2017", symbols=("CHF", "GBP", "USD")):
    """Real daily closes, through the Swiss franc's leap and Brexit, in order of time."""
    series = load_closes([ECB], TapeOptions(symbols=symbols))
    ticks = [Tick(s, t, p) for s, c in series.items() for t, p in zip(c.time.tolist(), c.price.tolist(), strict=True)]
    return sorted((tick for tick in ticks if first <= format_time(tick.time, True) < last), key=lambda tick: tick.time)


def unbroken(ticks, **settings):
    """What the monitor alone makes of these closes."""
    return Monitor(msgspec.convert(settings, Settings)).process(Batch.of(ticks, dated=True))


def as_json(records):
    return json.loads(msgspec.json.encode(list(records) if isinstance(records, Rows) else records))


def by_symbol(records):
    """As JSON values, which compare equal where NaN would not. The order between symbols is of no account."""
    return sorted(as_json(records), key=lambda record: record["symbol"])


def lines_of(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def alert(number=0, status="firing", severity="warning", symbol="A"):
    return Alert(
        schema=ALERT.version,
        id=f"id{number}",
        kind="volatility",
        status=status,
        severity=severity,
        symbol=symbol,
        time="2015-01-15",
        volatility=0.6,
        previous_volatility=0.1,
        detectors=(),
        message=f"{symbol} volatility jumped",
    )


def samples(text):
    """Prometheus's text format as {(name, *label values): value}."""
    families = text_string_to_metric_families(text)
    return {(s.name.removeprefix("volmon_"), *s.labels.values()): s.value for f in families for s in f.samples}


class Tap:
    """A feed that the test pours ticks through."""

    name = "tap"

    async def run(self, receiver):
        receiver.health("connected")
        await asyncio.Event().wait()


def setup(listed=(), sources=(), **config):
    return DaemonSetup(msgspec.convert(config, Config), [ConfiguredFeed("tap", Tap(), listed, recipe=listed), *sources])


class Running:
    def __init__(self, daemon, node=None):
        self.daemon, self.node, self.rows, self.alerts = daemon, node, [], []

    def collect(self, output):
        self.rows += output.rows
        self.alerts += output.alerts

    async def pour(self, ticks, dated=True):
        self.daemon.feeds["tap"].ticks(ticks, dated=dated)
        await self.daemon.queue.caught_up()

    async def metrics(self):
        parts = Metrics(self.daemon, self.node.gauges if self.node else tuple).render()
        return samples(b"".join([part async for part in parts]).decode())


def running(**config):
    return _running(setup(**config))


def configured(**config):
    """A daemon with the feeds of its configuration."""
    return _running(DaemonSetup(msgspec.convert(config, Config)))


@contextlib.asynccontextmanager
async def _running(made):
    with Daemon(made) as daemon, daemon.bus.subscription((run := Running(daemon)).collect):
        task = asyncio.create_task(daemon.run())
        try:
            await eventually(lambda: task.done() or daemon.why_not_ready() is None)
            yield run
        finally:
            daemon.stop()
            await task


class Command:
    """`volmon run` as a process, with `config` as its file."""

    def __init__(self, folder, config, *flags):
        self.path, self.log, self.port = folder / "volmon.toml", folder / "volmon.log", free_port()
        self.path.write_text(config)
        self.words = ["run", "--config", self.path, "--listen", str(self.port), *flags]

    def start(self, **options):
        program = "import sys; from streamer.cli.app import main; sys.exit(main())"
        with self.log.open("ab") as log:
            self.process = subprocess.Popen([sys.executable, "-c", program, *self.words], stderr=log, **options)
        return self

    def get(self, path):
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"http://127.0.0.1:{self.port}{path}") as response:
                return response.read().decode()
        except OSError:
            assert self.process.poll() is None, self.log.read_text()
            return ""

    def metric(self, *key):
        return samples(self.get("/metrics")).get(key)

    async def ready(self):
        await eventually(lambda: self.get("/readyz"))

    async def end(self, signal):
        os.kill(self.process.pid, signal)
        await eventually(lambda: self.process.poll() is not None)
        return self.process.poll()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class ForkedCommand(Command):
    """The same, started in a tenth of the time."""

    def start(self):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([_PRELOADED, __name__])
        child = context.Process(target=_preloaded_command, args=(list(map(str, self.words)), self.log))
        child.start()
        self.process = SimpleNamespace(pid=child.pid, poll=lambda: child.exitcode, kill=child.kill, wait=child.join)
        return self


def _preloaded_command(words, log):
    import_module(_PRELOADED).command(words, log)


class Hook:
    """An HTTP server that keeps what is posted to it. `answer` gives the status for a body."""

    def __init__(self, answer=lambda body: 200):
        self.answer, self.port = answer, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.taken, self.headers = [], {}

    async def __aenter__(self):
        self._runner = web.ServerRunner(web.Server(self._handle))
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    async def _handle(self, request):
        body, self.headers = await request.json(), request.headers
        if (status := self.answer(body)) == 200:
            self.taken.append(body)
        return web.Response(status=status)


@contextlib.asynccontextmanager
async def mqtt_client(broker, *topics):
    """A connection, and the list that its (topic, payload) messages arrive in."""
    received = []
    config = MqttSinkConfig(url=f"mqtt://127.0.0.1:{broker.port}")
    async with Broker(config).connect(receiver=lambda payload, topic: received.append((topic, payload))) as client:
        if topics:
            await client.subscribe(topics)
        yield client, received


def as_message(tick):
    return {"symbol": tick.symbol, "time": format_time(tick.time, True), "price": tick.price}
