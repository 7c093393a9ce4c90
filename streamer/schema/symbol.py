"""What is stored of one symbol: a series for each of its bar sizes, and in that a state for each stage."""

import math
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.types import State
from streamer.schema.records import AlertState, Row, Shape

Point: TypeAlias = tuple[float, float, int]  # hours of trading, log price and time


class ModelState(msgspec.Struct):
    """The state of the stage `model`."""

    step: float  # the length of a bar, in years, for which the filter was made
    filter: State  # as `filters.Filter.save` gives it
    forecast: float  # the variance of an average bar


class ReactionState(msgspec.Struct):
    """The reaction to one scheduled event, while it lasts."""

    name: str
    began: int
    sudden: int  # the length of a bar
    added: float = 0.0  # the variance so far beyond the usual, in average hours


class NewsState(msgspec.Struct):
    """The state of the stage `news`."""

    seen: int | None = None  # events up to this time or date have begun
    reactions: list[ReactionState] = []
    sizes: dict[str, tuple[float, int]] = {}  # by sort of event: the days of variance that one adds, and their number


class ImpliedState(msgspec.Struct):
    """The state of the stage `implied`. `premium`, `level` and `recent` are running means of logs of variances."""

    period: int = -(2**62)  # of the last implied volatility
    volatility: float = math.nan
    stale: int = 0  # bars since then
    bars: int = 0
    premium: float = 0.0
    level: float = 0.0
    recent: float = 0.0
    change: float = 0.0  # that it makes to the log forecast
    bias: float = 1.0
    shape: Shape | None = None  # of the next return, as published


class RiskState(msgspec.Struct):
    """The state of the stage `risk`; see `filters.term.VarianceDynamics`."""

    bars: float
    with_return: float
    with_square: float
    change: float
    mean: float
    spread: float
    returns: float
    squares: float
    changes: float


class ReturnsState(msgspec.Struct):
    """The state of the stage `returns`: columns of 64-bit integers, 32-bit floats twice, and bytes."""

    periods: bytes = b""
    moves: bytes = b""
    surprises: bytes = b""
    undoes: bytes = b""


class PathState(msgspec.Struct):
    """The state of the stage `path`."""

    points: list[Point] = []
    latest: Point | None = None
    looked: tuple[float, float, float] | None = None  # the open bar's return, hours and expected variance so far


class OutlookState(msgspec.Struct):
    """The state of the stage `outlook`."""

    forecaster: NDArray[np.float64] | None = None  # as `IntradayForecaster.save` gives it
    highs: State | None = None  # as `Highs.save` gives it
    log_normal: float = 0.0  # on daily closes, the mean log volatility of so many `bars`
    bars: int = 0
    # Only in a state that was upgraded from before this stage, to warm it up. Both are for one average bar.
    kept_squares: list[float] = []
    kept_variance: float = 0.0
    latest: list[float] | None = None  # the fields of the forecaster's last `Outlook`


class MoveRuleState(msgspec.Struct):
    """A move rule, and the extremes of its window."""

    size: float
    direction: int
    span: int
    lows: list[Point]
    highs: list[Point]
    holds_until: float


class DetectorsState(msgspec.Struct):
    """What one series' detectors and rules keep."""

    watch: State | None = None  # as `detectors.Watch.save` gives it
    storms: State | None = None  # as `StormWatch.save` gives it
    multiple: tuple[float, float] = (0.0, 0.0)  # the multiple of normal that counts as passed, and until when at least
    moves: list[MoveRuleState] = []
    told_early: float = 0.0
    gap: float = 0.0  # the gap to implied volatility that counts as passed


class DetectionState(msgspec.Struct):
    """The state of the stage `detection`."""

    detectors: DetectorsState
    alert: AlertState
    volatility: float = math.nan  # at the latest bar
    reference: float = math.nan  # before the rise, or the peak of the open alert
    in_history: bool = False


class IncidentState(msgspec.Struct):
    """A run of faults of one sort. Times are counts of bars."""

    patience: int  # the bars without a fault that end a run
    alert: AlertState = msgspec.field(default_factory=AlertState)
    faults: int = 0
    last_fault: int = -50_000


class DataAlertsState(msgspec.Struct):
    """The state of the stage `data_alerts`."""

    incidents: dict[str, IncidentState] = {}  # by topic


class SeriesState(msgspec.Struct):
    """One symbol at one bar size."""

    settings: dict[str, str]  # those that must stay the same for the state to be of use
    ticks: dict[str, bytes]  # the records of `schema.ticks`
    bars: int
    row: Row | None
    stages: dict[str, Any]  # by name, each in its stage's schema; a stage with no entry starts afresh
    snapshots: dict[str, Any]  # the same from before a suspect price, while the next price is awaited
    waiting: list[Any] | None = None  # the fields of a bar that waits for its implied volatility
    # The blocks of a packed series, as in `schema.packed`. They stand for `bars`, `row`, `snapshots` and most `stages`.
    packed: memoryview | None = None
    packed_copy: memoryview | None = None


class SymbolState(msgspec.Struct):
    """A symbol's checkpoint."""

    version: int
    series: list[SeriesState]
