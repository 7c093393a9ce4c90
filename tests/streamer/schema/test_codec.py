import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from streamer.schema.codec import decode_state, encode_state

ARRAYS = hnp.arrays(
    st.sampled_from([np.float64, np.float32, np.int64, np.uint64, np.uint8, np.bool_]),
    hnp.array_shapes(min_dims=0, min_side=0, max_side=3),
)
LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary() | ARRAYS
STATES = st.dictionaries(
    st.text(), st.recursive(LEAVES, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=5)
)


def same(left, right):
    if isinstance(left, np.ndarray):
        alike = (left.dtype, left.shape, left.tobytes()) == (right.dtype, right.shape, right.tobytes())
        return alike and right.flags.writeable and right.flags.aligned
    if isinstance(left, dict):
        return list(left) == list(right) and same(list(left.values()), list(right.values()))
    if isinstance(left, list):
        return len(left) == len(right) and all(map(same, left, right))
    return type(left) is type(right) and (left == right or (math.isnan(left) and math.isnan(right)))


@given(STATES)
def test_a_state_comes_back_exactly(state):
    assert same(state, decode_state(encode_state(state)))


def test_every_cut_and_every_changed_byte_is_refused():
    blob = encode_state({"weights": np.arange(6.0).reshape(2, 3).T, "count": np.int64(3)})
    for position in range(len(blob)):
        for damaged in (blob[:position], blob[:position] + bytes([blob[position] ^ 1]) + blob[position + 1 :]):
            with pytest.raises(ValueError):
                decode_state(damaged)


def test_objects_are_not_plain_data():
    with pytest.raises(TypeError):
        encode_state({"x": np.array([object()])})
