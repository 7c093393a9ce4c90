"""The two largest kernels of the default path, which a first run compiles beside the others."""

from filters.kernels.jit import compile_alongside

# A call with no rows, and with arrays of the same types as the real ones.
_PROGRAM = """
import gc, numpy as np
gc.disable()
from {module} import advance
advance(np.zeros(1, np.int64), np.ones({shape}), np.empty((0, 2)), np.empty((0, 2)))
"""


def expect_auto() -> None:
    from filters.auto import ensemble

    compile_alongside(ensemble.advance, _PROGRAM.format(module=ensemble.__name__, shape=1))


def expect_intraday() -> None:
    from filters.intraday import step

    compile_alongside(step.advance, _PROGRAM.format(module=step.__name__, shape=(1, 1)))
