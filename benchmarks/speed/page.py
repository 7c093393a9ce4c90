"""What the live page costs the daemon and the browser as the number of symbols grows."""

import asyncio
import os
import shutil
import statistics
import sys
import time

import numpy as np

from streamer.common.times import SECOND
from streamer.market.observations import Tick
from streamer.schema.records import Output
from streamer.schema.rows import Rows
from streamer.web.chart_bars import LONGEST, MOST_BARS
from streamer.web.watchlist import Watchlist
from tests.browser import browser_page
from tests.streamer.web.harness import Site, site

WARM_UP_BARS, WATCHED_BARS, BAR_SECONDS = 25, 3, 5


class Unread(list):
    """In place of the list in which the tests' daemon collects every row."""

    def __iadd__(self, rows):
        return self


def main() -> None:
    print("## The live page\n")
    print(
        "Symbols on five-second bars with the default model. Remembering a bar is set against all that the daemon does "
        "for that bar. Memory is that of full charts. The page is open on a symbol in headless Chromium, and its load "
        "is the share of time that its main thread is busy while bars come in.\n"
    )
    print("| symbols | remembering a bar | share of a bar's cost | memory | one overview | first drawn | page's load |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for symbols in (10, 1_000, 10_000, 100_000):
        print(f"| {symbols:,} | {' | '.join(asyncio.run(_measure(symbols)))} |")


async def _measure(symbols: int) -> list[str]:
    prices = np.exp(np.random.default_rng(0).normal(0, 1e-4, (WARM_UP_BARS + WATCHED_BARS, symbols)).cumsum(axis=0))
    start = time.time_ns() // SECOND - WARM_UP_BARS * BAR_SECONDS
    bars = [
        [Tick(f"S{number}", (start + bar * BAR_SECONDS) * SECOND, price) for number, price in enumerate(row)]
        for bar, row in enumerate(prices.tolist())
    ]
    async with site(bar=f"{BAR_SECONDS}s", sinks=[{"type": "file", "path": os.devnull}]) as served:
        served.rows = Unread()
        for ticks in bars[: WARM_UP_BARS - 2]:
            await served.pour(ticks, dated=False)
        whole = min([await _pour(served, ticks) for ticks in bars[WARM_UP_BARS - 2 : WARM_UP_BARS]]) / symbols
        remembering, memory, overview = await _daemon_costs(
            served, (await served.daemon.runner.snapshot()).standing.rows()
        )
        browser = await _browser_costs(served, bars[WARM_UP_BARS:]) if shutil.which("chromium") else ["-", "-"]
    costs = [f"{remembering * 1e6:.1f} µs", f"{remembering / whole:.0%}", f"{memory / 1e6:.1f} MB"]
    return [*costs, f"{overview * 1e3:.1f} ms", *browser]


async def _pour(served: Site, ticks: list[Tick]) -> float:
    started = time.process_time()
    await served.pour(ticks, dated=False)
    return time.process_time() - started


async def _daemon_costs(served: Site, rows: Rows) -> tuple[float, int, float]:
    """Seconds to remember one bar, the bytes of full charts, and seconds for an overview."""
    watchlist, remembering, overviews = Watchlist(served.daemon), [], []
    for _ in range(min(LONGEST, MOST_BARS // len(rows)) + 20):
        rows = Rows(rows.names, rows.owners, rows.table.copy())
        rows.table["time"] += BAR_SECONDS * SECOND
        started = time.thread_time()
        watchlist.take(Output(rows))
        remembering.append(time.thread_time() - started)
    for _ in range(5):
        started = time.thread_time()
        await watchlist.overview("", 50)
        overviews.append(time.thread_time() - started)
    memory = sum(map(sys.getsizeof, watchlist.memory.charts.buffers.values()))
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
            await asyncio.gather(served.pour(ticks, dated=False), asyncio.sleep(BAR_SECONDS))
        load = (await busy() - before) / (time.perf_counter() - drawn)
    return [f"{drawn - opened:.1f} s", f"{load:.0%}"]


if __name__ == "__main__":
    main()
