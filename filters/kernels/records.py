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
    items: list[Item]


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
        cls.blank = bytes(blank)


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
    or `Annotated[Any, a_numpy_dtype]`. Kernels may not name a subclass's methods: they call plain functions.
    """

    def __init__(self, *values: Any, **named: Any) -> None:
        ctypes.memmove(address_of(self), self.blank, len(self.blank))
        super().__init__(*values, **named)
        self.given: object = values, named  # a `Table` among them owns memory, which its copy in this record points to

    def as_array(self) -> Any:
        """Return the same memory, as a numpy array with no dimensions."""
        return np.ndarray((), self.numpy_type, memoryview(self).cast("B"))  # type: ignore[arg-type]


def _field_types(annotation: Any) -> tuple[Any, Any]:
    if annotation in _SCALARS:
        return _SCALARS[annotation], np.dtype(_SCALARS[annotation])
    if get_origin(annotation) is not Annotated:
        return annotation, annotation.numpy_type
    container, detail = get_args(annotation)
    if isinstance(detail, np.dtype):
        return _c_type(detail), detail
    (item,) = get_args(container)
    if get_origin(container) is BoundedList:
        return _field_types(_bounded_list(item, detail))
    c_type, dtype = _field_types(item)
    return c_type * detail, np.dtype((dtype, (detail,)))


def _c_type(dtype: np.dtype[Any]) -> Any:
    """numpy's own conversion packs a structure, which would then not be aligned inside another."""
    if dtype.names is None:
        return np.ctypeslib.as_ctypes_type(dtype)
    return type("Structure", (ctypes.Structure,), {"_fields_": [(name, _c_type(dtype[name])) for name in dtype.names]})


@cache
def _bounded_list(item: Any, room: int) -> type:
    annotations = {"count": int, "items": Annotated[list[item], room]}
    return _RecordType("BoundedList", (Record,), {"__annotations__": annotations})


@typeof_impl.register(_RecordType)  # type: ignore[untyped-decorator]
def _type_of_record_class(kind: Any, _: Any) -> Any:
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
    table.given = memory, items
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
def drop_first(kept: Any, count: int) -> None:
    """Remove the oldest items of a `BoundedList`."""
    first, width = address_of(kept) + 8, (size_of(kept) - 8) // len(kept.items)
    kept.count -= count
    copy_bytes(first, first + count * width, kept.count * width)


@expanded
def next_index(kept: Any) -> int:
    """Add an item to a `BoundedList`, and give its index. A list that is full loses its oldest item."""
    if kept.count == len(kept.items):
        drop_first(kept, 1)
    kept.count += 1
    return int(kept.count - 1)
