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
    while _expected:
        function, (program, is_needed) = _expected.popitem()
        if is_needed():
            start_now(function, program)


def start_now(function: object, program: str) -> None:
    """Unless it has a process already, or there is no other core."""
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    if is_python and cores() > 1 and function not in _running:
        environment, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}, subprocess.DEVNULL
        with contextlib.suppress(OSError):
            _running[function] = subprocess.Popen(
                [sys.executable, "-P", "-c", program], env=environment, stdin=nothing, stdout=nothing, stderr=nothing
            )


def is_running(function: object) -> bool:
    return function in _running and _running[function].poll() is None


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
