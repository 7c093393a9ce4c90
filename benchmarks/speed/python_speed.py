"""How fast the `volmon` package is beside `arch`, how fast it imports, and how long a first run compiles."""

import os
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np
import pandas as pd
from arch import arch_model

import filters
import volmon

CLOSES = 5_000
FIRST_RUN = """
import numpy as np, pandas as pd, volmon
times = pd.date_range("2020-01-01", periods=1000, freq="{}")
volmon.replay(pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.001, 1000).cumsum()), times))
"""


def best(call) -> float:
    call()
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=7))


def seconds(script: str, **environment: str) -> float:
    """Return the CPU time of a fresh process, with that of the compilers that it starts."""
    before = os.times()
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main():
    tidy = volmon.read(f"{os.environ['VOLMON_TEST_DATA']}/judged/SPX.csv")
    prices = tidy.set_index("time")["price"][-CLOSES:]
    returns = pd.Series(np.log(prices)).diff().dropna()

    def by_arch():
        arch_model(100 * returns, o=1, dist="t").fit(disp="off").forecast(start=0)

    peer = best(by_arch)
    print("## From Python\n")
    print(f"The last {CLOSES:,} daily closes of the S&P 500, warm, the best of 7 runs.\n")
    print("| Call | CPU time | Times arch's |\n|---|---|---|")
    for name, taken in {
        "`arch`: a GJR-t fit and its forecasts": peer,
        "`volmon.replay`, with frames": best(lambda: ((run := volmon.replay(prices)).estimates, run.alerts)),
        "The model `auto` alone": best(lambda: filters.create("auto").run(returns)),
    }.items():
        print(f"| {name} | {taken * 1000:.0f} ms | {taken / peer:.1f} |")
    print("\nWhole processes, start-up included. A first run has an empty `NUMBA_CACHE_DIR`.\n")
    print("| Program | First run | Later |\n|---|---|---|")
    print(f"| `import volmon` | | {min(seconds('import volmon') for _ in range(5)):.2f} s |")
    for name, spacing in ("daily closes", "D"), ("minute bars", "min"):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (seconds(FIRST_RUN.format(spacing), NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"| `volmon.replay` of 1,000 {name} | {first:.1f} s | {later:.1f} s |")


if __name__ == "__main__":
    main()
