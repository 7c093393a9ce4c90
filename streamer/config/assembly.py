"""This module builds a monitor and its tape options from settings. Every command uses it, so all agree."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from detectors.catalogue import DETECTORS, LEVEL
from streamer.common.globs import is_glob, matches
from streamer.common.rates import budget_name
from streamer.common.times import time_zone
from streamer.config.file import Config
from streamer.feeds.base import RunContext
from streamer.feeds.config import FeedConfig, symbol_patterns
from streamer.files.tapes.base.options import TapeOptions
from streamer.market.calendars import calendar_named
from streamer.monitor.engine.stage import Trial
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.monitor.settings.budget import DEFAULT_BUDGET, passes_any_budget
from streamer.monitor.settings.resolved import NO_OBJECTS, OwnObjects
from streamer.sinks.routes import BudgetPolicy


def build_monitor(
    settings: Settings, own: OwnObjects = NO_OBJECTS, trials: Sequence[Trial] = (), budgets: Collection[str] = ()
) -> Monitor:
    """Raise InputError for settings that cannot work. Of a whole configuration, only the monitor's keys are used."""
    of_the_monitor = {key: getattr(settings, key) for key in Settings.__struct_fields__}
    return Monitor(Settings(**of_the_monitor), own, trials, budgets)


def budget_policy(config: Config) -> BudgetPolicy:
    """There is no default budget in a cluster, whose workers see part of the list, or if the user chose detectors."""
    default = None if config.cluster or config.budget or config.detectors or config.thresholds else DEFAULT_BUDGET
    return BudgetPolicy(budget_name(config.budget), default, partial(passes_any_budget, always=config.always))


def has_budget(config: Config) -> bool:
    """Return whether a budget is set, for all sinks or for any."""
    return any(budget_name(each.budget) for each in (config, *config.sinks))


def tape_options(settings: Settings, **layout: Any) -> TapeOptions:
    """Say how a tape or a feed is read. A time with no zone is in its symbol's `timezone`, or its calendar's."""
    own_zones = {
        symbol: _zone(own.get("timezone", settings.timezone), own.get("calendar", settings.calendar))
        for symbol in settings.symbols
        if (own := settings.values_of(symbol)).keys() & {"timezone", "calendar"} or is_glob(symbol)
    }
    signed = "absolute" in (settings.moves, *(own.get("moves") for own in settings.symbols.values()))
    detectors = set(settings.detectors).union(*(own.get("detectors", ()) for own in settings.symbols.values()))
    return TapeOptions(
        timezone=_zone(settings.timezone, settings.calendar),
        own_zones=own_zones,
        signed=signed,
        with_volume=not detectors <= {*DETECTORS, LEVEL},
        stamps=layout.pop("stamps", None) or settings.stamps,
        **layout,
    )


def _zone(timezone: str | None, calendar: str | None) -> str:
    return time_zone(timezone or (calendar_named(calendar).zone if calendar else "UTC")).key


def feed_bar(monitor: Monitor, feed: FeedConfig) -> int | None:
    """Return the longest bar from which those of all the feed's symbols can be built; None if none are built."""
    patterns = symbol_patterns(feed) or [""]
    own = [symbol for symbol in monitor.settings.symbols if any(matches(each, symbol) for each in patterns)]
    return math.gcd(*filter(None, map(monitor.bar_length, [*patterns, *own]))) or None


def run_context(config: Config, *, once: bool = False) -> RunContext:
    zones = tape_options(config)
    has_calendar = config.calendar or any(own.get("calendar") for own in config.symbols.values())
    return RunContext(
        once=once,
        state_dir=Path(config.state_dir) if config.state_dir else None,
        together=bool(config.groups or config.portfolios) or has_budget(config),
        clustered=config.cluster is not None,
        local_clock=bool(has_calendar) or {zones.timezone, *zones.own_zones.values()} != {"UTC"},
    )
