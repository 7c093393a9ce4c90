"""The daemon's time and memory from 100 to 10,000 symbols on one-second bars."""

import asyncio
import re
import time
from pathlib import Path

import numpy as np

from benchmarks.live import daemon_on_a_venue, frame, pour, scrape, taken_in, total
from streamer.common.times import SECOND
from streamer.market.observations import Tick

WARM_UP_BARS = 45  # past the model's warm-up and the detectors'
SCRAPE_SECONDS = 5
SECONDS = {100: 10, 1000: 10, 10_000: 30}  # by the number of symbols
BURSTS = 20  # in a second


def seconds_of_trades(symbols, count):
    """For each second, one trade in every symbol. The stream is an hour behind, so bars close by ticks alone."""
    random, start = np.random.default_rng(0), (time.time_ns() // SECOND - 3600) * SECOND
    prices = (100 * np.exp(random.normal(0, 1e-4, (count, len(symbols))).cumsum(0))).round(5)
    for second, row in enumerate(prices.tolist()):
        yield [
            frame(Tick(s, start + second * SECOND, price, second + 1)) for s, price in zip(symbols, row, strict=True)
        ]


async def keep_scraping(volmon, scrapes):
    while True:
        await asyncio.sleep(SCRAPE_SECONDS - time.perf_counter() % SCRAPE_SECONDS)
        started, metrics = time.perf_counter(), await scrape(volmon)
        took = time.perf_counter() - started
        scrapes.append((took, total(metrics, "queue_depth"), total(metrics, "checkpoint_age_seconds")))


async def measure(count, seconds):
    symbols, scrapes = [f"S{number}-USD" for number in range(count)], []
    trades = seconds_of_trades(symbols, WARM_UP_BARS + seconds)
    async with daemon_on_a_venue(symbols, 'bar = "1s"') as (volmon, venue):
        for second in range(WARM_UP_BARS):
            await pour(venue, next(trades))
            if second % 15 == 14:
                await taken_in(volmon, count * (second + 1), every=1.0)
        live = [
            frames[part * count // BURSTS : (part + 1) * count // BURSTS] for frames in trades for part in range(BURSTS)
        ]
        before, started = await scrape(volmon), time.perf_counter()
        scraper = asyncio.create_task(keep_scraping(volmon, scrapes))
        for position, burst in enumerate(live):
            await asyncio.sleep(started + position / BURSTS - time.perf_counter())
            await pour(venue, burst)
        scraper.cancel()
        after = await taken_in(volmon, count * (WARM_UP_BARS + seconds))
        elapsed, memory = time.perf_counter() - started, peak_megabytes(volmon.process.pid)
    bars, used = (total(after, name) - total(before, name) for name in ("bars_total", "process_cpu_seconds_total"))
    took, depth, age = np.max(scrapes, axis=0)
    return (
        f"| {count:,} | {bars:,.0f} of {count * seconds:,} | {elapsed:.1f} for {seconds} | {1e6 * used / bars:.0f} "
        f"| {memory:,.0f} | {depth / count:.2f} | {took:.2f} | {age:.0f} |"
    )


def peak_megabytes(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1]) * 1024 / 1e6


def main():
    print("## The daemon with many symbols\n")
    print(
        "Every symbol trades once a second over a loopback websocket, in real time. The daemon has one-second bars, "
        f"the default model (warmed up beforehand) and a state folder, and is scraped every {SCRAPE_SECONDS} s. "
        "The last three columns are the worst seen at any scrape.\n"
    )
    print(
        "| Symbols | Bars stepped | Seconds taken | CPU µs a bar | Peak MB | Queue, s | Scrape, s | Checkpoint age, s |"
        "\n|--:|--:|--:|--:|--:|--:|--:|--:|"
    )
    for count, seconds in SECONDS.items():
        print(asyncio.run(measure(count, seconds)), flush=True)


if __name__ == "__main__":
    main()
