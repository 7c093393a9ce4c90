"""Does the sampler find the parameters of Vogel's (2022) simulated markets? About three minutes."""

import numpy as np

from filters.factor import example_model, fit_factors
from tests.filters.factor.geweke import z_scores

CASES = (("msv", "amsv"), ("amsv", "amsv"), ("msvj", "msvj"), ("amsvj", "amsvj"))  # simulated, fitted
DATA_SETS, DAYS, SWEEPS, GEWEKE_SWEEPS = 6, 1500, 1500, 40_000


def recover(truth: str, name: str, seed: int) -> list[float]:
    model = example_model(truth, seed=seed)
    market = model.simulate(DAYS, seed)
    fit = fit_factors(name, market.returns, factors=3, sweeps=SWEEPS, chains=1, leaders=range(3), seed=seed)
    free, found = np.tril_indices(model.assets, -1, model.factors), fit.model
    large = np.abs(market.jumps) > 0.06
    return [
        np.corrcoef(model.loadings[free], found.loadings[free])[0, 1],
        found.gamma.mean(),
        found.sigma[:3].mean(),
        found.jump_probability.mean(),
        found.jump_size.mean(),
        (fit.jump_chances[large] > 0.5).mean() if large.any() else 0.0,
    ]


def main() -> None:
    print("## Factor models: recovery\n")
    print(
        f"Means over {DATA_SETS} markets of 10 assets, 3 factors and {DAYS} days, one chain of {SWEEPS} sweeps each. "
        "The truth is gamma 0.2, sigma 0.14, and jumps of probability 0.02 and size 0.06, where the model has them.\n"
    )
    print(
        "| Simulated | Fitted | Correlation of free loadings (worst) | Gamma | Factor sigma | Jump probability "
        "| Jump size | Jumps over 6% found |\n|---|---|--:|--:|--:|--:|--:|--:|"
    )
    for truth, name in CASES:
        figures = np.array([recover(truth, name, seed) for seed in range(DATA_SETS)])
        correlation, *means = (f"{mean:.3f}" if mean else "" for mean in figures.mean(axis=0))
        print(f"| {truth} | {name} | {correlation} ({figures[:, 0].min():.3f}) | {' | '.join(means)} |", flush=True)
    scores = z_scores("amsvj", GEWEKE_SWEEPS)
    print(
        f"\nGeweke's joint-distribution test of amsvj, {GEWEKE_SWEEPS} sweeps: {len(scores)} z-scores with a root mean "
        f"square of {np.sqrt((scores**2).mean()):.2f}; the largest is {np.abs(scores).max():.1f}."
    )


if __name__ == "__main__":
    main()
