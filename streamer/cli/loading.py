"""This module imports the numerical libraries without the garbage collector's cost."""

import contextlib
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def lasting_imports() -> Iterator[None]:
    """Keep what the block imports out of every collection. Those at exit alone take a fifth of a short replay."""
    modules = len(sys.modules)
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if was_collecting:
            gc.enable()
