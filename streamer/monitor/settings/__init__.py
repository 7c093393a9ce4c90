"""These settings say how symbols are monitored. They are the part of the configuration that live and replay share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec

from streamer.common.errors import InputError
from streamer.common.globs import best_match, is_glob
from streamer.schema.actions import Action
from streamer.schema.groups import FactorModelFile
from streamer.schema.portfolios import Position, ScheduledEvent, StressSettings
from streamer.schema.records import MOST_FACTORS


class GroupSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """These settings are one table of `groups` in the configuration."""

    members: tuple[str, ...] = ()  # none: every symbol that no other group lists
    factors: Annotated[int, msgspec.Meta(ge=1, le=MOST_FACTORS)] = 6  # the most to learn, when there is no model
    model: str | FactorModelFile | None = None  # a path must be read first, because the monitor reads no files
    weights: dict[str, float] = {}  # none: equal


class PortfolioSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """These settings are one table of `portfolios` in the configuration."""

    positions: str | tuple[Position | str, ...] = ()  # a path must be read first, because the monitor reads no files
    currency: str | None = None  # none: the one that the positions name
    rates: dict[str, str] = {}  # by currency, the symbol of its price in `currency`, or "1/" and that of the inverse
    var_limit: float | None = None
    limit_horizon: str | None = None  # none: the next bar
    read_from: str | tuple[str, ...] | None = None  # the files that `positions` came from, which the daemon watches
    prices: dict[str, str] = {}  # by a holding's symbol or a pattern, the series that prices it
    interest_rate: float = 0.0  # for options
    es_limit: float | None = None
    stress_limit: float | None = None
    gross_limit: float | None = None
    concentration_limit: float | None = None  # a fraction
    stress: dict[str, StressSettings] = {}
    notes: tuple[str, ...] = ()  # the doubts that reading the files raised

    @property
    def files(self) -> tuple[str, ...]:
        return (self.read_from,) if isinstance(self.read_from, str) else self.read_from or ()


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """These settings hold values as a user writes them. The monitor checks them when it is made."""

    model: str = "auto"
    parameters: dict[str, Any] = {}
    fitted_bar: str | None = None  # the length of bar that the parameters hold for
    detectors: tuple[str, ...] = ()  # none: the default for the model
    alert_rate: str | None = None  # "2/year"; none: by the length of a bar
    thresholds: dict[str, float] = {}  # fixed thresholds, by detector
    above: tuple[float | str, ...] = ()  # level rules: annualised volatilities, and multiples of normal such as "3x"
    move: str | tuple[str, ...] = ()  # move rules, such as "5%/15m"
    bar: str | tuple[str, ...] | None = None  # "1m", or several; none: each observation is a close
    timezone: str | None = None
    calendar: str | None = None
    splits: tuple[str, ...] = ()  # "AAPL@2020-08-31=4"; without "AAPL@" it holds for every symbol
    seed: int = 0
    moves: Literal["log", "absolute"] = "log"  # absolute: differences in the series' own units, which may cross zero
    guess_splits: bool | None = None  # none: only where the market may have them
    implied: str | None = None  # the symbol of its implied volatility
    implied_gap: float | None = None  # alert when that is this far from the forecast
    rolls: tuple[str, ...] = ()  # "ES@2024-03-14", or a rule such as "third Friday of HMUZ"
    stamps: Literal["start", "end"] | None = None  # which end of a bar its time is, for prices that are bars
    symbols: dict[str, dict[str, Any]] = {}  # a symbol's own values for the keys above
    horizons: tuple[str, ...] = ()  # of forecasts, such as "1h"
    confidence: float | str = 0.99  # of value at risk, also as "97.5%"
    schedule: str | tuple[ScheduledEvent, ...] = ()  # a path must be read first
    portfolios: dict[str, PortfolioSettings] = {}
    groups: dict[str, GroupSettings] = {}
    max_symbols: int = 100_000
    budget: str | None = None  # "2/day", over all symbols; none: each symbol has its own alerts
    always: tuple[str, ...] = ()  # symbols or patterns whose own alerts pass any budget
    tags: dict[str, tuple[str, ...]] = {}  # by the name of a cluster, its symbols or patterns
    actions: str | tuple[Action, ...] = ()  # splits, payouts and rolls; a path must be read first
    actions_file: str | None = None  # where they came from, which the daemon watches

    def has_several_bars(self) -> bool:
        """Return whether any symbol is watched at more than one bar size."""
        return any(len(bars_in(bar)) > 1 for bar in (self.bar, *(own.get("bar") for own in self.symbols.values())))

    def values_of(self, name: str) -> dict[str, Any]:
        """Return the own values of a symbol or a pattern. A symbol's table is laid over that of its longest pattern."""
        own = self.symbols.get(name, {})
        if is_glob(name) or (pattern := best_match(filter(is_glob, self.symbols), name)) is None:
            return own
        under = self.symbols[pattern]
        return {key: value for key, value in lay_over({"model": self.model} | under, own).items() if key in under | own}

    def has_implied(self) -> bool:
        """Return whether any symbol has an implied volatility."""
        return any((self.implied, *(own.get("implied") for own in self.symbols.values())))

    def only_bar(self) -> str | None:
        """Return `bar`, for work that cannot be done on several bar sizes at once."""
        if self.has_several_bars():
            raise InputError("this command works on one bar size at a time: choose one with --bar")
        return bars_in(self.bar)[0]


# What a symbol may set for itself.
SYMBOL_KEYS = Settings.__struct_fields__[: Settings.__struct_fields__.index("symbols")]


def bars_in(setting: str | Sequence[str] | None) -> Sequence[str | None]:
    """Return a value of `bar` as a list, with one entry for each series."""
    return [setting] if isinstance(setting, str) else setting or [None]


def lay_over(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Merge settings by key, with `over` in place of `base`. Splits add up, and so do the parameters of one model."""
    if over.get("model", base["model"]) != base["model"]:
        base = {**base, "parameters": {}, "fitted_bar": None}
    values = {**base, **over}
    if "parameters" in base and "parameters" in over:
        values["parameters"] = base["parameters"] | over["parameters"]
    if "splits" in base and "splits" in over:
        values["splits"] = (*base["splits"], *over["splits"])
    return values
