"""This module overrides a file's values with those of flags or keywords, while both are still plain data."""

from collections.abc import Mapping
from typing import Any

from streamer.common.errors import InputError
from streamer.monitor.settings import Settings, lay_over

_ANY_NAME = "*"
_DEFAULT_MODEL = Settings().model
# These tables are merged key by key, and so are the ones listed inside them. Any other value is replaced whole.
_TABLES: dict[str, Any] = {
    "http": {},
    "recording": {},
    "thresholds": {},
    "groups": {_ANY_NAME: {}},
    "portfolios": {_ANY_NAME: {"rates": {}, "prices": {}, "stress": {}}},
}


def merged(written: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's document with the overrides in it. An override that is None or empty changes nothing.

    Overrides beat the file's values for a symbol too, but their own `symbols` beat the rest of them. The override
    `each_portfolio` is a table of values for all the portfolios.
    """
    given = _stated(overrides, _TABLES | {"each_portfolio": _TABLES["portfolios"][_ANY_NAME]})
    if shared := given.pop("each_portfolio", None):
        if not (names := written.get("portfolios", {}) | given.get("portfolios", {})):
            raise InputError("limits, shocks, --currency, --rate and --price need a portfolio: add --positions FILE")
        given["portfolios"] = {name: given.get("portfolios", {}).get(name, {}) | shared for name in names}
    model = written.get("model", _DEFAULT_MODEL)
    symbols = {}
    for symbol, own in written.get("symbols", {}).items():
        symbols[symbol] = _laid_over(own, given, model, own)
    for symbol, own in given.pop("symbols", {}).items():
        kept = symbols.get(symbol, {})
        symbols[symbol] = _laid_over(kept, own, given.get("model", model), kept | own)
    return _laid_over(written, given, model, {**written, **given}) | {"symbols": symbols}


def _stated(values: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, Any]:
    stated = {}
    for key, value in values.items():
        if (inner := tables.get(key, tables.get(_ANY_NAME))) is not None and isinstance(value, Mapping):
            value = _stated(value, inner)
        if _ANY_NAME in tables or value not in (None, (), [], {}):  # a group's name is enough to make the group
            stated[key] = value
    return stated


def _laid_over(base: Mapping[str, Any], over: Mapping[str, Any], model: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of `keys`. `model` is the one that holds unless `base` names its own."""
    values = lay_over({"model": model, **base}, _with_tables_merged(base, over, _TABLES))
    return {key: values[key] for key in keys if values[key] is not None}


def _with_tables_merged(base: Mapping[str, Any], over: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(over)
    for key in over.keys() & base.keys():
        if (inner := tables.get(key, tables.get(_ANY_NAME))) is not None:
            values[key] = base[key] | _with_tables_merged(base[key], over[key], inner)
    return values
