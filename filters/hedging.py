"""This module gives Black-Scholes prices and deltas, and the cost of delta hedging with a forecast volatility."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from filters import checks
from filters.base import Filter
from filters.types import Floats

__all__ = ["Quote", "black_scholes", "hedging_cost"]


@dataclass(frozen=True)
class Quote:
    """A quote is for an option on one share. Its fields are numbers, or arrays if the inputs were."""

    price: Any
    delta: Any


def black_scholes(
    spot: ArrayLike, strike: ArrayLike, years: ArrayLike, volatility: ArrayLike, rate: float = 0.0, *, put: bool = False
) -> Quote:
    """Price a European option on a share that pays no dividend. `rate` is compounded continuously.

    >>> quote = black_scholes(spot=100, strike=110, years=0.1, volatility=0.4, rate=0.05)
    >>> print(f"{quote.price:.3f} {quote.delta:.3f}")
    1.844 0.258
    """
    spot, strike = _positive("spot", spot), _positive("strike", strike)
    years, volatility = _positive("years", years), _positive("volatility", volatility)
    side = -1 if put else 1
    discounted = strike * np.exp(-checks.number("rate", rate) * years)
    deviation = volatility * np.sqrt(years)
    d1 = np.log(spot / discounted) / deviation + deviation / 2
    delta = side * ndtr(side * d1)
    return Quote(spot * delta - side * discounted * ndtr(side * (d1 - deviation)), delta)


def hedging_cost(
    prices: ArrayLike, strike: float, step: float, volatility: ArrayLike, rate: float = 0.0, *, put: bool = False
) -> Any:
    """Return the present cost of writing one option and holding its delta in shares, traded once a bar for free.

    The last axis of `prices` runs from the sale to the expiry, `step` years apart. `volatility` is the one used for
    the delta: one number, or one for each price but the last.
    """
    path = np.atleast_1d(_positive("a price", prices))
    if (bars := path.shape[-1] - 1) < 1:
        raise ValueError("hedging needs at least two prices: at the sale and at the expiry")
    deltas = black_scholes(path[..., :-1], strike, step * np.arange(bars, 0, -1), volatility, rate, put=put).delta
    discount = np.exp(-rate * step * np.arange(bars + 1))
    payoff = np.maximum((strike - path[..., -1]) if put else (path[..., -1] - strike), 0)
    return payoff * discount[-1] - (deltas * np.diff(path * discount)).sum(axis=-1)


def volatility_until(model: Filter, bars: int) -> float:
    """Return the annualised volatility that `model` expects over the next `bars`; NaN while it warms up."""
    return float(np.sqrt(model.forecast(bars).mean() / model.step))


def volatilities_to_expiry(model: Filter, returns: Floats, bars: int) -> Floats:
    """Step `model` through back-to-back options of `bars` bars. Return each bar's forecast to expiry, a row each."""
    expected = np.empty(len(returns))
    for bar, log_return in enumerate(returns.tolist()):
        expected[bar] = volatility_until(model, bars - bar % bars)
        model.update(log_return)
    return expected.reshape(-1, bars)


def _positive(name: str, values: ArrayLike) -> Floats:
    checked = np.asarray(values, np.float64)
    if not np.all(np.isfinite(checked) & (checked > 0)):
        raise ValueError(f"{name} must be a positive number")
    return checked
