"""This module turns frames, arrays and paths into the sources that the readers of files take."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from streamer.common.errors import InputError
from streamer.files.frame_text import FrameText
from streamer.files.tapes.base.sources import GivenTape, TapeSource
from streamer.files.tapes.formats.discovery import find_sources
from streamer.files.tapes.formats.frames import Frame
from streamer.files.tapes.layout.column_names import read_names

_NAMELESS = "series"


def as_tapes(prices: object) -> list[GivenTape]:
    if isinstance(prices, Mapping):
        tapes = [tape for symbol, each in prices.items() for tape in _named(each, str(symbol))]
    elif isinstance(prices, list | tuple) and not any(isinstance(each, int | float) for each in prices[:1]):
        tapes = [_tape(each, f"{_NAMELESS} {n}" if prices[1:] else _NAMELESS) for n, each in enumerate(prices, 1)]
    else:
        tapes = [_tape(prices, _NAMELESS)]
    if not tapes:
        raise InputError("there are no prices")
    return tapes


def is_frame(value: object) -> bool:
    is_lazy = hasattr(value, "collect_schema")
    return is_lazy or isinstance(value, pd.DataFrame | pd.Series | pd.Index) or hasattr(value, "__arrow_c_stream__")


def as_table(table: Any, name: str) -> GivenTape:
    """Take a path, or a frame or a list with the columns of a file. An index is a column, unless it numbers rows."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if isinstance(table, list | tuple | np.ndarray | pd.Index):
        table = pd.DataFrame(list(table)).rename(columns={0: "time"})
    elif not is_frame(table):
        raise InputError(f"expected a path or a frame in place of {name}, not {type(table).__name__}")
    elif not isinstance(table, pd.DataFrame | pd.Series):
        table = (table.collect() if hasattr(table, "collect") else table).to_pandas()
    frame = pd.DataFrame(table).rename(columns=_text)
    for level in reversed(_index_levels(frame)):
        frame.insert(0, _index_label(level) or "symbol", level, allow_duplicates=True)
    return FrameText(name, frame)


def _named(prices: object, symbol: str) -> list[GivenTape]:
    if isinstance(prices, list | tuple | np.ndarray):
        raise InputError("a dict gives each symbol a Series, a frame or a path; make a DataFrame of a dict of columns")
    sources: list[TapeSource] = find_sources(_tape(prices, symbol))
    for source in sources:
        source.stem = symbol
        source.trail = (symbol,)
    return [*sources]


def _tape(prices: Any, name: str) -> GivenTape:
    """`name` is the symbol of a lone series that does not have one."""
    if isinstance(prices, str | os.PathLike):
        return Path(prices)
    if isinstance(prices, list | tuple | np.ndarray) and np.ndim(prices) == 1:
        prices = pd.Series(prices)
    if isinstance(prices, pd.Series):
        # The name is not the column's, or a share called LOW would be taken for the lows of bars.
        return _from_pandas(prices.to_frame("price"), name if prices.name is None else _text(prices.name))
    if isinstance(prices, pd.DataFrame):
        return _from_pandas(prices, name)
    if hasattr(prices, "collect") and hasattr(prices, "collect_schema"):  # a lazy frame of polars
        prices = prices.collect()
    if not hasattr(prices, "__arrow_c_stream__") and not hasattr(prices, "__arrow_c_array__"):
        raise InputError(f"prices must be a Series, a frame, a path or a list of them, not {type(prices).__name__}")
    cells = pa.chunked_array(prices if hasattr(prices, "__arrow_c_stream__") else [pa.array(prices)])
    if not pa.types.is_struct(cells.type):
        return Frame(getattr(prices, "name", "") or name, [["price"]], pa.table({"price": cells}))
    return _frame(name, [[field.name for field in cells.type]], cells.flatten())


def _from_pandas(frame: pd.DataFrame, name: str) -> Frame:
    index = _index_levels(frame)
    columns = [_arrow(values) for values in (*index, *(frame.iloc[:, at] for at in range(frame.shape[1])))]
    labels = [_index_label(each) for each in index]
    if frame.columns.nlevels == 1:
        return _frame(name, [[*labels, *map(_text, frame.columns)]], columns)
    # As pandas writes such a frame to CSV: a row for each level, and then one that names the index.
    header = [
        [*[_text(title)] * len(index), *map(_text, frame.columns.get_level_values(level))]
        for level, title in enumerate(frame.columns.names)
    ]
    if not index:  # the times are in a column, as after reset_index()
        return _frame(name, [[row[0] * (not level), *row[1:]] for level, row in enumerate(header)], columns)
    return _frame(name, [*header, [*labels, *[""] * frame.shape[1]]], columns)


def _frame(name: str, header: list[list[str]], columns: list[Any]) -> Frame:
    """A lone column of numbers whose name is not a word such as "close" is named for its symbol."""
    names = read_names(header, len(columns)) if columns else []
    others = [each for each, cells in zip(names, columns, strict=True) if _is_number(cells) and each.role != "time"]
    if len(others) == 1 and others[0].text and not others[0].role:
        name = others[0].text
    return Frame(name, header, pa.table(columns, names=list(map(str, range(len(columns))))))


def _is_number(cells: Any) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))


def _index_levels(frame: pd.DataFrame) -> list[pd.Index]:
    """Row numbers say nothing, and an index that repeats a column would make that ambiguous."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    return [each for each in levels if not _numbers_rows(each) and each.name not in list(frame.columns)]


def _numbers_rows(level: pd.Index) -> bool:
    """Unnamed whole numbers do, unless they are as large as a date such as 20240131 or a count since 1970."""
    return level.name is None and level.dtype.kind in "iu" and (not len(level) or level.min() < 10**7)


def _index_label(level: pd.Index) -> str:
    if level.name is None and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
        return "time"
    return _text(level.name)


def _text(label: object) -> str:
    return "" if label is None else " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _arrow(values: Any) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    with contextlib.suppress(pa.ArrowException, OverflowError):
        cells = pa.array(values, from_pandas=True)
        if values.dtype != object or not getattr(cells.type, "tz", None):  # Arrow would give all times one zone
            return cells
    # Mixed objects are read as the text that a file would hold.
    return pa.array([None if value is None else str(value) for value in values], pa.string())
