"""What a whole live bar costs the monitor with each setting, beside the default bar of volmon 0.2.0."""

import json
import subprocess
import sys
from statistics import median

from benchmarks.speed.first_release import environment

SYMBOLS, WARM_UP, ROUNDS, TURNS = 1000, 300, 5, 20
START = 28_411_200 * 60 * 10**9
RULES = {"above": ["500%", "9x"], "move": ["5%/15m"]}
RISK = {"horizons": ["1h", "1d"], "confidence": "97.5%"}
NEWS = {"schedule": [{"time": START + hours * 3600 * 10**9, "dated": False, "name": "News"} for hours in (3, 30)]}
CASES = {
    "The defaults": {},
    "Level and move rules": RULES,
    "Two horizons, at 97.5%": RISK,
    "A schedule and a calendar": NEWS | {"calendar": "24/7"},
    "All of those": RULES | RISK | NEWS | {"calendar": "24/7"},
    "`garch`, with fixed parameters": {
        "model": "garch",
        "parameters": {"mu": 0, "omega": 2e-9, "alpha": 0.05, "beta": 0.9},
    },
}

# It takes some rounds for each line that it is sent.
TIMER = f"""
import sys, time
import msgspec
import numpy as np
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings

random, minute = np.random.default_rng(0), 0
monitor = Monitor(msgspec.json.decode(sys.argv[1], type=Settings))
names, prices = [f"S{{number}}" for number in range({SYMBOLS})], np.full({SYMBOLS}, 100.0)

def one_round():
    global prices, minute
    times, minute = np.full({SYMBOLS}, {START} + minute * 60 * 10**9), minute + 1
    prices = prices * np.exp(random.normal(0, 2e-4, {SYMBOLS}))
    batch, started = Batch(names, np.arange({SYMBOLS}), times, prices), time.process_time()
    monitor.process(batch)
    return time.process_time() - started

for line in sys.stdin:
    print(np.mean([one_round() for _ in range(int(line))]) / {SYMBOLS} * 1e6, flush=True)
"""


def timer(settings, of_release=False):
    command = [sys.executable, "-c", TIMER, json.dumps({"bar": "1m"} | settings)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=environment(of_release, "0.2.0"), stdin=pipe, stdout=pipe, text=True)


def take(process, rounds):
    print(rounds, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    timers = [timer({}, of_release=True), *map(timer, CASES.values())]
    turns = [[take(each, rounds) for each in timers] for rounds in (WARM_UP, *[ROUNDS] * TURNS)][1:]
    for each in timers:
        each.communicate()
    old, *costs = map(median, zip(*turns, strict=True))
    print("## A whole bar\n")
    print(
        f"Processor time in the monitor, from a batch of ticks to its rows and alerts. {SYMBOLS:,} warm symbols each "
        f"close a one-minute bar in every batch. The monitors take {TURNS} turns of {ROUNDS} batches, and these are "
        f"medians. The peer is volmon 0.2.0 with its defaults, at {old:.1f} µs.\n"
    )
    print("| Settings | µs a bar | Times the peer |\n|---|--:|--:|")
    for label, cost in zip(CASES, costs, strict=True):
        print(f"| {label} | {cost:.1f} | {cost / old:.2f} |")


if __name__ == "__main__":
    main()
