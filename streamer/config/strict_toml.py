"""This module reads a TOML file into a msgspec type, and says in a user's words what is wrong with it."""

import json
import operator
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from filters.suggestions import suggestion
from streamer.common.errors import InputError

Shape = TypeVar("Shape")

# For each kind of type: the Python types that TOML or a keyword may give for it, and what a user calls it.
_KINDS: list[tuple[Any, list[type], str]] = [
    (inspect.StrType, [str], "text in quotes"),
    (inspect.IntType, [int], "a whole number"),
    (inspect.FloatType, [int, float], "a number"),
    (inspect.BoolType, [bool], "true or false"),
    (inspect.CollectionType, [list, tuple], "a list"),
    (inspect.StructType | inspect.DictType, [dict], "a table"),
]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(re.sub(r"\r+\n?", "\n", raw.decode(json.detect_encoding(raw)).lstrip("\ufeff")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None


def convert(document: Any, shape: type[Shape], place: str = "") -> Shape:
    """Convert `document`, which stands at `place` in its file, or raise a ValueError that names the bad key."""
    info = inspect.type_info(shape)
    _check(document, info, place, top_keys=[] if place else _keys(info))
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise ValueError(f"{place}: {error}" if place else str(error)) from None


def within(place: str, key: str) -> str:
    """Return the dotted name of `key`, as TOML spells it."""
    spelt = key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False)
    return f"{place}.{spelt}" if place else spelt


def _check(value: Any, info: inspect.Type, place: str, top_keys: list[str]) -> None:
    choices = _choices(info)
    if not (fitting := [choice for choice in choices if not _wanted_instead(value, choice)]):
        wanted = " or ".join(dict.fromkeys(_wanted_instead(value, choice) for choice in choices))
        if isinstance(value, dict) and "type" in value and wanted == "a list":
            wanted = f"a list of tables, each headed [[{place}]]"
        raise ValueError(f"{place} must be {wanted}")  # the value is not quoted, since it may be a secret
    if fault := _out_of_bounds(value, fitting[0]):
        raise ValueError(f"{place} {fault}")
    match fitting[0]:
        case inspect.StructType():
            structs = [choice for choice in fitting if isinstance(choice, inspect.StructType)]
            _check_table(value, _tagged(value, structs, place), place, top_keys)
        case inspect.DictType(value_type=inner):
            for key, item in value.items():
                _check(item, inner, within(place, key), top_keys)
        case inspect.CollectionType(item_type=inner):
            for position, item in enumerate(value):
                _check(item, inner, f"{place}[{position}]", top_keys)
        case inspect.LiteralType(values=values) if value not in values:
            raise ValueError(f"{place} must be {' or '.join(map(json.dumps, values))}")


def _out_of_bounds(value: Any, info: inspect.Type) -> str | None:
    if getattr(info, "min_length", None) and not value:
        return "cannot be empty"
    for name, words in (("gt", "more than"), ("ge", "at least"), ("le", "at most")):
        if (bound := getattr(info, name, None)) is not None and not getattr(operator, name)(value, bound):
            return f"must be {words} {bound:g}"
    return None


def _check_table(table: dict[str, Any], info: inspect.StructType, place: str, top_keys: list[str]) -> None:
    for key in table:
        if key in _keys(info) or key == info.tag_field:
            continue
        advice = "it belongs above the first table" if key in top_keys else suggestion(key.lower(), _keys(info))
        raise ValueError(f"there is no key {within(place, key)}; {advice}")
    for field in info.fields:
        if field.encode_name in table:
            _check(table[field.encode_name], field.type, within(place, field.encode_name), top_keys)
        elif field.required:
            raise ValueError(f"{place} needs the key {field.encode_name}")


def _tagged(table: dict[str, Any], structs: list[inspect.StructType], place: str) -> inspect.StructType:
    if (tag_key := structs[0].tag_field) is None:
        return structs[0]
    by_tag = {str(struct.tag): struct for struct in structs}
    if tag_key not in table:
        raise ValueError(f"{place} needs the key {tag_key}; choose from {', '.join(by_tag)}")
    if (tag := str(table[tag_key])) not in by_tag:
        raise ValueError(f"{within(place, tag_key)} cannot be {tag!r}; {suggestion(tag.lower(), list(by_tag))}")
    return by_tag[tag]


def _keys(info: inspect.Type) -> list[str]:
    return [field.encode_name for field in info.fields] if isinstance(info, inspect.StructType) else []


def _choices(info: inspect.Type) -> list[inspect.Type]:
    members = info.types if isinstance(info, inspect.UnionType) else (info,)
    bare = [member.type if isinstance(member, inspect.Metadata) else member for member in members]
    return [member for member in bare if not isinstance(member, inspect.NoneType)]


def _wanted_instead(value: Any, info: inspect.Type) -> str:
    """Return the name of the type that `info` asks for, or nothing if the value is of that type."""
    return next((words for kind, types, words in _KINDS if isinstance(info, kind) and type(value) not in types), "")
