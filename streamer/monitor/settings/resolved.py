"""This module checks the settings of one series, and converts them to the form that the monitor uses."""

import hashlib
import math
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec

import filters
from detectors import Detector, Watch
from detectors.catalogue import INTRADAY_DEFAULTS, LEVEL, choose, compiled_kernel, create
from filters.base import kernels_of
from filters.catalogue import instance_of, model_class
from filters.columns import TAIL
from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.rates import AlertRate
from streamer.common.times import DAY, SECOND, format_duration, parse_duration
from streamer.market.bad_prices import names_no_share, parse_split
from streamer.market.calendars import calendar_named, zone_named
from streamer.market.grid import Grid
from streamer.market.rolls import parse_rolls
from streamer.monitor.settings import SYMBOL_KEYS, Settings, bars_in, lay_over
from streamer.monitor.settings.budget import allowance_of
from streamer.monitor.settings.rules import Horizon, MoveLimit, split_levels, tail_chance
from streamer.schema.portfolios import ScheduledEvent

_SHORTEST_BAR, _LONGEST_BAR = SECOND // 1000, 28 * DAY
_MOST_MISFIT = 2  # fitted parameters hold for bars up to this many times longer or shorter


class OwnObjects(NamedTuple):
    """These are a program's own detectors and models, by the names that they have in the settings."""

    detectors: Mapping[str, Detector] = {}
    models: Mapping[str, type[filters.Filter]] = {}


NO_OBJECTS = OwnObjects()


class DetectorChoice(NamedTuple):
    """A choice names the detectors of one stage, and the fixed thresholds among them."""

    names: Sequence[str]
    thresholds: dict[str, float]

    @property
    def budgeted(self) -> bool:
        return any(name != LEVEL and name not in self.thresholds for name in self.names)


class ResolvedSettings:
    """These are the settings of one bar size. Making them raises InputError if any of them cannot work."""

    def __init__(self, settings: Settings, bar: int, label: str | None, is_first: bool, own: OwnObjects) -> None:
        self.settings = settings
        self.own = own
        self.label = label  # how outputs name the bar; None when the symbol has no other
        self.is_first = is_first  # of the symbol's bar sizes; only that one goes to its group
        calendar = calendar_named(settings.calendar) if settings.calendar is not None else None
        zone = zone_named(calendar.zone if calendar else settings.timezone or "UTC")
        self.grid = Grid(bar, zone, calendar)
        self._fitted_bar = parse_duration(settings.fitted_bar) if settings.fitted_bar and settings.parameters else 0
        if misfit := self.misfit(self.grid.bar):
            raise InputError(misfit)
        self.rate = None if settings.alert_rate is None else AlertRate.parse(settings.alert_rate)
        self.allowance = allowance_of(self.rate)
        self.actions = [*map(parse_split, settings.splits)]
        self.actions += (roll for text in settings.rolls for roll in parse_rolls(text, zone))
        if settings.moves not in ("log", "absolute"):
            raise InputError(f"moves are log or absolute, not {settings.moves!r}")
        self.absolute = settings.moves == "absolute"
        self.levels, self.multiples = split_levels(settings.above)
        moves = [settings.move] if isinstance(settings.move, str) else settings.move
        self.moves = list(dict.fromkeys(map(MoveLimit.parse, moves)))
        if self.absolute and (self.moves or settings.implied):
            raise InputError("move rules and implied volatility are in percent, so they need log moves")
        self.horizons = horizons_of(settings)
        self.chance = tail_chance(settings.confidence)
        self.needs_shapes = bool(self.horizons or settings.portfolios) or self.chance != TAIL
        self.forecast_count = (1 + len(self.horizons)) * self.needs_shapes  # of the next bar, and of each horizon
        self.combines_symbols = bool(settings.portfolios or settings.groups)
        if isinstance(settings.schedule, str):
            raise InputError("the schedule has not been read from its file")
        self._schedule = settings.schedule
        self._globs = {glob for event in self._schedule for glob in event.symbols}
        self._events: dict[frozenset[str], tuple[ScheduledEvent, ...]] = {}
        if settings.implied_gap is not None and not 0 < settings.implied_gap < math.inf:
            raise InputError("implied_gap must be a volatility above 0, such as 10%")
        if LEVEL in settings.detectors and not (settings.above or self.moves or settings.implied_gap):
            raise InputError(f"the detector {LEVEL!r} needs a volatility to alert above, or a move")
        for name in settings.thresholds.keys() & INTRADAY_DEFAULTS:
            if settings.detectors and name not in settings.detectors:
                raise InputError(f"there is a threshold for {name!r}, which is not among the detectors")
            if not 0 < settings.thresholds[name] < math.inf:
                raise InputError(f"the threshold for {name!r} must be a positive number")
        if "step" in settings.parameters or "seed" in settings.parameters:
            raise InputError("step and seed are not parameters to fix: use --bar and --seed")
        try:
            self.watch(self.filter("", 1 / 252))
        except (ValueError, TypeError) as error:
            raise InputError(str(error)) from None

    @cached_property
    def model(self) -> type[filters.Filter]:
        return self.own.models.get(self.settings.model) or model_class(self.settings.model)

    @cached_property
    def identity(self) -> dict[str, str]:
        """The settings that must stay the same for saved state to be of use. Alert rules and splits may change."""
        settings = self.settings
        return {
            "model": settings.model,
            "parameters": msgspec.json.encode(settings.parameters, order="sorted").decode(),
            "bar": str(self.grid.bar),
            "timezone": settings.timezone or "",
            "calendar": settings.calendar or "",
            "seed": str(settings.seed),
        } | ({"moves": settings.moves} if self.absolute else {})

    @cached_property
    def suits_threads(self) -> bool:
        """Whether series gain from being stepped side by side. Code from outside is never asked to allow that."""
        model = self.model
        releases_the_lock = bool(kernels_of(model)) or model.__module__.startswith("filters.particle.")
        names = [name for name in self.settings.detectors if name != LEVEL]
        return releases_the_lock and all(compiled_kernel(create(name, self.own.detectors)) for name in names)

    def misfit(self, length: int) -> str | None:
        """Return why the parameters do not hold for bars of this length, or None if they do."""
        if not (length and self._fitted_bar) or 1 / _MOST_MISFIT <= length / self._fitted_bar <= _MOST_MISFIT:
            return None
        fitted, used = format_duration(self._fitted_bar), format_duration(length)
        return f"the parameters were fitted on bars of {fitted} and do not hold for bars of {used}: fit them again"

    def guesses_splits(self, symbol: str) -> bool | None:
        """Return whether to guess splits. None means that they are guessed only where the market may have them."""
        guess = self.settings.guess_splits
        return False if self.absolute or (guess is None and names_no_share(symbol)) else guess

    def events(self, symbol: str) -> tuple[ScheduledEvent, ...]:
        """Return the scheduled events that concern a symbol. Symbols that match the same globs get the same tuple."""
        globs = frozenset(glob for glob in self._globs if matches(glob, symbol))
        if globs not in self._events:
            self._events[globs] = tuple(each for each in self._schedule if not each.symbols or globs & {*each.symbols})
        return self._events[globs]

    def filter(self, symbol: str, step: float) -> filters.Filter:
        text = f"{self.settings.seed}:{symbol}".encode(errors="surrogatepass")
        seed = int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()) >> 1
        return instance_of(self.model, step, seed, self.settings.parameters)

    def watch(self, model: filters.Filter) -> Watch:
        """Return the watch that counts time in bars. If there are only other rules, its level is never reached."""
        choice, _ = self.detectors_for(intraday=False)
        if choice is None:
            return Watch(model, [LEVEL], above=[sys.float_info.max])
        return Watch(model, *choice, self.levels, self.own.detectors)

    def detector_names(self) -> list[str]:
        """Return all that may score a bar, whatever its length proves to be."""
        choice, _ = self.detectors_for(intraday=False)
        by_bars = choose(choice.names, self.filter("", 1 / 252), self.own.detectors) if choice else ()
        intraday = [name for choice in self.detectors_for(intraday=True) if choice for name in choice.names]
        return [name for name in dict.fromkeys([*intraday, *by_bars]) if name != LEVEL]

    def detectors_for(
        self, intraday: bool, names: Sequence[str] | None = None
    ) -> tuple[DetectorChoice | None, DetectorChoice | None]:
        """Return the detectors that count bars, and those that count hours. On daily closes, `onset` is the latter."""
        named = self.settings.detectors if names is None else names
        fixed = self.settings.thresholds
        by_clock = None
        if intraday:
            chosen = list(dict.fromkeys(named or (*INTRADAY_DEFAULTS, *fixed)))
            if storms := [name for name in chosen if name != LEVEL and create(name, self.own.detectors).storm_scale]:
                by_clock = DetectorChoice(storms, {name: fixed[name] for name in storms if name in fixed})
            chosen = [name for name in chosen if name not in storms and name != LEVEL]
            fixed = {name: fixed[name] for name in chosen if name in fixed}
        else:
            chosen = list(dict.fromkeys("onset" if name in INTRADAY_DEFAULTS else name for name in named))
            chosen = [name for name in chosen if name != LEVEL]
            fixed = {name: threshold for name, threshold in fixed.items() if name not in INTRADAY_DEFAULTS}
        if chosen or not (named or intraday):
            return DetectorChoice(chosen, fixed), by_clock
        return DetectorChoice([LEVEL], fixed) if self.levels else None, by_clock


def horizons_of(settings: Settings) -> list[Horizon]:
    return list(dict.fromkeys(map(Horizon.parse, settings.horizons)))


def resolve(settings: Settings, symbol: str | None = None, objects: OwnObjects = NO_OBJECTS) -> list[ResolvedSettings]:
    """Resolve the settings for each bar size of `symbol`, which has values of its own, or else of all others."""
    if symbol is None:
        lengths = [_bar_length(text) for text in bars_in(settings.bar)]
        if len(set(lengths)) < len(lengths):
            raise InputError("a bar size is given twice")
        return [
            ResolvedSettings(settings, bar, _label(bar) if lengths[1:] else None, bar == lengths[0], objects)
            for bar in lengths
        ]
    for key in (own := settings.symbols[symbol]):
        if key not in SYMBOL_KEYS:
            raise InputError(f"the symbol {symbol!r} cannot set {key!r}; {suggestion(key, list(SYMBOL_KEYS))}")
    try:
        msgspec.convert(own, Settings)  # the merge takes the types for granted
        values = lay_over({key: getattr(settings, key) for key in SYMBOL_KEYS}, settings.values_of(symbol))
        merged = msgspec.convert(values, Settings)
        alone = msgspec.structs.replace(settings, **{key: getattr(merged, key) for key in SYMBOL_KEYS}, symbols={})
        return resolve(alone, None, objects)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"for the symbol {symbol!r}, {error}") from None


def _label(length: int) -> str:
    """Label a bar size exactly, so that no two share a label."""
    text = format_duration(length)
    return text if parse_duration(text) == length else f"{length / 1e6:.15g}ms"


def _bar_length(text: str | None) -> int:
    if text is None:
        return 0
    length = parse_duration(text)
    if not _SHORTEST_BAR <= length <= _LONGEST_BAR:
        raise InputError(f"a bar must last from 1ms to 4w, not {text}")
    return length
