"""This module fits the models that have one hidden variable, by maximum likelihood."""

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
from filters.particle.diffusion import UNKNOWN_START
from filters.particle.lattice import Lattice, nodes_between
from filters.results import Fit
from filters.types import Floats

_LEAST_RETURNS = 50
_SPREADS = 10  # a lattice reaches this many long-run standard deviations either side of the mean


class _Searched(NamedTuple):
    """This describes a parameter, and how to get it from the number that the search moves."""

    unknown: Unknown
    decode: Callable[[float], float] = float
    over: str = ""  # an earlier parameter to divide by, when the data pin down only their product


def fit_sv(returns: ArrayLike, options: dict[str, Any]) -> Fit:
    moves, _ = _sample("sv", returns, options)
    deviation = float(moves.std())
    searched = {
        "mu": _Searched(Unknown(0.0, 0.1 * deviation)),
        "level": _Searched(_around(2 * math.log(deviation) - 0.3, 1.0, 12.0)),
        "phi": _Searched(Unknown(math.log(0.03), 1.0, math.log(1e-4), 0.0), lambda x: 1 - math.exp(x)),
        "sigma": _Searched(Unknown(math.log(0.2), 0.5, math.log(1e-3), math.log(1.5)), math.exp),
    }
    options = {name: value for name, value in ({"mu": 0.0} | options).items() if value is not None}
    return _fit("sv", options, searched, partial(_sv, moves), len(moves), lambda v: v["phi"])


def fit_heston(returns: ArrayLike, options: dict[str, Any]) -> Fit:
    moves, step = _sample("heston", returns, options)
    variance = float(moves.var()) / step
    searched = _diffusion(moves, step, 0.02 / step, 0.16 * math.sqrt(variance / step))
    terms = partial(_heston, moves, step)
    return _fit("heston", options, searched, terms, len(moves), lambda v: math.exp(-v["kappa"] * step))


def fit_three_halves(returns: ArrayLike, variance: ArrayLike | None, options: dict[str, Any]) -> Fit:
    moves, step = _sample("three-halves", returns, options)
    per_bar = float(moves.var())
    speed, kappa, xi = 0.02 / step, 0.02 / per_bar, 0.2 / math.sqrt(per_bar)
    terms = partial(_hidden_three_halves, moves, step)
    if variance is not None:
        path = np.asarray(variance, np.float64)
        if path.shape != moves.shape or not np.all((path > 0) & (path < math.inf)) or path.min() == path.max():
            raise ValueError("variance must hold one positive annualised variance after each return, not all the same")
        xi = 2 * math.sqrt(np.mean(np.diff(path**-0.5) ** 2) / step)
        speed = xi**2 / (8 * float(np.var(path**-0.5)))  # what would hold the path as close together as it lies
        kappa = speed / float(path.mean())
        terms = partial(_observed_three_halves, moves, path, step)
    theta = _Searched(_around(math.log(speed), 1.0, 6.0), math.exp, over="kappa")
    searched = _diffusion(moves, step, kappa, xi) | {"theta": theta}
    return _fit(
        "three-halves", options, searched, terms, len(moves), lambda v: math.exp(-v["kappa"] * v["theta"] * step)
    )


def _sample(model: str, returns: ArrayLike, options: dict[str, Any]) -> tuple[Floats, float]:
    """Return the returns and the step, once both they and the options have passed their checks."""
    step = create(model, **options).step
    moves = as_returns(returns)
    require(moves, _LEAST_RETURNS, model)
    return moves, step


def _around(typical: float, scale: float, reach: float) -> Unknown:
    return Unknown(typical, scale, typical - reach, typical + reach)


def _diffusion(moves: Floats, step: float, kappa: float, xi: float) -> dict[str, _Searched]:
    mean, variance = float(moves.mean()), float(moves.var())
    return {
        "mu": _Searched(_around((mean + variance / 2) / step, *np.array([0.1, 5]) * math.sqrt(variance) / step)),
        "kappa": _Searched(_around(math.log(kappa), 1.0, 6.0), math.exp),
        "theta": _Searched(_around(math.log(variance / step), 0.5, 3.0), math.exp),
        "xi": _Searched(_around(math.log(xi), 0.5, 5.0), math.exp),
        "rho": _Searched(Unknown(-0.2, 0.3, -0.97, 0.97)),
    }


def _fit(
    model: str,
    options: dict[str, Any],
    searched: dict[str, _Searched],
    terms: Callable[[Values], Floats],
    observations: int,
    persistence: Callable[[Values], float],
) -> Fit:
    given = {name: number(name, options[name]) for name in searched if options.get(name) is not None}

    def decode(point: Values) -> Values:
        values = dict(given)
        for name, each in searched.items():
            if name not in given:
                values[name] = each.decode(point[name]) / values.get(each.over, 1.0)
        return {name: values[name] for name in searched}

    unknowns = {name: each.unknown for name, each in searched.items()}
    kept = {name: value for name, value in options.items() if name not in (*searched, "step", "seed")}
    return Likelihood(model, kept, terms, unknowns, observations, persistence, given, decode=decode).fit()


def _first_mass(variances: Floats, mean: float) -> Floats:
    """Return the lognormal that a diffusion's particles start from, on nodes with these variances."""
    logs = np.log(variances / mean)
    return np.asarray(np.exp(-((logs / UNKNOWN_START + UNKNOWN_START / 2) ** 2) / 2) * np.abs(np.gradient(logs)))


def _sv(moves: Floats, values: Values) -> Floats:
    """The hidden variable is the log variance less its mean."""
    phi, sigma = values["phi"], max(values["sigma"], 1e-6)
    spread = sigma / math.sqrt(1 - phi**2)
    nodes = nodes_between(-_SPREADS * spread, _SPREADS * spread, sigma)
    variances = np.exp(values["level"] + np.clip(nodes, -40, 40))
    mass = np.exp(-((nodes / spread) ** 2) / 2)
    return Lattice(nodes, mass, np.full_like(nodes, values["mu"]), variances, phi * nodes, 0.0).log_densities(moves)


def _heston(moves: Floats, step: float, values: Values) -> Floats:
    """The hidden variable is the volatility, aimed so that its square has the variance's exact mean."""
    kappa, theta, xi, rho = (values[name] for name in ("kappa", "theta", "xi", "rho"))
    pull = -math.expm1(-kappa * step)
    centre, spread = math.sqrt(theta), xi / (2 * math.sqrt(kappa))
    shock = spread * math.sqrt(pull)
    nodes = nodes_between(max(centre - _SPREADS * spread, 0), centre + _SPREADS * spread, shock * math.sqrt(1 - rho**2))
    gap = nodes**2 - theta
    variances = theta * step + gap * pull / kappa
    aims = np.sqrt(np.maximum(theta + gap * (1 - pull) - shock**2, 0))
    mass = _first_mass(nodes**2, theta)
    return Lattice(nodes, mass, values["mu"] * step - variances / 2, variances, aims, rho * shock).log_densities(moves)


def _implicit_step(values: Values, step: float) -> tuple[float, float, float]:
    """Return the damping, the floor and the size of the shock in the step of `filters.particle.three_halves`."""
    damping = 1 / (2 + values["kappa"] * values["theta"] * step)
    floor = (values["kappa"] + 0.75 * values["xi"] ** 2) * step * damping
    return damping, floor, values["xi"] / 2 * math.sqrt(step) * damping


def _hidden_three_halves(moves: Floats, step: float, values: Values) -> Floats:
    """The hidden variable is the b of that step, whose noise is exactly normal."""
    damping, floor, shock = _implicit_step(values, step)
    centre = damping * math.sqrt(floor / (1 - 2 * damping))
    spread = shock / math.sqrt(1 - (damping / (1 - damping)) ** 2)
    low = max(centre - _SPREADS * spread, -_SPREADS * shock)
    nodes = nodes_between(low, centre + _SPREADS * spread, shock * math.sqrt(1 - values["rho"] ** 2))
    y = nodes + np.sqrt(nodes**2 + floor)
    variances = step / y**2
    mass = _first_mass(y**-2, values["theta"] / (1 + values["xi"] ** 2 / (2 * values["kappa"])))
    lattice = Lattice(nodes, mass, values["mu"] * step - variances / 2, variances, damping * y, -values["rho"] * shock)
    return lattice.log_densities(moves)


def _observed_three_halves(moves: Floats, path: Floats, step: float, values: Values) -> Floats:
    """Return the joint log density of each return but the first, and of the variance after it."""
    damping, floor, shock = _implicit_step(values, step)
    rho = values["rho"]
    y, variances = path**-0.5, path[:-1] * step
    z = (moves[1:] - values["mu"] * step + variances / 2) / np.sqrt(variances)
    noise = shock * math.sqrt(1 - rho**2)
    own = ((y[1:] - floor / y[1:]) / 2 - damping * y[:-1] + rho * shock * z) / noise
    jacobian = y[1:] * (y[1:] ** 2 + floor) / 4
    return np.asarray(np.log(jacobian / (2 * math.pi * noise * np.sqrt(variances))) - (z**2 + own**2) / 2)
