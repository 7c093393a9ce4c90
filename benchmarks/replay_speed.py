"""How fast `volmon replay` is, and in how much memory, beside pandas and volmon 0.1.0."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.first_release import environment

TICKS, TICKS_A_SECOND, CLOSES, BARS = 10_000_000, 10, 5_000, 1_000_000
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


def write_bars(path: Path, count: int) -> Path:
    """One-minute bars with fat tails, storms and a time of day, so that alerts and suspect prices come as in life."""
    random, minutes = np.random.default_rng(0), np.arange(count)
    level = np.convolve(random.normal(0, 0.04, count), 0.997 ** np.arange(1500))[:count]
    sigma = 5e-4 * np.exp(level + 0.3 * np.cos(minutes * 2 * np.pi / 1440))
    closes = 100 * np.exp(np.cumsum(sigma * random.standard_t(5, count) * 0.77))
    opens, reach = np.append(100, closes[:-1]), np.exp(sigma * random.exponential(0.3, (2, count)))
    prices = opens, np.maximum(opens, closes) * reach[0], np.minimum(opens, closes) / reach[1], closes
    columns = dict(zip(("open", "high", "low", "close"), np.round(prices, 4), strict=True))
    csv.write_csv(pa.table({"time": (1_600_000_020 + 60 * minutes).astype("datetime64[s]")} | columns), path)
    return path


def measure(script: str, *arguments: object, of_release: bool = False) -> tuple[float, float, float]:
    """A fresh process's seconds by the clock, seconds of CPU, and peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment(of_release)
    ) as process:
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

        few_bars, bars = write_bars(folder / "few.csv", 3000), write_bars(folder / "bars.csv", BARS)

        def replay(tape: Path, *flags: str, of_release: bool = False) -> tuple[float, float, float]:
            return measure(VOLMON, "replay", tape, "--out", folder / "out", *flags, of_release=of_release)

        measure(VOLMON, "compile")
        replay(few_bars, of_release=True)  # fills its compile cache
        runs = [
            (
                replay(closes),
                replay(bars),
                replay(bars, of_release=True),
                replay(short, "--bar", "1m"),
                replay(long, "--bar", "1m"),
                measure(PANDAS, long, folder / "pandas.csv"),
            )
            for _ in range(3)
        ]
    daily, minutes, old_minutes, few_ticks, ticks, pandas = (sorted(each)[1] for each in zip(*runs, strict=True))
    print("## Replay\n")
    print(
        "Whole commands, start-up and the writing of estimates.csv included, with a warm compile cache. The bars have "
        f"opens, highs and lows. The trades come {TICKS_A_SECOND} a second in a CSV file with ISO times. volmon builds "
        "one-minute bars of them and runs the default model and detectors; pandas only builds the bars, with "
        "`read_csv` and `resample`. All take three turns, and the median counts.\n"
    )
    print("| Run | Prices | Seconds | CPU seconds | Prices a second | Times as fast as the peer | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for label, count, (seconds, cpu, peak), peer in (
        ("volmon, daily closes", CLOSES, daily, None),
        ("volmon, one-minute bars", BARS, minutes, old_minutes),
        ("volmon 0.1.0, one-minute bars", BARS, old_minutes, None),
        ("volmon, trades", TICKS // 10, few_ticks, None),
        ("volmon, trades", TICKS, ticks, pandas),
        ("pandas, trades", TICKS, pandas, None),
    ):
        ratio = f"{peer[0] / seconds:.1f}" if peer else ""
        print(f"| {label} | {count:,} | {seconds:.2f} | {cpu:.2f} | {count / seconds:,.0f} | {ratio} | {peak:.0f} |")


if __name__ == "__main__":
    main()
