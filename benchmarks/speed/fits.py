"""Time `filters.fit` beside arch and hmmlearn, and check that they reach the same maximum."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from hmmlearn.hmm import GaussianHMM

import filters

ARCH_MODELS = {"garch": {}, "gjr": {"o": 1}, "egarch": {"o": 1, "vol": "EGARCH"}}
REPEATS = 3


def samples():
    """Returns in percent, which is the scale that the peers need."""
    oil = (
        pd.read_csv(Path(__file__).parents[2] / "replay_data" / "wti.csv", na_values=".").iloc[:, 1].dropna().to_numpy()
    )
    found = {"WTI": 100 * np.diff(np.log(oil))}
    if folder := os.environ.get("VOLMON_TEST_DATA"):
        found["DEM/GBP"] = pd.read_csv(Path(folder, "daily", "dem2gbp_returns.csv")).return_pct.to_numpy()
        found["S&P 500"] = 100 * np.diff(np.log(pd.read_csv(Path(folder, "judged", "SPX.csv")).close.to_numpy()))
    return found


def by_volmon(model, returns, **options):
    return filters.fit(model, returns, **options).log_likelihood


def by_arch(model, returns, errors):
    fit = arch_model(returns, dist=errors, rescale=False, **ARCH_MODELS[model]).fit(disp="off", backcast=returns.var())
    fit.std_err  # noqa: B018 - worked out on first use, and part of every volmon fit
    return fit.loglikelihood


def by_hmmlearn(model, returns, states):
    peer = GaussianHMM(states, n_iter=1000, tol=1e-4, random_state=0, implementation="scaling")
    return peer.fit(returns[:, None]).monitor_.history[-1]


def race(*runners):
    """Each runner's result, and its best CPU time. They take turns, so that a busy machine slows all alike."""
    results, best = [runner() for runner in runners], np.full(len(runners), np.inf)
    for _ in range(REPEATS):
        for lane, runner in enumerate(runners):
            started = time.process_time()
            runner()
            best[lane] = min(best[lane], time.process_time() - started)
    return results, best


def main() -> None:
    print("## Fits\n")
    print(
        f"Maximum likelihood on daily returns; best CPU time of {REPEATS}. The peer is arch with standard errors, or "
        "hmmlearn's faster (scaling) implementation at the same tolerance. A ratio under 1 is faster than the peer.\n"
    )
    print("| Series | Model | volmon, ms | Peer, ms | Ratio | Log-likelihood less the peer's |")
    print("|---|---|--:|--:|--:|--:|")
    cases = [(model, {"errors": errors}, by_arch) for model in ARCH_MODELS for errors in ("normal", "t")]
    cases += [("hmm", {"states": states}, by_hmmlearn) for states in (2, 3)]
    for name, returns in samples().items():
        for model, options, peer in cases:
            (ours, theirs), seconds = race(*(partial(fit, model, returns, **options) for fit in (by_volmon, peer)))
            label = ", ".join([model, *(f"{key}={value}" for key, value in options.items())])
            times = " | ".join(f"{1000 * each:.0f}" for each in seconds)
            ratio = seconds[0] / seconds[1]
            print(f"| {name} ({len(returns):,}) | {label} | {times} | {ratio:.2f} | {ours - theirs:+.3f} |")


if __name__ == "__main__":
    main()
