"""What a tick and a checkpoint cost in a cluster, on three real NATS nodes."""

import asyncio
import contextlib
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.daemon_scale import WARM_UP_BARS, peak_megabytes
from benchmarks.speed.live import scrape, total
from streamer.common.times import SECOND
from streamer.market.observations import Tick
from tests.streamer.cluster.harness import cluster_table, ingesting, nats_nodes, until
from tests.streamer.daemon.harness import Command

SYMBOLS, TICKS_A_BAR = 2000, 20
BARS = {80: 1, 400: 3}  # by the ticks in a message


def processor_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Trial:
    def __init__(self, ingest, link, worker, nodes):
        self.ingest, self.link, self.worker, self.nodes = ingest, link, worker, nodes
        self.random, self.prices, self.minute, self.ticks = np.random.default_rng(0), np.full(SYMBOLS, 100.0), 0, 0

    def trades(self, bars, ticks_a_bar):
        ticks, gap = [], 60 * SECOND // ticks_a_bar
        for step in range(bars * ticks_a_bar):
            self.prices *= np.exp(self.random.normal(0, 1e-3 / ticks_a_bar**0.5, SYMBOLS))
            start = (1_700_000_040 + 60 * self.minute) * SECOND + step * gap
            times = np.sort(start + self.random.integers(0, gap // 1000, SYMBOLS) * 1000).tolist()
            prices = self.prices.round(2).tolist()
            ticks += [Tick(f"S{n}-USD", times[n], prices[n], self.ticks + len(ticks) + n) for n in range(SYMBOLS)]
        self.minute, self.ticks = self.minute + bars, self.ticks + len(ticks)
        return ticks

    async def pour(self, ticks, size):
        for start in range(0, len(ticks), size):
            await self.ingest.pour(ticks[start : start + size], dated=False)
        stream = self.link.ticks(0)

        async def all_read():
            consumers = await self.link.retry(lambda: self.link.streams.consumers_info(stream))
            return consumers and not consumers[0].num_pending

        async def all_taken_in():
            return total(await scrape(self.worker), "ticks_total") == self.ticks

        await until(all_read)
        await until(all_taken_in)

    async def reading(self, stream):
        """Bytes stored, and processor seconds: the ingest daemon's, the worker's and all the nodes'."""
        stored = (await self.link.retry(lambda: self.link.streams.stream_info(stream))).state.bytes
        servers = sum(processor_seconds(node.process) for node in self.nodes)
        return np.array([stored, time.process_time(), processor_seconds(self.worker.process), servers])


async def measure(folder, nodes):
    config = 'bar = "1m"\ncheckpoint_seconds = 3600\n[[sinks]]\ntype = "file"\npath = "alerts.jsonl"\n'
    with Command(folder, config + cluster_table(nodes), "nats") as worker:
        async with ingesting(worker.path) as (ingest, link):
            trial = Trial(ingest, link, worker, nodes)
            await trial.pour(trial.trades(WARM_UP_BARS, 1), 10_000)
            for message_ticks, bars in BARS.items():
                await measure_ticks(trial, message_ticks, bars)
            await measure_checkpoint(trial)


async def measure_ticks(trial, message_ticks, bars):
    ticks, stream = trial.trades(bars, TICKS_A_BAR), trial.link.ticks(0)
    before = await trial.reading(stream)
    await trial.pour(ticks, message_ticks)
    size, *seconds = (await trial.reading(stream) - before) / len(ticks)
    print(f"| A tick, {message_ticks:,} to a message | {size:.0f} |", *(f"{1e6 * each:.1f} |" for each in seconds))


async def measure_checkpoint(trial):
    """A worker stores one as it stops. Its figures are read until it has gone."""
    link, process = trial.link, trial.worker.process
    before = await trial.reading(link.state(0))
    memory = peak_megabytes(process.pid)
    process.terminate()
    while not await link.find(lambda: link.streams.get_last_msg(link.state(0), f"{link.state(0)}.head")):
        with contextlib.suppress(TypeError):
            memory = peak_megabytes(process.pid)
        await asyncio.sleep(0.1)
    size, _, worked, served = (await trial.reading(link.state(0)) - before) / SYMBOLS
    print(f"| A symbol's checkpoint | {size:,.0f} | | {1e6 * worked:.0f} | {1e6 * served:.0f} |")
    print(f"\nThe worker's memory peaked at {memory:,.0f} MB.")


def main():
    print("## A cluster\n")
    print(
        f"One ingest daemon, one worker and three NATS nodes on loopback. {SYMBOLS:,} symbols with the default model "
        f"trade {TICKS_A_BAR} times in each one-minute bar, and are scraped after each run. Times are "
        "processor time; the worker's include its bars, and the ingest daemon's leave out the feed's own parsing.\n"
    )
    print("| | Bytes on each node | Ingest, µs | Worker, µs | Three nodes, µs |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        nodes = [stack.enter_context(node) for node in nats_nodes(Path(name), 3)]
        asyncio.run(measure(Path(name), nodes))


if __name__ == "__main__":
    main()
