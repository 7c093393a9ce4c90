"""Huij's trend break (table 7): how EWMA and n-GRID explain twenty returns whose variance jumps halfway."""

import math

import numpy as np

import filters
from filters.regimes.chain import Chain
from filters.regimes.n_grid import n_grid

RETURNS = np.array(
    [
        [4.87, 2.30, -13.76, 0.58, -4.15, 11.04, -9.17, -4.04, 0.70, 11.39],
        [-18.10, -4.19, -68.56, 44.53, -6.05, 17.11, -0.92, 21.12, 20.24, 23.74],
    ]
).ravel() / 100  # fmt: skip

PAPER = {
    "EWMA decay": "0.6456",
    "EWMA score": "12.62",
    "variance of bars 1-10": "0.006535",
    "variance of bars 11-20": "0.096599",
    "score of that split": "55.59",
    "last calm bar, by n-GRID": "10",
}


def measure() -> dict[str, float]:
    """The paper's score is sum(-ln v - u²/v): twice the log-likelihood, less its constant."""
    ewma, search, halves = filters.fit("ewma", RETURNS), n_grid(RETURNS), RETURNS.reshape(2, 10)
    variances = halves.var(axis=1, ddof=1, keepdims=True)
    split = Chain(np.zeros(2), (halves**2).mean(axis=1), np.array([[0.9, 0.1], [0.0, 1.0]]), np.full(2, 0.5))
    return {
        "EWMA decay": ewma.parameters["decay"],
        "EWMA score": 2 * ewma.log_likelihood + len(RETURNS) * math.log(2 * math.pi),
        "variance of bars 1-10": variances[0, 0],
        "variance of bars 11-20": variances[1, 0],
        "score of that split": (-np.log(variances) - halves**2 / variances).sum(),
        "last calm bar, by n-GRID": np.count_nonzero(search.chain.viterbi(RETURNS) == 0),
        "log-likelihood of n-GRID's model": search.log_likelihood,
        "log-likelihood of the model split at bar 10": split.log_densities(RETURNS).sum(),
    }


def main() -> None:
    print("## The trend break\n")
    print(
        "Huij's twenty returns, as rounded in the paper. A score is `sum(-ln v - u²/v)`. n-GRID tries every sequence "
        "of two zero-mean states that hold at least three bars each.\n"
    )
    print("| | Paper | volmon |\n|---|--:|--:|")
    for name, value in measure().items():
        print(f"| {name} | {PAPER.get(name, '')} | {value:.4g} |")


if __name__ == "__main__":
    main()
