"""One compiled pass over lines of plain cells, which splits them and converts ISO times and decimals as it goes.

It takes only spellings that have one meaning, and gives up at any other. Positions are unsigned, since numba tests
every signed index for being negative. The text ends in a line feed, which stops every loop.
"""

from typing import TypeAlias

import numpy as np
from numba import carray
from numpy.typing import NDArray

from filters.kernels.addresses import pointer
from filters.kernels.jit import inlined, kernel
from filters.types import Integers

Bytes: TypeAlias = NDArray[np.uint8]

# What a column is read as. `scan` returns the kind that it gave up on, UNUSED for a line of another form, or DONE.
UNUSED, TEXT, DECIMAL, LOCAL_TIME, ZONED_TIME, DONE = range(6)

_LINE_FEED, _QUOTE, _ZERO, _PLUS, _MINUS, _POINT, _COLON, _SPACE, _T, _Z = b'\n"0+-.: TZ'
_NOT_READ = -1
_EXACT_DIGITS = 15  # a float holds such an integer and its power of ten exactly, so their quotient is rounded once
_POWERS_OF_TEN = 10 ** np.arange(_EXACT_DIGITS + 1)
_FIRST_YEAR, _END_YEAR = 1900, 2200
_MONTH_STARTS = np.arange(f"{_FIRST_YEAR}-01", f"{_END_YEAR}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_SHORTEST_TIME = len("2024-01-31 09:30:00")


@kernel
def scan(
    lines: Bytes, separator: int, kinds: Integers, values: Integers, offsets: NDArray[np.int32], characters: Bytes
) -> int:
    """Fill a row of `values` for each converted column, and of `offsets` and `characters` for each one of TEXT."""
    text = carray(pointer(lines.ctypes.data), len(lines), np.uint8)  # has no owner, so no references are counted
    at, floats = 0, values.view(np.float64)
    for row in range(values.shape[1]):
        converted = copied = 0
        for column in range(len(kinds)):
            kind, end = kinds[column], separator if column < len(kinds) - 1 else _LINE_FEED
            if kind == DECIMAL:
                at, floats[converted, row] = _decimal(text, at)
            elif kind >= LOCAL_TIME:
                at, values[converted, row] = _time(text, at, kind == ZONED_TIME)
            else:
                filled = offsets[copied, row] if kind == TEXT else 0
                while not _ends_cell(_byte(text, at), separator):
                    if kind == TEXT:
                        characters[copied, np.uint64(filled)] = _byte(text, at)
                    at, filled = at + 1, filled + 1
                if kind == TEXT:
                    offsets[copied, row + 1] = filled
                    copied += 1
            if at < 0 or _byte(text, at) != end:
                return int(kind) if kind > TEXT else UNUSED
            at, converted = at + 1, converted + (kind > TEXT)
    return DONE


@inlined
def _byte(text: Bytes, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]  # numba's `int` would leave it unsigned


@inlined
def _ends_cell(byte: int, separator: int) -> bool:
    return (byte == separator) | (byte == _LINE_FEED) | (byte == _QUOTE)


@inlined
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Where a run of digits ends, and `value` with them appended."""
    while (_byte(text, at) >= _ZERO) & (_byte(text, at) <= _ZERO + 9):
        at, value = at + 1, value * 10 + _byte(text, at) - _ZERO
    return at, value


@kernel
def _decimal(text: Bytes, at: int) -> tuple[int, float]:
    """Where a number like -12.5 ends, or -1, and its value. Not `inlined`, which would allow an inexact division."""
    negative = _byte(text, at) == _MINUS
    start = at + negative
    point, whole = _digits(text, start, 0)
    end, decimals = point, 0
    if _byte(text, point) == _POINT:
        end, whole = _digits(text, point + 1, whole)
        decimals = end - point - 1
    if point == start or point - start + decimals > _EXACT_DIGITS:
        return -1, 0.0
    value = whole / _POWERS_OF_TEN[decimals]
    return end, -value if negative else value


@inlined
def _pair(text: Bytes, at: int, below: int) -> int:
    """Two digits that make a number under `below`."""
    tens, ones = _byte(text, at) - _ZERO, _byte(text, at + 1) - _ZERO
    return 10 * tens + ones if (tens >= 0) & (ones >= 0) & (ones <= 9) & (10 * tens + ones < below) else _NOT_READ


@inlined
def _time(text: Bytes, at: int, zoned: bool) -> tuple[int, int]:
    """Where a time like 2024-01-31T09:30:00.25 ends, or -1, and its nanoseconds. If `zoned`, Z or +01:00 follows."""
    if at + _SHORTEST_TIME >= len(text):
        return -1, 0
    marked = (_byte(text, at + 4) == _MINUS) & (_byte(text, at + 7) == _MINUS)
    marked &= (_byte(text, at + 10) == _T) | (_byte(text, at + 10) == _SPACE)
    marked &= (_byte(text, at + 13) == _COLON) & (_byte(text, at + 16) == _COLON)
    century, year = _pair(text, at, _END_YEAR // 100), _pair(text, at + 2, 100)
    month, day = _pair(text, at + 5, 13), _pair(text, at + 8, 32)
    hour, minute, second = _pair(text, at + 11, 24), _pair(text, at + 14, 60), _pair(text, at + 17, 60)
    if not marked or century < _FIRST_YEAR // 100 or min(year, month - 1, day - 1, hour, minute, second) < 0:
        return -1, 0
    months = (100 * century + year - _FIRST_YEAR) * 12 + month - 1
    days = _MONTH_STARTS[months] + day - 1
    if days >= _MONTH_STARTS[months + 1]:
        return -1, 0
    end, billionths, east = at + _SHORTEST_TIME, 0, 0
    if _byte(text, end) == _POINT:
        start = end + 1
        end, billionths = _digits(text, start, 0)
        if not 1 <= end - start <= 9:
            return -1, 0
        billionths *= _POWERS_OF_TEN[9 - (end - start)]
    if zoned:
        end, east = _zone(text, end)
    return end, (((days * 24 + hour) * 60 + minute - east) * 60 + second) * 10**9 + billionths


@inlined
def _zone(text: Bytes, at: int) -> tuple[int, int]:
    """Where Z or an offset like -05:00 ends, or -1, and its minutes east of UTC."""
    sign = _byte(text, at)
    if sign == _Z:
        return at + 1, 0
    if (sign != _PLUS and sign != _MINUS) or at + 6 >= len(text) or _byte(text, at + 3) != _COLON:
        return -1, 0
    hours, minutes = _pair(text, at + 1, 15), _pair(text, at + 4, 60)
    if min(hours, minutes) < 0:
        return -1, 0
    return at + 6, (hours * 60 + minutes) * (1 if sign == _PLUS else -1)
