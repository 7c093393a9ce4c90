"""What is stored of one symbol: a series for each of its bar sizes, and in that a state for each stage."""

import math
from typing import Any

import msgspec

from filters.types import State
from streamer.schema.records import AlertState, Row


class ModelState(msgspec.Struct):
    """The state of the stage `model`."""

    step: float  # the length of a bar, in years, for which the filter was made
    filter: State  # as `filters.Filter.save` gives it
    forecast: float  # the variance of an average bar


class DetectionState(msgspec.Struct):
    """The state of the stage `detection`."""

    watch: State  # as `detectors.Watch.save` gives it
    alert: AlertState
    volatility: float = math.nan  # at the latest bar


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


class SymbolState(msgspec.Struct):
    """A symbol's checkpoint."""

    version: int
    series: list[SeriesState]
