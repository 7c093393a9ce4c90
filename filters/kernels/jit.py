"""These decorators are how the project compiles with numba: with no GIL, and a disk cache that can be trusted.

numba's public cache misses a change in an imported module, so this one extends classes that numba keeps private.
With a numba in which they differ, nothing is cached: every start compiles, and the results are the same.
"""

import contextlib
import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math flag but the two that let the compiler assume NaN and infinity away.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_UNKNOWN_NUMBA = "the result cannot be kept with this version of numba, so this happens at every start"


def kernel(function: Function) -> Function:
    """Compile `function` with exact floating-point arithmetic."""
    return _compile(function)


def entry(function: Function) -> Function:
    """Compile a kernel that only other kernels call, by its address (see `entries`). That is much quicker."""
    return _compile(function, no_cpython_wrapper=True)


def vector_kernel(function: Function) -> Function:
    """Compile `function` with sums that may be reordered, which is what lets its loops use vector instructions."""
    return _compile(function, fastmath=_FAST_MATH)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, so that it does not stop their loops from vectorising."""
    return cast(Function, njit(function, forceinline=True, fastmath=_FAST_MATH, error_model="numpy"))


def shared(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it too. Give it the same types of record everywhere."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def expanded(function: Function) -> Function:
    """Compile a small function of any type of record, whose code is written into each kernel that calls it.

    numba names compiled code after numbers that it gives to record types in each process. Two cached versions of one
    function for different records could therefore get the same name, and one would silently replace the other.
    """
    return cast(Function, register_jitable(inline="always")(function))


def _compile(function: Function, **options: object) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = njit(function, **options)
    dispatcher.__class__ = _with_callee(dispatcher.__class__)
    if _Cache.can_replace(getattr(dispatcher, "_cache", None)):
        dispatcher._cache = _Cache(function)
    else:
        _announce(_UNKNOWN_NUMBA)
    return cast(Function, dispatcher)


@cache
def _with_callee(dispatcher_class: type[Any]) -> type[Any]:
    """Return a dispatcher subclass that gives calling kernels a second dispatcher, which is much quicker to compile.

    That one has no entry for Python, which is most of the code of a small kernel. It is cached only as part of its
    callers, and it is not compiled again for each constant that it is called with.
    """

    class Callee(dispatcher_class):  # type: ignore[misc]
        def get_call_template(self, arguments: Any, keywords: Any) -> Any:
            return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    class Kernel(dispatcher_class):  # type: ignore[misc]
        @cached_property
        def _callee(self) -> Any:
            options = {name: value for name, value in self.targetoptions.items() if name != "nopython"}
            callee = njit(self.py_func, **options | {"no_cpython_wrapper": True})
            callee.__class__ = Callee
            return callee

        @property
        def _numba_type_(self) -> Any:
            return self._callee._numba_type_

    return Kernel


def is_compiled(function: Any) -> bool:
    """Return whether a kernel is loaded, or is in the disk cache."""
    return bool(function.signatures) or (can_be_cached(function) and not function._cache.is_empty())


def can_be_cached(function: Any) -> bool:
    return isinstance(disk := getattr(function, "_cache", None), _Cache) and bool(disk.cache_path)


class _Cache:
    """This wraps numba's disk cache. It is renewed when an imported module changes, and it never raises an error."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._advice = "this happens once"  # ends the warning that a compile has begun

    @classmethod
    def can_replace(cls, original: object) -> bool:
        """Return whether this class has every method of the cache that numba gave a dispatcher."""
        used = {name for name in dir(original) if not name.startswith("_")} - {"enable", "disable"}
        return bool(used) and used <= set(dir(cls))

    @cached_property
    def _disk(self) -> Any:
        """numba's cache for the function, or None if it cannot be used."""
        try:
            from numba.core.caching import FunctionCache

            disk = FunctionCache(self._function)
            if hasattr(disk._cache_file, "_source_stamp") and hasattr(disk, "_load_overload"):
                disk._cache_file._source_stamp = _fingerprint(self._function)
                return disk
        except RuntimeError:  # no folder is writable
            self._advice = "set NUMBA_CACHE_DIR to a writable folder to keep the result"
            return None
        except (ImportError, AttributeError, TypeError):
            pass
        self._advice = _UNKNOWN_NUMBA
        return None

    @property
    def cache_path(self) -> Any:
        return self._disk and self._disk.cache_path

    def is_empty(self) -> bool:
        """Return whether there is a folder to keep the function in, and nothing of it there."""
        try:
            return bool(self._disk) and not self._disk._cache_file._load_index()
        except Exception:
            return False

    def load_overload(self, signature: object, context: object) -> Any:
        compiled = None
        if self._disk:
            with contextlib.suppress(Exception):  # whatever is wrong with a cached file, compiling again mends it
                from numba.core.runtime import rtsys

                # numba's own loader would first import all that a compile needs: a third of a command's start-up.
                rtsys.initialize(context)
                compiled = self._disk._load_overload(signature, context)
        if compiled is None:
            _announce(self._advice)
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        if not self._disk:
            return
        with contextlib.suppress(Exception):  # a full disk
            try:
                self._disk.save_overload(signature, compiled)
            except Exception:  # a damaged index, which would otherwise cost a compile at every start
                self._disk.flush()
                self._disk.save_overload(signature, compiled)

    def flush(self) -> None:
        if self._disk:
            self._disk.flush()


@cache
def _announce(advice: str) -> None:
    logging.getLogger("filters").warning("Compiling numerical code for this CPU, which takes a moment; %s.", advice)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash of the function's file and of every file beside it that it imports, directly or not."""
    source = Path(inspect.getfile(function))
    root = source.parents[function.__module__.count(".")]
    found = {source}
    waiting = [source]
    while waiting:
        new = _imports(waiting.pop(), root) - found
        found |= new
        waiting += new
    return hashlib.sha256("".join(map(_text, sorted(found))).encode()).hexdigest()


@cache
def _imports(source: Path, root: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(_text(source)):
        folder = root.joinpath(*module.split("."))
        files |= {folder.with_suffix(".py"), *(folder / f"{name}.py" for name in re.findall(r"\w+", names))}
    return frozenset(file for file in files if file.is_file())


@cache
def _text(source: Path) -> str:
    return source.read_text(encoding="utf-8")
