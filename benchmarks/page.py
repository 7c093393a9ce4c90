"""What the live page costs the daemon and the browser as the number of symbols grows."""

import asyncio
import os
import shutil
import statistics
import sys
import time

import msgspec
import numpy as np

from streamer.common.times import SECOND
from streamer.market.observations import Tick
from streamer.schema.records import Output, Row
from streamer.web.chart_bars import LONGEST, MOST_BARS
from streamer.web.watchlist import Watchlist
from tests.browser import browser_page
from tests.streamer.web.harness import Site, site

WARM_UP_BARS, WATCHED_BARS = 25, 8


def main() -> None:
    print("## The live page\n")
    print(
        "Symbols on one-second bars with the default model. Remembering a bar is set against all that the daemon does "
        "for that bar. Memory is that of full charts. The page is open on a symbol in headless Chromium, and its load "
        "is the share of time that its main thread is busy while a bar a second comes in.\n"
    )
    print("| symbols | remembering a bar | share of a bar's cost | memory | one overview | first drawn | page's load |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for symbols in (10, 1_000, 10_000):
        print(f"| {symbols:,} | {' | '.join(asyncio.run(_measure(symbols)))} |")


async def _measure(symbols: int) -> list[str]:
    prices = np.exp(np.random.default_rng(0).normal(0, 1e-4, (WARM_UP_BARS + WATCHED_BARS, symbols)).cumsum(axis=0))
    start = time.time_ns() // SECOND - WARM_UP_BARS
    bars = [
        [Tick(f"S{number}", (start + second) * SECOND, price) for number, price in enumerate(row)]
        for second, row in enumerate(prices.tolist())
    ]
    async with site(sinks=[{"type": "file", "path": os.devnull}]) as served:
        for ticks in bars[: WARM_UP_BARS - 2]:
            await served.pour(ticks, dated=False)
        whole = min([await _pour(served, ticks) for ticks in bars[WARM_UP_BARS - 2 : WARM_UP_BARS]]) / symbols
        remembering, memory, overview = await _daemon_costs(served, served.rows[-symbols:])
        browser = await _browser_costs(served, bars[WARM_UP_BARS:]) if shutil.which("chromium") else ["-", "-"]
    costs = [f"{remembering * 1e6:.1f} µs", f"{remembering / whole:.0%}", f"{memory / 1e6:.1f} MB"]
    return [*costs, f"{overview * 1e3:.1f} ms", *browser]


async def _pour(served: Site, ticks: list[Tick]) -> float:
    started = time.process_time()
    await served.pour(ticks, dated=False)
    return time.process_time() - started


async def _daemon_costs(served: Site, rows: list[Row]) -> tuple[float, int, float]:
    """Seconds to remember one bar, the bytes of full charts, and seconds for an overview."""
    watchlist, remembering, overviews = Watchlist(served.daemon), [], []
    output = Output([msgspec.structs.replace(row) for row in rows])
    for _ in range(min(LONGEST, MOST_BARS // len(rows)) + 20):
        for row in output.rows:
            row.time += SECOND
        started = time.thread_time()
        watchlist.take(output)
        remembering.append(time.thread_time() - started)
    for _ in range(5):
        started = time.thread_time()
        await watchlist.overview("", 50)
        overviews.append(time.thread_time() - started)
    memory = sum(map(sys.getsizeof, watchlist.history.charts.packed.values()))
    return statistics.fmean(remembering) / len(rows), memory, min(overviews)


async def _browser_costs(served: Site, bars: list[list[Tick]]) -> list[str]:
    async with browser_page() as page:
        tools = await page.context.new_cdp_session(page)
        await tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def busy() -> float:
            metrics = (await tools.send("Performance.getMetrics"))["metrics"]
            return float(next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration"))

        opened = time.perf_counter()
        await page.goto(f"{served.url}/#symbol=S0")
        await page.wait_for_selector("#charts canvas")
        drawn, before = time.perf_counter(), await busy()
        for ticks in bars:
            await asyncio.gather(served.pour(ticks, dated=False), asyncio.sleep(1))
        load = (await busy() - before) / (time.perf_counter() - drawn)
    return [f"{drawn - opened:.1f} s", f"{load:.0%}"]


if __name__ == "__main__":
    main()
