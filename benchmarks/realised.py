"""How well `auto` forecasts tomorrow's realised variance from 5-minute prices, beside a log-HAR."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import filters
from benchmarks.alerts import replayed

YEAR, MONTH, PRICES_A_DAY = 252, 22, 78


def log_har(realised):
    """Each day's forecast from the 1, 5 and 22 days before, refitted yearly on all earlier days."""
    means = [np.log(pd.Series(realised).rolling(days).mean().shift()) for days in (1, 5, MONTH)]
    known, forecast = np.column_stack([np.ones(len(realised)), *means]), np.full(len(realised), np.nan)
    for start in range(YEAR, len(realised), YEAR):
        slopes, [squares], *_ = np.linalg.lstsq(known[MONTH:start], np.log(realised[MONTH:start]))
        forecast[start : start + YEAR] = np.exp(known[start : start + YEAR] @ slopes + squares / (start - MONTH) / 2)
    return forecast


def losses(data):
    """Mean QLIKE from the second year on, against the sum of squared returns, the overnight one included."""
    tape = data / "intraday" / "ibm_5min_2007_2014.csv"
    returns = np.diff(np.log(pd.read_csv(tape).price.to_numpy()))[PRICES_A_DAY - 1 :].reshape(-1, PRICES_A_DAY)
    realised = (returns**2).sum(axis=1)
    forecasts = {
        "auto": np.roll([row.next_variance for row in replayed(tape, bar="1d")[0]], 1),
        "auto, closes only": np.roll(filters.create("auto").run(returns.sum(axis=1)).next_variance, 1),
        "log-HAR": log_har(realised),
    }
    ratios = {name: (realised / forecast)[YEAR:] for name, forecast in forecasts.items()}
    return {name: np.mean(ratio - np.log(ratio) - 1) for name, ratio in ratios.items()}


def main():
    print(f"## Realised variance\n\n{losses.__doc__}\n\n| Forecast | QLIKE |\n|---|--:|")
    for name, loss in losses(Path(os.environ["VOLMON_TEST_DATA"])).items():
        print(f"| {name} | {loss:.3f} |")


if __name__ == "__main__":
    main()
