"""Every model's one-bar forecasts on real daily closes, beside GJR-GARCH-t as fitted by arch."""

import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import filters

T = {"errors": "t"}
MODELS = [
    ("auto", {}),
    ("rolling", {}),
    ("ewma", {"decay": 0.94}),
    ("ewma", T),
    ("garch", {}),
    ("garch", T),
    ("gjr", T),
    ("egarch", T),
    ("hmm", {}),
    ("hmm", {"states": 3}),
    ("sv", {}),
    ("ugarch", {}),
    ("ugarch-rs", {}),
    ("heston", {}),
    ("three-halves", {}),
]


def scores(returns, estimates, baseline, start):
    """The gains in log score and in QLIKE over the baseline, and the share of value-at-risk breaches."""
    variance, density = (part[start:] for part in baseline)
    ours, scored = estimates.next_variance[start - 1 : -1], returns[start:]
    qlike_gain = scored**2 / variance + np.log(variance) - scored**2 / ours - np.log(ours)
    breaches = scored < -estimates.value_at_risk[start - 1 : -1]
    return np.mean(estimates.log_score[start:] - density), qlike_gain.mean(), breaches.mean()


def main() -> None:
    print("## Models\n")
    if not (data := os.environ.get("VOLMON_TEST_DATA")):
        print("Skipped: VOLMON_TEST_DATA does not name a folder of market data.")
        return
    judge = runpy.run_path(str(Path(data, "..", "yardsticks", "judge.py")))
    tapes = {
        path.stem: np.log(pd.read_csv(path, index_col="date", parse_dates=True).close).diff().dropna()
        for path in sorted(Path(data, "judged").glob("*.csv"))
    }
    baselines = {name: judge["gjr"](returns.to_numpy()) for name, returns in tapes.items()}
    print(
        f"Means over {len(tapes)} daily series, from return {judge['START']} on. Gains are over GJR-GARCH-t refitted "
        "every 250 bars by arch. The last column is the S&P 500's volatility in October 2008 over that in 2006.\n"
    )
    print("| Model | Log-score gain | QLIKE gain | 1% value at risk passed | 2008 / 2006 |\n|---|--:|--:|--:|--:|")
    for model, parameters in MODELS:
        runs = {name: filters.create(model, **parameters).run(returns) for name, returns in tapes.items()}
        rows = [scores(tapes[name].to_numpy(), runs[name], baselines[name], judge["START"]) for name in tapes]
        log_score, qlike, breaches = np.mean(rows, axis=0)
        volatility = pd.Series(runs["SPX"].volatility, tapes["SPX"].index)
        label = ", ".join([f"`{model}`", *(f"`{key}={value}`" for key, value in parameters.items())])
        crisis = volatility["2008-10"].mean() / volatility["2006"].mean()
        print(f"| {label} | {log_score:+.3f} | {qlike:+.3f} | {breaches:.1%} | {crisis:.1f} |", flush=True)


if __name__ == "__main__":
    main()
