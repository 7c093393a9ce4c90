"""This module converts between Arrow and NumPy through buffers, since pyarrow's own way imports pandas slowly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from filters.types import Integers

Column: TypeAlias = Any  # a pyarrow.Array
Mask: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_LONGEST_SHAPE = 80


def to_numpy(column: Column, dtype: type[np.generic], missing: float = 0) -> NDArray[Any]:
    if column.null_count == len(column):
        return np.full(len(column), missing, dtype)
    values = np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]
    return np.where(is_present(column), values, dtype(missing)) if column.null_count else values


def cast_whole(column: Column, kind: Any) -> Column | None:
    """Return the column as another type, or None if a cell will not convert. Failing is slow, so a few go first."""
    try:
        pc.cast(column[:20], kind)
        return pc.cast(column, kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def is_present(column: Column) -> Mask:
    if not column.null_count:
        return np.ones(len(column), bool)
    return to_numpy(pc.cast(pc.is_valid(column), pa.uint8()), np.uint8).view(bool)


def text_column(cells: Sequence[str]) -> Column:
    encoded = [cell.encode(errors="replace") for cell in cells]
    return _from_bytes(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def text_from_matrix(characters: Bytes) -> Column:
    rows, width = characters.shape
    return _from_bytes(characters.tobytes(), np.arange(rows + 1) * width)


def _from_bytes(data: bytes, offsets: Integers) -> Column:
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data))


def as_text(column: Column) -> Column:
    """Return the column as strings, with an empty one for each null."""
    text = pc.cast(column, pa.string())
    return pc.coalesce(text, text_column([""])[0]) if text.null_count else text


def joined(parts: Sequence[Column | str], separator: str) -> Column:
    columns = [text_column([part])[0] if isinstance(part, str) else as_text(part) for part in parts]
    return pc.binary_join_element_wise(*columns, text_column([separator])[0])


def distinct(column: Column) -> tuple[list[str], Integers]:
    """Return the different texts of a column, and for each row the position of its own."""
    encoded = as_text(column).dictionary_encode()
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices, np.int32).astype(np.int64)


@dataclass(frozen=True)
class CellShape:
    """A shape holds the cells of a column that are spelled alike but for their digits, such as `00 Jan 0000`.

    A column has few shapes, so Python parses each shape once, and NumPy then reads all its cells at once.
    """

    text: str
    rows: Integers
    _data: Bytes
    _starts: NDArray[np.int32]

    def digits(self, start: int, stop: int) -> list[int]:
        return [position for position in range(start, stop) if self.text[position] == "0"]

    def characters(self) -> Bytes:
        """Return one row for each cell, and one column for each character (its last byte, where it has several)."""
        width = len(self.text.encode())
        if width * len(self.rows) == len(self._data) and self.text.isascii():
            return self._data.reshape(len(self.rows), width)
        cells = np.lib.stride_tricks.sliding_window_view(self._data, width)[self._starts[self.rows]]
        if width == len(self.text):
            return cells
        return cells[:, np.cumsum([len(character.encode()) for character in self.text]) - 1]


def shapes(column: Column) -> Iterator[CellShape]:
    text = as_text(column)
    if not len(text):
        return
    _, offsets, buffer = text.buffers()
    starts = np.frombuffer(offsets, np.int32, text.offset + len(text) + 1)[text.offset :]
    data = memoryview(buffer or b"")[starts[0] : starts[-1]].tobytes()
    starts = starts - starts[0]
    zeroed = data.translate(_DIGITS_TO_ZERO)
    characters = np.frombuffer(data, np.uint8)
    first = zeroed[: starts[1]]
    if len(first) <= _LONGEST_SHAPE and (np.diff(starts) == len(first)).all() and zeroed == first * len(text):
        yield CellShape(first.decode(), np.arange(len(text)), characters, starts)
        return
    names, which = distinct(_from_bytes(zeroed, starts))
    by_shape = np.argsort(which.astype(np.min_scalar_type(len(names))), kind="stable")
    for name, rows in zip(names, np.split(by_shape, np.cumsum(np.bincount(which))[:-1]), strict=True):
        yield CellShape(name if len(name) <= _LONGEST_SHAPE else "?x", rows, characters, starts)


def digits_value(characters: Bytes, positions: Sequence[int]) -> Integers:
    narrow = np.int16 if len(positions) < 5 else np.int32 if len(positions) < 10 else np.int64
    value: NDArray[Any] = np.zeros(len(characters), narrow)
    for position in positions:
        value *= 10
        value += characters[:, position] & 0x0F
    return value.astype(np.int64, copy=False)
