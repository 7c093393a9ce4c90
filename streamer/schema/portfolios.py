"""Positions and scheduled events as they are read from files, and what is stored of a portfolio."""

import math

import msgspec

from streamer.schema.records import AlertState, PortfolioRow, Shape


class Position(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One holding, by its `units` or by a `value` that is held constant in money. A short's is negative."""

    symbol: str
    units: float | None = None
    value: float | None = None
    currency: str | None = None  # of its price; none: the portfolio's


class ScheduledEvent(msgspec.Struct, frozen=True):
    """One line of a schedule."""

    time: int
    dated: bool  # `time` is a bare date
    name: str
    symbols: tuple[str, ...] = ()  # globs; none: every symbol


class Mark(msgspec.Struct, array_like=True, gc=False):
    """What a portfolio keeps of a member's latest row."""

    time: int
    dated: bool
    period: int
    bar: int  # how many bars the portfolio had closed by then
    price: float
    log_return: float
    volatility: float
    shapes: tuple[Shape, ...]


class Exposure(msgspec.Struct, array_like=True, gc=False):
    """A position's value in the portfolio's currency, and the power of each price by which it moves."""

    symbol: str
    value: float
    powers: dict[str, int]


class LimitsState(msgspec.Struct):
    """A portfolio's two `risk` alerts, and the figure in the last notice of each."""

    limit: AlertState = msgspec.field(default_factory=AlertState)
    loss: AlertState = msgspec.field(default_factory=AlertState)
    told_risk: float = 0.0
    told_loss: float = 0.0


class UnpricedState(msgspec.Struct):
    """The alert about holdings without a price, and their names."""

    alert: AlertState = msgspec.field(default_factory=AlertState)
    told: list[str] = []


class PortfolioState(msgspec.Struct):
    """One portfolio."""

    positions: list[Position] = []  # those for which `row` was worked out
    changed: bool = False  # `row` is out of date, after a warm start or a change of positions
    marks: dict[str, Mark] = {}
    row: PortfolioRow | None = None
    held: list[Exposure] = []  # as of `row`
    bars: int = 0
    closed: int | None = None  # the period of the last bar
    open: int | None = None  # that of the bar which is being gathered; the next three are of it too
    awaited: set[str] = set()
    changes: dict[str, float] = {}  # log returns
    undone: bool = False  # one of them took back a bad print
    day: int | None = None  # whose loss is being summed; the next two are of it too
    day_risk: float = math.nan  # the value at risk that it began with
    losses: dict[str, float] = {}
    limits: LimitsState = msgspec.field(default_factory=LimitsState)
    file_alert: AlertState = msgspec.field(default_factory=AlertState)  # new positions could not be taken
    limit_told_at: int = -1  # the count of bars when the limit's alert fired
    unpriced: UnpricedState = msgspec.field(default_factory=UnpricedState)
