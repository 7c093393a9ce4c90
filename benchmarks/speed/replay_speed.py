"""How fast `volmon replay` is, and in how much memory, beside pandas."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.speed.first_release import environment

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


def measure(script: str, *arguments: object) -> tuple[float, float]:
    """Return a fresh process's seconds of CPU, and its peak memory in MB."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment(of_release=False)
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        closes = write_closes(folder / "closes.csv")
        trades = write_trades(folder / "trades.csv", TICKS)
        bars = write_bars(folder / "bars.csv", BARS)

        def replay(tape: Path, *flags: str) -> tuple[float, float]:
            return measure(VOLMON, "replay", tape, "--out", folder / "out", *flags)

        runs = [
            (replay(closes), replay(bars), replay(trades, "--bar", "1m"), measure(PANDAS, trades, folder / "peer.csv"))
            for _ in range(3)
        ]
    daily, minutes, ticks, pandas = (sorted(each)[1] for each in zip(*runs, strict=True))
    print("| Run | Prices | CPU seconds | Times as fast as pandas | Peak MB |\n|---|--:|--:|--:|--:|")
    for label, count, (cpu, peak) in (
        ("Daily closes", CLOSES, daily),
        ("One-minute bars", BARS, minutes),
        ("Trades", TICKS, ticks),
        ("Trades, by pandas", TICKS, pandas),
    ):
        ratio = f"{pandas[0] / cpu:.1f}" if count == TICKS else ""
        print(f"| {label} | {count:,} | {cpu:.1f} | {ratio} | {peak:,.0f} |")


if __name__ == "__main__":
    main()
