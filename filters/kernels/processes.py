"""Compiling on other cores. numba compiles one function at a time in a process, so this takes more processes.

Each one only fills the disk cache. If it cannot start, or fails, the kernel is compiled where it is needed.
"""

import atexit
import contextlib
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from filters.threads import cores

_PATIENCE = 120  # seconds

_expected: dict[object, tuple[str, Callable[[], bool]]] = {}
_running: dict[object, subprocess.Popen[bytes]] = {}


def expect(function: object, program: str, is_needed: Callable[[], bool]) -> None:
    if function not in _running:
        _expected[function] = program, is_needed


def start() -> None:
    """Start a process for each function that is expected, and not yet cached."""
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    while _expected and is_python and cores() > 1:
        function, (program, is_needed) = _expected.popitem()
        if is_needed():
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            nothing = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                _running[function] = subprocess.Popen(
                    [sys.executable, "-P", "-c", program],
                    env=environment,
                    stdin=nothing,
                    stdout=nothing,
                    stderr=nothing,
                )


def wait_for(function: object) -> None:
    """The function is needed now."""
    _expected.pop(function, None)
    if process := _running.get(function):
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_PATIENCE)
            _running.pop(function, None)


@atexit.register
def _stop() -> None:
    for process in _running.values():
        process.kill()
        process.wait()
