"""What a bar of the default model costs, beside a scalar particle loop."""

import time

import numpy as np

import filters
from benchmarks.speed import scalar_twins
from streamer.schema.codec import encode_state

BARS, ROUNDS = 2000, 7
SV = (-9.0, 0.97, 0.2)  # the peer's level, phi and sigma


def microseconds_a_bar(work):
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e6 * min(times) / BARS


def main():
    returns = filters.create("auto").simulate(BARS).returns
    random = np.random.default_rng(0)
    peer = microseconds_a_bar(lambda: scalar_twins.run(scalar_twins.sv, SV, returns, np.full(1024, SV[0]), 0.5, random))
    print("## The default model\n")
    print(f"CPU time a bar, best of {ROUNDS}, beside a scalar numba `sv` of 1,024 particles ({peer:.1f} µs).\n")
    print(
        "| `auto` is given | Through | µs a bar | Share of the loop's time | Saved state, KB |\n|---|---|--:|--:|--:|"
    )
    for given, inside in (("closes", {}), ("highs and lows too", {"high": 0.02, "low": -0.02})):
        model = filters.create("auto")
        ways = {
            "run": lambda model=model, inside=inside: model.run(returns, **inside),
            "update": lambda model=model, inside=inside: [model.update(move, **inside) for move in returns.tolist()],
        }
        for way, work in ways.items():
            ours, size = microseconds_a_bar(work), len(encode_state(model.save())) / 1000
            print(f"| {given} | `{way}` | {ours:.1f} | {ours / peer:.2f} | {size:.1f} |")


if __name__ == "__main__":
    main()
