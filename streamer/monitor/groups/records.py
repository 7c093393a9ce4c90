"""What a group says after each of its bars."""

import math

import msgspec


class GroupRow(msgspec.Struct, gc=False, kw_only=True):
    """Volatilities are annualised. Numbers are NaN, and the tuples of numbers empty, while the group warms up."""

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
