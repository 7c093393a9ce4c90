import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.times import any_time, iso_time, time_zone

T = 1_700_000_000 * 10**9
MIDNIGHT = 1_699_920_000 * 10**9


@given(
    st.integers(-(10**18), 4 * 10**18), st.sampled_from(["s", "ms", "us", "ns"]), st.sampled_from(["Z", "+00:00", ""])
)
def test_iso_times_agree_with_numpy_to_the_nanosecond(time, unit, suffix):
    text = np.datetime_as_string(np.datetime64(time, "ns"), unit)
    assert iso_time(text + suffix) == np.datetime64(text, "ns").astype(np.int64)


@given(st.integers(10**8, 4 * 10**9), st.sampled_from([0, 3, 6, 9]), st.sampled_from([int, str]))
def test_epoch_units_are_found(seconds, digits, form):
    assert any_time(form(seconds * 10**digits + 1)) == (seconds * 10**9 + 10 ** (9 - digits), False)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (1700000000.123, (T + 123_000_000, False)),
        ("1700000000.123456789", (T + 123_456_789, False)),
        (1.7e18, (T, False)),
        ("2023-11-14T23:13:20.000000001+01:00", (T + 1, False)),
        ("2023-11-15 07:13:20", (T, False)),
        ("2023-11-14T00:00:00Z", (MIDNIGHT, False)),
        ("2023-11-14", (MIDNIGHT, True)),
        (20231114, (MIDNIGHT, True)),
    ],
)
def test_forms(written, expected):
    assert any_time(written, time_zone("Asia/Tokyo")) == expected


@pytest.mark.parametrize("written", ["", "2023-02-30", "2023-11-14T25:00:00.1Z", "0001-01-01T00:00:00.1Z", None, [1]])
def test_what_is_not_a_time(written):
    with pytest.raises(ValueError, match=r"."):
        any_time(written)
