"""Geweke's (2004) joint-distribution test. Sweeps that alternate with fresh returns must keep the prior."""

import math

import numpy as np

from filters.factor.diagnostics import effective_size
from filters.factor.mixture import LEVEL
from filters.factor.priors import Priors, natural
from filters.factor.sampler import Chain

ASSETS, FACTORS, BARS = 4, 2, 6

# Tight, so that a short chain roams the whole prior; and off centre, so that a wrong sign shows.
PRIORS = Priors(
    loading=(0.5, 0.5),
    level=(0.0, 0.5),
    atanh_phi=(0.8, 0.3),
    log_sigma=(math.log(0.4), 0.25),
    gamma=(0.3, 0.2),
    log_jump_size=(math.log(2.0), 0.3),
    jump_probability=(4.0, 16.0),
)


def z_scores(name, sweeps, seed=0, chain_type=Chain):
    """For every parameter and hidden shock, how many standard errors its first two moments lie from the prior's."""
    random = np.random.default_rng(seed)
    returns = random.standard_normal((BARS, ASSETS))
    chain = chain_type(name, returns, np.eye(ASSETS, FACTORS), np.zeros(ASSETS + FACTORS), PRIORS, random)
    rows = []
    for sweep in range(-300, sweeps):
        chain.sweep(tune=sweep < 0)
        residuals = np.exp(chain.paths[:, FACTORS:] / 2) * random.standard_normal(returns.shape)
        chain.returns = chain.factors @ chain.loadings.T + chain.jumps + residuals
        chain.returns[2, 0] = chain.returns[4, 3] = math.nan
        rows.append(_standardised(chain, "j" in name))
    values = np.array(rows[300:])
    moments = np.hstack([values, values**2 - 1])
    return moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(effective_size(moments[None]))


def _standardised(chain, jumps):
    """Numbers that have mean 0 and variance 1 under the model."""
    centre, spread = PRIORS.dynamics
    _, phi, sigma, gamma = natural(chain.unbounded)
    deviations = chain.paths - chain.unbounded[LEVEL]
    shocks = chain.factors * np.exp(-chain.paths[:, :FACTORS] / 2)
    noise = (deviations[2] - phi * deviations[1] + gamma * np.append(shocks[1], np.zeros(ASSETS))) / sigma
    values = [
        ((chain.unbounded - centre) / spread)[chain.free],
        (chain.loadings[np.tril_indices(ASSETS, -1, FACTORS)] - PRIORS.loading[0]) / PRIORS.loading[1],
        deviations[0] * np.sqrt((1 - phi**2) / (sigma**2 + gamma**2)),
        noise,
        shocks[1],
        shocks[1] * noise[:FACTORS],
    ]
    if jumps:
        hits, misses = PRIORS.jump_probability
        mean = hits / (hits + misses)
        values.append((chain.jump_probability - mean) / math.sqrt(mean * (1 - mean) / (hits + misses + 1)))
        values.append((chain.log_jump_size - PRIORS.log_jump_size[0]) / PRIORS.log_jump_size[1])
        values.append(chain.jumps[0] / np.exp(chain.log_jump_size) / math.sqrt(mean))
    return np.concatenate(values)
