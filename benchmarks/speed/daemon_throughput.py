"""How many ticks a second the daemon takes from a websocket, beside a loop that only decodes them."""

import asyncio
import sys
import time
from collections import defaultdict

import numpy as np

from benchmarks.speed.live import daemon_on_venues, frame, pour, taken_in, total
from streamer.common.times import SECOND
from streamer.market.observations import Tick
from tests.streamer.feeds.venues import Server

SYMBOLS = [f"S{number}-USD" for number in range(10)]
TICKS, ROUNDS, TURNS = 150_000, 2, 3
START = 1_700_000_000 * SECOND

BARE_LOOP = """
import asyncio, json, sys, time
from websockets.asyncio.client import connect

async def main():
    async with connect(sys.argv[1], proxy=None) as socket:
        async for message in socket:
            if json.loads(message)["trade_id"] == int(sys.argv[2]):
                print(time.process_time(), flush=True)

asyncio.run(main())
"""


def trades(count):
    """A thousand a second in all."""
    prices = (100 * np.exp(np.random.default_rng(0).normal(0, 1e-5, (count // 10, 10)).cumsum(0))).round(4).ravel()
    return [
        frame(Tick(SYMBOLS[n % 10], START + n * SECOND // 1000, price, n // 10 + 1))
        for n, price in enumerate(prices.tolist())
    ]


async def bare_loop(frames):
    """Ticks a second, and processor seconds a tick, in the best round."""
    async with Server() as venue:
        last = str(len(frames) // 10)
        child = await asyncio.create_subprocess_exec(sys.executable, "-c", BARE_LOOP, venue.url, last, stdout=-1)
        await venue.subscribed()
        rounds = []
        for _ in range(ROUNDS + 1):
            started = time.perf_counter()
            await pour(venue, frames)
            used = [float(await child.stdout.readline()) for _ in SYMBOLS][-1]
            rounds.append((time.perf_counter() - started, used))
        await venue.hang_up()
        await child.wait()
    return best(rounds)


async def daemon(frames, bar):
    async with daemon_on_venues(SYMBOLS, f'bar = "{bar}"') as (volmon, [venue]):
        rounds = []
        for end in range(TICKS, len(frames) + 1, TICKS):
            started = time.perf_counter()
            await pour(venue, frames[end - TICKS : end])
            metrics = await taken_in(volmon, end)
            rounds.append((time.perf_counter() - started, total(metrics, "process_cpu_seconds_total")))
    assert total(metrics, "ticks_total") == len(frames), "some ticks never reached the monitor"
    return best(rounds)


def best(rounds):
    """The first round is left out: it loads compiled code."""
    seconds, used = np.array(rounds).T
    return TICKS / seconds[1:].min(), np.diff(used).min() / TICKS


async def measure():
    """The readers take turns, because a shared machine's speed drifts over seconds."""
    frames, turns = trades(TICKS * (ROUNDS + 1)), defaultdict(list)
    for _ in range(TURNS):
        turns["`websockets` + `json.loads`"].append(await bare_loop(frames[:TICKS]))
        for bar in ("1m", "1s"):
            turns[f"`volmon run --bar {bar}`"].append(await daemon(frames, bar))
    return {name: max(results) for name, results in turns.items()}


def main():
    results = asyncio.run(measure())
    bare_rate, _ = next(iter(results.values()))
    print("## Ticks a second from a websocket\n")
    print(
        f"A loopback server sends Coinbase trades in {len(SYMBOLS)} symbols, one a message, as fast as they are read. "
        "The daemon has the default model and a state folder, and is timed until its monitor has dealt with the last "
        f"trade. The readers take {TURNS} turns, each of {ROUNDS} rounds of {TICKS:,}, and the best round counts.\n"
    )
    print("| Reader | Ticks a second | Share of the bare loop's | Processor µs a tick |\n|---|--:|--:|--:|")
    for name, (rate, cost) in results.items():
        print(f"| {name} | {rate:,.0f} | {rate / bare_rate:.0%} | {cost * 1e6:.1f} |")


if __name__ == "__main__":
    main()
