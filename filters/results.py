"""These types are the results of fitting a model and of simulating one."""

from dataclasses import dataclass
from typing import Any

from filters.types import Floats


@dataclass(frozen=True, kw_only=True)
class Fit:
    """This is a fitted model. `filters.create(fit.model, **fit.options, **fit.parameters)` runs it.

    >>> import filters
    >>> market = filters.create("garch", mu=0.0, omega=1e-5, alpha=0.1, beta=0.8).simulate(5000)
    >>> fit = filters.fit("garch", market.returns)
    >>> fit.converged, filters.create(fit.model, **fit.options, **fit.parameters).name
    (True, 'garch')
    """

    model: str
    options: dict[str, Any]  # what was chosen, not estimated: an order, the kind of errors
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]  # NaN for a parameter that was given, or that sits on a bound
    log_likelihood: float
    observations: int
    half_life: float | None  # of a shock to the variance, in bars; None when shocks do not die out
    converged: bool
    verdict: str  # one plain sentence on how far to trust the fit


@dataclass(frozen=True)
class Simulation:
    """A simulation has log returns, and the true annualised variance that a filter should estimate after each.

    >>> import filters
    >>> market = filters.create("garch", mu=0.0, omega=1e-5, alpha=0.1, beta=0.8).simulate(5000)
    >>> market.returns.shape, round(float(market.variance.mean()) ** 0.5, 2)
    ((5000,), 0.16)
    """

    returns: Floats
    variance: Floats
