"""This module fits a factor model by Markov chain Monte Carlo."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.factor.diagnostics import effective_size, factor_support, r_hat
from filters.factor.mixture import GAMMA, LEVEL, PHI, SIGMA
from filters.factor.model import FactorModel, variant
from filters.factor.panel import Panel
from filters.factor.priors import Priors, natural
from filters.factor.sampler import Chain
from filters.types import Floats

_MOST_KEPT = 2500  # draws of a chain; longer chains are thinned, so that memory does not grow with them
_WORST_R_HAT = 1.1
_FEWEST_EFFECTIVE = 30
_LEAST_SUPPORT = 3.0  # see `factor_support`


class Draws(NamedTuple):
    """Each array is chains by sweeps by parameters. Those are standardised and unbounded, with the leaders first."""

    loadings: Floats
    dynamics: Floats  # level, atanh phi, log sigma and gamma, by series
    jump_log_odds: Floats
    log_jump_size: Floats


class Parameter(NamedTuple):
    name: str  # a field of `FactorModel`
    position: tuple[int, ...]  # in that field
    mean: float
    standard_deviation: float
    effective_size: float
    r_hat: float


@dataclass(frozen=True, kw_only=True)
class FactorFit:
    name: str
    model: FactorModel  # the posterior means
    leaders: tuple[int, ...]  # the asset that loads 1 on each factor and 0 on later ones
    parameters: tuple[Parameter, ...]
    jump_chances: Floats  # bars by assets: the posterior probability of a jump
    warnings: tuple[str, ...]
    _panel: Panel
    _draws: Draws


def fit_factors(
    name: str,
    returns: ArrayLike,
    *,
    factors: int = 1,
    sweeps: int = 3000,
    chains: int = 2,
    leaders: Sequence[int] | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> FactorFit:
    """Fit `msv`, `amsv`, `msvj` or `amsvj` to log returns, bars by assets, with NaN for a missing one.

    The first quarter of each chain's `sweeps` is discarded. `leaders` are chosen from the data unless given.
    `progress` is called with the share done.

    >>> from filters.factor import example_model
    >>> returns = example_model("msv", assets=3, factors=1).simulate(200).returns
    >>> fit_factors("msv", returns, sweeps=200).model.loadings.shape
    (3, 1)
    """
    variant(name)
    if sweeps < 100 or chains < 1:
        raise ValueError(f"a fit needs at least one chain of 100 sweeps, not {chains} of {sweeps}")
    panel = Panel.of(returns, factors, leaders)
    # Once glibc has freed a block this large it keeps smaller ones, instead of faulting them in again on every sweep.
    np.empty(30_000_000, np.uint8)
    retained = range(sweeps // 4, sweeps, 1 + 3 * sweeps // 4 // _MOST_KEPT)
    rows = []
    chances = np.zeros_like(panel.returns)
    for number, random in enumerate(np.random.default_rng(seed).spawn(chains)):
        # Chains start apart, or their agreement would prove nothing.
        loadings = panel.loadings + np.tril(random.normal(0, 0.1, panel.loadings.shape), -1)
        levels = panel.levels + random.normal(0, 0.5, panel.levels.shape)
        chain = Chain(name, panel.returns, loadings, levels, Priors(), random)
        for sweep in range(sweeps):
            chain.sweep(tune=sweep < retained.start)
            if sweep in retained:
                log_odds = np.log(chain.jump_probability / (1 - chain.jump_probability))
                rows.append((chain.loadings.copy(), chain.unbounded.copy(), log_odds, chain.log_jump_size))
                chances += chain.jump_chances
            if progress:
                progress((number * sweeps + sweep + 1) / (chains * sweeps))
    draws = Draws(*(np.reshape(values, (chains, -1, *values[0].shape)) for values in zip(*rows, strict=True)))
    fields = in_user_units(name, panel, draws)
    parameters = tuple(parameter for item in fields.items() for parameter in _summarise(*item))
    return FactorFit(
        name=name,
        model=FactorModel(**{field: values.mean(axis=(0, 1)) for field, values in fields.items()}),
        leaders=tuple(panel.order[:factors].tolist()),
        parameters=parameters,
        jump_chances=chances[:, np.argsort(panel.order)] / len(rows),
        warnings=(*_unsupported(draws), *_unsettled(parameters)),
        _panel=panel,
        _draws=draws,
    )


def in_user_units(name: str, panel: Panel, draws: Draws) -> dict[str, Floats]:
    """Return the draws as the fields of a `FactorModel`, with the assets back in the user's order."""
    factors = panel.loadings.shape[1]
    jumps = variant(name)[1]
    assets = np.argsort(panel.order)
    series = np.concatenate([np.arange(factors), factors + assets])
    dynamics = natural(draws.dynamics)[..., series]
    scales = np.concatenate([panel.scales[:factors], panel.scales[assets]])
    return {
        "loadings": draws.loadings[..., assets, :] * (scales[factors:, None] / scales[:factors]),
        "level": dynamics[..., LEVEL, :] + 2 * np.log(scales),
        "phi": dynamics[..., PHI, :],
        "sigma": dynamics[..., SIGMA, :],
        "gamma": dynamics[..., GAMMA, :factors],
        "jump_probability": jumps / (1 + np.exp(-draws.jump_log_odds[..., assets])),
        "jump_size": jumps * np.exp(draws.log_jump_size[..., assets]) * scales[factors:],
    }


def _summarise(name: str, draws: Floats) -> Iterator[Parameter]:
    """Yield a line for each number that the sampler was free to move."""
    free = np.ptp(draws, axis=(0, 1)) > 0
    values = draws[:, :, free]
    columns = values.mean(axis=(0, 1)), values.std(axis=(0, 1)), effective_size(values), r_hat(values)
    for position, figures in zip(np.argwhere(free).tolist(), np.transpose(columns).tolist(), strict=True):
        yield Parameter(name, tuple(position), *figures)


def _unsupported(draws: Draws) -> Iterator[str]:
    support = factor_support(draws.loadings.reshape(-1, *draws.loadings.shape[2:]))
    if support.min() < _LEAST_SUPPORT:
        yield (
            f"The data do not support factor {support.argmin() + 1}: what it adds to the others is lost in noise, "
            "or touches only two assets."
        )


def _unsettled(parameters: Sequence[Parameter]) -> Iterator[str]:
    poor = [each for each in parameters if not (each.r_hat < _WORST_R_HAT and each.effective_size > _FEWEST_EFFECTIVE)]
    if poor:
        yield (
            f"{len(poor)} of {len(parameters)} parameters have not settled (R-hat over {_WORST_R_HAT}, or under "
            f"{_FEWEST_EFFECTIVE} effective draws): use more sweeps or fewer factors."
        )
