"""This module estimates a factor model's likelihood, by an auxiliary particle filter over all log variances jointly.

The textbook filter looks one bar ahead to choose its particles, and with a dozen series needs tens of thousands.
This one looks ahead to the end of the data, through a normal approximation to what later bars say of each log variance.
The approximation only steers: its errors are weighted out, and the estimate of the likelihood is unbiased.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.factor.beliefs import Reading, read_bar
from filters.factor.gaussian import condition, solve_upper
from filters.factor.model import FactorModel
from filters.kernels.jit import kernel
from filters.types import Floats

_PASSES = 4


class Likelihood(NamedTuple):
    log_likelihood: float
    standard_error: float


class _Guide(NamedTuple):
    """The arrays are bars by series. This and later bars favour x = h - level by exp(slope x - curvature x² / 2)."""

    curvature: Floats
    slope: Floats
    jump_chance: Floats  # by asset


def log_likelihood(
    model: FactorModel, returns: ArrayLike, *, particles: int = 500, runs: int = 4, seed: int = 0
) -> Likelihood:
    """Estimate the log-likelihood of returns, bars by assets, with NaN for a missing one. `runs` give its error.

    >>> from filters.factor import example_model
    >>> model = example_model("msv", assets=3, factors=1)
    >>> returns = model.simulate(200).returns
    >>> log_likelihood(model, returns).log_likelihood > log_likelihood(model, 3 * returns).log_likelihood
    True
    """
    table = np.ascontiguousarray(returns, np.float64)
    if table.ndim != 2 or table.shape[1] != model.assets or np.isinf(table).any():
        raise ValueError(f"returns must be a table of bars by {model.assets} assets, with finite numbers or NaN")
    if particles < 2 or runs < 2:
        raise ValueError(f"the likelihood needs at least 2 runs of 2 particles, not {runs} of {particles}")
    guide = _guide(model, table)
    random = np.random.default_rng(seed)
    estimates = np.array([_run(model, table, guide, particles, random) for _ in range(runs)])
    mean = np.logaddexp.reduce(estimates) - math.log(runs)
    return Likelihood(float(mean), float(estimates.std(ddof=1)) / math.sqrt(runs))


def _guide(model: FactorModel, returns: Floats) -> _Guide:
    """Smooth the log variances by expectation propagation: the live filter's step forward, then a backward pass."""
    shape = len(returns), len(model.level)
    bar_curvature, bar_slope, later_curvature, later_slope, leverage, noises, jumped = np.zeros((7, *shape))
    gamma = np.pad(model.gamma, (0, model.assets))
    reading = Reading.blank(model.assets, model.factors)
    for _ in range(_PASSES):
        mean = np.zeros(shape[1])
        variance = model.stationary_variance
        for bar, row in enumerate(returns):
            precision, pull = 1 / variance + later_curvature[bar], mean / variance + later_slope[bar]
            belief = model.level + pull / precision, 1 / precision
            read_bar(row, model.loadings, *belief, model.jump_probability, model.jump_size, reading)
            bar_curvature[bar] = np.maximum(1 / reading.doubt - precision, 0.0)
            bar_slope[bar] = (reading.mean - model.level) * (precision + bar_curvature[bar]) - pull
            leverage[bar], noises[bar] = -gamma * reading.shock, model.sigma**2 + gamma**2 * reading.shock_doubt
            jumped[bar] = reading.jumped
            filtered = 1 / (1 / variance + bar_curvature[bar])
            mean = model.phi * filtered * (mean / variance + bar_slope[bar]) + leverage[bar]
            variance = model.phi**2 * filtered + noises[bar]
        for bar in range(shape[0] - 2, -1, -1):
            curvature = bar_curvature[bar + 1] + later_curvature[bar + 1]
            fading = model.phi / (1 + curvature * noises[bar])
            later_curvature[bar] = model.phi * fading * curvature
            later_slope[bar] = fading * (bar_slope[bar + 1] + later_slope[bar + 1] - curvature * leverage[bar])
    jump_chance = 0.98 * jumped[:, model.factors :] + 0.02 * model.jump_probability
    return _Guide(bar_curvature + later_curvature, bar_slope + later_slope, jump_chance)


def _run(model: FactorModel, returns: Floats, guide: _Guide, particles: int, random: np.random.Generator) -> float:
    """Run the particle filter once, and return its estimate of the log-likelihood."""
    centres, log_weights = np.zeros((particles, len(model.level))), np.zeros(particles)
    noise = model.stationary_variance
    total = 0.0
    comb = np.arange(particles)  # for systematic resampling
    uniforms = np.ones((particles, model.assets))
    for row, curvature, slope, jump_chance in zip(returns, *guide, strict=True):
        # First stage: favour the particles whose next step is likely to suit the guide.
        narrowing = 1 / (1 + curvature * noise)
        log_weights += centres @ (slope * narrowing) - centres**2 @ (curvature * narrowing / 2)
        top = log_weights.max()
        cumulative = np.cumsum(np.exp(log_weights - top))
        total += (
            top + math.log(cumulative[-1] / particles) + (np.log(narrowing) + slope**2 * noise * narrowing).sum() / 2
        )
        parents = np.searchsorted(cumulative[:-1], (comb + random.random()) * (cumulative[-1] / particles))
        # Second stage: draw from the transition times the guide, then weigh by the bar's true density over the guide.
        steps = np.sqrt(noise * narrowing) * random.standard_normal(centres.shape)
        deviations = (centres[parents] + slope * noise) * narrowing + steps
        log_weights = deviations**2 @ (curvature / 2) - deviations @ slope
        if jump_chance.any():
            random.random(out=uniforms)
        shocks = random.standard_normal((particles, model.factors))
        jumps = jump_chance, model.jump_probability, model.jump_size
        _weigh(row, model.loadings, np.exp(model.level + deviations), jumps, uniforms, shocks, log_weights)
        centres = model.phi * deviations
        noise = model.sigma**2
        centres[:, : model.factors] -= model.gamma * shocks
    return float(total + np.logaddexp.reduce(log_weights) - math.log(particles))


@kernel
def _weigh(
    returns: Floats,
    loadings: Floats,
    variances: Floats,
    jumps: tuple[Floats, Floats, Floats],
    uniforms: Floats,
    shocks: Floats,
    log_weights: Floats,
) -> None:
    """Draw each particle's jumps, weigh it by the bar, and turn its normals in `shocks` into factor shocks."""
    assets, factors = loadings.shape
    proposed, probability, size = jumps
    root, draw, particle = np.empty((factors, factors)), np.empty(factors), np.empty(factors + assets)
    for index in range(len(variances)):
        odds = 1.0
        for series in range(factors + assets):
            particle[series] = variances[index, series]
        for asset in range(assets):
            if uniforms[index, asset] < proposed[asset]:
                particle[factors + asset] += size[asset] ** 2
                odds *= probability[asset] / proposed[asset]
            else:
                odds *= (1 - probability[asset]) / (1 - proposed[asset])
        log_weights[index] += condition(returns, loadings, particle, root, draw) + math.log(odds)
        for factor in range(factors):
            draw[factor] += shocks[index, factor]
        solve_upper(root, draw)
        for factor in range(factors):
            shocks[index, factor] = draw[factor] / math.sqrt(particle[factor])
