"""This module sells the same option again and again along a series, and hedges it under several forecasts."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from filters import checks
from filters.base import DAY
from filters.hedging import black_scholes, hedging_cost, volatilities_to_expiry, volatility_until
from filters.types import Floats
from streamer.research.models import create_model
from streamer.research.series import ReturnSeries

Hedger: TypeAlias = float | tuple[str, dict[str, Any]]  # a constant volatility, or a model and its parameters

LEARNING_BARS = 250  # before the first option, so that no model is judged on its first guesses
MOST_SIMULATED_BARS = 10_000_000


@dataclass(frozen=True)
class Contract:
    """This is the option that is sold. It expires after `bars` bars."""

    strike: float | None  # none: at the money
    bars: int
    rate: float
    put: bool
    shares: int

    def __post_init__(self) -> None:
        checks.number("the interest rate", self.rate, -1, 1)
        if self.strike is not None:
            checks.number("the strike", self.strike, 0, strict=True)


@dataclass(frozen=True)
class Outcome:
    """This is one hedger's quote now, and its record. Money is for the whole contract; the delta is for one share."""

    volatility: float
    price: float
    delta: float
    mean_premium: float
    mean_cost: float
    cost_spread: float
    typical_miss: float


@dataclass(frozen=True)
class Comparison:
    """This holds each hedger's outcome, on the same `options` past options."""

    spot: float
    strike: float
    options: int
    hedgers: dict[str, Outcome]


def simulated(market: Hedger, contract: Contract, options: int, seed: int) -> ReturnSeries:
    """Simulate daily bars for `options` options in a row, of a share at 100 that earns the interest rate on average."""
    if (bars := LEARNING_BARS + options * contract.bars) > MOST_SIMULATED_BARS:
        raise ValueError(f"--paths times --expiry may be at most {MOST_SIMULATED_BARS:,}")
    if isinstance(market, tuple):
        returns = create_model(*market, DAY).simulate(bars, seed).returns
    else:
        deviation = checks.number("the market's volatility", market, 0, strict=True) * math.sqrt(DAY)
        returns = np.random.default_rng(seed).normal(0, deviation, bars)
    returns = returns + contract.rate * DAY - returns.var() / 2
    return ReturnSeries(returns, returns, DAY, 100.0, np.arange(bars, dtype=np.float64))


def compare(series: ReturnSeries, contract: Contract, hedgers: dict[str, Hedger], seed: int) -> Comparison:
    """Hedge the option over each past window, rescaled to start at the last price and so have today's moneyness."""
    if not len(series.returns):
        raise ValueError("a symbol needs at least two prices to be hedged")
    spot = series.last_price
    bars = contract.bars
    strike = contract.strike or spot
    first = len(series.returns) - max(len(series.returns) - LEARNING_BARS, 0) // bars * bars
    forecasts = {name: _forecasts(hedger, series, first, bars, seed) for name, hedger in hedgers.items()}
    ready = np.all([np.isfinite(past).all(axis=1) for past, _ in forecasts.values()], axis=0)
    moves = np.pad(series.returns[first:].reshape(-1, bars)[ready], ((0, 0), (1, 0)))
    prices = spot * np.exp(moves.cumsum(axis=1))

    def outcome(past: Floats, now: float) -> Outcome:
        quoted, record = [math.nan] * 2, [math.nan] * 4
        if not math.isnan(now):
            quote = black_scholes(spot, strike, bars * series.step, now, contract.rate, put=contract.put)
            quoted = [float(contract.shares * quote.price), float(quote.delta)]
        if len(prices) > 1:
            sold = black_scholes(spot, strike, bars * series.step, past[:, 0], contract.rate, put=contract.put).price
            cost = hedging_cost(prices, strike, series.step, past, contract.rate, put=contract.put)
            figures = sold.mean(), cost.mean(), cost.std(ddof=1), np.sqrt(np.mean((cost - sold) ** 2))
            record = [contract.shares * float(figure) for figure in figures]
        return Outcome(now, *quoted, *record)

    outcomes = {name: outcome(past[ready], now) for name, (past, now) in forecasts.items()}
    return Comparison(spot, strike, len(prices), outcomes)


def _forecasts(hedger: Hedger, series: ReturnSeries, first: int, bars: int, seed: int) -> tuple[Floats, float]:
    """Return the volatility to expiry before each return from `first` on, a row for each option, and the one now."""
    if not isinstance(hedger, tuple):
        level = checks.number("a volatility", hedger, 0, strict=True)
        return np.full(len(series.moves) - first, level).reshape(-1, bars), level
    model = create_model(*hedger, series.step, seed)
    model.run(series.moves[:first])
    return volatilities_to_expiry(model, series.moves[first:], bars), volatility_until(model, bars)
