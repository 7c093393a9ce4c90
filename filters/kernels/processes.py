"""This module compiles on other cores. That takes processes, since numba compiles one function at a time in each.

Each one only fills the disk cache. If it cannot start, or fails, the kernel is compiled where it is needed.
"""

import atexit
import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from filters.threads import cores

_MOST_PROCESSES = 4
_PROGRAM = """
import gc, pkgutil, sys
gc.disable()
for name in sys.argv[2:]:
    pkgutil.resolve_name(sys.argv[1])(pkgutil.resolve_name(name))
"""

_handed_out: set[str] = set()
_started: list[subprocess.Popen[bytes]] = []


def call_on_each(function: Callable[[Any], None], subjects: Sequence[Any]) -> None:
    """Call `function` on each subject in other processes, without waiting. All must be importable by their names."""
    names = [name for name in map(_full_name, subjects) if name not in _handed_out]
    _handed_out.update(names)
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    count = min(cores() - 1, len(names), _MOST_PROCESSES) if is_python else 0
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    nothing = subprocess.DEVNULL
    for first in range(count):
        command = [sys.executable, "-P", "-c", _PROGRAM, _full_name(function), *names[first::count]]
        with contextlib.suppress(OSError):
            _started.append(subprocess.Popen(command, env=environment, stdin=nothing, stdout=nothing, stderr=nothing))


def _full_name(subject: Any) -> str:
    return f"{subject.__module__}:{subject.__qualname__}"


@atexit.register
def _stop() -> None:
    for process in _started:
        process.kill()
        process.wait()
