"""These schemas are of positions and scheduled events as they are read from files, and of a portfolio's state."""

import math
from datetime import date
from typing import Literal, TypeAlias

import msgspec

from streamer.common.option_symbols import Right
from streamer.common.times import BEFORE_ALL
from streamer.schema.records import AlertState, PortfolioRow, Shape

InstrumentKind: TypeAlias = Literal["share", "future", "pair", "cash", "option", "future option"]
VolatilitySource: TypeAlias = Literal["price", "column", "implied series", "forecast"]


class Position(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A position is held by its `units`, or by a `value` that stays constant in money. A short's is negative."""

    symbol: str
    units: float | None = None
    value: float | None = None
    currency: str | None = None  # of its price; none: the portfolio's
    kind: InstrumentKind | None = None  # none: as its symbol and its other fields suggest
    multiplier: float | None = None  # none: 100 for an option on a share or an index, and else 1
    series: str | None = None  # the symbol that prices it, or an option's underlying; none: its own
    right: Right | None = None  # this and the next four are an option's
    strike: float | None = None
    expiry: date | None = None
    implied_volatility: float | None = None
    dividend_yield: float = 0.0
    price: float | None = None  # as the file states it, on the day `quoted` if it says so
    underlying_price: float | None = None
    quoted: date | None = None
    stated_value: float | None = None  # the file's own value for the units, in `currency`
    as_of: date | None = None  # the positions of one date are the whole book until the next date

    @property
    def is_option(self) -> bool:
        return self.kind in ("option", "future option")


class StressSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A stress test is either shocks that come together, or a past window from one close to another."""

    shocks: dict[str, str] = {}  # such as {"AAA": "-30%", "vol:*": "+10pt"}
    correlated: bool = False  # the other series move by their correlations with the shocked ones
    start: date | None = None
    end: date | None = None


class ScheduledEvent(msgspec.Struct, frozen=True):
    """This is one line of a schedule."""

    time: int
    dated: bool  # `time` is a bare date
    name: str
    symbols: tuple[str, ...] = ()  # globs; none: every symbol


class Mark(msgspec.Struct, array_like=True, gc=False):
    """A mark is what a portfolio keeps of a member's latest row."""

    time: int
    dated: bool
    period: int
    bar: int  # how many bars the portfolio had closed by then
    price: float
    log_return: float
    volatility: float
    shapes: tuple[Shape, ...]
    absolute: bool = False
    bar_years: float = 1 / 252


class WindowState(msgspec.Struct):
    """These are the members' recent returns. Each table is of 32-bit floats, with a row for each symbol."""

    symbols: list[str] = []
    periods: bytes = b""
    moves: bytes = b""
    surprises: bytes = b""


class Calibration(msgspec.Struct):
    """This keeps what comparing the file's prices with the market has shown, by each position's symbol."""

    # An option's implied volatility over its underlying's, and where the implied volatility came from.
    volatility_ratios: dict[str, tuple[float, VolatilitySource]] = {}
    price_scales: dict[str, float] = {}  # where the series is in a minor unit and the file is not, or the reverse
    warnings: dict[str, str] = {}
    compared: set[str] = set()
    is_current: bool = False  # the market has reached the present, so prices without a date can be compared


class LimitState(msgspec.Struct):
    """This holds the alert about one limit, and the figure in its last notice."""

    alert: AlertState = msgspec.field(default_factory=AlertState)
    told: float = 0.0


class LimitsState(msgspec.Struct):
    """This holds a portfolio's `risk` alerts, and the figure in the last notice of each."""

    limit: AlertState = msgspec.field(default_factory=AlertState)  # on the value at risk
    loss: AlertState = msgspec.field(default_factory=AlertState)
    told_risk: float = 0.0
    told_loss: float = 0.0
    others: dict[str, LimitState] = {}  # by the limit's name


class UnpricedState(msgspec.Struct):
    """This holds the alert about holdings without a price, and their names."""

    alert: AlertState = msgspec.field(default_factory=AlertState)
    told: list[str] = []


class DigestedBook(msgspec.Struct):
    """This keeps what the next digest needs of a portfolio's past."""

    value_at_risk: float | None = None  # at the last digest
    pnl: float | None = None  # since then; none: no bar has closed
    counted_until: int = BEFORE_ALL  # the time of the last bar whose profit was counted


class LeapState(msgspec.Struct):
    """This is the last leap in the time that the members of a group or a portfolio share."""

    start: int = 0
    end: int | None = None
    leaders: set[str] = set()  # the members that made it
    is_false: bool = False  # another member has since had a bar in the stretch that it skipped


class PortfolioState(msgspec.Struct):
    """This is all that is stored of one portfolio."""

    positions: list[Position] = []  # those for which `row` was worked out
    changed: bool = False  # `row` is out of date, after a warm start or a change of positions
    marks: dict[str, Mark] = {}
    row: PortfolioRow | None = None
    bars: int = 0
    closed: int | None = None  # the period of the last bar
    open: int | None = None  # the period of the bar that is being gathered, which the next three describe
    awaited: set[str] = set()
    changes: dict[str, float] = {}  # log returns, or differences where moves are absolute
    undone: bool = False  # one of the changes took back a bad print
    day: int | None = None  # the day whose loss is being summed, which the next two describe
    day_risk: float = math.nan  # the value at risk that it began with
    losses: dict[str, float] = {}
    limits: LimitsState = msgspec.field(default_factory=LimitsState)
    file_alert: AlertState = msgspec.field(default_factory=AlertState)  # new positions could not be taken
    limit_told_at: int = -1  # the count of bars when the limit's alert fired
    unpriced: UnpricedState = msgspec.field(default_factory=UnpricedState)
    # As of `row`: each series' price, volatility and long-run volatility. It is empty in a state of 0.2.0.
    market: dict[str, tuple[float, float, float]] = {}
    market_time: int | None = None
    window: WindowState = msgspec.field(default_factory=WindowState)
    calibration: Calibration = msgspec.field(default_factory=Calibration)
    opened_at: int | None = None  # the time of the first price of the open bar
    notes: UnpricedState = msgspec.field(default_factory=UnpricedState)  # the alert about the row's `notes`
    dropped_alert: AlertState = msgspec.field(default_factory=AlertState)  # new positions lack some of the old
    leap: LeapState = msgspec.field(default_factory=LeapState)
