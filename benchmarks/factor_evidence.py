"""Do Bayes factors pick the factor model that made the data? About ten minutes."""

import math

import numpy as np

from filters.factor import evidence, example_model, fit_factors

MODELS = ("msv", "amsv", "msvj")
DATA_SETS, DAYS, SWEEPS, PARTICLES, RUNS = 10, 1500, 1000, 100, 3


def lead_of_the_truth(truth: str, seed: int) -> tuple[float, float]:
    """The log Bayes factor of the true model over its best rival, and its standard error."""
    returns = example_model(truth, seed=seed).simulate(DAYS, seed).returns
    found = {}
    for name in MODELS:
        fit = fit_factors(name, returns, factors=3, sweeps=SWEEPS, chains=1, seed=seed)
        found[name] = evidence(fit, particles=PARTICLES, runs=RUNS, seed=seed)
    true = found.pop(truth)
    rival = max(found.values(), key=lambda one: one.log_marginal)
    return true.log_marginal - rival.log_marginal, math.hypot(true.standard_error, rival.standard_error)


def main() -> None:
    print("## Factor models: Bayes factors\n")
    print(
        f"{DATA_SETS} markets from each model (10 assets, 3 factors, {DAYS} days, fresh loadings each), fitted by all "
        f"three with one chain of {SWEEPS} sweeps and {RUNS} runs of {PARTICLES} particles.\n"
    )
    print("| True model | Picked | Log Bayes factor over the best rival: least, median | Median standard error |")
    print("|---|--:|--:|--:|")
    for truth in MODELS:
        leads, errors = np.transpose([lead_of_the_truth(truth, seed) for seed in range(DATA_SETS)])
        figures = f"{leads.min():.1f}, {np.median(leads):.1f} | {np.median(errors):.1f}"
        print(f"| {truth} | {(leads > 0).sum()} of {DATA_SETS} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
