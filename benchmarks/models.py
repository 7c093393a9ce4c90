"""Every model's one-bar forecasts on real daily closes, beside GJR-GARCH-t as fitted by arch."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats

import filters

START, REFIT = 500, 250  # the first return that is scored, and the bars between fits of the baseline
DESIGNED_ON = ("AEX", "BTC", "EURUSD", "IBM", "NIKKEI", "XOM")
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


def gjr_forecasts(returns):
    """For each return from START on, its variance and log density as forecast from the earlier ones."""
    model, variances, densities = arch_model(100 * returns, o=1, dist="t"), [], []
    for first in range(START, len(returns), REFIT):
        fit = model.fit(last_obs=first, disp="off", show_warning=False)
        scored, nu = returns[first : first + REFIT], fit.params["nu"]
        variance = fit.forecast(start=first - 1).variance.to_numpy()[: len(scored), 0] / 100**2
        variances.append(variance)
        densities.append(stats.t.logpdf(scored, nu, fit.params["mu"] / 100, np.sqrt(variance * (1 - 2 / nu))))
    return np.concatenate(variances), np.concatenate(densities)


def print_auto(tapes, baselines):
    print("| `auto` on | Wins | Log-score gain | QLIKE gain | Breaches | PIT's distance from uniform |")
    print("|---|--:|--:|--:|--:|--:|")
    rows = {}
    for name, returns in tapes.items():
        run = filters.create("auto").run(returns)
        rows[name] = *scores(returns.to_numpy(), run, baselines[name]), stats.kstest(run.pit[START:], "uniform")[0]
    others = [name for name in rows if name not in DESIGNED_ON]
    for label, names in ("Design series", DESIGNED_ON), ("Other series", others):
        log_score, qlike, breaches, distance = np.mean([rows[name] for name in names], axis=0)
        wins = f"{sum(rows[name][0] > 0 for name in names)} of {len(names)}"
        print(f"| {label} | {wins} | {log_score:+.3f} | {qlike:+.3f} | {breaches:.2%} | {distance:.3f} |")
    print(flush=True)


def scores(returns, estimates, baseline):
    """The gains in log score and in QLIKE over the baseline, and the share of value-at-risk breaches."""
    variance, density = baseline
    ours, scored = estimates.next_variance[START - 1 : -1], returns[START:]
    qlike_gain = scored**2 / variance + np.log(variance) - scored**2 / ours - np.log(ours)
    breaches = scored < -estimates.value_at_risk[START - 1 : -1]
    return np.mean(estimates.log_score[START:] - density), qlike_gain.mean(), breaches.mean()


def main() -> None:
    print("## Models\n")
    if not (data := os.environ.get("VOLMON_TEST_DATA")):
        print("Skipped: VOLMON_TEST_DATA does not name a folder of market data.")
        return
    tapes = {
        path.stem: np.log(pd.read_csv(path, index_col="date", parse_dates=True).close).diff().dropna()
        for path in sorted(Path(data, "judged").glob("*.csv"))
    }
    baselines = {name: gjr_forecasts(returns.to_numpy()) for name, returns in tapes.items()}
    print_auto(tapes, baselines)
    print(
        f"Means over {len(tapes)} daily series, from return {START} on. Gains are over GJR-GARCH-t refitted "
        "every 250 bars by arch.\n"
    )
    print("| Model | Log-score gain | QLIKE gain | Breaches |\n|---|--:|--:|--:|")
    for model, parameters in MODELS:
        runs = {name: filters.create(model, **parameters).run(returns) for name, returns in tapes.items()}
        rows = [scores(tapes[name].to_numpy(), runs[name], baselines[name]) for name in tapes]
        log_score, qlike, breaches = np.mean(rows, axis=0)
        label = ", ".join([f"`{model}`", *(f"`{key}={value}`" for key, value in parameters.items())])
        print(f"| {label} | {log_score:+.3f} | {qlike:+.3f} | {breaches:.1%} |", flush=True)


if __name__ == "__main__":
    main()
