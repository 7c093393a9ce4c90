"""This module defines typed records, which kernels and Python read and write alike.

>>> class Peak(Record):
...     time: int
...     level: float = math.nan
>>> class Peaks(Record):
...     recent: Annotated[BoundedList[Peak], 3]
>>> peaks = Peaks()
>>> peaks.recent.count, len(peaks.recent.items), Peak(time=5).level
(0, 3, nan)
"""

import ctypes
import inspect
import math  # noqa: F401 (The example above uses it.)
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Self, TypeVar, get_args, get_origin

import numpy as np
from numba import from_dtype, types
from numba.extending import typeof_impl

from filters.kernels.addresses import address_of, copy_bytes, record_at, size_of
from filters.kernels.jit import expanded

Item = TypeVar("Item")
Kind = TypeVar("Kind", bound="Record")

_SCALARS: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


class BoundedList(Generic[Item]):
    """This annotates a field that is a list with room for a fixed number of items. The first `count` are in use."""

    count: int
    items: list[Item]  # they start as zeros, whatever defaults their record has


class _RecordType(type(ctypes.Structure)):  # type: ignore[misc]
    """This metaclass lays out a class's annotated fields as a C structure, and as the same numpy type."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> None:
        super().__init__(name, bases, namespace)
        if not (annotations := inspect.get_annotations(cls)):
            return
        fields = {field: _field_types(annotation) for field, annotation in annotations.items()}
        cls._fields_ = [(field, c_type) for field, (c_type, _) in fields.items()]
        cls.numpy_fields = [(field, dtype) for field, (_, dtype) in fields.items()]
        cls.numpy_type = np.dtype(cls.numpy_fields, align=True)
        assert ctypes.sizeof(cls) == cls.numpy_type.itemsize
        blank = cls.from_buffer(bytearray(ctypes.sizeof(cls)))
        for field, annotation in annotations.items():
            if field in namespace:
                setattr(blank, field, namespace[field])
            elif isinstance(annotation, _RecordType):
                setattr(blank, field, annotation())
        cls.blank = bytes(blank)  # the bytes of a record that has only its defaults


if TYPE_CHECKING:
    # The stubs of ctypes allow any attribute, so they would hide a misspelt field.
    class _Structure:
        numpy_fields: ClassVar[list[tuple[str, np.dtype[Any]]]]
        numpy_type: ClassVar[np.dtype[Any]]
        blank: ClassVar[bytes]

        def __init__(self, *values: Any, **named: Any) -> None: ...
        def __bytes__(self) -> bytes: ...
        @classmethod
        def from_buffer(cls, memory: Any, offset: int = 0) -> Self: ...
        @classmethod
        def from_buffer_copy(cls, memory: Any) -> Self: ...
else:
    _Structure = _RecordType("_Structure", (ctypes.Structure,), {})


class Record(_Structure):
    """A record is a fixed layout of numbers. A field is zero unless it has a default.

    A field is an int, a float, a bool, another record, `Annotated[list[float], 4]`, `Annotated[BoundedList[int], 8]`
    or `Annotated[Any, a_numpy_dtype]`. A kernel sees only the fields, and cannot call a record's methods.
    """

    def __init__(self, *values: Any, **named: Any) -> None:
        ctypes.memmove(address_of(self), self.blank, len(self.blank))
        super().__init__(*values, **named)
        self.keep_alive: object = values, named  # a `Table` among them owns memory that this record now points to

    def as_array(self) -> Any:
        """Return the same memory, as a numpy array with no dimensions."""
        return np.ndarray((), self.numpy_type, memoryview(self).cast("B"))  # type: ignore[arg-type]


def _field_types(annotation: Any) -> tuple[Any, Any]:
    if annotation in _SCALARS:
        return _SCALARS[annotation], np.dtype(_SCALARS[annotation])
    if get_origin(annotation) is not Annotated:
        return annotation, annotation.numpy_type
    container, length_or_dtype = get_args(annotation)
    if isinstance(length_or_dtype, np.dtype):
        return _c_type(length_or_dtype), length_or_dtype
    (item,) = get_args(container)
    if get_origin(container) is BoundedList:
        return _field_types(_bounded_list(item, length_or_dtype))
    c_type, dtype = _field_types(item)
    return c_type * length_or_dtype, np.dtype((dtype, (length_or_dtype,)))


def _c_type(dtype: np.dtype[Any]) -> Any:
    """Convert a dtype to a ctypes type. numpy's own conversion packs a structure, which would misalign it."""
    if dtype.names is None:
        return np.ctypeslib.as_ctypes_type(dtype)
    return type("Structure", (ctypes.Structure,), {"_fields_": [(name, _c_type(dtype[name])) for name in dtype.names]})


@cache
def _bounded_list(item: Any, capacity: int) -> type:
    annotations = {"count": int, "items": Annotated[list[item], capacity]}
    return _RecordType("BoundedList", (Record,), {"__annotations__": annotations})


@typeof_impl.register(_RecordType)  # type: ignore[untyped-decorator]
def _type_of_record_class(kind: Any, _: Any) -> Any:
    """Tell numba to type a record's class as its dtype, so that a kernel can pass the class to `record_at`."""
    return types.DType(from_dtype(kind.numpy_type))


class Integer(Record):
    """This wraps one integer, for a place that takes only a record, such as a `Table`."""

    value: int


class Number(Record):
    """This wraps one float in the same way."""

    value: float


class Table(Record):
    """A table points to any number of records of one kind. Make one with `table_of`, and read it with `item_of`."""

    address: int
    count: int


def table_of(items: Sequence[Record]) -> Table:
    """Return a table of copies of the items. A record that is made with the table as a field keeps them alive."""
    memory = np.frombuffer(bytearray().join(map(bytes, items)), np.uint8)
    table = Table(memory.ctypes.data, len(items))
    table.keep_alive = memory, items
    return table


@expanded
def item_of(table: Table, index: int, kind: type[Kind]) -> Kind:
    return record_at(table.address + index * size_of(kind), kind)


@expanded
def part_of(head: Record, index: int, kind: type[Kind]) -> Kind:
    """Return one of the records of a kind that follow `head` in memory."""
    return record_at(address_of(head) + size_of(head) + index * size_of(kind), kind)


@expanded
def copy_record(target: Any, source: Any) -> None:
    copy_bytes(address_of(target), address_of(source), size_of(source))


@expanded
def drop_first(bounded: Any, count: int) -> None:
    """Remove the oldest items of a `BoundedList`."""
    start, width = address_of(bounded) + 8, (size_of(bounded) - 8) // len(bounded.items)  # the 8-byte count comes first
    bounded.count -= count
    copy_bytes(start, start + count * width, bounded.count * width)


@expanded
def next_index(bounded: Any) -> int:
    """Append a slot to a `BoundedList`, and return its index for the caller to fill. If full, drop the oldest item."""
    if bounded.count == len(bounded.items):
        drop_first(bounded, 1)
    bounded.count += 1
    return int(bounded.count - 1)
