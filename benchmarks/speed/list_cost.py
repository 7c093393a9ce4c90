"""What a budget adds to a bar of a very long list, and what a storm of alerts costs."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import numpy as np

from streamer.common.times import DAY, SECOND
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings

SYMBOLS, STRUCK, WARM_UP, TURNS = 100_000, 30_000, 62, 8


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


class List:
    """A monitor in a process of its own, so that its memory can be read."""

    @classmethod
    def start(cls, budget):
        cls.monitor, cls.random = Monitor(Settings(bar="5s", budget=budget)), np.random.default_rng(0)
        cls.names, cls.prices, cls.time = [f"S{n}" for n in range(SYMBOLS)], np.full(SYMBOLS, 100.0), 19_730 * DAY

    @classmethod
    def bars(cls, count, shock=0.0):
        """The processor time, the volatility notices, and the peak memory so far."""
        seconds = notices = 0
        for _ in range(count):
            cls.prices, cls.time = cls.prices * np.exp(cls.random.normal(0, 1e-4, SYMBOLS)), cls.time + 5 * SECOND
            cls.prices[:STRUCK] *= 1 + shock
            batch = Batch(cls.names, np.arange(SYMBOLS), np.full(SYMBOLS, cls.time), cls.prices)
            started = time.process_time()
            alerts = cls.monitor.process(batch).alerts
            seconds += time.process_time() - started
            notices += sum(alert.kind == "volatility" for alert in alerts)
        return seconds, notices, peak_gigabytes()


def main():
    with (
        ProcessPoolExecutor(1, initializer=List.start, initargs=(None,)) as plain,
        ProcessPoolExecutor(1, initializer=List.start, initargs=("2/day",)) as budgeted,
    ):
        lists = plain, budgeted
        turns = [[each.submit(List.bars, count).result() for each in lists] for count in (WARM_UP, *[1] * TURNS)][1:]
        storms = [each.submit(List.bars, 2, -0.01).result() for each in lists]
    print("## A budget on a long list\n")
    print(
        f"Processor time in the monitor alone, with {SYMBOLS:,} symbols on five-second bars: the median of {TURNS} "
        f"turns. In the storm, {STRUCK:,} of them fall by 1% on each of two ticks.\n"
    )
    print("| | µs a bar | GB | The storm's notices | Its seconds | GB at its peak |\n|---|--:|--:|--:|--:|--:|")
    for label, own, storm in zip(("No budget", "`2/day`"), zip(*turns, strict=True), storms, strict=True):
        cost = median(seconds for seconds, _, _ in own) / SYMBOLS * 1e6
        print(f"| {label} | {cost:.1f} | {own[-1][2]:.2f} | {storm[1]:,} | {storm[0]:.1f} | {storm[2]:.2f} |")


if __name__ == "__main__":
    main()
