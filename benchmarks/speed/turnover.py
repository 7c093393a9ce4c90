"""Contracts that expire: do the daemon's memory and metrics stay as they were after the first generation?"""

import asyncio
import gc
import logging
import tempfile
import time

import numpy as np

from benchmarks.speed.live import total
from streamer.common.times import DAY, MINUTE
from streamer.daemon.daemon import Daemon
from streamer.daemon.metrics import Metrics
from streamer.market.observations import Tick
from streamer.web.watchlist import Watchlist
from tests.servers import eventually
from tests.streamer.daemon.harness import setup

AT_A_TIME, GENERATIONS = 2_000, 10
BARS = 300  # of each contract
SPACING = 20 * DAY  # between generations, which is more than the default of retire_after
TOLERANCE = 0.2


async def trade(daemon, generation):
    """Send one generation's prices. One contract in fifty ends in a storm, and so expires with an alert open."""
    random = np.random.default_rng(generation)
    names = [f"C{generation}-{number:04}" for number in range(AT_A_TIME)]
    start = (time.time_ns() - (GENERATIONS - generation) * SPACING) // DAY * DAY
    moves = random.normal(0, 5e-4, (BARS, AT_A_TIME))
    moves[-8:, ::50] *= 15
    for bar, prices in enumerate((100 * np.exp(moves.cumsum(0))).tolist()):
        pairs = zip(
            names, prices if bar else prices[:1], strict=False
        )  # The first contract shows that time has passed.
        daemon.feeds["tap"].ticks([Tick(name, start + bar * MINUTE, price) for name, price in pairs])
        await daemon.queue.caught_up()
        if bar == 0:  # The daemon does this every ten minutes, and retires a symbol at the second review.
            await daemon.desk.retire_silent_symbols()
            await daemon.desk.retire_silent_symbols()
    await daemon.runner.checkpoint()


async def figures(daemon):
    gc.collect()
    text = b"".join([part async for part in Metrics(daemon).render()]).decode()
    return {
        "Resident MB": total(text, "process_resident_memory_bytes") / 1e6,
        "Series in /metrics": sum(not line.startswith("#") for line in text.splitlines()),
        "Monitored": total(text, "symbols"),
        "Retired": total(text, "retired_symbols"),
        "Open alerts": len(daemon.outbox.open),
    }


async def turn_over(folder):
    history = []
    sink = {"type": "file", "path": f"{folder}/alerts.jsonl"}
    with Daemon(setup(bar="1m", state_dir=folder, sinks=[sink])) as daemon:
        async with Watchlist(daemon).following():
            running = asyncio.create_task(daemon.run())
            await eventually(lambda: daemon.why_not_ready() is None)
            for generation in range(GENERATIONS):
                await trade(daemon, generation)
                history.append(await figures(daemon))
            daemon.stop()
            await running
    return history


def main():
    logging.getLogger("streamer").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        history = asyncio.run(turn_over(folder))
    print("## Symbols that come and go\n")
    print(
        f"{GENERATIONS * AT_A_TIME:,} simulated contracts, {AT_A_TIME:,} at a time, trade for {BARS} one-minute bars "
        "each and then fall silent. They retire when the first of their successors trades. The daemon has a state "
        "folder, a file sink and its page's charts.\n"
    )
    print("| Symbols so far |", *(f"{title} |" for title in history[0]), f"\n|--:|{'--:|' * len(history[0])}")
    for count in (1, 2, GENERATIONS // 2, GENERATIONS):
        print(f"| {count * AT_A_TIME:,} |", *(f"{value:,.0f} |" for value in history[count - 1].values()))
    growth = {title: history[-1][title] / history[0][title] - 1 for title in ("Resident MB", "Series in /metrics")}
    print(
        "\nFrom the first row to the last, memory changes by {:+.0%} and the metrics by {:+.0%}.".format(
            *growth.values()
        )
    )
    if max(map(abs, growth.values())) > TOLERANCE:
        raise SystemExit(f"That is more than {TOLERANCE:.0%}.")


if __name__ == "__main__":
    main()
