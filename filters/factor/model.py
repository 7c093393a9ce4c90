"""This module defines and simulates the factor stochastic volatility model.

    y[t] = B f[t] + u[t] + jumps[t]
    h[t + 1] = level + phi (h[t] - level) - gamma e[t] + sigma noise

Each factor in f and each residual in u is `exp(h / 2) e`, with a log variance h and a standard normal shock e of its
own. Only factors have a gamma. An asset jumps with its own probability, by a normal amount of its own size.
"""

from dataclasses import dataclass, fields

import numpy as np

from filters.types import Floats

# name: (asymmetric, with jumps)
VARIANTS = {"msv": (False, False), "amsv": (True, False), "msvj": (False, True), "amsvj": (True, True)}


def variant(name: str) -> tuple[bool, bool]:
    if name not in VARIANTS:
        raise ValueError(f"there is no factor model {name!r}; choose from {', '.join(VARIANTS)}")
    return VARIANTS[name]


@dataclass(frozen=True)
class FactorSimulation:
    """A simulation has log returns and the hidden values behind them, with a row for each bar."""

    returns: Floats
    factors: Floats
    log_variances: Floats
    jumps: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class FactorModel:
    """A model's parameters are per bar. `level`, `phi` and `sigma` list the factors, and then each asset's residual.

    >>> from dataclasses import replace
    >>> model = example_model("msvj", assets=4, factors=1)
    >>> bool(replace(model, jump_probability=np.zeros(4)).simulate(100).jumps.any())
    False
    """

    loadings: Floats  # assets by factors
    level: Floats
    phi: Floats
    sigma: Floats
    gamma: Floats  # one a factor
    jump_probability: Floats  # one an asset
    jump_size: Floats  # the standard deviation of a jump

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, np.array(getattr(self, field.name), np.float64, order="C"))
        if self.loadings.ndim != 2 or not self.loadings.size:
            raise ValueError("loadings must have a row for each asset and a column for each factor")
        series = self.assets + self.factors
        for name, length, valid, rule in (
            ("loadings", self.loadings.size, np.isfinite(self.loadings).ravel(), "finite"),
            ("level", series, np.abs(self.level) < 200, "between -200 and 200"),
            ("phi", series, np.abs(self.phi) < 1, "between -1 and 1"),
            ("sigma", series, (self.sigma > 0) & (self.sigma < 10), "between 0 and 10"),
            ("gamma", self.factors, np.abs(self.gamma) < 10, "between -10 and 10"),
            ("jump_probability", self.assets, (self.jump_probability >= 0) & (self.jump_probability < 1), "in [0, 1)"),
            ("jump_size", self.assets, (self.jump_size >= 0) & np.isfinite(self.jump_size), "zero or more"),
        ):
            if valid.shape != (length,) or not valid.all():
                raise ValueError(f"{name} must be {length} numbers, each {rule}")

    @property
    def assets(self) -> int:
        return int(self.loadings.shape[0])

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def stationary_variance(self) -> Floats:
        """The long-run variance of each log variance."""
        return (self.sigma**2 + np.pad(self.gamma, (0, self.assets)) ** 2) / (1 - self.phi**2)

    def simulate(self, bars: int, seed: int | np.random.Generator = 0) -> FactorSimulation:
        """Draw a market, starting from the long-run distribution."""
        if bars < 1:
            raise ValueError(f"bars must be at least 1, not {bars}")
        random = np.random.default_rng(seed)
        shocks, noise = random.standard_normal((2, bars, len(self.level)))
        deviations = self.sigma * noise
        deviations[0] = np.sqrt(self.stationary_variance) * noise[0]
        deviations[1:, : self.factors] -= self.gamma * shocks[:-1, : self.factors]
        for bar in range(1, bars):
            deviations[bar] += self.phi * deviations[bar - 1]
        log_variances = self.level + deviations
        factors, residuals = np.hsplit(np.exp(log_variances / 2) * shocks, [self.factors])
        jumped = random.random(residuals.shape) < self.jump_probability
        jumps = jumped * self.jump_size * random.standard_normal(residuals.shape)
        return FactorSimulation(factors @ self.loadings.T + residuals + jumps, factors, log_variances, jumps)


def example_model(name: str = "amsv", assets: int = 10, factors: int = 3, seed: int = 0) -> FactorModel:
    """Return the daily market of Vogel (2022), section 7.1, with loadings drawn from `seed`.

    >>> example_model(assets=5, factors=2).loadings.shape
    (5, 2)
    """
    asymmetric, jumps = variant(name)
    if not 1 <= factors <= assets:
        raise ValueError(f"factors must be between 1 and the {assets} assets, not {factors}")
    free = np.random.default_rng([seed, assets]).normal(0.75, 0.5, (assets, factors))
    return FactorModel(
        loadings=np.tril(free, -1) + np.eye(assets, factors),
        level=np.full(assets + factors, -9.0),
        phi=np.full(assets + factors, 0.98),
        sigma=np.full(assets + factors, 0.14),
        gamma=np.full(factors, 0.2 * asymmetric),
        jump_probability=np.full(assets, 0.02 * jumps),
        jump_size=np.full(assets, 0.06 * jumps),
    )
