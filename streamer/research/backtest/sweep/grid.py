"""This module lists the configurations that a sweep will try."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from detectors.catalogue import DETECTORS, INTRADAY_DEFAULTS, LEVEL, choose
from filters import plugins
from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.rates import AlertRate
from streamer.monitor.engine.stage import Trial
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects, ResolvedSettings, resolve

DEFAULT = "default"
MODELS = ("auto", "gjr", "ewma", "hmm")
DETECTOR_SETS = (DEFAULT, "onset", "hypothesis", "fisher", "kl", "regime")
# These do not use the model, so only one model is tried with them.
INTRADAY_DETECTOR_SETS = (DEFAULT, *INTRADAY_DEFAULTS, "hypothesis", "fisher", "kl")
DAILY_RATES, INTRADAY_RATES = ("1/year", "2/year", "4/year"), ("2/week", "1/day", "2/day")
_LEFT_OUT = ("groups", "portfolios")
_SWEPT = ("model", "parameters", "detectors", "alert_rate", "thresholds")


@dataclass(frozen=True)
class Model:
    """This is a model to try, with the parameters that are fixed."""

    name: str
    parameters: Mapping[str, Any]

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.parameters.items())])


@dataclass(frozen=True)
class ModelRun:
    """This is one run of a model over the tapes, with the configurations that are tried on its estimates."""

    settings: Settings
    candidates: list[Settings]

    @property
    def trials(self) -> list[Trial]:
        return [Trial(each.detectors, AlertRate.parse(each.alert_rate or "")) for each in self.candidates]


@dataclass(frozen=True)
class Grid:
    """This lists all that a sweep will try, and the pairs of model and detector that it will not."""

    passes: list[ModelRun]
    left_out: list[tuple[str, str]]  # a pair, and the reason
    own: OwnObjects


def make_grid(
    base: Settings,
    models: Sequence[Model],
    detectors: Sequence[str],
    rates: Sequence[str],
    intraday: bool,
    own: OwnObjects,
) -> Grid:
    """An unknown name is an error. A pair that cannot work, or that repeats another, is only left out."""
    base = _without_own_choices(base)
    sets = list(dict.fromkeys(_detector_set(text, own) for text in detectors))
    budgets = {AlertRate.parse(rate): rate.strip() for rate in rates}.values()
    passes = []
    left_out = []
    for model in {str(model): model for model in models}.values():
        settings = msgspec.structs.replace(base, model=model.name, parameters=dict(model.parameters))
        possible, reasons = _possible(resolve(settings, None, own)[0], sets, intraday)
        left_out += [(f"{model} with {describe(names)}", reason) for names, reason in reasons.items()]
        tried = [msgspec.structs.replace(settings, detectors=n, alert_rate=rate) for n in possible for rate in budgets]
        if tried:
            passes.append(ModelRun(tried[0], tried))
    if not passes:
        raise InputError(f"no model can feed these detectors: {left_out[0][1]}")
    return Grid(passes, left_out, own)


def describe(detectors: Sequence[str]) -> str:
    return "+".join(detectors) or DEFAULT


def _without_own_choices(base: Settings) -> Settings:
    """What is swept holds for every symbol alike. Budgets stand in for fixed thresholds, and groups play no part."""
    kept = {key: getattr(base, key) for key in Settings.__struct_fields__ if key not in (*_SWEPT, *_LEFT_OUT)}
    own = {symbol: {key: table[key] for key in table if key not in _SWEPT} for symbol, table in base.symbols.items()}
    kept["symbols"] = {symbol: table for symbol, table in own.items() if table}
    return Settings(**kept)


def _detector_set(text: str, own: OwnObjects) -> tuple[str, ...]:
    names = [name.strip() for name in re.split("[+,]", text)]
    if names == [DEFAULT]:
        return ()
    for name in names:
        if name not in (*DETECTORS, *own.detectors, *plugins.installed("detector")):
            reason = "it has no budget to sweep" if name == LEVEL else suggestion(name, [DEFAULT, *DETECTORS])
            raise InputError(f"{name!r} is not a detector to sweep; {reason}")
    return tuple(dict.fromkeys(names))


def _possible(
    settings: ResolvedSettings, sets: Sequence[tuple[str, ...]], intraday: bool
) -> tuple[list[tuple[str, ...]], dict[tuple[str, ...], str]]:
    possible: dict[frozenset[str], tuple[str, ...]] = {}
    model = settings.filter("", 1 / 252)
    reasons = {}
    for names in sets:
        try:
            by_bars, by_clock = settings.detectors_for(intraday, names)
            used = [*choose(by_bars.names, model, settings.own.detectors)] if by_bars else []
            used += by_clock.names if by_clock else ()
            if (same := possible.setdefault(frozenset(used), names)) != names:
                reasons[names] = f"for this model it is the same as {describe(same)}"
        except ValueError as error:
            reasons[names] = str(error)
    return list(possible.values()), reasons
