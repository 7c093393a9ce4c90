"""The daemon's time and memory from 1,000 to 100,000 symbols."""

import asyncio
import re
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.first_release import environment
from benchmarks.speed.live import A_FEED, daemon_on_venues, frames_at, pour, scrape, taken_in, total
from streamer.common.times import SECOND

WARM_UP_BARS = 45  # past the model's warm-up and the detectors'
SCRAPE_SECONDS = 15
AGE = "checkpoint_age_seconds"
BURSTS = 20  # in a second
FALLING, STORM_BARS = 30_000, 16
RUNS = ((1000, 5, 45), (10_000, 1, 75), (100_000, 5, 150))  # symbols, seconds a bar, and seconds to run


class Market:
    """Every symbol trades once in each bar."""

    def __init__(self, count):
        self.symbols, self.prices = [f"S{number}-USD" for number in range(count)], np.full(count, 100.0)
        self._random = np.random.default_rng(0)

    def trades(self, bar, moment, some):
        self.prices[some] *= np.exp(self._random.normal(0, 1e-4, len(self.prices[some])))
        return frames_at(moment, bar + 1, self.symbols[some], self.prices[some].round(5).tolist())


async def keep_scraping(volmon, scrapes):
    while True:
        await asyncio.sleep(SCRAPE_SECONDS - time.perf_counter() % SCRAPE_SECONDS)
        started, metrics = time.time(), await scrape(volmon)
        scrapes.append((time.time() - started, total(metrics, "queue_depth"), started, total(metrics, AGE)))


async def warm_up(market, length, volmon, venues):
    """With bars that have just passed."""
    start = (time.time_ns() // length - WARM_UP_BARS - 90 * SECOND // length) * length
    for bar in range(WARM_UP_BARS):
        for number, venue in enumerate(venues):
            await pour(venue, market.trades(bar, start + bar * length, slice(number * A_FEED, (number + 1) * A_FEED)))
        if (bar + 1) % max(200_000 // len(market.symbols), 1) == 0 or bar == WARM_UP_BARS - 1:
            await taken_in(volmon, len(market.symbols) * (bar + 1), every=0.5)


async def trade_in_real_time(market, length, bars, venues, before=WARM_UP_BARS):
    start, bursts, count = (time.time_ns() // length + 1) * length, BURSTS * length // SECOND, len(market.symbols)
    for bar in range(bars):
        for burst in range(bursts):
            moment = start + bar * length + burst * length // bursts
            some = slice(burst * count // bursts, (burst + 1) * count // bursts)
            await asyncio.sleep((moment - time.time_ns()) / SECOND)
            await pour(venues[some.start // A_FEED], market.trades(before + bar, moment, some))
    return (time.time_ns() - moment) / SECOND


async def storm(market, length, before, volmon, venues):
    """Return a table of what a fall of many symbols in the same bar costs."""
    alerts, count = volmon.path.with_name("alerts.jsonl"), len(market.symbols)
    expected, closed = alerts.read_bytes().count(b"\n") + FALLING, (time.time_ns() // length + 2) * length / SECOND
    market.prices[:FALLING] *= 0.96
    trading = asyncio.create_task(trade_in_real_time(market, length, STORM_BARS, venues, before))
    while alerts.read_bytes().count(b"\n") < expected:
        if trading.done():
            sys.exit("The storm's alerts did not all come.")
        await asyncio.sleep(0.5)
    took = time.time() - closed
    await trading
    lost = ticks_lost(await taken_in(volmon, count * (before + STORM_BARS), every=0.5))
    return (
        "| Alerts in one bar | Seconds until the last | Ticks lost | Peak GB |\n|--:|--:|--:|--:|\n"
        f"| {FALLING:,} | {took:.0f} | {lost:,.0f} | {peak_megabytes(volmon.process.pid) / 1000:.1f} |"
    )


async def measure(count, bar_seconds, seconds):
    market, scrapes, length, bars = Market(count), [], bar_seconds * SECOND, seconds // bar_seconds
    settings, process = f'bar = "{bar_seconds}s"', {"env": environment(of_release=False)}
    async with daemon_on_venues(market.symbols, settings, **process) as (volmon, venues):
        await warm_up(market, length, volmon, venues)
        scraper, pid = asyncio.create_task(keep_scraping(volmon, scrapes)), volmon.process.pid
        live_since, used = time.time(), processor_seconds(pid)
        late = await trade_in_real_time(market, length, bars, venues)
        share = (processor_seconds(pid) - used) / (time.time() - live_since)
        scraper.cancel()
        metrics, memory = await taken_in(volmon, count * (WARM_UP_BARS + bars), every=0.5), peak_megabytes(pid)
        remark = await storm(market, length, WARM_UP_BARS + bars, volmon, venues) if count > FALLING else ""
    _, depth, scraped_at, age = np.transpose(scrapes)
    is_live = scraped_at - age >= live_since  # the checkpoint began after the warm-up, which takes all the processor
    row = (
        f"| {count:,} | {bar_seconds}s | {share:.2f} | {memory / 1000:.1f} "
        f"| {late + depth.max() * bar_seconds / count:.1f} | {ticks_lost(metrics):,.0f} "
        f"| {age[is_live].max(initial=0):.0f} |"
    )
    return row, remark


def ticks_lost(metrics):
    ways = ("queue_merged_ticks", "queue_dropped_ticks", "ticks_dropped")
    return sum(total(metrics, f"{name}_total") for name in ways)


def processor_seconds(process):
    return sum(map(int, Path(f"/proc/{process}/stat").read_text().split()[13:15])) / 100


def peak_megabytes(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1]) * 1024 / 1e6


def main():
    print("## The daemon with many symbols\n")
    print(
        "Every symbol trades once a bar over loopback websockets of up to 10,000 symbols each, in real time. "
        "The daemon has the default model, "
        f"warmed up beforehand, and a state folder. All its series are scraped every {SCRAPE_SECONDS} s. Processor "
        "time is the whole process's, with the feed, the scrapes and the checkpoints. The last four columns are the "
        "worst that was seen.\n"
    )
    print(
        "| Symbols | Bar | Cores used | Peak GB | Behind, s | Ticks lost | Checkpoint's age, s |\n" + "|--:" * 7 + "|"
    )
    remarks = ""
    for run in [RUNS[int(place)] for place in sys.argv[1:]] or RUNS:
        row, remark = asyncio.run(measure(*run))
        print(row, flush=True)
        remarks += remark
    print(f"\n{remarks}")


if __name__ == "__main__":
    main()
