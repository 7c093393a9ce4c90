"""Three NATS nodes, two workers and a standby, against one monitor that is never disturbed."""

import asyncio
import contextlib
import functools
import os
import signal

import msgspec
import pytest

from streamer.cluster.routing import Router
from streamer.config.assembly import build_monitor
from streamer.config.file import Config, load_config
from streamer.daemon.running.live_monitor import GROUPS
from streamer.market.observations import Batch
from tests.servers import eventually
from tests.streamer.cluster.harness import cluster_table, ingesting, nats_nodes, stored_checkpoint, until, worker
from tests.streamer.daemon.harness import as_json, closes, lines_of

SYMBOLS = ("CHF", "GBP", "USD", "JPY", "CAD", "PLN", "NZD")
TICKS = closes("2014-07", "2016-08", SYMBOLS)
SETTINGS = """
alert_rate = "6/year"
checkpoint_seconds = 0.5
groups.north.members = ["CAD", "PLN", "GBP"]
[[sinks]]
type = "file"
path = "alerts.jsonl"
"""


@functools.cache
def one_process():
    """Its notices, and each symbol's last state."""
    monitor = build_monitor(msgspec.toml.decode(SETTINGS, type=Config))
    notices = as_json(monitor.process(Batch.of(TICKS, dated=True)).alerts)
    return notices, {symbol: monitor.save(symbol) for symbol in SYMBOLS}


class Scene:
    def __init__(self, nodes, workers, ingest, link):
        self.nodes, self.workers, self.ingest, self.link = nodes, workers, ingest, link
        self.live, self.poured = list(workers), 0

    async def pour_until(self, share):
        """To the end of a day: a pause within one would look like a silent member of the group."""
        while self.poured < (end := int(share * len(TICKS) / len(SYMBOLS)) * len(SYMBOLS)):
            start, self.poured = self.poured, min(self.poured + 200, end)
            await self.ingest.pour(TICKS[start : self.poured])

    async def holder(self, partition):
        def holding():
            return next((w for w in self.live if w.metric("cluster_partition") == partition and w.get("/readyz")), None)

        return await eventually(holding)

    def notices(self):
        return [notice for each in self.workers for notice in lines_of(each.path.with_name("alerts.jsonl"))]

    async def last_message(self, partition):
        stream = await self.link.retry(lambda: self.link.streams.stream_info(self.link.ticks(partition)))
        return stream.state.last_seq

    async def checkpoint_of_all(self, partition):
        last = await self.last_message(partition)

        async def covering():
            checkpoint = await stored_checkpoint(self.link, partition)
            return checkpoint if checkpoint and checkpoint.position >= last else None

        return await until(covering)

    async def matches_one_process(self):
        """Every stored state is the same to the byte, so no tick was lost or taken twice; and so is every notice."""
        (expected, expected_states), states = await asyncio.to_thread(one_process), {}
        for partition in range(2):
            states |= (await self.checkpoint_of_all(partition)).states
        assert states.keys() == {GROUPS, *SYMBOLS}
        assert [symbol for symbol in SYMBOLS if states[symbol] != expected_states[symbol]] == []

        def distinct(notices):
            return {msgspec.json.encode(notice) for notice in notices if notice["kind"] != "feed"}

        await eventually(lambda: len(distinct(self.notices())) >= len(distinct(expected)))
        assert distinct(self.notices()) == distinct(expected)
        assert len(expected) > 50 and any(notice["symbol"] == "north" for notice in expected)
        assert not any("Traceback" in each.log.read_text() for each in self.workers)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    # The small cap makes every checkpoint span many messages.
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(n) for n in nats_nodes(tmp_path_factory.mktemp("nats"), 3, "max_payload: 64KB")]


@contextlib.asynccontextmanager
async def staged(nodes, folder, name, settings=SETTINGS):
    config = settings + cluster_table(nodes, name=name, partitions=2, hold_seconds=4)
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(worker(folder / f"worker-{number}", config)) for number in range(3)]
        (path := folder / "ingest.toml").write_text(config)
        async with ingesting(path) as (ingest, link):
            scene = Scene(nodes, workers, ingest, link)
            assert {Router(2, load_config(path).groups).partition(symbol) for symbol in SYMBOLS} == {0, 1}
            await scene.pour_until(0.3)
            yield scene


async def test_a_standby_takes_over_from_a_worker_that_is_killed(nodes, tmp_path):
    async with staged(nodes, tmp_path, "killed") as scene:
        await scene.checkpoint_of_all(0)
        victim = await scene.holder(0)
        await scene.pour_until(0.55)
        scene.live.remove(victim)
        await victim.end(signal.SIGKILL)
        await scene.pour_until(1)
        await scene.matches_one_process()


async def test_a_budget_gives_the_events_of_a_replay_though_its_worker_is_killed(nodes, tmp_path):
    settings = f'budget = "12/year"{SETTINGS}'
    monitor = build_monitor(msgspec.toml.decode(settings, type=Config))
    expected = {msgspec.json.encode(alert) for alert in monitor.process(Batch.of(TICKS, dated=True)).alerts}
    async with staged(nodes, tmp_path, "budgeted", settings) as scene:
        await scene.checkpoint_of_all(partition := Router(2, {}, has_budget=True).partition("CHF"))
        victim = await scene.holder(partition)
        await scene.pour_until(0.55)
        scene.live.remove(victim)
        await victim.end(signal.SIGKILL)
        await scene.pour_until(1)

        def told():
            return {msgspec.json.encode(notice) for notice in scene.notices() if notice["kind"] != "feed"}

        await eventually(lambda: len(told()) >= len(expected))
        assert told() == expected
        assert sum(b'"driver"' in notice for notice in expected) > 30


async def test_a_worker_that_is_paused_past_its_hold_gives_way(nodes, tmp_path):
    async with staged(nodes, tmp_path, "paused") as scene:
        await scene.checkpoint_of_all(1)
        sleeper = await scene.holder(1)
        await scene.pour_until(0.55)
        os.kill(sleeper.process.pid, signal.SIGSTOP)
        scene.live.remove(sleeper)
        await scene.pour_until(0.8)
        await scene.checkpoint_of_all(1)
        successor = await scene.holder(1)
        os.kill(sleeper.process.pid, signal.SIGCONT)
        await eventually(lambda: "passed to another worker" in sleeper.log.read_text())
        await eventually(lambda: sleeper.metric("cluster_partition") == -1 and sleeper.get("/healthz"))

        scene.live = [sleeper]  # it is a good standby again
        assert await successor.end(signal.SIGTERM) == 0
        await scene.pour_until(1)
        await scene.holder(1)
        await scene.matches_one_process()


async def test_a_node_is_killed_while_ticks_flow(nodes, tmp_path):
    async with staged(nodes, tmp_path, "node") as scene:
        await scene.checkpoint_of_all(0)
        stream = await scene.link.retry(lambda: scene.link.streams.stream_info(scene.link.ticks(0)))
        pouring = asyncio.create_task(scene.pour_until(1))
        await eventually(lambda: scene.poured > len(TICKS) / 2)
        (leader := nodes[int(stream.cluster.leader)]).stop()
        try:
            await pouring
            await scene.matches_one_process()
        finally:
            leader.start()
        metrics = await scene.ingest.metrics()
        assert metrics[("cluster_errors_total",)] > 0 and metrics[("cluster_published_ticks_total",)] == len(TICKS)
