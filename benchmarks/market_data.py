"""How well raw intraday prices become returns that can be trusted. Needs VOLMON_TEST_DATA."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from streamer.common.times import DAY, MINUTE, SECOND
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.bars import BarBuilder
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import resolve
from streamer.research.replay import replay

LEARNING_DAYS = 60


def tape(path: Path) -> list[Batch]:
    return [event for event in Tapes([path], TapeOptions()) if isinstance(event, Batch)]


def results(batches: list[Batch]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows and the notices that disturb a person, each indexed by time."""
    rows, alerts = [], []
    for output in replay(batches, Monitor(Settings())):
        rows += [(row.time, row.log_return, row.volatility, row.next_variance) for row in output.rows]
        raised = (alert for alert in output.alerts if alert.status in ("firing", "escalated"))
        alerts += [(pd.Timestamp(alert.time).value, alert.kind) for alert in raised]
    frames = (
        pd.DataFrame(rows, columns=["time", "change", "volatility", "ahead"]),
        pd.DataFrame(alerts, columns=["time", "kind"]),
    )
    return frames[0].set_index("time"), frames[1].set_index("time")


def time_of_day(data: Path) -> dict[str, str]:
    rows, alerts = results(tape(data / "intraday/ibm_5min_2007_2014.csv"))
    start = np.unique(rows.index // DAY)[LEARNING_DAYS] * DAY
    scaled = (rows.change / rows.ahead.shift() ** 0.5).loc[start:]
    spreads = scaled.groupby((scaled.index % DAY - 1) // (30 * MINUTE)).std()
    times = alerts[alerts.kind == "volatility"].loc[start:].index
    early = np.mean(times % DAY <= 600 * MINUTE)
    return {
        "IBM: volatility alerts from 09:35 to 10:00, which is 7.7% of the bars": f"{early:.1%} of {len(times):,}",
        "IBM: standard deviation of return / forecast, by half hour": f"{spreads.min():.2f} to {spreads.max():.2f}",
    }


def bad_prints(data: Path) -> dict[str, str]:
    (ticks,) = tape(data / "intraday/spy_1min_2025-07.csv")
    changes = np.diff(np.log(ticks.price))
    bad = 1 + np.flatnonzero((changes[:-1] < -0.01) & (changes[1:] > 0.01))
    rows, alerts = results([ticks])
    without, _ = results([replace(ticks, price=np.where(np.isin(np.arange(len(ticks)), bad), np.nan, ticks.price))])
    reported = np.isin(ticks.time[bad], alerts[alerts.kind == "data"].index).sum()
    error = (rows.volatility / without.volatility - 1).loc[ticks.time[bad + 5]].abs().max()
    return {
        "SPY: one-bar prints of over 1% that are reported as `data`": f"{reported} of {len(bad)}",
        "SPY: volatility five bars later, against a run without them": f"within {error:.1%}",
    }


def bounce() -> dict[str, str]:
    random, count, sigma = np.random.default_rng(0), 600_000, 5e-5
    path, sides = np.cumsum(random.normal(0, sigma, count)), random.choice([-1, 1], count)
    grid, figures = resolve(Settings(bar="1m"))[0].grid, {}
    for half_spread in (0, 1e-4, 3e-4):
        logs, builder = path + half_spread * sides, BarBuilder(grid.bar)
        rows = np.full(count, builder.add(grid))
        bars = builder.push(Batch(["X"], rows, np.arange(count) * SECOND, np.exp(logs)), rows)
        ours, plain = bars["realised"].mean() / 60, np.mean(np.diff(logs[::5]) ** 2) / 5
        label = f"Simulated trades, half-spread {half_spread * 1e4:g} bp: realised / true variance"
        figures[label] = f"{ours / sigma**2:.2f} (plain sum of squares: {plain / sigma**2:.2f})"
    return figures


def main() -> None:
    data = Path(os.environ["VOLMON_TEST_DATA"])
    print("## From prices to returns\n")
    print(
        f"Default settings. IBM is 5-minute prices of 2007 to 2014, scored after its first {LEARNING_DAYS} days. "
        "SPY is 1-minute bars of July 2025, extended hours included. The simulated trades come one a second, move by "
        "0.5 bp each, and are gathered into 1-minute bars.\n"
    )
    print("| Measure | Result |\n|---|---|")
    for label, figure in (time_of_day(data) | bad_prints(data) | bounce()).items():
        print(f"| {label} | {figure} |")


if __name__ == "__main__":
    main()
