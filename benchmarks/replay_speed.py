"""How fast `volmon replay` is, and in how much memory, beside pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

TICKS, TICKS_A_SECOND, CLOSES = 10_000_000, 10, 5_000
VOLMON = "import sys; from streamer.cli.app import main; sys.exit(main())"
PANDAS = """
import sys, pandas
ticks = pandas.read_csv(sys.argv[1], index_col="time", parse_dates=True, date_format="ISO8601")
ticks.price.resample("1min").ohlc().to_csv(sys.argv[2])
"""


def write_trades(path: Path, count: int) -> Path:
    random, price, piece = np.random.default_rng(0), 100.0, 100_000
    schema = pa.schema({"time": pa.timestamp("ms"), "price": pa.float64()})
    with csv.CSVWriter(path, schema) as writer:
        for start in range(0, count, piece):
            stamps = 1_700_000_000_000 + np.arange(start, start + piece) * (1000 // TICKS_A_SECOND)
            prices = price * np.exp(np.cumsum(random.normal(0, 3e-5, piece)))
            writer.write(pa.table([stamps.astype("datetime64[ms]"), prices.round(4)], schema=schema))
            price = prices[-1]
    return path


def write_closes(path: Path) -> Path:
    prices = 100 * np.exp(np.cumsum(0.006 * np.random.default_rng(0).standard_t(5, CLOSES)))
    csv.write_csv(pa.table({"date": np.busday_offset("2000-01-03", np.arange(CLOSES)), "close": prices}), path)
    return path


def measure(script: str, *arguments: object) -> tuple[float, float, float]:
    """A fresh process's seconds by the clock, seconds of CPU, and peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        closes = write_closes(folder / "closes.csv")
        short, long = write_trades(folder / "short.csv", TICKS // 10), write_trades(folder / "long.csv", TICKS)

        def replay(tape: Path, *flags: str) -> tuple[float, float, float]:
            return measure(VOLMON, "replay", tape, "--out", folder / "out", *flags)

        replay(short, "--bar", "1m")  # fills the compile cache
        results = [
            ("volmon, daily closes", CLOSES, min(replay(closes) for _ in range(3))),
            ("volmon, trades", TICKS // 10, replay(short, "--bar", "1m")),
            ("volmon, trades", TICKS, replay(long, "--bar", "1m")),
            ("pandas, trades", TICKS, measure(PANDAS, long, folder / "pandas.csv")),
        ]
    print("## Replay\n")
    print(
        f"Whole commands, start-up included, with a warm compile cache. The trades come {TICKS_A_SECOND} a second in a "
        "CSV file with ISO times. volmon builds one-minute bars and runs the default model and detectors on them; "
        "pandas only builds the bars, with `read_csv` and `resample`.\n"
    )
    print("| Run | Prices | Seconds | CPU seconds | Prices a second | Against pandas | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    peer = results[-1][2][0]
    for label, count, (seconds, cpu, peak) in results:
        ratio = f"{peer / seconds:.1f}x" if count == TICKS else ""
        print(f"| {label} | {count:,} | {seconds:.2f} | {cpu:.2f} | {count / seconds:,.0f} | {ratio} | {peak:.0f} |")


if __name__ == "__main__":
    main()
