"""This module compiles the kernels that others call by address, each once, for the types of its annotations."""

import inspect
import logging
import time
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from numba import from_dtype, types

from filters.kernels import processes, special
from filters.kernels.jit import can_be_cached, is_compiled
from filters.types import Floats

_SECONDS_BETWEEN_REPORTS = 4
_TYPES = {int: types.int64, float: types.float64, Floats: types.float64[:, ::1]}


@cache
def entry_of(kernel: Any) -> int:
    """Return the kernel's address. Its arguments are integers, floats, records or two-dimensional arrays of floats."""
    annotations = (each.annotation for each in inspect.signature(kernel.py_func).parameters.values())
    kinds = tuple(_TYPES.get(each) or from_dtype(each.numpy_type) for each in annotations)
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def compile_ahead(kernels: Iterable[Any]) -> None:
    """Let other cores compile those that are not in the cache, from the last one, while this process does the rest."""
    missing = [each for each in dict.fromkeys(kernels) if can_be_cached(each) and not is_compiled(each)]
    processes.call_on_each(_compile_if_missing, missing[::-1])


def compile_all(kernels: Sequence[Any]) -> None:
    """Compile those that are not in the cache, on every core, and say now and then how far that is."""
    compile_ahead(kernels)
    missing = [each for each in dict.fromkeys(kernels) if not is_compiled(each)]
    told_at = time.monotonic()
    for done, each in enumerate(missing):
        if time.monotonic() - told_at >= _SECONDS_BETWEEN_REPORTS:
            logging.getLogger("filters").warning("Compiling: %d of %d parts are done.", done, len(missing))
            told_at = time.monotonic()
        entry_of(each)


def _compile_if_missing(kernel: Any) -> None:
    if not is_compiled(kernel):
        special.link()
        entry_of(kernel)
