"""These functions turn records into plain data, and load plain data into records by the names of its fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LIST_FIELDS = ("count", "items")


def as_plain(record: Any) -> Any:
    """Copy a numpy record into dicts, lists, numbers and arrays of numbers. A damaged list is a ValueError."""
    names = record.dtype.names
    if names is None:
        return record.copy() if record.shape else record.item()
    if record.shape:
        return [as_plain(record[index, ...]) for index in range(len(record))]
    if names != _LIST_FIELDS:
        return {name: as_plain(record[name]) for name in names}
    if not 0 <= record["count"] <= len(record["items"]):
        raise ValueError("its state is damaged: a list has a wrong length")
    return as_plain(record["items"][: record["count"]])


def fill(target: Any, plain: Any) -> None:
    """Set the fields of a numpy array that `plain` has. The others stay as they are, and unknown ones are ignored.

    A list that is too long for its field keeps its newest items.
    """
    names = target.dtype.names
    if plain is None:
        return
    if names is None:
        if np.shape(plain) != target.shape:
            raise ValueError("its state is damaged: an array has a wrong size")
        target[...] = plain
    elif target.shape:
        for index, item in enumerate(plain):
            fill(target[index, ...], item)
    elif names == _LIST_FIELDS:
        newest = plain[-len(target["items"]) :]
        target["count"] = len(newest)
        fill(target["items"][: len(newest)], newest)
    else:
        for name, value in plain.items() if isinstance(plain, Mapping) else zip(names, plain, strict=False):
            if name in names:
                fill(target[name], value)


def list_counts(dtype: np.dtype[Any], start: int = 0) -> list[tuple[int, int]]:
    """Return the offset of the count, and the capacity, of each bounded list in a record type."""
    if dtype.names == _LIST_FIELDS:
        return [(start, dtype["items"].shape[0])]
    fields = (dtype.fields or {}).values()
    return [found for kind, offset, *_ in fields for found in list_counts(kind, start + offset)]
