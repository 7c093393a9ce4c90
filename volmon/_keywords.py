"""This module turns keyword arguments into a configuration, and checks them as a file's keys are checked."""

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from detectors import Detector
from detectors.catalogue import DETECTORS, LEVEL
from filters import Filter
from filters.catalogue import MODELS, model_class
from filters.suggestions import suggestion
from streamer.common.errors import InputError, as_input_error
from streamer.config.file import Config
from streamer.config.resolving import resolve_config
from streamer.config.strict_toml import convert
from streamer.files.frame_text import as_text
from streamer.files.tapes.base.options import LAYOUT_OPTIONS
from streamer.files.tapes.base.sources import GivenTape
from streamer.monitor.settings import PortfolioSettings, Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.schema.records import Alert
from volmon._inputs import as_table, is_frame

FilePath: TypeAlias = str | os.PathLike[str]
Sink: TypeAlias = Callable[[Alert], object]

PORTFOLIO_KEYS = tuple(key for key in PortfolioSettings.__struct_fields__ if key not in ("read_from", "notes"))
MONITOR_KEYS = (*(key for key in Settings.__struct_fields__ if key != "actions_file"), *PORTFOLIO_KEYS)
TAPE_KEYS = (*(option.keyword for option in LAYOUT_OPTIONS), "days")

_FRAME_PORTFOLIO = "book"  # the name of a portfolio that has no file to be named after
_LISTS = ("detectors", "above", "splits", "rolls", "horizons", "history", "always", "positions")
_TABLE_KEYS = ("positions", "schedule", "actions")  # these name a file, or hold a frame
_Days = Annotated[int, msgspec.Meta(ge=1, le=36_500)]


class Resolved(NamedTuple):
    """This holds the configuration and the other choices that the keywords of one call make."""

    config: Config
    own: OwnObjects
    layout: dict[str, Any]  # fields of `LayoutOptions`
    days: int | None  # of a feed's past
    portfolio: str | None  # the name of the one that the keyword `positions` made


class Objects:
    """This gathers the objects among some keywords and leaves their names, since settings must be plain data."""

    def __init__(self) -> None:
        self.detectors: dict[str, Detector] = {}
        self.models: dict[str, type[Filter]] = {}
        self.frames: dict[str, GivenTape] = {}

    def plain(self, value: Any, key: str) -> Any:
        """Return the value of `key` as TOML would give it."""
        if isinstance(value, Mapping):
            return {str(name): self.plain(item, str(name)) for name, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [self.plain(item, key) for item in value]
        if isinstance(value, type) and issubclass(value, Detector):
            raise InputError(f"give a detector as an object, and not as a class: {value.__name__}()")
        if isinstance(value, Filter):
            raise InputError(
                f"give a model as its class, since each series makes its own: model={type(value).__name__}, with any "
                "arguments in parameters="
            )
        if isinstance(value, Detector):
            return self._detector(value)
        if isinstance(value, type) and issubclass(value, Filter):
            return self._model(value)
        if key in _TABLE_KEYS and is_frame(value):
            name = f"the frame of {key}" + f" ({len(self.frames) + 1})" * (f"the frame of {key}" in self.frames)
            self.frames[name] = as_table(value, name)
            return name
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if key == "model" and not isinstance(value, str | None):
            raise InputError(
                "a model is a name or a subclass of volmon.VarianceModel; to score another library's model, give its "
                "variances to backtest as forecasts="
            )
        if isinstance(value, date):
            return as_text(value)
        return value.tolist() if hasattr(value, "tolist") else value

    def _detector(self, detector: Detector) -> str:
        name = str(getattr(detector, "name", type(detector).__name__))
        if name in (*DETECTORS, LEVEL) or self.detectors.setdefault(name, detector) is not detector:
            raise InputError(f"there is already a detector called {name!r}: give yours another `name`")
        return name

    def _model(self, model: type[Filter]) -> str:
        if not isinstance(name := getattr(model, "name", None), str):
            raise InputError(f"the model {model.__name__} needs a `name`")
        if (model_class(name) if name in MODELS else self.models.setdefault(name, model)) is not model:
            raise InputError(f"there is already a model called {name!r}: give yours another `name`")
        return name


def resolve(
    config: FilePath | None, keywords: Mapping[str, Any], allowed: Collection[str], objects: Objects | None = None
) -> Resolved:
    """`objects` are any that were already taken from other arguments."""
    for key in keywords:
        if key not in allowed:
            raise InputError(f"there is no keyword {key!r}; {suggestion(key, list(allowed))}")
    objects = objects or Objects()
    document = objects.plain(_with_lists(keywords), "")
    with as_input_error():
        layout = _layout(document)
        days = convert(document.pop("days"), _Days, "days") if "days" in document else None
    # A daemon's configuration has a key `prices` of its own, and takes no portfolio's keys as keywords.
    portfolio = {key: document.pop(key) for key in PORTFOLIO_KEYS if key in document and "positions" in allowed}
    name = None
    if "positions" in portfolio:
        first = next(iter(portfolio["positions"]), None)
        name = Path(first).stem if isinstance(first, str) and first not in objects.frames else _FRAME_PORTFOLIO
        document["portfolios"] = document.get("portfolios", {}) | {name: portfolio}
    else:
        document["each_portfolio"] = portfolio
    resolved = resolve_config(None if config is None else Path(config), frames=objects.frames, **document)
    return Resolved(resolved, OwnObjects(objects.detectors, objects.models), layout, days, name)


def listed(value: Any) -> list[Any]:
    """Return the items of a list or a tuple, or else a lone value as one item."""
    return list(value) if isinstance(value, list | tuple | range) else [] if value is None else [value]


def functions(sinks: Sink | Sequence[Sink]) -> list[Sink]:
    """Return the sinks, each of which must be a function that needs no event loop."""
    if any(not callable(sink) or inspect.iscoroutinefunction(sink) for sink in listed(sinks)):
        raise InputError("a sink here is a plain function that takes an alert; volmon.watch takes other sinks too")
    return listed(sinks)


def send(alerts: Iterable[Alert], sinks: Sequence[Sink]) -> None:
    """Every sink gets every alert, even if one raises: the monitor will not give them again."""
    failures = []
    for alert in alerts:
        for sink in sinks:
            try:
                sink(alert)
            except Exception as error:
                failures.append(error)
    if failures:
        raise failures[0]


def _with_lists(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A list of one may be written as its item, and a horizon as a number of trading days."""
    values = {
        key: value.tolist() if hasattr(value, "tolist") and key not in _TABLE_KEYS else value
        for key, value in keywords.items()
        if value is not None
    }
    values |= {key: listed(values[key]) for key in _LISTS if key in values}
    if "horizons" in values:
        values["horizons"] = [f"{each}d" if isinstance(each, Integral) else each for each in values["horizons"]]
    if isinstance(symbols := values.get("symbols"), Mapping):
        values["symbols"] = {
            name: _with_lists(own) if isinstance(own, Mapping) else own for name, own in symbols.items()
        }
    elif symbols is not None:
        raise InputError("symbols holds each symbol's own settings, as a dict; to keep some symbols only, use symbol")
    if isinstance(values.get("confidence"), list | tuple):
        raise InputError("this takes one confidence; replay, forecast and risk take several")
    return values


def _layout(document: dict[str, Any]) -> dict[str, Any]:
    """Take the layout's keywords out of the document. A column's position, or a symbol, may be given as a number."""
    layout = {}
    for option in (each for each in LAYOUT_OPTIONS if each.keyword in document):
        value = document.pop(option.keyword)
        offered = option.offered
        kind: Any = option.kind
        if option.repeats:
            value = [str(each) if isinstance(each, int) else each for each in listed(value)]
        elif offered.max is not None:
            kind = Annotated[int, msgspec.Meta(ge=offered.min, le=offered.max)]
        elif isinstance(value, int):
            value = str(value)
        layout[option.field] = convert(value, kind, option.keyword)
        if option.keyword in Settings.__struct_fields__:  # pushed prices have no layout, so the monitor is told too
            document[option.keyword] = value
    return layout
