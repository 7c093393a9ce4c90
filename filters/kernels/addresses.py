"""Memory and kernels by their addresses, so that one call of a kernel can step many states that lie apart."""

from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def pointer(_: Any, address: Any) -> Any:
    """For `numba.carray`. Whoever gave the address must keep its array alive, and in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic  # type: ignore[untyped-decorator]
def address_of(_: Any, record: Any) -> Any:
    """Where a record begins."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(record), generate


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def scratch(_: Any, count: Any) -> Any:
    """For `numba.carray`: room for a constant number of floats on the stack, until the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_value_type(types.float64), count.literal_value)
        return builder.bitcast(room, context.get_value_type(types.voidptr))

    return types.voidptr(count), generate


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, entry: Any, given: Any) -> Any:
    """Call the kernel at an `entry_of`, with a tuple of the same types. It is not compiled again into the caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds, convention = tuple(given), context.call_conv
        callee = builder.inttoptr(arguments[0], convention.get_function_type(types.none, kinds).as_pointer())
        convention.call_function(builder, callee, types.none, kinds, cgutils.unpack_tuple(builder, arguments[1]))
        return context.get_dummy_value()

    return types.none(entry, given), generate


def entry_of(kernel: Any, *arguments: Any) -> int:
    """The address of a kernel that returns nothing and raises nothing, compiled for arguments like these."""
    kinds = tuple(map(typeof, arguments))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
