"""From the tick that closes a bar to its alert at a subscriber of the broker."""

import asyncio
import gc
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.live import daemon_on_venues, frame, pour, scrape, taken_in
from streamer.common.times import SECOND
from streamer.market.observations import Batch, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.net.mqtt import Broker
from streamer.sinks.config import MqttSinkConfig
from tests.servers import eventually, mosquitto
from tests.streamer.feeds.venues import Server

SYMBOLS = [f"S{number}-USD" for number in range(500)]
RATE, WARM_UP_SECONDS, SECONDS, RUNS = 1000, 300, 25, 3
BROKER_SETTINGS = "allow_anonymous true\nset_tcp_nodelay true"
START = 1_700_000_000 * SECOND

BARE_RELAY = """
import asyncio, json, socket, sys
import aiomqtt
from websockets.asyncio.client import connect

async def main():
    alarming = set(map(int, sys.argv[3:]))
    broker = aiomqtt.Client("127.0.0.1", int(sys.argv[2]), socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)])
    async with broker, connect(sys.argv[1], proxy=None) as feed:
        position = 0
        async for message in feed:
            if json.loads(message) and position in alarming:
                await broker.publish("relayed", position, qos=1)
            position += 1

asyncio.run(main())
"""


def market():
    """Each symbol trades twice a second, and has one lasting jump of 4% while the clock is running."""
    random, per_second = np.random.default_rng(0), RATE // len(SYMBOLS)
    moves = random.normal(0, 1e-4, (per_second * (WARM_UP_SECONDS + SECONDS), len(SYMBOLS)))
    shocks = random.integers(per_second * WARM_UP_SECONDS, len(moves) - 3 * per_second, len(SYMBOLS))
    moves[shocks, np.arange(len(SYMBOLS))] = 0.04
    prices = (100 * np.exp(moves.cumsum(0))).round(5).ravel().tolist()
    return [
        Tick(SYMBOLS[n % len(SYMBOLS)], START + n * SECOND // RATE, price, n // len(SYMBOLS) + 1)
        for n, price in enumerate(prices)
    ]


def causes(past, live):
    """Which of the live ticks gives each notice, from a monitor that is fed one at a time."""
    monitor = Monitor(Settings(bar="1s"))
    monitor.process(Batch.of(past))
    return {
        (alert.id, alert.status, alert.time): position
        for position, tick in enumerate(live)
        for alert in monitor.process(Batch.of([tick])).alerts
    }


async def paced(venue, frames):
    """Send at `RATE`, and give the moment at which each frame left."""
    [client], sent, started = venue.clients, [], time.perf_counter()
    for position, one in enumerate(frames):
        if (early := started + position / RATE - time.perf_counter()) > 0:
            await asyncio.sleep(early)
        sent.append(time.perf_counter())
        client.transport.write(one)
    return sent


async def keep_scraping(volmon):
    while True:
        await asyncio.sleep(15)
        await scrape(volmon)


def stolen_seconds():
    """The processor time that a virtual machine's host has withheld. Whoever waited for it was late."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


async def through_the_daemon(broker, past, frames, expected):
    url, arrived = f"mqtt://127.0.0.1:{broker.port}", {}

    def receive(payload, topic):
        now, alert = time.perf_counter(), json.loads(payload)
        arrived[alert["id"], alert["status"], alert["time"]] = now

    async with (
        Broker(MqttSinkConfig(url=url)).connect(receiver=receive) as subscriber,
        daemon_on_venues(SYMBOLS, 'bar = "1s"', sink=f'type = "mqtt"\nurl = "{url}"') as (volmon, [venue]),
    ):
        await subscriber.subscribe(["volmon/alerts/#"])
        await pour(venue, list(map(frame, past)))
        await taken_in(volmon, len(past), every=0.5)
        await asyncio.sleep(1)
        scraper = asyncio.create_task(keep_scraping(volmon))
        result = await timed(venue, frames, expected, arrived)
        scraper.cancel()
    return result


async def through_a_bare_relay(broker, frames, expected):
    alarming, arrived = {position: position for position in expected.values()}, {}

    def receive(payload, topic):
        arrived[int(payload)] = time.perf_counter()

    config = MqttSinkConfig(url=f"mqtt://127.0.0.1:{broker.port}")
    async with Broker(config).connect(receiver=receive) as subscriber, Server() as venue:
        await subscriber.subscribe(["relayed"])
        arguments = map(str, (venue.url, broker.port, *alarming))
        relay = await asyncio.create_subprocess_exec(sys.executable, "-c", BARE_RELAY, *arguments)
        await venue.subscribed()
        result = await timed(venue, frames, alarming, arrived)
        relay.terminate()
        await relay.wait()
    return result


async def timed(venue, frames, expected, arrived):
    """Each notice's delay, and the share of the processors that the host withheld meanwhile."""
    gc.freeze()  # a collection here would pass for the other side's delay
    before, sent = stolen_seconds(), await paced(venue, frames)
    stolen = (stolen_seconds() - before) / SECONDS / os.cpu_count()
    await eventually(lambda: expected.keys() <= arrived.keys())
    return np.array([arrived[notice] - sent[position] for notice, position in expected.items()]), stolen


def report(relay, daemon):
    """Each is a list of runs, whose notices are pooled."""
    print("| Path | Median ms | 99th percentile | Time withheld by the host |\n|---|--:|--:|--:|")
    for path, runs in ("Bare relay", relay), ("volmon", daemon):
        median, slow = 1000 * np.percentile(np.concatenate([run[0] for run in runs]), [50, 99])
        print(f"| {path} | {median:.1f} | {slow:.1f} | {np.mean([run[1] for run in runs]):.1%} |")


def main():
    ticks = market()
    past, live = ticks[: RATE * WARM_UP_SECONDS], ticks[RATE * WARM_UP_SECONDS :]
    expected, frames = causes(past, live), list(map(frame, live))
    print("## From a tick to its alert\n")
    print(
        f"A loopback websocket sends {RATE:,} trades a second in {len(SYMBOLS)} symbols for {SECONDS} s. The daemon "
        "has one-second bars, the default model and a state folder, and is scraped and checkpointed. "
        "Each notice is timed from the "
        "sending of the tick that closed its bar to its arrival at a subscriber of mosquitto with TCP_NODELAY. The "
        "bare relay only decodes the trades, and publishes after the same ones. On a virtual machine, the tail grows "
        "with the processor time that the host withholds.\n"
    )
    relay, daemon = [], []
    with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder), BROKER_SETTINGS) as broker:
        for _ in range(RUNS):
            relay.append(asyncio.run(through_a_bare_relay(broker, frames, expected)))
            daemon.append(asyncio.run(through_the_daemon(broker, past, frames, expected)))
    report(relay, daemon)


if __name__ == "__main__":
    main()
