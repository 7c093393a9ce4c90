"""A real NATS cluster on loopback, with an ingest daemon in this process and workers as the real command."""

import asyncio
import contextlib
import functools

from streamer.cluster.connection import NatsConnection
from streamer.cluster.formats import decode_checkpoint, decode_head
from streamer.cluster.ingest import IngestNode
from streamer.config.file import load_config
from streamer.daemon.setup import ConfiguredFeed, DaemonSetup
from tests.servers import Server, eventually, free_port, program
from tests.streamer.daemon.harness import ForkedCommand, Running, Tap, closes


def nats_nodes(folder, count, settings=""):
    """Servers that are not started yet. Node `n` is named `n`."""
    ports, routes = [free_port() for _ in range(count)], [f"127.0.0.1:{free_port()}" for _ in range(count)]
    nodes = []
    for number, (port, route) in enumerate(zip(ports, routes, strict=True)):
        peers = ", ".join(f'"nats://{peer}"' for peer in routes if peer != route)
        cluster = f'cluster {{ name: test, listen: "{route}", routes: [{peers}] }}' if peers else ""
        (path := folder / f"nats-{number}.conf").write_text(
            f'server_name: "{number}"\nlisten: "127.0.0.1:{port}"\n'
            f'jetstream {{ store_dir: "{folder}/nats-{number}" }}\n{cluster}\n{settings}\n'
        )
        nodes.append(Server([program("nats-server"), "-c", path], port, path.with_suffix(".log")))
    return nodes


def cluster_table(nodes, **keys):
    urls = [f"nats://127.0.0.1:{node.port}" for node in nodes]
    keys = {"urls": urls, "replicas": len(nodes), "partitions": 1} | keys
    return "[cluster]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def closes_to_the_leap_without_the_dollars_last():
    ticks = closes("2013", "2015-01-16")
    return [tick for tick in ticks if (tick.symbol, tick.time) != ("USD", ticks[-1].time)]


def worker(folder, config):
    folder.mkdir()
    return ForkedCommand(folder, config, "nats")


@contextlib.asynccontextmanager
async def ingesting(path):
    """An ingest daemon that the test pours ticks through. Its link is there to look at the streams."""
    config = load_config(path)
    link = NatsConnection(config.cluster)
    node = IngestNode(DaemonSetup(config, [ConfiguredFeed("tap", Tap())]), link)
    with node.daemon as daemon:
        task = asyncio.create_task(node.run())
        try:
            await eventually(lambda: task.done() or node.why_not_ready() is None)
            if task.done():
                task.result()
            yield Running(daemon, node), link
        finally:
            daemon.stop()
            await task


async def stored_checkpoint(link, partition):
    """None if there is none, or a newer one has just replaced it."""
    stream = link.state(partition)
    head = await link.find(lambda: link.streams.get_last_msg(stream, f"{stream}.head"))
    numbers = decode_head(head.data).parts if head else []
    parts = [await link.find(functools.partial(link.streams.get_msg, stream, number)) for number in numbers]
    return decode_checkpoint(b"".join(part.data for part in parts)) if parts and all(parts) else None


async def until(condition):
    """`eventually`, for a condition that must be awaited."""
    async with asyncio.timeout(120):
        while not (result := await condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return result
