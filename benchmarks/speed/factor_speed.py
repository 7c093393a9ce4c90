"""The time that the factor model takes, off line and live."""

import time

import numpy as np

from filters.factor import FactorFilter, example_model, fit_factors

SWEEPS, BARS = 6000, 100


def bar_seconds(assets: int) -> tuple[float, float]:
    """A learning filter's step with its portfolio risk; and only the Cholesky root that a dense filter would need."""
    returns = example_model("amsvj", assets).simulate(2 * BARS).returns
    live, weights, steps, roots = FactorFilter(factors=3), np.full(assets, 1 / assets), [], []
    for row in returns:
        start = time.process_time()
        if estimate := live.update(row):
            estimate.forecast.risk(weights)
            estimate.forecast.average_correlation()
            steps.append(time.process_time() - start)
    assert estimate is not None
    for _ in range(3):
        start = time.process_time()
        np.linalg.cholesky(estimate.forecast.matrix())
        roots.append(time.process_time() - start)
    return float(np.median(steps)), min(roots)


def main() -> None:
    print("## The factor model\n")
    print("One live bar with 3 factors, beside one Cholesky root of the full covariance matrix.\n")
    print("| Assets | A bar, ms | Per asset, µs | Dense root over a bar |\n|--:|--:|--:|--:|")
    for assets in (30, 125, 500, 2000):
        step, dense = bar_seconds(assets)
        print(f"| {assets} | {step * 1e3:.2f} | {step / assets * 1e6:.1f} | {dense / step:.2f} |")
    returns = example_model("amsv").simulate(1500).returns
    fit_factors("amsv", returns[:100], factors=3, sweeps=100, chains=1)
    start = time.process_time()
    fit = fit_factors("amsv", returns, factors=3, sweeps=SWEEPS, chains=1)
    seconds, sizes = time.process_time() - start, [parameter.effective_size for parameter in fit.parameters]
    print(
        f"\nFitting amsv to 10 assets, 3 factors and 1,500 days with {SWEEPS:,} sweeps takes {seconds:.0f} s of CPU, "
        f"for a median of {np.median(sizes):.0f} effective draws a parameter (least {min(sizes):.0f})."
    )


if __name__ == "__main__":
    main()
