"""The compile cache, as a new process meets it."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from filters.kernels.jit import kernel
from package.middle import middle

@kernel
def answer():
    return middle()
"""
MIDDLE = """
from filters.kernels.jit import inlined
from package import helper

@inlined
def middle():
    return helper.VALUE
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "package").mkdir()
    for name, text in {"__init__": "", "main": KERNEL, "middle": MIDDLE, "helper": "VALUE = 1"}.items():
        (tmp_path / "package" / f"{name}.py").write_text(text)
    return tmp_path


def run(project, first="pass", **settings):
    """What the kernel answers, and what was said on the way."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | settings
    command = [sys.executable, "-B", "-c", f"{first}; from package.main import answer; print(answer())"]
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), done.stderr


def test_the_cache_is_announced_used_renewed_and_mended(project):
    answer, said = run(project)
    assert (answer, said.count("Compiling")) == (1, 1)
    assert "happens once" in said
    assert run(project) == (1, "")

    (project / "package" / "helper.py").write_text("VALUE = 2")
    assert run(project)[0] == 2

    for cached in project.glob("package/__pycache__/*.nb?"):
        cached.write_bytes(b"damaged")
    assert run(project)[0] == 2
    assert run(project) == (2, "")


def test_starts_when_no_folder_is_writable(project):
    blocker = project / "package" / "__pycache__"
    blocker.touch()  # a file where a folder must go stops even root
    answer, said = run(project, HOME=str(blocker), XDG_CACHE_HOME=str(blocker))
    assert answer == 1
    assert "NUMBA_CACHE_DIR" in said


@pytest.mark.parametrize(
    "change",
    ["caching.FunctionCache = lambda: None", "del caching.Cache._load_overload", "caching.NullCache.new_method = None"],
)
def test_a_numba_with_other_private_classes_compiles_at_every_start(project, change):
    answer, said = run(project, f"from numba.core import caching; {change}")
    assert answer == 1
    assert "cannot be kept with this version of numba" in said
    assert not list(project.glob("package/__pycache__/*.nb?"))


AHEAD = """
from filters.kernels import entries, processes
from package import main
processes.cores = lambda: 2
processes.sys.executable = {python!r}
entries.compile_ahead([main.answer])
for process in processes._started:
    process.wait()
assert main.answer() == 1
print(len(main.answer.stats.cache_hits))
raise SystemExit
"""


@pytest.mark.parametrize(("python", "hits"), [(sys.executable, 1), ("/nowhere/python", 0)])
def test_a_kernel_that_is_compiled_ahead_comes_from_another_process_unless_that_fails(project, python, hits):
    assert run(project, f"exec({AHEAD.format(python=python)!r})")[0] == hits
