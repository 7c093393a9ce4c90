"""The programs that compile ahead call their kernels with the types that the models do."""

import gc

import numpy as np

import filters
from filters import precompiling
from filters.intraday.forecaster import IntradayForecaster


def test_no_program_compiles_a_version_that_goes_unused(monkeypatch):
    expected = {}
    monkeypatch.setattr(precompiling, "compile_alongside", expected.__setitem__)
    monkeypatch.setattr(gc, "disable", lambda: None)
    precompiling.expect_auto()
    precompiling.expect_intraday()
    filters.create("auto").update(0.01)
    IntradayForecaster().run(np.array([[0.001, 0.1, 0.1, 0.1, np.nan, 24, 0]]))
    for kernel, program in expected.items():
        used = list(kernel.signatures)
        exec(program, {})
        assert kernel.signatures == used
    assert len(expected) == 2
