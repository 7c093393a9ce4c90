"""The live factor filter against a joint particle filter, and against EWMA on real panels. About two minutes."""

import os
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from filters.factor import FactorFilter, example_model
from filters.types import Floats
from tests.filters.factor.oracle import joint_filter

PARTICLES, BARS = 50_000, 200
SEASONING = 500  # days of an asset before it is scored
DECAYS = (0.94, 0.97, 0.99, 0.995)
PANELS = {"Dow 30": "panel/dow30_adj_1990_2015.csv", "Ten currencies": "open/ecb_eur_fx_panel.csv"}


def ewma_forecasts(returns: Floats, decay: float) -> Iterator[Floats]:
    products, weights = np.zeros((returns.shape[1],) * 2), np.full(returns.shape[1], 1e-12)
    for row in returns:
        filled = np.nan_to_num(row)
        products, weights = decay * products + np.outer(filled, filled), decay * weights + ~np.isnan(row)
        yield products / np.sqrt(np.outer(weights, weights))


def factor_forecasts(returns: Floats, live: FactorFilter) -> Iterator[Floats | None]:
    for row in returns:
        estimate = live.update(row)
        yield estimate and estimate.forecast.matrix()


def score(returns: Floats, forecasts: Iterable[Floats | None]) -> tuple[float, float, float]:
    """The mean and median normal log score, and the annualised volatility of the minimum-variance portfolio."""
    seasoned = np.cumsum(~np.isnan(returns), axis=0) > SEASONING
    scores, profits = [], []
    for forecast, old_enough, row in zip(forecasts, seasoned, returns[1:], strict=False):
        held = old_enough & ~np.isnan(row)
        if forecast is None or not held.any():
            continue
        covariance, moves = forecast[np.ix_(held, held)], row[held]
        pulls, weights = np.linalg.solve(covariance, np.column_stack([moves, np.ones_like(moves)])).T
        scores.append(-(moves @ pulls + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)
        profits.append(moves @ weights / weights.sum())
    return float(np.mean(scores)), float(np.median(scores)), float(np.std(profits) * np.sqrt(252))


def breaches(returns: Floats) -> float:
    """How often an equally weighted portfolio lost more than its value at risk."""
    live, lost = FactorFilter(), []
    for row, following in pairwise(returns):
        if estimate := live.update(row):
            held = (estimate.forecast.variances > 0) & ~np.isnan(following)
            lost.append(-following[held].sum() > estimate.forecast.risk(held).value_at_risk)
    return float(np.mean(lost))


def read_panel(path: Path) -> Floats:
    return np.asarray(np.log(pd.read_csv(path, index_col=0).sort_index()).diff())[1:]


def main() -> None:
    print("## The live factor filter: forecasts\n")
    print(
        f"Forecast volatilities against a joint filter of {PARTICLES:,} particles: 4 assets, 1 factor, {BARS} bars.\n"
    )
    print("| Model | Mean difference | Largest |\n|---|--:|--:|")
    for name in ("msv", "amsvj"):
        model = example_model(name, assets=4, factors=1)
        returns = model.simulate(BARS).returns
        exact, live = joint_filter(model, returns, PARTICLES)[1], list(factor_forecasts(returns, FactorFilter(model)))
        errors = np.abs(np.sqrt(np.einsum("tii->ti", np.array(live)) / np.einsum("tii->ti", exact)) - 1)
        print(f"| {name} | {errors.mean():.2%} | {errors.max():.1%} |")
    for title, file in PANELS.items():
        returns = read_panel(Path(os.environ["VOLMON_TEST_DATA"], file))
        print(f"\n{title}, a day ahead, learning as it goes; an asset counts after its first {SEASONING} days.\n")
        print(
            "| Forecast | Mean log score | Median | Volatility of the minimum-variance portfolio |\n|---|--:|--:|--:|"
        )
        rivals = {f"EWMA {decay}": ewma_forecasts(returns, decay) for decay in DECAYS}
        for name, forecasts in ({"Factor filter": factor_forecasts(returns, FactorFilter())} | rivals).items():
            print("| {} | {:.2f} | {:.2f} | {:.2%} |".format(name, *score(returns, forecasts)))
        print(f"\nAn equally weighted portfolio passed its 99% value at risk on {breaches(returns):.2%} of days.")


if __name__ == "__main__":
    main()
