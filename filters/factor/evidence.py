"""This module estimates a fit's marginal likelihood by Chib's identity: p(y) = p(y | θ) p(θ) / p(θ | y), at any θ.

θ is the posterior mean. The posterior density there is that of a normal fitted to the draws on an unbounded scale, in
independent blocks: each asset's or factor's dynamics and jumps, and the loadings.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filters.factor.fitting import Draws, FactorFit, in_user_units
from filters.factor.likelihood import log_likelihood
from filters.factor.mixture import GAMMA
from filters.factor.model import FactorModel, variant
from filters.factor.priors import Priors, normal_log_density
from filters.types import Floats

_BATCHES = 8  # of the jackknife


class Evidence(NamedTuple):
    """The log Bayes factor of one model over another is the difference of their `log_marginal`."""

    log_likelihood: float
    likelihood_error: float
    log_marginal: float
    standard_error: float  # of `log_marginal`, from the particle filter and from the chains


def evidence(fit: FactorFit, *, particles: int = 500, runs: int = 4, seed: int = 0) -> Evidence:
    """Estimate a fit's likelihood and its marginal likelihood, by which factor models are compared.

    >>> from filters.factor import example_model, fit_factors
    >>> returns = example_model("msv", assets=3, factors=1).simulate(200).returns
    >>> weighed = evidence(fit_factors("msv", returns, sweeps=200), particles=50)
    >>> weighed.log_marginal < weighed.log_likelihood
    True
    """
    panel = fit._panel
    draws = Draws(*(values.reshape(-1, *values.shape[2:]) for values in fit._draws))
    centre = Draws(*(values.mean(axis=0) for values in draws))
    returns = (panel.returns * panel.scales)[:, np.argsort(panel.order)]
    model = FactorModel(**in_user_units(fit.name, panel, centre))
    likelihood, filter_error = log_likelihood(model, returns, particles=particles, runs=runs, seed=seed)

    blocks = list(_blocks(fit.name, draws))
    ordinate = _log_ordinate(blocks)
    # A jackknife over stretches of the chains gives the ordinate's error, and removes the bias of a log determinant.
    batch = np.arange(len(draws.loadings)) * _BATCHES // len(draws.loadings)
    partial = np.array([_log_ordinate([block[batch != left] for block in blocks]) for left in range(_BATCHES)])
    ordinate -= (_BATCHES - 1) * (partial.mean() - ordinate)
    error = math.hypot(filter_error, math.sqrt((_BATCHES - 1) * partial.var()))
    return Evidence(likelihood, filter_error, float(likelihood + _log_prior(fit.name, centre) - ordinate), error)


def _blocks(name: str, draws: Draws) -> Iterator[Floats]:
    """Yield the blocks of parameters. A factor's level goes with its loadings, since one can offset the other."""
    asymmetric, jumps = variant(name)
    assets, factors = draws.loadings.shape[1:]
    for factor in range(factors):
        dynamics = draws.dynamics[:, : GAMMA + asymmetric, factor]
        yield np.hstack([dynamics, draws.loadings[:, factor + 1 :, factor]])
    for asset in range(assets):
        extra = [draws.jump_log_odds[:, asset], draws.log_jump_size[:, asset]] if jumps else []
        yield np.column_stack([draws.dynamics[:, :GAMMA, factors + asset], *extra])


def _log_ordinate(blocks: list[Floats]) -> float:
    """Return log p(θ | y) at the posterior mean, with each block of draws taken as an independent normal."""
    return float(sum(-np.linalg.slogdet(2 * math.pi * np.cov(block.T))[1] / 2 for block in blocks))


def _log_prior(name: str, centre: Draws) -> float:
    asymmetric, jumps = variant(name)
    priors = Priors()
    assets, factors = centre.loadings.shape
    dynamics = normal_log_density(centre.dynamics, *priors.dynamics)
    total = dynamics[:GAMMA].sum() + asymmetric * dynamics[GAMMA, :factors].sum()
    total += normal_log_density(centre.loadings[np.tril_indices(assets, -1, factors)], *priors.loading).sum()
    if jumps:
        hits, misses = priors.jump_probability
        total += normal_log_density(centre.log_jump_size, *priors.log_jump_size).sum()
        total += (hits * centre.jump_log_odds - (hits + misses) * np.logaddexp(0, centre.jump_log_odds)).sum()
        total += assets * (math.lgamma(hits + misses) - math.lgamma(hits) - math.lgamma(misses))
    return float(total)
