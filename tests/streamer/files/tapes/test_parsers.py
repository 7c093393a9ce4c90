"""Numbers and times, against Python's own formatting."""

import math
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.values.numbers import read_ids, read_numbers
from streamer.files.tapes.values.times import read_times
from streamer.files.tapes.values.zones import WallClock
from streamer.market.observations import NO_ID, trade_id

MOMENTS = st.datetimes(datetime(1750, 1, 1), datetime(2200, 1, 1))


def nanoseconds(moment):
    return (
        (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta.resolution * 1000
    )


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=4), min_size=1),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\u00a0", ",\u202f"]),
    st.sampled_from(["{}", " {} ", "${}", "{} €", "USD {}", "{} zł", '="{}"']),
)
def test_a_number_reads_the_same_in_every_dress(values, marks, dress):
    cells = [dress.format(f"{value:,f}".translate({ord("."): marks[0], ord(","): marks[1:]})) for value in values]
    assert read_numbers(text_column(cells), marks[0])[0].tolist() == list(map(float, values))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_a_missing_mark_in_the_column_does_not_change_the_last_bit(values):
    read, unreadable = read_numbers(text_column([*map(repr, values), "N/A"]), ".")
    assert read[:-1].tolist() == values
    assert not unreadable.any()


@pytest.mark.parametrize(
    ("cell", "value"), [("(12.5)", -12.5), ("\u22123", -3), ("-$4.5", -4.5), ("1,23,456.7", 123456.7)]
)
def test_signs_and_groups(cell, value):
    assert read_numbers(text_column([cell]), ".")[0][0] == value


@pytest.mark.parametrize("cell", ["1,5", "1.2.3", "12,34", "1.5K", "about 3", "2024-01-02", "inf", "(3"])
def test_what_is_not_quite_a_number_is_not_read_as_one(cell):
    values, unreadable = read_numbers(text_column([cell]), ".")
    assert math.isnan(values[0])
    assert unreadable[0]


@settings(max_examples=200)
@given(
    st.lists(st.text("0123456789 .,:/-+eTZ$€Jan") | st.text(), max_size=5),
    st.sampled_from([None, "epoch", "excel", "ms"]),
)
def test_any_text_is_read_or_marked(cells, counting):
    column = text_column(cells)
    stamps = read_times(column, "mdy", counting)
    assert (np.abs(stamps.time[stamps.valid]) < 9 * 10**18).all()
    values, unreadable = read_numbers(column, ",")
    assert np.isnan(values[unreadable]).all()


@settings(max_examples=15)
@given(moments=st.lists(MOMENTS, min_size=1, max_size=5))
@pytest.mark.parametrize(
    ("spelling", "order"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f", "dmy"),
        ("%Y.%m.%d %H:%M", "mdy"),
        ("%d.%m.%Y %H:%M:%S,%f", "dmy"),
        ("%d.%m.%Y %H.%M.%S", "dmy"),
        ("%m/%d/%Y %I:%M:%S %p", "mdy"),
        ("%d-%b-%Y", "mdy"),
        ("%A, %B %d, %Y", "dmy"),
        ("%a %b %d %H:%M:%S %Y", "dmy"),
        ("%Y%m%d", "dmy"),
        ("%Y%m%d %H%M%S%f", "dmy"),
        ("%Y%m%d%H%M%S", "dmy"),
        ("%Y%m%d-%H:%M:%S", "dmy"),
        ("%Y年%m月%d日", "dmy"),
        ("%Y-%m", "dmy"),
    ],
)
def test_spellings_agree_with_strptime(spelling, order, moments):
    cells = [moment.strftime(spelling) for moment in moments]
    stamps = read_times(text_column(cells), order)
    assert stamps.valid.all()
    assert stamps.time.tolist() == [nanoseconds(datetime.strptime(cell, spelling)) for cell in cells]


@given(MOMENTS, st.integers(-12 * 4, 14 * 4), st.sampled_from([[], ["a footer"]]))
def test_offsets_read_alike_with_and_without_the_fast_path(moment, quarters, others):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    stamps = read_times(text_column([moment.isoformat(), *others]))
    assert (stamps.time[0], stamps.valid[0], stamps.zoned[0]) == (nanoseconds(moment), True, True)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("3. März 2021", "2021-03-03"),
        ("1 févr. 2021", "2021-02-01"),
        ("Jan 2nd, 2021", "2021-01-02"),
        ("2-Jan-86", "1986-01-02"),
        ("02.01.2021 10:00:00.000 GMT+0100", "2021-01-02T09:00"),
        ("2021-07-01 10:00 EDT", "2021-07-01T14:00"),
        ("20210701 10:00:00 US/Eastern", "2021-07-01T14:00"),
        ("2021-07-01 24:00", "2021-07-02"),
        ("2020-03-13 08-PM", "2020-03-13T20:00"),
        ("2021-07-01T10:00:00.123456789Z", "2021-07-01T10:00:00.123456789"),
    ],
)
def test_other_spellings(cell, expected):
    stamps = read_times(text_column([cell]))
    assert stamps.valid[0]
    assert stamps.time[0] == np.datetime64(expected, "ns").astype(int)


@pytest.mark.parametrize(
    "cell", ["2021-02-29", "2021-13-01", "2021-01-01 25:00", "9999-12-31", "2021-01-01 10:00 CST", "12:30"]
)
def test_impossible_and_doubtful_times_are_not_read(cell):
    assert not read_times(text_column([cell])).valid[0]


@pytest.mark.parametrize("stray", ["1699-12-31", "2251-01-01", "2600-01-01", "0001-01-01"])
def test_a_year_out_of_range_is_not_read_among_iso_times(stray):
    column = pa.array([stray, None, "2024-01-02", stray, "2024-01-03"])
    assert read_times(column).valid.tolist() == [False, False, True, False, True]
    assert read_times(column[1:4]).valid.tolist() == [False, True, False]
    assert read_times(column[1:3]).valid.tolist() == [False, True]


@given(st.lists(st.tuples(st.integers(10**8, 4 * 10**9), st.sampled_from([0, 3, 6, 9]), st.sampled_from(["", ".0"]))))
def test_each_count_is_read_in_its_own_unit(counts):
    cells = [f"{seconds}{'0' * zeros}{point}" for seconds, zeros, point in counts]
    assert read_times(text_column(cells), counting="epoch").time.tolist() == [each[0] * 10**9 for each in counts]


def test_milliseconds_around_1970_keep_their_unit():
    counts = [day * 86_400_000 for day in range(-2000, 2000, 10)]
    assert read_times(text_column(list(map(str, counts))), counting="epoch").time.tolist() == [
        n * 10**6 for n in counts
    ]


@given(st.lists(st.integers(0, 10**22).map(str) | st.uuids().map(str), min_size=1))
def test_ids_are_those_of_a_live_feed(cells):
    assert read_ids(text_column(cells)).tolist() == list(map(trade_id, cells))


def test_ids_rounded_by_a_spreadsheet_are_dropped():
    assert read_ids(text_column(["1.23457E+11", "7.0", ""])).tolist() == [NO_ID, 7, NO_ID]


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "America/Sao_Paulo", "Australia/Lord_Howe"])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [10, 60])
def test_a_year_of_wall_clock_times_comes_back_to_utc(zone, newest_first, minutes):
    if zone.endswith("Howe"):
        minutes = 5  # its clocks change by half an hour
    moments = [datetime(2017, 2, 1, tzinfo=UTC) + timedelta(minutes=minutes * n) for n in range(280 * 1440 // minutes)]
    moments = [moment for moment in moments if moment.weekday() >= 5][:: -1 if newest_first else 1]
    walls = np.array([nanoseconds(moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None)) for moment in moments])
    clock = WallClock(ZoneInfo(zone), newest_first=newest_first)
    read = np.concatenate([clock.to_utc(chunk) for chunk in np.array_split(walls, 50)])
    assert read.tolist() == list(map(nanoseconds, moments))
