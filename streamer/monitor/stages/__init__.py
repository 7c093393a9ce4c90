"""The stages that a bar can go through, in order. Each says by itself whether it applies to a series."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from streamer.monitor.engine.stage import Setup, Stage, Trial
from streamer.monitor.stages.actions import ActionsStage
from streamer.monitor.stages.alert import AlertStage
from streamer.monitor.stages.calibration import CalibrationStage, ShapeCalibrationStage
from streamer.monitor.stages.cleaning import CleaningStage
from streamer.monitor.stages.clocks.closes import ClosesClockStage
from streamer.monitor.stages.clocks.intraday import IntradayClockStage
from streamer.monitor.stages.clocks.trades import TradesClockStage
from streamer.monitor.stages.data_alerts import DataAlertsStage
from streamer.monitor.stages.detecting.implied_gap import ImpliedGapStage
from streamer.monitor.stages.detecting.largest import LargestStage
from streamer.monitor.stages.detecting.moves import MovesStage
from streamer.monitor.stages.detecting.multiples import MultiplesStage
from streamer.monitor.stages.detecting.storms import StormsStage
from streamer.monitor.stages.detecting.trial import TrialStage
from streamer.monitor.stages.detecting.watch import WatchStage
from streamer.monitor.stages.hints.roll_gaps import RollGapsStage
from streamer.monitor.stages.hints.thin_hours import ThinHoursStage
from streamer.monitor.stages.horizons import DailyHorizonsStage, IntradayHorizonsStage
from streamer.monitor.stages.implied import ImpliedStage
from streamer.monitor.stages.model import ModelStage
from streamer.monitor.stages.news import NewsStage
from streamer.monitor.stages.normal import NormalStage
from streamer.monitor.stages.outlook import OutlookStage
from streamer.monitor.stages.path import PathStage
from streamer.monitor.stages.ranges import RangesStage
from streamer.monitor.stages.returns import ReturnsStage
from streamer.monitor.stages.screening import ScreeningStage
from streamer.monitor.stages.sizes import SizesStage
from streamer.monitor.stages.tails import TailsStage

MEASURING: tuple[type[Stage[Any]], ...] = (
    ScreeningStage,
    ActionsStage,
    CleaningStage,
    RollGapsStage,
    ThinHoursStage,
    RangesStage,
    IntradayClockStage,
    ClosesClockStage,
    TradesClockStage,
    NewsStage,
    ModelStage,
    ImpliedStage,
    PathStage,
    OutlookStage,
    NormalStage,
    TailsStage,
    IntradayHorizonsStage,
    DailyHorizonsStage,
    CalibrationStage,
    ShapeCalibrationStage,
    ReturnsStage,
)
DETECTING: tuple[type[Stage[Any]], ...] = (
    StormsStage,
    WatchStage,
    MultiplesStage,
    ImpliedGapStage,
    MovesStage,
    LargestStage,
)
ALERTING: tuple[type[Stage[Any]], ...] = (AlertStage, DataAlertsStage)


def stages_for(
    setup: Setup, trials: Sequence[Trial] = (), is_listed: bool = False
) -> Iterator[tuple[str, type[Stage[Any]], Setup]]:
    """Each stage that applies, with a prefix for its name and its setup. Every trial has detectors of its own."""
    measuring: tuple[type[Stage[Any]], ...] = (*MEASURING, SizesStage) if is_listed else MEASURING
    lists = [("", measuring, setup)]
    for number, trial in enumerate(trials):
        lists.append((f"trial {number}: ", (*DETECTING, TrialStage), dataclasses.replace(setup, trial=trial)))
    lists.append(("", (*DETECTING, *ALERTING), setup))
    return ((prefix, kind, own) for prefix, kinds, own in lists for kind in kinds if kind.applies(own))
