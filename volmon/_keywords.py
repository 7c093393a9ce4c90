"""From keyword arguments to a configuration, checked as a file's keys are."""

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import msgspec

from detectors import Detector
from detectors.catalogue import DETECTORS, LEVEL
from filters.suggestions import suggestion
from streamer.common.errors import InputError, as_input_error
from streamer.config.file import Config, checked_config
from streamer.config.resolving import resolve_config
from streamer.config.strict_toml import convert
from streamer.files.tapes.base.options import DateOrder, Returns, RowKind, Stamps, TimeUnit
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.schema.records import Alert

FilePath: TypeAlias = str | os.PathLike[str]
Sink: TypeAlias = Callable[[Alert], object]

_LISTS = ("detectors", "above", "splits", "horizons", "history", "symbol", "time_column", "price_column")
_TABLES = ("http", "recording")  # `resolve_config` takes these as the keys to change,
_TABLES_BY_NAME = ("groups", "portfolios")  # and each entry of these


class _Layout(msgspec.Struct, forbid_unknown_fields=True):
    """The keywords that say how a tape is read. They have the names of the flags."""

    symbol: tuple[str, ...] = ()
    time_column: tuple[str | int, ...] = ()
    price_column: tuple[str | int, ...] = ()
    symbol_column: str | int | None = None
    id_column: str | int | None = None
    returns: Returns | None = None
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    rows: RowKind | None = None
    stamps: Stamps | None = None


LAYOUT_KEYS, MONITOR_KEYS = _Layout.__struct_fields__, Settings.__struct_fields__


class Resolved(NamedTuple):
    """What some keywords come to."""

    config: Config
    own: OwnObjects
    layout: dict[str, Any]  # fields of `TapeOptions`


def resolve(config: FilePath | None, keywords: Mapping[str, Any], allowed: Collection[str]) -> Resolved:
    for key in keywords:
        if key not in allowed:
            raise InputError(f"there is no keyword {key!r}; {suggestion(key, list(allowed))}")
    own: dict[str, Detector] = {}
    document = _plain(_with_lists(keywords), own)
    layout = {key: document.pop(key) for key in LAYOUT_KEYS if key in document}
    feeds = document.pop("feeds", [])
    with as_input_error():
        checked = checked_config(document)
        tables = iter(checked_config({"feeds": [feed for feed in feeds if not isinstance(feed, str)]}).feeds)
        options = _tape_options(convert(layout, _Layout))
    overrides = {key: _override(key, written, getattr(checked, key)) for key, written in document.items()}
    feeds = [feed if isinstance(feed, str) else next(tables) for feed in feeds]
    return Resolved(
        resolve_config(None if config is None else Path(config), feeds, **overrides), OwnObjects(own), options
    )


def listed(value: Any) -> list[Any]:
    """The items of a list or a tuple, or else a lone value as one item."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def functions(sinks: Sink | Sequence[Sink]) -> list[Sink]:
    """Sinks that can be called at once, with no event loop."""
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


def name_of(detector: Detector) -> str:
    return str(getattr(detector, "name", type(detector).__name__))


def _with_lists(keywords: Mapping[str, Any]) -> dict[str, Any]:
    values = {key: value.tolist() if hasattr(value, "tolist") else value for key, value in keywords.items()}
    if isinstance(symbols := values.get("symbols"), Mapping):
        values["symbols"] = {
            name: _with_lists(own) if isinstance(own, Mapping) else own for name, own in symbols.items()
        }
    elif symbols is not None:
        raise InputError("symbols holds each symbol's own settings, as a dict; to keep some symbols only, use symbol")
    return {key: listed(value) if key in _LISTS else value for key, value in values.items() if value is not None}


def _plain(value: Any, own: dict[str, Detector]) -> Any:
    """`value` as TOML would give it. A detector is put in `own`, and its name takes its place."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item, own) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, own) for item in value]
    if isinstance(value, type) and issubclass(value, Detector):
        raise InputError(f"give a detector as an object, and not as a class: {value.__name__}()")
    if isinstance(value, Detector):
        name = name_of(value)
        if name in (*DETECTORS, LEVEL) or own.setdefault(name, value) is not value:
            raise InputError(f"there is already a detector called {name!r}: give yours another `name`")
        return name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _override(key: str, written: Any, checked: Any) -> Any:
    if key in _TABLES:
        return {name: getattr(checked, name) for name in written}
    if key in _TABLES_BY_NAME:
        return {name: {each: getattr(checked[name], each) for each in table} for name, table in written.items()}
    return checked


def _tape_options(layout: _Layout) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, value in msgspec.structs.asdict(layout).items():
        if isinstance(value, tuple):
            options[f"{key}s"] = tuple(map(str, value))
        elif value is not None:
            options[key] = str(value) if key.endswith("_column") else value
    return options
