import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.common.rates import AlertRate
from streamer.common.times import HOUR, MINUTE, SECOND, format_duration, format_time, parse_duration
from streamer.market.bad_prices import parse_split


@given(st.integers(-(2**63) + 10**12, 2**63 - 1))
def test_pandas_reads_a_time_back(time):
    assert pd.Timestamp(format_time(time)).value == time


@given(st.integers(1, 59), st.sampled_from([SECOND // 1000, SECOND, MINUTE, HOUR]))
def test_a_length_reads_back(count, unit):
    assert parse_duration(format_duration(count * unit)) == count * unit


@pytest.mark.parametrize(("text", "length"), [("1.5h", 90 * MINUTE), ("5 min", 5 * MINUTE), ("1H", HOUR)])
def test_spellings_of_a_length(text, length):
    assert parse_duration(text) == length


@given(
    st.text("0123456789.:/=@-e mhdyar", max_size=16), st.sampled_from([parse_duration, AlertRate.parse, parse_split])
)
def test_any_text_is_read_or_refused_in_a_sentence(text, parse):
    try:
        assert parse(text) is not None
    except InputError as error:
        assert repr(text) in str(error)
