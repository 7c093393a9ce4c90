"""The monitor gives out these records. They are stored too, so add a field at the end, with a default."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple, TypeAlias

import msgspec

MOST_FACTORS = 8  # of a group

Shape: TypeAlias = tuple[float, float, float, float]  # a `filters.tails.ReturnShape` as plain data
Kind: TypeAlias = Literal["volatility", "data", "feed", "risk", "state", "digest"]
Status: TypeAlias = Literal["firing", "escalated", "resolved", "withdrawn"]
Severity: TypeAlias = Literal["warning", "critical"]


def series_name(symbol: str, bar: str | None) -> str:
    """Return one key for a symbol and its bar. `bar` is None, in every record, for a symbol with one bar size."""
    return f"{symbol}@{bar}" if bar else symbol


class DetectorScore(msgspec.Struct, frozen=True, gc=False):
    """This is a detector's score on one bar, and the score at which it fires."""

    name: str
    score: float
    threshold: float


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """This is one notice about one event. `msgspec.json.encode` gives the line that every sink carries.

    >>> import volmon
    >>> alerts = []
    >>> _ = volmon.replay("replay_data/ecb_eur_fx.csv", symbol="GBP", sinks=alerts.append)
    >>> [(alert.status, alert.severity) for alert in alerts if alert.time == "2016-06-24"]
    [('firing', 'critical')]
    """

    schema: int
    id: str
    kind: Kind
    status: Status
    severity: Severity
    symbol: str
    time: str
    volatility: float | None
    previous_volatility: float | None
    detectors: tuple[DetectorScore, ...]
    message: str
    scope: Literal["own", "market"] | None = None
    members: tuple[str, ...] | None = None
    bar: str | None = None
    price: float | None = None
    move: float | None = None  # as a fraction of the price at `since`
    since: str | None = None
    times_normal: float | None = None
    rarity_days: float | None = None
    test: bool = False  # from `volmon test-alert`
    late: bool = False  # found in prices that were fetched after an outage
    absolute: bool = False  # `move` and the volatilities are in the series' own units
    day: str | None = None  # the trading day, if `time` is the end of a daily bar that was built from ticks
    driver: str | None = None  # of an event: a currency or coin, "market", a tag or a symbol
    budget: str | None = None  # the one that an event belongs to; none for a symbol's own alert
    known_at: str | None = None  # of a symbol's volatility alert: `time`, or its bar's end if that is the start
    peak: str | None = None  # the time and the words of an earlier notice of the alert, whose move was larger

    @property
    def shown_time(self) -> str:
        return self.day or self.time

    @property
    def has_ended(self) -> bool:
        return self.status in ("resolved", "withdrawn")

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)


class Shown(NamedTuple):
    """This annotation makes a field of `Row` a column, and says where it is shown."""

    meaning: str
    metric: str | None = None  # its name in /metrics, after "volmon_"
    csv: bool = True  # it is in estimates.csv and in MQTT's state messages
    api: bool = True  # it is in the API's answer about one symbol


class Row(msgspec.Struct, gc=False):
    """A row holds one symbol's bar and what was worked out for it. The model's numbers are NaN while it warms up."""

    time: int  # nanoseconds since 1970, UTC
    dated: bool  # the time is a bare date
    symbol: str
    price: Annotated[float, Shown("The latest bar's close.", "price")]
    log_return: Annotated[float, Shown("The bar's log return.", api=False)]
    volatility: Annotated[float, Shown("Volatility now; 0.2 is 20% a year.", "annualised_volatility")]
    volatility_low: Annotated[float, Shown("Lower edge of the volatility's 90% band.", "annualised_volatility_low")]
    volatility_high: Annotated[float, Shown("Upper edge of the volatility's 90% band.", "annualised_volatility_high")]
    next_variance: Annotated[
        float, Shown("Forecast variance of the next bar's return, not annualised.", "next_variance")
    ]
    value_at_risk: Annotated[float, Shown("Value at risk over the next bar, as a loss in log return.", "value_at_risk")]
    expected_shortfall: Annotated[float, Shown("Mean loss when the value at risk is passed.", "expected_shortfall")]
    log_score: Annotated[
        float, Shown("Log density of the latest return, as forecast a bar earlier.", "log_score", api=False)
    ]
    pit: Annotated[float, Shown("Forecast probability of a return no higher than the latest.", api=False)]
    sample_size: Annotated[
        float, Shown("Effective number of particles at the latest bar.", "effective_particles", csv=False, api=False)
    ]
    turbulence: Annotated[float, Shown("Probability of the most turbulent regime.", "turbulence", csv=False)]
    pressure: Annotated[
        float, Shown("How unusual the latest bar was; an alert fires at 1.", "alert_pressure", csv=False, api=False)
    ] = 0.0
    firing: bool = False
    bars: float = 1.0  # the trading time that the return spans
    move: float = math.nan  # the return over one average bar, with the pattern taken out; NaN if the filter skipped it
    history: bool = False  # part of a warm start
    bar: Annotated[
        str | None,
        Shown("The bar size, for a symbol that has several. It is text, and is left out if none has.", api=False),
    ] = None
    hour_volatility: Annotated[
        float, Shown("Volatility expected over the next hour, on intraday bars.", "hour_volatility", csv=False)
    ] = math.nan
    normal: Annotated[
        float, Shown("Volatility that is normal for this market at this time of day.", "normal_volatility")
    ] = math.nan
    times_normal: Annotated[float, Shown("The volatility expected next, as a multiple of normal.", "times_normal")] = (
        math.nan
    )
    horizons: tuple[float, ...] = ()  # for each in turn: variance, value at risk, expected shortfall
    shapes: tuple[Shape, ...] = ()  # of the next return and of each horizon's, where the settings need them
    implied_volatility: Annotated[
        float, Shown("The series declared as this one's implied volatility.", "implied_volatility")
    ] = math.nan
    absolute: bool = False  # the return and the figures of risk are in the series' own units

    @property
    def implied_gap(self) -> float:
        return self.implied_volatility - self.volatility

    @property
    def shown_volatility(self) -> float:
        """Return the volatility that people are shown: the next hour's where there is one, and else the model's."""
        return self.hour_volatility if self.hour_volatility >= 0 else self.volatility

    @property
    def series(self) -> str:
        return series_name(self.symbol, self.bar)


class AlertState(msgspec.Struct, gc=False):
    """This holds the open alert on one topic, if there is one."""

    id: str | None = None
    severity: Severity = "warning"  # of its latest notice
    escalations: int = 0
    peak: str | None = None  # the time and the words of its notice with the largest move
    peak_move: float = 0.0


class GroupRow(msgspec.Struct, gc=False, kw_only=True):
    """This is a group's bar. Volatilities are annualised. While it warms up, numbers are NaN and tuples are empty."""

    time: int  # nanoseconds since 1970, UTC
    dated: bool  # the time is a bare date
    name: str
    members: tuple[str, ...]
    present: int  # the members that had a return in this bar
    late: int  # returns so far that came after their bar had closed
    market_return: float = math.nan  # the common part of the average member's return
    market_volatility: float = math.nan
    average_correlation: float = math.nan
    portfolio_volatility: float = math.nan
    value_at_risk: float = math.nan  # of the portfolio, for the next bar, at 99%
    expected_shortfall: float = math.nan
    log_score: float = math.nan
    factor_volatilities: tuple[float, ...] = ()  # what each factor gives a typical member
    residual_volatilities: tuple[float, ...] = ()  # as `members`
    # By member and factor. The covariance forecast is exposures · exposuresᵀ, plus the residual variances.
    exposures: tuple[tuple[float, ...], ...] = ()
    pressure: float = 0.0  # how unusual the market's bar is: 1 is where an alert fires
    firing: bool = False
    portfolio_return: float = math.nan  # the weighted sum of this bar's log returns
    unpriced: tuple[str, ...] = ()  # symbols with a weight but no forecast, which the portfolio's figures leave out


class PositionRisk(msgspec.Struct, frozen=True, gc=False):
    """This is one position's value, and its share of the portfolio's value at risk. A hedge's share is negative."""

    symbol: str
    value: float
    share: float


class LimitUse(msgspec.Struct, frozen=True, gc=False):
    """This is one of a portfolio's limits, and the figure that is held against it."""

    name: str  # its key in the configuration, such as `var_limit`
    measure: str  # in words, such as "value at risk over 10d"
    figure: float
    limit: float
    breached: bool


class StressResult(msgspec.Struct, frozen=True, gc=False):
    """This is a portfolio's profit in one stress test."""

    name: str
    pnl: float
    largest_loser: str | None = None
    missing: tuple[str, ...] = ()  # shocks that match nothing, or series without prices in a past window


class PortfolioRow(msgspec.Struct, gc=False, kw_only=True):
    """This is one portfolio's bar, in money. Its risk is NaN until a position has a forecast."""

    time: int
    dated: bool
    name: str
    currency: str | None
    var_limit: float | None
    unpriced: tuple[str, ...]  # symbols with no price or forecast, which the figures leave out
    stale: tuple[str, ...]  # symbols whose last price is old
    value: float = 0.0
    gross: float = 0.0  # longs and shorts together
    pnl: float = math.nan  # over this bar
    volatility: float = math.nan  # annualised
    deviation: float = math.nan  # this and the next two are for the next bar
    value_at_risk: float = math.nan
    expected_shortfall: float = math.nan
    horizons: tuple[float, ...] = ()  # those three for each horizon in turn
    positions: tuple[PositionRisk, ...] = ()  # the largest share first
    cash: float = 0.0  # in its own currency, which has no risk and is no part of `value` or `gross`
    priced_share: float = math.nan  # of the gross value; NaN if a line that is left out has no known value
    limits: tuple[LimitUse, ...] = ()
    stress: tuple[StressResult, ...] = ()
    notes: tuple[str, ...] = ()  # doubts about the positions, as sentences


@dataclass(slots=True)
class Output:
    """This holds all that one event gave rise to, in order. To read many rows quickly, use `schema.rows.Rows.of`."""

    rows: Sequence[Row] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    groups: list[GroupRow] = field(default_factory=list)
    portfolios: list[PortfolioRow] = field(default_factory=list)
    events: list[Alert] = field(default_factory=list)  # of sinks' budgets, which go to those sinks alone
    is_list: bool = False  # there are enough symbols for the default budget to hold

    def __bool__(self) -> bool:
        return bool(self.rows or self.alerts or self.groups or self.portfolios or self.events)
