"""This package holds the stages that a bar can go through. This module chooses and orders those of a series."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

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

StageTable: TypeAlias = dict[type[Stage[Any]], bool]  # stages in their order, each with whether the series gets it

BEFORE_THE_CLOCK: StageTable = {ScreeningStage: True, ActionsStage: True, DataAlertsStage: True}
ALERTING: StageTable = {AlertStage: True, DataAlertsStage: True}


def stages_for(
    setup: Setup, trials: Sequence[Trial] = (), is_listed: bool = False
) -> Iterator[tuple[str, type[Stage[Any]], Setup]]:
    """Yield each stage of a series, with a prefix for its name and its setup. Every trial has detectors of its own."""
    if setup.clock is None:
        tables = [("", BEFORE_THE_CLOCK, setup)]
    else:
        tables = [("", _measuring(setup, is_listed), setup)]
        for number, trial in enumerate(trials):
            trial_setup = dataclasses.replace(setup, trial=trial)
            tables.append((f"trial {number}: ", _detecting(trial_setup) | {TrialStage: True}, trial_setup))
        tables.append(("", _detecting(setup) | ALERTING, setup))
    return ((prefix, kind, setup) for prefix, table, setup in tables for kind, applies in table.items() if applies)


def _measuring(setup: Setup, is_listed: bool) -> StageTable:
    resolved, settings = setup.settings, setup.settings.settings
    is_intraday = setup.clock == "intraday"
    return {
        ScreeningStage: True,
        ActionsStage: True,
        CleaningStage: True,
        RollGapsStage: setup.clock != "trades",
        ThinHoursStage: is_intraday and resolved.grid.calendar is None,
        RangesStage: True,
        IntradayClockStage: is_intraday,
        ClosesClockStage: setup.clock == "closes",
        TradesClockStage: setup.clock == "trades",
        NewsStage: setup.clock != "trades" and bool(setup.events),
        ModelStage: True,
        ImpliedStage: settings.implied is not None,
        PathStage: True,
        OutlookStage: is_intraday,
        NormalStage: not is_intraday,
        TailsStage: resolved.needs_shapes,
        IntradayHorizonsStage: is_intraday and bool(resolved.horizons),
        DailyHorizonsStage: not is_intraday and bool(resolved.horizons),
        CalibrationStage: settings.model == "auto",
        ShapeCalibrationStage: settings.model == "auto" and resolved.needs_shapes,
        ReturnsStage: not is_intraday or resolved.combines_symbols,
        SizesStage: is_listed and resolved.is_first,
    }


def _detecting(setup: Setup) -> StageTable:
    resolved, settings = setup.settings, setup.settings.settings
    by_bars, by_clock = setup.detectors
    named = settings.detectors if setup.trial.detectors is None else setup.trial.detectors
    return {
        StormsStage: by_clock is not None,
        WatchStage: by_bars is not None,
        MultiplesStage: bool(resolved.multiples),
        ImpliedGapStage: settings.implied_gap is not None,
        MovesStage: bool(resolved.moves),
        LargestStage: setup.clock != "trades" and not named,
    }
