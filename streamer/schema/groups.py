"""These schemas are of the groups' checkpoint, and of the file of a factor model."""

import math
from typing import Annotated

import msgspec

from filters.types import State
from streamer.schema.events import WatchListState
from streamer.schema.portfolios import LeapState, PortfolioState, UnpricedState
from streamer.schema.records import Alert, AlertState, GroupRow


class FactorModelFile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """This file holds the fields of a `filters.factor.FactorModel`, and what it was fitted on."""

    version: int
    model: str
    symbols: tuple[str, ...]
    step: Annotated[float, msgspec.Meta(gt=0)]  # a bar, in trading years
    parameters: dict[str, list[float | list[float]]]


class MemberBar(msgspec.Struct, array_like=True, gc=False):
    """This is what a group is told of one member's bar."""

    time: int
    symbol: str
    dated: bool
    history: bool
    move: float  # see `Row.move`
    firing: bool
    ahead: float  # the variance of the member's next bar over that of its average bar
    step: float  # a bar, in trading years
    budget: float  # alerts per bar
    pressure: float = math.inf
    log_return: float = math.nan
    # The next bar's variance, value at risk and expected shortfall, on the side that the member's weight is on.
    risk: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    suspect: bool = False  # the move may be a bad print
    undoes: bool = False  # the move before it was one


class GathererState(msgspec.Struct):
    """This is the group's bar that is being gathered."""

    late: int = 0  # returns that came after their bar had closed
    time: int | None = None  # of the open bar, or else of the last one
    closed: bool = False
    spacing: int = 0  # the shortest seen between a member's bars; stamps less than half of it apart are one bar
    bars: int = 0
    open: dict[str, MemberBar] = {}
    heard: dict[str, tuple[int, int]] = {}  # each member's latest time, and the count of bars then
    awaited: set[str] = set()
    history: dict[str, list[MemberBar]] = {}
    leap: LeapState = msgspec.field(default_factory=LeapState)


class MarketAlertState(msgspec.Struct):
    """This holds the open market-wide alert, and the members' alerts that it replaces."""

    alert: AlertState = msgspec.field(default_factory=AlertState)
    members: list[str] = []  # who has taken part in it
    alarmed: list[str] = []  # those of them whose own alerts it stands for
    peak: float = 0.0
    folded: list[str] = []  # members with an open alert that was never sent


class FactorWatchState(msgspec.Struct):
    """This holds the model and the detectors on one factor."""

    step: float
    filter: State
    watch: State
    now: tuple[float, float]  # the volatility before the latest bar, and after it


class GroupSnapshot(msgspec.Struct):
    """This holds a group's models from before a bar with a suspect move, and that bar's moves."""

    filter: State
    watches: list[FactorWatchState]
    moves: list[float]


class GroupState(msgspec.Struct):
    """This is all that is stored of one group."""

    identity: str  # a hash of the settings that must stay the same for the filter's state to be of use
    fitted: bool
    columns: list[str]
    filter: State
    watches: list[FactorWatchState]
    gatherer: GathererState
    market_alert: MarketAlertState
    held: list[Alert]
    row: GroupRow | None
    in_history: bool
    latest: dict[str, MemberBar] = {}  # each member's last bar that had a forecast
    snapshot: GroupSnapshot | None = None
    unpriced: UnpricedState = msgspec.field(default_factory=UnpricedState)


class GroupsState(msgspec.Struct):
    """This is the checkpoint of all groups and portfolios."""

    version: int
    groups: dict[str, GroupState]
    portfolios: dict[str, PortfolioState] = {}
    watch_list: WatchListState = msgspec.field(default_factory=WatchListState)
