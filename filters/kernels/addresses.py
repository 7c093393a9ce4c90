"""These functions reach memory and kernels by address, so that kernels compiled apart can work together.

Whoever gives out an address must keep its memory alive, and in place. The functions here are compiled into their
callers, and those down to `call_back` work in plain Python too.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

Kind = TypeVar("Kind")
Function = TypeVar("Function", bound=Callable[..., Any])

_WORD = ir.IntType(64)


def _builtin(result: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a Python function machine code: `result` finds its type from its arguments', and `generate` emits it."""

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: result)
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return function

    return register


def _as_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))


def _as_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ptrtoint(arguments[0], _WORD)


def _size(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind,) = signature.args
    return _WORD((kind.dtype if isinstance(kind, types.DType) else kind).size)


def _move(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
    cgutils.raw_memmove(builder, target, source, arguments[2], 1)
    return context.get_dummy_value()


def _call_c(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.call(builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
    return context.get_dummy_value()


@_builtin(lambda address: types.voidptr, _as_pointer)
def pointer(address: int) -> ctypes.c_void_p:
    """Return an address as the pointer that `numba.carray` takes."""
    return ctypes.c_void_p(address)


@_builtin(lambda address, kind: kind.dtype, _as_pointer)
def record_at(address: int, kind: type[Kind]) -> Kind:
    return cast(Kind, cast(Any, kind).from_address(address))


@_builtin(lambda record: types.int64, _as_address)
def address_of(record: Any) -> int:
    return ctypes.addressof(record)


@_builtin(lambda record: types.int64, _size)
def size_of(record: Any) -> int:
    """Return the bytes of a record, or of a record's class."""
    return ctypes.sizeof(record)


@_builtin(lambda target, source, size: types.none, _move)
def copy_bytes(target: int, source: int, size: int) -> None:
    ctypes.memmove(target, source, size)


@_builtin(lambda address: types.none, _call_c)
def call_back(address: int) -> None:
    """Call a C function that takes and returns nothing, such as a Python function that ctypes has wrapped."""
    ctypes.CFUNCTYPE(None)(address)()


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def scratch(_: Any, count: Any) -> Any:
    """Reserve a constant number of floats on the stack for `numba.carray`, until the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_value_type(types.float64), count.literal_value)
        return builder.bitcast(room, context.get_value_type(types.voidptr))

    return types.voidptr(count), generate


@intrinsic  # type: ignore[untyped-decorator]
def local_record(_: Any, kind: Any) -> Any:
    """Return a record of a class on the stack, until the calling kernel returns. Its fields have no values yet."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, _WORD, -(-kind.dtype.size // 8))  # in 8-byte words, rounded up
        return builder.bitcast(room, context.get_value_type(kind.dtype))

    return kind.dtype(kind), generate


def _emit_call(context: Any, builder: Any, entry: Any, result: Any, arg_types: Any, values: Any) -> Any:
    kinds = tuple(arg_types)
    convention = context.call_conv
    callee = builder.inttoptr(entry, convention.get_function_type(result, kinds).as_pointer())
    return convention.call_function(builder, callee, result, kinds, cgutils.unpack_tuple(builder, values))


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, entry: Any, arg_types: Any, like: Any) -> Any:
    """Call the kernel at an `entry_of` with a tuple of arguments. Its result has the type of `like`.

    A record may be given by its address.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        status, result = _emit_call(context, builder, arguments[0], like, arg_types, arguments[1])
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return like(entry, arg_types, like), generate


@intrinsic  # type: ignore[untyped-decorator]
def try_call(_: Any, entry: Any, arg_types: Any) -> Any:
    """Call a kernel that returns nothing, and return False if it raised an exception."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.not_(_emit_call(context, builder, arguments[0], types.none, arg_types, arguments[1])[0].is_error)

    return types.boolean(entry, arg_types), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, address: Any) -> Any:
    """Ask the CPU to bring an address into its cache. One that is not valid does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)  # the three flags below mean: for writing, keep in every cache level, data and not code
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), flag(1), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(address), generate
