"""Short lists inside a packed series: a `count`, and room for `items`. The unused ones stay zero."""

from typing import Any

import numpy as np
from numba import carray

from filters.kernels.addresses import address_of, pointer
from filters.kernels.jit import kernel


@kernel
def drop_first(kept: Any, count: int) -> None:
    _drop(address_of(kept), kept.items.strides[0] // 8, 0, count)


@kernel
def drop_last(kept: Any) -> None:
    _drop(address_of(kept), kept.items.strides[0] // 8, kept.count - 1, 1)


@kernel
def _drop(address: int, width: int, first: int, count: int) -> None:
    """It works on words, so that it is compiled once for lists of every kind. The first word is the list's count."""
    size = carray(pointer(address), 1, np.int64)
    words = carray(pointer(address + 8), size[0] * width, np.int64)
    size[0] -= count
    for word in range(first * width, size[0] * width):
        words[word] = words[word + count * width]
    for word in range(size[0] * width, len(words)):
        words[word] = 0
