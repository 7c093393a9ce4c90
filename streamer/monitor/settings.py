"""How symbols are monitored: the part of the configuration that live and replay share."""

from collections.abc import Mapping
from typing import Any

import msgspec

from streamer.monitor.groups.settings import GroupSettings


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Values are as a user writes them; the monitor checks them when it is made."""

    model: str = "auto"
    parameters: dict[str, Any] = {}
    fitted_bar: str | None = None  # the length of bar that the parameters hold for
    detectors: tuple[str, ...] = ()  # none: the default for the model
    alert_rate: str | None = None  # "2/year"; none: by the length of a bar
    thresholds: dict[str, float] = {}  # fixed thresholds, by detector
    above: tuple[float, ...] = ()  # level rules, in annualised volatility
    bar: str | None = None  # "1m"; none: each observation is a close
    timezone: str | None = None
    calendar: str | None = None
    splits: tuple[str, ...] = ()  # "AAPL@2020-08-31=4"; without "AAPL@" it holds for every symbol
    seed: int = 0
    symbols: dict[str, dict[str, Any]] = {}  # a symbol's own values for the keys above
    groups: dict[str, GroupSettings] = {}
    max_symbols: int = 100_000


# What a symbol may set for itself.
SYMBOL_KEYS = Settings.__struct_fields__[: Settings.__struct_fields__.index("symbols")]


def lay_over(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by key, with `over` in place of `base`. Splits add up, and so do the parameters of one model."""
    if over.get("model", base["model"]) != base["model"]:
        base = {**base, "parameters": {}, "fitted_bar": None}
    parameters = {**base.get("parameters", {}), **over.get("parameters", {})}
    return {**base, **over, "parameters": parameters, "splits": (*base.get("splits", ()), *over.get("splits", ()))}
