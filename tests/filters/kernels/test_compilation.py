"""That the hot loops really are vector code, and let other threads run."""

import json
import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
from numba import njit

import filters
from filters import columns
from filters.kernels import random
from filters.particle import engine, heston_kernels

ONE = np.float32(1)
VECTOR = r"<\d+ x float>"


def compiled_afresh(kernel, *arguments):
    """A kernel's own optimised code. What comes from the cache cannot be inspected."""
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    fresh = njit(kernel.py_func, **options)
    fresh(*arguments)
    return fresh.inspect_llvm(fresh.signatures[0])


def stored_vectors(code):
    """The vector loops that store floats."""
    return re.findall(rf"\n(vector\.body[\w.]*):(?:(?!\n\n).)*store {VECTOR}", code, re.DOTALL)


def test_normals_are_drawn_by_vector_instructions():
    code = compiled_afresh(random.fill_normal, random.seed_streams(0), np.empty(8, np.float32))
    assert re.search(r"@llvm\.sqrt\.v\d+f32", code)
    assert re.search(r"xor <\d+ x i32>", code)


@pytest.mark.parametrize(("kernel", "loops"), [(engine.weigh, 1), (heston_kernels._settle, 2)])
def test_particles_are_moved_and_weighed_by_vector_instructions(kernel, loops):
    model = filters.create("heston", theta=0.04)
    model.update(0.01)
    code = compiled_afresh(kernel, model._cloud, model._numbers, ONE, ONE)
    assert len(stored_vectors(code)) >= loops
    assert not re.search(r"call [^\n]*@(llvm\.)?(exp|log)f?[.(]", code)


def test_other_threads_run_while_a_filter_does():
    model = filters.create("sv", level=-9, phi=0.97, sigma=0.2, particles=20_000)
    model.update(0.01)
    rows = np.full((1500, columns.ESTIMATE_WIDTH), -1.0)
    worker = threading.Thread(target=model._advance, args=(np.tile([0.01, 1.0], (len(rows), 1)), rows))
    worker.start()
    seen_half_done = False
    while worker.is_alive() and not seen_half_done:
        seen_half_done = rows[0, columns.SAMPLE_SIZE] > 0 and rows[-1, columns.SAMPLE_SIZE] == -1
    worker.join()
    assert seen_half_done


def test_a_cpu_with_no_modern_vector_instructions_gives_the_same_numbers(tmp_path):
    script = """
import numpy as np
from filters.kernels.random import fill_normal, seed_streams
fill_normal(seed_streams(0), out := np.empty(1001, np.float32))
print(out.tolist())
"""
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.run([sys.executable, "-c", script], env=os.environ | plain, capture_output=True, check=True)
    random.fill_normal(random.seed_streams(0), here := np.empty(1001, np.float32))
    np.testing.assert_allclose(json.loads(printed.stdout), here, atol=1e-5)
