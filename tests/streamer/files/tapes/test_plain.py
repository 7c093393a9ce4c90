"""The compiled splitter, against Python's own parsers and against the reader that short files take."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.files.tapes.formats.plain import PlainSplitter
from streamer.files.tapes.layout.series import SeriesColumns
from streamer.files.tapes.layout.table_layout import Layout
from streamer.files.tapes.layout.time_layout import TimeLayout

LAYOUT = Layout(TimeLayout((0,)), [SeriesColumns(1)], 3, None, ".")
TIME, PRICE = "2024-02-29 09:30:00.250", "-101.25"
ZONES = st.none() | st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))


def split(*lines):
    block = PlainSplitter(LAYOUT, ",", 4).split(7, "".join(f"{line}\n" for line in lines).encode())
    for column in block.columns.values() if block else ():
        column.validate(full=True)
    return block


@st.composite
def mistyped(draw, cell):
    at = draw(st.integers(0, len(cell)))
    return cell[:at] + draw(st.text("0123456789-+.:/ TZe", max_size=2)) + cell[at + draw(st.integers(0, 2)) :]


def test_a_block_comes_converted_with_its_lines():
    block = split(f"{TIME},{PRICE},unused,Nestlé", "2024-03-01T00:00:00,7,,")
    assert block.lines.tolist() == [7, 8]
    assert {position: column.to_pylist() for position, column in block.columns.items()} == {
        0: [datetime.fromisoformat(TIME), datetime.fromisoformat("2024-03-01")],
        1: [-101.25, 7.0],
        3: ["Nestlé", None],
    }


@pytest.mark.parametrize(
    "line", ["", TIME, f"{TIME},1,x", f"{TIME},1,x,A,B", f'{TIME},1,x,"A"', f'{TIME},1,"x,y"', f'{TIME},"1",x,A']
)
def test_a_ragged_or_quoted_line_is_left_to_the_other_readers(line):
    assert split(f"{TIME},1,x,A", line) is None


@settings(deadline=None)
@given(st.from_regex(r"-?[0-9]{1,7}(\.[0-9]{0,8})?", fullmatch=True))
def test_decimals_are_rounded_as_python_rounds_them(cell):
    assert split(f"{TIME},{cell},,A").columns[1][0].as_py().hex() == float(cell).hex()


@settings(deadline=None)
@given(st.datetimes(datetime.fromisoformat("1900-01-01"), datetime.fromisoformat("2199-12-31"), timezones=ZONES))
def test_times_are_those_that_python_wrote(moment):
    column = split(f"{moment.isoformat()},1,,A").columns[0]
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    assert column[0].value == since // timedelta(microseconds=1) * 1000
    assert (column.type.tz is None) == (moment.tzinfo is None)


@settings(deadline=None, max_examples=500)
@given(
    st.sampled_from([TIME, "2023-02-28T23:59:59Z", "1999-12-31 20:00:00.123456789-05:30"]).flatmap(mistyped),
    st.sampled_from([PRICE, "0.12345678901234", "9007199254740993"]).flatmap(mistyped),
)
def test_a_mistyped_cell_stays_text_or_has_the_value_that_arrow_gives(time, price):
    block = split(f"{time},{price},,A")
    for position, cell in enumerate([time, price]):
        column = block.columns[position]
        assert column.equals(pa.array([cell or None], pa.string()).cast(column.type))


def moment(row, ending=""):
    return f"{np.datetime64('2024-11-03T00:50:00.000') + 31_337 * row}{ending}"


TAPES = {
    "trades": ("time,symbol,id,price,size", lambda n: f"{moment(n)},{'AB'[n % 2]},{n},{100 + n / 8},3"),
    "zoned": ("time;price", lambda n: f"{moment(n, '+01:00' if n < 99 else 'Z')};{100 + n / 8}"),
    "partly zoned": ("time,price", lambda n: f"{moment(n, 'Z' * (n > 99))},{100 + n / 8}"),
    "quotes": ("time,bid,ask", lambda n: f"{moment(n)},{100 + n / 8 if n % 40 else ''},{101 + n / 8}"),
    "bars": ("time,open,high,low,close", lambda n: f"{1_700_000_000 + 60 * n},{n + 2},{n + 4},{n + 1},{n + 3}"),
    "date and clock": ("date,time,close", lambda n: f"{moment(n).replace('T', ',')},{100 + n / 7}"),
    "decimal commas": ("time;price", lambda n: f"{moment(n)};1.{100 + n}{',5' * (n < 99)}"),
    "numbers as symbols": ("time,symbol,price", lambda n: f"{moment(n)},0{700 + n % 2},{100 + n / 8}"),
    "bad rows": ("time,price", lambda n: {50: "x,1", 90: "", 150: f"{moment(n)},oops"}.get(n, f"{moment(n)},{n + 9}")),
    "prices that stop": ("time,price", lambda n: f"{moment(n)},{100 + n / 8 if n < 60 else '1e999'}"),
}


@pytest.mark.parametrize(("header", "line"), TAPES.values(), ids=TAPES)
def test_a_long_file_reads_as_a_short_one_does(read, monkeypatch, header, line):
    def outcome(long_bytes):
        monkeypatch.setattr("streamer.files.tapes.formats.delimited._LONG_BYTES", long_bytes)
        try:
            found = read("\n".join([header, *map(line, range(200))]), timezone="America/New_York")
        except InputError as error:
            return str(error)
        return repr([found.skipped, found.rows, found.batches])

    monkeypatch.setattr("streamer.files.tapes.base.sources.BLOCK_BYTES", 2048)
    assert outcome(0) == outcome(2**40)
