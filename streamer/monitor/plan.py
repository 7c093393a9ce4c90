"""One symbol's settings, checked and in the form that the monitor uses."""

import hashlib
import math
from typing import Any

import msgspec

import filters
from detectors import Watch
from filters.catalogue import suggestion
from streamer.common.errors import InputError
from streamer.common.times import DAY, SECOND, format_duration, parse_duration
from streamer.market.calendars import calendar_named, zone_named
from streamer.market.cleaning import Split
from streamer.market.grid import Grid
from streamer.monitor.budget import AlertRate
from streamer.monitor.settings import SYMBOL_KEYS, Settings

_SHORTEST_BAR, _LONGEST_BAR = SECOND // 1000, 28 * DAY
_MOST_MISFIT = 2


class Plan:
    """Making one raises InputError for anything in the settings that cannot work."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        calendar = calendar_named(settings.calendar) if settings.calendar is not None else None
        zone = zone_named(calendar.zone if calendar else settings.timezone or "UTC")
        self.grid = Grid(_bar_length(settings.bar), zone, calendar)
        self._fitted_bar = parse_duration(settings.fitted_bar) if settings.fitted_bar and settings.parameters else 0
        if misfit := self.misfit(self.grid.bar):
            raise InputError(misfit)
        self.rate = None if settings.alert_rate is None else AlertRate.parse(settings.alert_rate)
        self.splits = [Split.parse(text) for text in settings.splits]
        if not all(0 < level < math.inf for level in settings.above):
            raise InputError("a level to alert above must be a volatility above 0, such as 80%")
        if "step" in settings.parameters or "seed" in settings.parameters:
            raise InputError("step and seed are not parameters to fix: use --bar and --seed")
        try:
            self.watch(self.filter("", 1 / 252))
        except (ValueError, TypeError) as error:
            raise InputError(str(error)) from None

    @classmethod
    def for_symbol(cls, settings: Settings, symbol: str) -> "Plan":
        """The plan of a symbol that has values of its own."""
        own = settings.symbols[symbol]
        for key in own:
            if key not in SYMBOL_KEYS:
                raise InputError(f"the symbol {symbol!r} cannot set {key!r}; {suggestion(key, list(SYMBOL_KEYS))}")
        values: dict[str, Any] = {key: getattr(settings, key) for key in SYMBOL_KEYS}
        inherited = settings.parameters
        if own.get("model", settings.model) != settings.model:
            inherited, values["fitted_bar"] = {}, None
        try:
            merged = msgspec.convert(values | {"parameters": {}} | own, Settings)
            return cls(
                msgspec.structs.replace(
                    merged,
                    parameters=inherited | merged.parameters,
                    splits=settings.splits + merged.splits if "splits" in own else settings.splits,
                )
            )
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"for the symbol {symbol!r}, {error}") from None

    @property
    def identity(self) -> dict[str, str]:
        """The settings that saved state cannot outlive. New alert rules and splits carry on from it."""
        settings = self.settings
        return {
            "model": settings.model,
            "parameters": msgspec.json.encode(settings.parameters, order="sorted").decode(),
            "bar": str(self.grid.bar),
            "timezone": settings.timezone or "",
            "calendar": settings.calendar or "",
            "seed": str(settings.seed),
        }

    def misfit(self, length: int) -> str | None:
        """Why the parameters do not hold for bars of this length, if they do not."""
        if not (length and self._fitted_bar) or 1 / _MOST_MISFIT <= length / self._fitted_bar <= _MOST_MISFIT:
            return None
        fitted, used = format_duration(self._fitted_bar), format_duration(length)
        return f"the parameters were fitted on bars of {fitted} and do not hold for bars of {used}: fit them again"

    def filter(self, symbol: str, step: float) -> filters.Filter:
        text = f"{self.settings.seed}:{symbol}".encode(errors="surrogatepass")
        seed = int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()) >> 1
        return filters.create(self.settings.model, step=step, seed=seed, **self.settings.parameters)

    def watch(self, model: filters.Filter) -> Watch:
        return Watch(model, self.settings.detectors, self.settings.thresholds, self.settings.above)


def _bar_length(text: str | None) -> int:
    if text is None:
        return 0
    length = parse_duration(text)
    if not _SHORTEST_BAR <= length <= _LONGEST_BAR:
        raise InputError(f"a bar must last from 1ms to 4w, not {text}")
    return length
