"""Whether the rest of a list improves a daily forecast. Needs VOLMON_TEST_DATA.

The default model's log variance gets three terms: the others' level against the series' own, as in "Risk Everywhere"
(Bollerslev, Hood, Huss and Pedersen, 2018), and the others' surprises over two spans. Half of the Dow fits them.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import volmon

START, FREEDOM = 500, 6


def mean_of_others(table):
    known, filled = table.notna().astype(int), table.fillna(0)
    return filled.rsub(filled.sum(axis=1), axis=0) / known.rsub(known.sum(axis=1), axis=0).replace(0, np.nan)


def samples(tapes):
    """Return an array for each series, whose columns are the next return, its forecast variance and the terms."""
    rows = volmon.replay(tapes).estimates.pivot(index="time", columns="symbol")
    returns, variance = rows["return"], rows["next_variance"]
    level = np.log(variance) - np.log(variance).ewm(halflife=500, ignore_na=True).mean()
    surprise = mean_of_others((returns**2 / variance.ffill().shift()).clip(upper=16))
    terms = [mean_of_others(level.ffill(limit=3)) - level]
    terms += [np.log(surprise.ewm(halflife=bars, ignore_na=True).mean().clip(lower=0.05)) for bars in (2, 10)]
    found = []
    for symbol in returns:
        columns = [returns[symbol].dropna().shift(-1), *(each[symbol] for each in (variance, *terms))]
        found.append(pd.concat(columns, axis=1, join="inner").iloc[START:].dropna().to_numpy())
    return [each for each in found if len(each) > 250]


def log_score(sample, weights):
    scale = np.sqrt(sample[:, 1] * np.exp(weights[0] + sample[:, 2:] @ weights[1:]) * (FREEDOM - 2) / FREEDOM)
    return stats.t.logpdf(sample[:, 0], FREEDOM, scale=scale).mean()


if __name__ == "__main__":
    data = Path(os.environ["VOLMON_TEST_DATA"])
    dow = samples(data / "panel/dow30_adj_1990_2015.csv")
    design = np.vstack(dow[::2])
    fitted = optimize.minimize(lambda weights: -100 * log_score(design, weights), np.zeros(4)).x
    lists = {
        "the other half of the Dow": dow[1::2],
        "the ECB's currencies": samples(Path(__file__).parents[1] / "replay_data/ecb_eur_fx.csv"),
        "the 12 daily series": samples(sorted(data.glob("judged/*.csv"))),
    }
    for name, found in lists.items():
        gains = np.array([log_score(each, fitted) - log_score(each, fitted * [1, 0, 0, 0]) for each in found])
        print(f"{name}: log score {gains.mean():+.4f}, better on {(gains > 0).sum()} of {len(gains)}")
