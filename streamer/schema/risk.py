"""These schemas are of what `volmon risk` and `volmon forecast` give as JSON."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from streamer.schema.formats import FORECAST, RISK
from streamer.schema.portfolios import VolatilitySource
from streamer.schema.records import LimitUse, PortfolioRow, StressResult


class RiskScore(msgspec.Struct, frozen=True, kw_only=True):
    """This says how one method's value at risk did. The three tests are p-values."""

    breaches: int
    breach_rate: float
    kupiec: float
    christoffersen: float
    recent_breaches: int  # in the last 250 bars
    traffic_light: Literal["green", "yellow", "red"] | None
    shortfall_ratio: float  # the mean loss at a breach, over the expected shortfall
    shortfall_test: float
    quantile_loss: float


class BookScores(msgspec.Struct, frozen=True, kw_only=True):
    """This is the back-test of a portfolio's value at risk."""

    confidence: float
    bars: int
    expected_breaches: float
    models: dict[str, RiskScore]


class HorizonRisk(msgspec.Struct, frozen=True):
    """This is a portfolio's risk over one horizon."""

    horizon: str
    value_at_risk: float
    expected_shortfall: float


def horizon_risks(row: PortfolioRow, names: Sequence[str]) -> list[HorizonRisk]:
    """Return the risks over the horizons of these names, as far as the row has them."""
    return [HorizonRisk(*each) for each in zip(names, row.horizons[1::3], row.horizons[2::3], strict=False)]


class PositionShare(msgspec.Struct, frozen=True):
    """This is a position's part of the value at risk, as a share and in money. The parts sum to the whole."""

    symbol: str
    value: float
    share: float
    value_at_risk: float


class PastDay(msgspec.Struct, frozen=True):
    """This is what today's positions would have made on a past bar."""

    time: str
    pnl: float
    largest_loser: str
    its_pnl: float
    missing: list[str] = []  # the series that had no prices yet, and so count as unchanged


class OptionRisk(msgspec.Struct, frozen=True):
    """This holds an option's price for one unit of its underlying, and the position's sensitivities in money."""

    symbol: str
    price: float
    implied_volatility: float
    volatility_source: VolatilitySource
    delta: float  # the value of the underlying that it moves like
    gamma: float  # the change in that for a rise of 1%
    vega: float  # the profit from one more point of volatility


class BookFigures(msgspec.Struct, frozen=True):
    """These are a book's main figures, before or after a trade."""

    value: float
    gross: float
    value_at_risk: float
    expected_shortfall: float
    limits: list[LimitUse]
    stress: list[StressResult]


class WhatIf(msgspec.Struct, frozen=True):
    """This is the effect of adding units to today's book."""

    added: dict[str, float]
    before: BookFigures
    after: BookFigures


class RiskSummary(msgspec.Struct, frozen=True, kw_only=True):
    """`risk.json` holds this summary of a portfolio. Amounts are in money."""

    version: int = RISK.version
    portfolio: str
    time: str
    bar: str | None
    currency: str | None
    confidence: float
    value: float
    gross: float
    volatility: float  # annualised
    value_at_risk: float
    expected_shortfall: float
    var_limit: float | None
    horizons: list[HorizonRisk]
    positions: list[PositionShare]
    unpriced: list[str]
    stale: list[str]
    worst_days: list[PastDay]
    backtest: BookScores
    method: Literal["covariance", "filtered historical simulation"] = "covariance"
    cash: float = 0.0  # in `currency`; it is no part of `value` or `gross`
    priced_share: float | None = None  # of the gross; none: what is left out has no known value
    undated: bool = False  # the tapes have no times, so their rows count as weekdays from 1970
    warnings: list[str] = []
    limits: list[LimitUse] = []
    stress: list[StressResult] = []
    options: list[OptionRisk] = []
    what_if: WhatIf | None = None

    @property
    def has_breach(self) -> bool:
        """Whether a limit is passed, today or after the trades of the what-if."""
        return any(use.breached for use in (*self.limits, *(self.what_if.after.limits if self.what_if else ())))


class HorizonForecast(msgspec.Struct, frozen=True):
    """This is one point of a term structure. Losses are in log return, and volatilities are annualised."""

    horizon: str
    variance: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float
    short_value_at_risk: float
    short_expected_shortfall: float
    realised: float  # over the latest span of this length
    cone: dict[str, float]  # the percentiles of that over all past spans; empty if there are too few


class SymbolForecast(msgspec.Struct, frozen=True, kw_only=True):
    """This is one symbol's entry in what `volmon forecast --json` prints."""

    version: int = FORECAST.version
    symbol: str
    time: str
    price: float
    volatility: float
    times_normal: float
    percentile: float  # the share of its past bars with no higher volatility
    confidence: float
    horizons: list[HorizonForecast]
    implied_volatility: float | None
    absolute: bool = False  # the figures are in the series' own units
