"""A symbol's checkpoint has a series for each of its bar sizes, and in that a state for each stage."""

from typing import Any

import msgspec


class StagesState(msgspec.Struct):
    """These are the states of a series' stages, as the bytes of a block or, after an upgrade, as plain data."""

    objects: dict[str, Any]  # by stage, what it keeps in Python
    # A snapshot has only the end of the block.
    block: memoryview = msgspec.field(default_factory=lambda: memoryview(b""))
    plain: dict[str, Any] = {}


class SeriesState(msgspec.Struct, kw_only=True):
    """This is the state of one symbol at one bar size."""

    settings: dict[str, str]  # those that must stay the same for the state to be of use
    bar: str | None = None  # how outputs named the bar
    ticks: dict[str, bytes]  # the records of `schema.ticks`
    length: int | None  # of a bar, once it is known
    layout: bytes = b""  # the names, types and places of the block's fields; see `codec.encode_layout`
    now: StagesState
    snapshot: StagesState | None = None  # from before a suspect price, while the next price is awaited
    waiting: list[Any] | None = None  # the fields of a bar that waits for its implied volatility
    listed: bytes = b""  # its entry on the watch list
    listed_layout: bytes = b""  # the fields of that entry, as in `layout`


class SymbolState(msgspec.Struct):
    """This is a symbol's checkpoint."""

    version: int
    series: list[SeriesState]
