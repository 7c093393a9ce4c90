"""Ten million ticks through the daemon, with dropped connections: is memory flat, and every tick accounted for?"""

import asyncio
import collections
import logging
import tempfile

import msgspec
import numpy as np

from benchmarks.speed.live import total
from streamer.common.times import SECOND, format_time
from streamer.config.file import Config
from streamer.daemon.daemon import Daemon
from streamer.daemon.metrics import Metrics
from streamer.daemon.setup import DaemonSetup
from streamer.net.backoff import Backoff
from streamer.web.watchlist import Watchlist
from tests.servers import eventually
from tests.streamer.feeds.venues import Kraken

SYMBOLS = [f"S{number}/USD" for number in range(20)]
TICKS, PER_MESSAGE = 10_000_000, 50
STAGES = 100  # a connection is cut in each, by turns abruptly and politely
START = 1_700_000_000 * SECOND


class Trade(msgspec.Struct, gc=False):
    symbol: str
    price: float
    trade_id: int
    timestamp: str


def messages():
    """Each symbol's trades in turn, in Kraken's form. A minute holds 600 of each."""
    random, levels = np.random.default_rng(0), np.full(len(SYMBOLS), 100.0)
    for turn in range(TICKS // PER_MESSAGE // len(SYMBOLS)):
        prices = levels * np.exp(random.normal(0, 2e-5, (PER_MESSAGE, len(SYMBOLS))).cumsum(0))
        levels, stamp = prices[-1], format_time(START + 5 * turn * SECOND)
        for symbol, path in zip(SYMBOLS, prices.T.round(4).tolist(), strict=True):
            trades = [Trade(symbol, price, number, stamp) for number, price in enumerate(path, turn * PER_MESSAGE + 1)]
            yield msgspec.json.encode({"channel": "trade", "type": "update", "data": trades})


async def play(venue, daemon):
    """The metrics after each stage."""
    stream, metrics, history = messages(), Metrics(daemon), []
    recent, per_stage = collections.deque(maxlen=len(SYMBOLS)), TICKS // PER_MESSAGE // STAGES
    [feed] = daemon.feeds.values()
    for stage in range(STAGES):
        await eventually(lambda: venue.clients and feed.state == "connected")
        await venue.send(*recent)  # as a venue repeats its last trades to a new subscriber
        for _ in range(per_stage):
            recent.append(next(stream))
            await venue.send(recent[-1])
        if stage % 2 == 0:
            venue.clients.pop().transport.abort()
        else:
            await venue.hang_up()
        await eventually(lambda: feed.disconnect_count > stage)  # noqa: B023
        await daemon.queue.caught_up()
        history.append(summary(b"".join([part async for part in metrics.render()]).decode()))
    return history


def summary(metrics):
    names = {
        "Resident MB": "process_resident_memory_bytes",
        "Disconnects": "feed_disconnects_total",
        "Reached the monitor": "ticks_total",
        "Merged": "queue_merged_ticks_total",
        "Dropped": "queue_dropped_ticks_total",
        "Reported missed": "feed_missed_trades_total",
        "Repeats refused": "feed_discarded_total",
        "Bars": "bars_total",
    }
    return {title: total(metrics, name) / (1e6 if "MB" in title else 1) for title, name in names.items()}


async def soak(folder):
    async with Kraken(SYMBOLS, beat=1.0) as venue:
        config = {
            "bar": "1m",
            "state_dir": folder,
            "checkpoint_seconds": 1,
            "recording": {"folder": folder, "file_megabytes": 4, "files": 3},
            "feeds": [{"type": "kraken", "symbols": SYMBOLS, "url": venue.url}],
            "sinks": [{"type": "file", "path": f"{folder}/alerts.jsonl"}],
        }
        setup = DaemonSetup(msgspec.convert(config, Config))
        setup.sources[0].feed.backoff = Backoff(0.01, 0.02)
        with Daemon(setup) as daemon:
            running = asyncio.create_task(daemon.run())
            await eventually(lambda: daemon.feeds)
            async with Watchlist(daemon).following():
                history = await play(venue, daemon)
            daemon.stop()
            await running
    return history


def main():
    logging.getLogger("streamer").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        history = asyncio.run(soak(folder))
    print("## Soak\n")
    print(
        f"{TICKS:,} trades in {len(SYMBOLS)} symbols from a loopback Kraken, through the daemon with checkpoints and a "
        f"recording. The connection is cut {STAGES} times, every other time without a closing handshake, and the last "
        "trades are repeated on each new one. Memory includes the venue, which runs in the same process.\n"
    )
    print("| Sent |", *(f"{title} |" for title in history[0]), f"\n|--:|{'--:|' * len(history[0])}")
    for stage in (STAGES // 10, STAGES // 4, STAGES // 2, 3 * STAGES // 4, STAGES):
        print(f"| {stage * TICKS // STAGES:,} |", *(f"{value:,.0f} |" for value in history[stage - 1].values()))
    accounted = sum(history[-1][way] for way in ("Reached the monitor", "Merged", "Dropped", "Reported missed"))
    print(f"\nTicks not accounted for: {TICKS - accounted:,.0f}.")


if __name__ == "__main__":
    main()
