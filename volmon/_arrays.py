"""These functions turn the arguments of `Monitor.push_many` into checked arrays of one length."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.types import Floats, Integers
from streamer.common.errors import InputError
from streamer.common.times import EPOCH_BOUNDS, EPOCH_UNITS, TIME_LIMIT
from streamer.files.tapes.base.arrays import Mask
from streamer.files.tapes.pushed import checked_symbol, read_time
from streamer.market.observations import NO_ID, trade_id

_LEAST_COUNT = 10**8  # a smaller number may be a date such as 20240131


def numbers(name: str, values: Any, count: int | None = None) -> Floats:
    """None stands for `count` numbers that are unknown."""
    if values is None and count is not None:
        return np.full(count, np.nan)
    try:
        return _column(name, np.array(values, np.float64), count)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers") from None


def symbols(values: Any, count: int) -> tuple[list[str], Integers]:
    """Return the different symbols, and each row's position among them."""
    if isinstance(values, str):
        return [checked_symbol(values)], np.zeros(count, np.int64)
    written: dict[object, int] = {}
    rows = [written.setdefault(each, len(written)) for each in _column("symbol", np.asarray(values, object), count)]
    names: dict[str, int] = {}
    positions = np.array([names.setdefault(checked_symbol(each), len(names)) for each in written], np.int64)
    return list(names), positions[rows]


def ids(values: Any, count: int) -> Integers:
    column = _column("id", np.asarray(values), count)
    if column.dtype.kind in "iu" and ((column >= 0) & (column < 10**18)).all():
        return column.astype(np.int64)
    return np.array([NO_ID if each is None or each != each else trade_id(each) for each in column.tolist()], np.int64)


def times(values: Any, count: int) -> tuple[Integers, Mask]:
    """Return what `read_time` gives for each value. Arrays of timestamps and of whole numbers are read at once."""
    kind = getattr(values, "dtype", None) or getattr(values, "type", None)  # pandas and polars, or Arrow
    zoned = bool(getattr(kind, "tz", None) or getattr(kind, "time_zone", None))
    column = _column("time", np.asarray(values, "M8[ns]" if zoned else object if kind is None else None), count)
    if column.dtype.kind == "M" and count and not np.isnat(column).any():
        read_time(column.min()), read_time(column.max())  # which refuse a time that nanoseconds cannot hold
        return column.astype("M8[ns]").astype(np.int64), np.full(count, zoned)
    if column.dtype.kind in "iu" and (column >= _LEAST_COUNT).all():
        units = np.array([*EPOCH_UNITS.values()])[np.searchsorted(EPOCH_BOUNDS, column, "right")]
        if (column < TIME_LIMIT // units).all():
            return column.astype(np.int64) * units, np.ones(count, bool)
    pairs = np.array([read_time(each) for each in column], np.int64).reshape(-1, 2)
    return pairs[:, 0].copy(), pairs[:, 1].astype(bool)


def _column(name: str, values: NDArray[Any], count: int | None) -> NDArray[Any]:
    if values.ndim != 1:
        raise InputError(f"{name} must be an array of one dimension; for a single price, use push")
    if count is not None and len(values) != count:
        raise InputError(f"there are {count:,} prices, but {name} has {len(values):,} values")
    return values
