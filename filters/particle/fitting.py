"""This module fits the SV, Heston and 3/2 models by maximum likelihood.

A particle filter's likelihood is too noisy to maximise, so it comes from the grid filter of `lattice` instead. The
search moves most parameters as logs. The bare numbers in each `fit_` function are its starts, scales and bounds.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.base import as_returns
from filters.catalogue import create
from filters.checks import number
from filters.likelihood import Likelihood, Unknown, Values, require
from filters.particle.diffusion import UNKNOWN_START_SD
from filters.particle.lattice import Lattice, nodes_between
from filters.results import Fit
from filters.types import Floats

_LEAST_RETURNS = 50
_GRID_SDS = 10  # a lattice reaches this many long-run standard deviations either side of the mean


class _Searched(NamedTuple):
    """This describes a parameter, and how to get it from the number that the search moves."""

    unknown: Unknown
    decode: Callable[[float], float] = float
    divisor: str = ""  # names an earlier parameter, if the search moves the product of the two


def fit_sv(returns: ArrayLike, options: dict[str, Any]) -> Fit:
    """Fit h' = level + phi (h - level) + sigma z. The drift `mu` is fixed at 0, unless `options` sets it to None."""
    moves, _ = _checked_returns("sv", returns, options)
    deviation = float(moves.std())
    searched = {
        "mu": _Searched(Unknown(typical=0.0, scale=0.1 * deviation)),
        "level": _Searched(_around(2 * math.log(deviation) - 0.3, scale=1.0, reach=12.0)),
        "phi": _Searched(Unknown(math.log(0.03), scale=1.0, low=math.log(1e-4), high=0.0), lambda x: 1 - math.exp(x)),
        "sigma": _Searched(Unknown(math.log(0.2), scale=0.5, low=math.log(1e-3), high=math.log(1.5)), math.exp),
    }
    options = {name: value for name, value in ({"mu": 0.0} | options).items() if value is not None}
    return _fit("sv", options, searched, partial(_sv_scores, moves), len(moves), lambda v: v["phi"])


def fit_heston(returns: ArrayLike, options: dict[str, Any]) -> Fit:
    """Fit dv = kappa (theta - v) dt + xi sqrt(v) dW, whose parameters are annual."""
    moves, step = _checked_returns("heston", returns, options)
    variance = float(moves.var()) / step
    searched = _diffusion_parameters(moves, step, kappa=0.02 / step, xi=0.16 * math.sqrt(variance / step))
    scores = partial(_heston_scores, moves, step)
    return _fit("heston", options, searched, scores, len(moves), lambda v: math.exp(-v["kappa"] * step))


def fit_three_halves(returns: ArrayLike, variance: ArrayLike | None, options: dict[str, Any]) -> Fit:
    """Fit dv = kappa v (theta - v) dt + xi v^1.5 dW, from returns alone or with the `variance` seen after each."""
    moves, step = _checked_returns("three-halves", returns, options)
    per_bar = float(moves.var())
    speed, kappa, xi = 0.02 / step, 0.02 / per_bar, 0.2 / math.sqrt(per_bar)  # the speed of reversion is kappa theta
    scores = partial(_hidden_three_halves_scores, moves, step)
    if variance is not None:
        path = np.asarray(variance, np.float64)
        if path.shape != moves.shape or not np.all((path > 0) & (path < math.inf)) or path.min() == path.max():
            raise ValueError("variance must hold one positive annualised variance after each return, not all the same")
        xi = 2 * math.sqrt(np.mean(np.diff(path**-0.5) ** 2) / step)
        speed = xi**2 / (8 * float(np.var(path**-0.5)))  # matches the stationary variance of 1 / sqrt(v)
        kappa = speed / float(path.mean())
        scores = partial(_observed_three_halves_scores, moves, path, step)
    theta = _Searched(_around(math.log(speed), scale=1.0, reach=6.0), math.exp, divisor="kappa")
    searched = _diffusion_parameters(moves, step, kappa, xi) | {"theta": theta}
    return _fit(
        "three-halves", options, searched, scores, len(moves), lambda v: math.exp(-v["kappa"] * v["theta"] * step)
    )


def _checked_returns(model: str, returns: ArrayLike, options: dict[str, Any]) -> tuple[Floats, float]:
    """Return the returns and the step, once both they and the options have passed their checks."""
    step = create(model, **options).step
    moves = as_returns(returns)
    require(moves, _LEAST_RETURNS, model)
    return moves, step


def _around(typical: float, scale: float, reach: float) -> Unknown:
    return Unknown(typical, scale, typical - reach, typical + reach)


def _diffusion_parameters(moves: Floats, step: float, kappa: float, xi: float) -> dict[str, _Searched]:
    mean, variance = float(moves.mean()), float(moves.var())
    return {
        "mu": _Searched(_around((mean + variance / 2) / step, *np.array([0.1, 5]) * math.sqrt(variance) / step)),
        "kappa": _Searched(_around(math.log(kappa), scale=1.0, reach=6.0), math.exp),
        "theta": _Searched(_around(math.log(variance / step), scale=0.5, reach=3.0), math.exp),
        "xi": _Searched(_around(math.log(xi), scale=0.5, reach=5.0), math.exp),
        "rho": _Searched(Unknown(typical=-0.2, scale=0.3, low=-0.97, high=0.97)),
    }


def _fit(
    model: str,
    options: dict[str, Any],
    searched: dict[str, _Searched],
    scores: Callable[[Values], Floats],  # gives the log density of each return
    observations: int,
    persistence: Callable[[Values], float],
) -> Fit:
    fixed = {name: number(name, options[name]) for name in searched if options.get(name) is not None}

    def decode(point: Values) -> Values:
        values = dict(fixed)
        for name, each in searched.items():
            if name not in fixed:
                values[name] = each.decode(point[name]) / values.get(each.divisor, 1.0)
        return {name: values[name] for name in searched}

    unknowns = {name: each.unknown for name, each in searched.items()}
    settings = {name: value for name, value in options.items() if name not in (*searched, "step", "seed")}
    return Likelihood(model, settings, scores, unknowns, observations, persistence, fixed, decode=decode).fit()


def _initial_probabilities(variances: Floats, mean: float) -> Floats:
    """Return the nodes' unnormalised probabilities, under the lognormal variance that the particles start from."""
    logs = np.log(variances / mean)
    return np.asarray(np.exp(-((logs / UNKNOWN_START_SD + UNKNOWN_START_SD / 2) ** 2) / 2) * np.abs(np.gradient(logs)))


def _sv_scores(moves: Floats, values: Values) -> Floats:
    """Return each return's log density. The grid is over the log variance less its mean."""
    phi, sigma = values["phi"], max(values["sigma"], 1e-6)
    long_run_sd = sigma / math.sqrt(1 - phi**2)
    nodes = nodes_between(-_GRID_SDS * long_run_sd, _GRID_SDS * long_run_sd, sigma)
    variances = np.exp(values["level"] + np.clip(nodes, -40, 40))
    initial = np.exp(-((nodes / long_run_sd) ** 2) / 2)
    means = np.full_like(nodes, values["mu"])
    return Lattice(nodes, initial, means, variances, next_means=phi * nodes, leverage=0.0).log_densities(moves)


def _heston_scores(moves: Floats, step: float, values: Values) -> Floats:
    """Return each return's log density. The grid is over sqrt(v), whose step is taken as normal."""
    kappa, theta, xi, rho = (values[name] for name in ("kappa", "theta", "xi", "rho"))
    reversion = -math.expm1(-kappa * step)
    centre, sd = math.sqrt(theta), xi / (2 * math.sqrt(kappa))  # of sqrt(v) in the long run, roughly
    step_sd = sd * math.sqrt(reversion)
    nodes = nodes_between(max(centre - _GRID_SDS * sd, 0), centre + _GRID_SDS * sd, step_sd * math.sqrt(1 - rho**2))
    gap = nodes**2 - theta
    variances = theta * step + gap * reversion / kappa
    next_means = np.sqrt(np.maximum(theta + gap * (1 - reversion) - step_sd**2, 0))  # gives v its exact CIR mean
    initial = _initial_probabilities(nodes**2, theta)
    means = values["mu"] * step - variances / 2
    return Lattice(nodes, initial, means, variances, next_means, leverage=rho * step_sd).log_densities(moves)


def _implicit_step(values: Values, step: float) -> tuple[float, float, float]:
    """Return (damping, offset, step_sd) of the 3/2 model's drift-implicit Euler step in y = 1 / sqrt(v).

    The step is y' = b + sqrt(b² + offset), where b = damping y - step_sd w for a standard normal w.
    """
    damping = 1 / (2 + values["kappa"] * values["theta"] * step)
    offset = (values["kappa"] + 0.75 * values["xi"] ** 2) * step * damping
    return damping, offset, values["xi"] / 2 * math.sqrt(step) * damping


def _hidden_three_halves_scores(moves: Floats, step: float, values: Values) -> Floats:
    """Return each return's log density. The grid is over the b of `_implicit_step`, which is normal given y."""
    damping, offset, step_sd = _implicit_step(values, step)
    centre = damping * math.sqrt(offset / (1 - 2 * damping))
    long_run_sd = step_sd / math.sqrt(1 - (damping / (1 - damping)) ** 2)
    low = max(centre - _GRID_SDS * long_run_sd, -_GRID_SDS * step_sd)
    nodes = nodes_between(low, centre + _GRID_SDS * long_run_sd, step_sd * math.sqrt(1 - values["rho"] ** 2))
    y = nodes + np.sqrt(nodes**2 + offset)
    variances = step / y**2
    initial = _initial_probabilities(y**-2, values["theta"] / (1 + values["xi"] ** 2 / (2 * values["kappa"])))
    means, leverage = values["mu"] * step - variances / 2, -values["rho"] * step_sd
    return Lattice(nodes, initial, means, variances, next_means=damping * y, leverage=leverage).log_densities(moves)


def _observed_three_halves_scores(moves: Floats, path: Floats, step: float, values: Values) -> Floats:
    """Return the joint log density of each return but the first, and of the variance after it."""
    damping, offset, step_sd = _implicit_step(values, step)
    rho = values["rho"]
    y, variances = path**-0.5, path[:-1] * step
    z = (moves[1:] - values["mu"] * step + variances / 2) / np.sqrt(variances)
    noise = step_sd * math.sqrt(1 - rho**2)
    w = ((y[1:] - offset / y[1:]) / 2 - damping * y[:-1] + rho * step_sd * z) / noise
    jacobian = y[1:] * (y[1:] ** 2 + offset) / 4  # |db / dv|
    return np.asarray(np.log(jacobian / (2 * math.pi * noise * np.sqrt(variances))) - (z**2 + w**2) / 2)
