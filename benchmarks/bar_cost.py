"""What a whole live bar costs the monitor, beside its filter's step and beside volmon 0.1.0."""

import subprocess
import sys

from benchmarks.first_release import environment

SYMBOLS, WARM_UP, ROUNDS, TURNS = 1000, 70, 5, 40

# It takes some rounds for each line that it is sent. The two versions keep these classes in different modules.
TIMER = f"""
import sys, time
import numpy as np
import filters
from filters.auto import ensemble
from streamer.market.observations import Batch
try:
    from streamer.monitor.monitor import Monitor
    from streamer.monitor.settings import Settings
except ImportError:
    from streamer.monitor import Monitor
    from streamer.settings import Settings

random, ranged, minute = np.random.default_rng(0), sys.argv[1] == "True", 0
monitor, models = Monitor(Settings(bar="1m", model=sys.argv[2])), [filters.create("auto") for _ in range({SYMBOLS})]
alone, addresses = filters.create("auto"), np.array([model._state.ctypes.data for model in models])
names, prices = [f"S{{number}}" for number in range({SYMBOLS})], np.full({SYMBOLS}, 100.0)

def one_round():
    global prices, minute
    moves, reach = random.normal(0, 2e-4, {SYMBOLS}), random.exponential(1e-4, (2, {SYMBOLS}))
    inside = dict(open=0 * moves, high=np.maximum(moves, 0) + reach[0], low=np.minimum(moves, 0) - reach[1])
    inside = inside if ranged else {{}}
    times, minute = np.full({SYMBOLS}, (28_411_200 + minute) * 60 * 10**9), minute + 1
    ranges = {{name: prices * np.exp(move) for name, move in inside.items()}}
    prices = prices * np.exp(moves)
    batch, started = Batch(names, np.arange({SYMBOLS}), times, prices, **ranges), time.process_time()
    monitor.process(batch)
    whole = time.process_time() - started
    seen, table = np.full(({SYMBOLS}, 6), np.nan), np.empty(({SYMBOLS}, 14))
    seen[:, : 2 + len(inside)] = np.transpose([moves, 0 * moves + 1, *inside.values()])
    started = time.process_time()
    ensemble.advance(addresses, np.full({SYMBOLS}, 1 / 252), seen, table)
    together, started = time.process_time() - started, time.process_time()
    alone.run(moves, **inside)
    return whole, together, time.process_time() - started

for line in sys.stdin:
    print(*np.mean([one_round() for _ in range(int(line))], axis=0) / {SYMBOLS} * 1e6, flush=True)
"""


def measure(ranged, model="auto"):
    """Microseconds of a bar and of a filter's step, here and in the release. The two take turns."""
    command, pipe = [sys.executable, "-c", TIMER, str(ranged), model], subprocess.PIPE
    timers = [subprocess.Popen(command, env=environment(old), stdin=pipe, stdout=pipe, text=True) for old in (0, 1)]

    def take(timer, rounds):
        print(rounds, file=timer.stdin, flush=True)
        return tuple(map(float, timer.stdout.readline().split()))

    turns = [[take(timer, rounds) for timer in timers] for rounds in (WARM_UP, *[ROUNDS] * TURNS)][1:]
    for timer in timers:
        timer.communicate()
    return [[sorted(costs)[TURNS // 2] for costs in zip(*own, strict=True)] for own in zip(*turns, strict=True)]


def main():
    print("## A whole bar\n")
    print(
        f"Processor time in the monitor, from a batch of ticks to its rows and alerts, with the defaults. {SYMBOLS:,} "
        f"warm symbols each close a one-minute bar in every batch. The filter's step is its kernel alone, on as many "
        "filters. On one series it is quicker still, since the state stays in the CPU's cache. The two versions take "
        f"{TURNS} turns of {ROUNDS} batches, and these are medians.\n"
    )
    print("| Bars have | µs a bar | The filter's step | Times that | On one series | 0.1.0, µs a bar | Share of that |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for label, ranged in ("closes", False), ("highs and lows too", True):
        (bar, step, alone), (old_bar, _, _) = measure(ranged)
        figures = f"{bar:.1f} | {step:.1f} | {bar / step:.2f} | {alone:.1f} | {old_bar:.1f} | {bar / old_bar:.2f}"
        print(f"| {label} | {figures} |")
    (bar, _, _), (old_bar, _, _) = measure(False, "garch")
    print(
        f"\nA series that is not [packed](scale.md#which-series-are-fast) costs more: with `garch`, {bar:.0f} µs a bar."
    )
    print(f"In 0.1.0, which had no forecast of the next hour and no detectors of storms, it cost {old_bar:.0f} µs.")


if __name__ == "__main__":
    main()
