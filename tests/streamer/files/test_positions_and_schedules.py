import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.files.positions.reading import read_positions
from streamer.files.schedules import read_schedule
from streamer.files.tapes.base.options import TapeOptions
from streamer.schema.portfolios import Position, ScheduledEvent

BOOK = (Position("JPM", units=1500), Position("XOM", value=-40000.5))
NEW_YORK = TapeOptions(timezone="America/New_York")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def write(text, encoding="utf-8"):
        (path := tmp_path_factory.getbasetemp() / "book.csv").write_bytes(text.encode(encoding, "replace"))
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "symbol,units,value\nJPM,1500,\nXOM,,-40000.5\n",
        'My book\r\n\r\nTicker,Quantity,Market Value ($)\r\nJPM,"1,500","$99,045.00"\r\n'
        'XOM,,"($40,000.50)"\r\nTotal,,"59,044"\r\n',
        "SYMBOL;UNITS;VALUE\n;;\nJPM;1.500;\nXOM;;-40.000,50\n",
        "name\tvalue\tsymbol\tside\tunits\nMorgan\t\tJPM\tLong\t1 500\nExxon\t40000.50\tXOM\tShort\t\nas of 3 May\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_positions_are_read_as_people_save_them(written, text, encoding):
    found = read_positions(written(text, encoding))
    assert (tuple(replace(each, stated_value=None) for each in found.positions), found.notes) == (BOOK, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("JPM,100\n", "need a header"),
        ("symbol,units\nJPM,many\n", "'many' on line 2"),
        ("symbol,units\nJPM,#REF!\n", "'#REF!' on line 2"),
        ("symbol,value\nJPM,30%\n", "not a number of money"),
        ("symbol,units\nJPM,1,500\n", "more cells than the header"),
        ("symbol;units\nJPM;1.500\n", "decimal or for thousands"),
        ("symbol,units,value\n,100,5\n", "no symbol"),
    ],
)
def test_positions_that_cannot_be_read_are_refused_with_the_cause(written, text, words):
    with pytest.raises(InputError, match=words):
        read_positions(written(text))


@given(st.text('0123456789.,;-() "\tAx\n', max_size=40))
def test_any_rows_are_positions_or_a_plain_error(written, rows):
    try:
        assert all(position.symbol for position in read_positions(written(f"symbol,units\n{rows}")).positions)
    except InputError as error:
        assert "book.csv" in str(error)


def at(text):
    return pd.Timestamp(text).value


EVENTS = (
    ScheduledEvent(at("2024-01-25T21:30Z"), False, "Earnings", ("AAPL", "MSFT")),
    ScheduledEvent(at("2024-03-20"), True, "FOMC", ()),
)
CALENDAR = """BEGIN:VCALENDAR
VERSION:2.0
BEGIN:VEVENT
DTSTART;TZID=America/New_York:20240125T163000
SUMMARY:Earnings
{}
END:VEVENT
BEGIN:VEVENT
DTSTART;VALUE=DATE:20240320
SUMMARY:FOMC
CATEGORIES:Rates
END:VEVENT
END:VCALENDAR
"""


@pytest.mark.parametrize(
    "text",
    [
        "time,symbols,name\n2024-01-25 16:30,AAPL MSFT,Earnings\n2024-03-20,,FOMC\n",
        'Name,Time,Symbols\nEarnings,2024-01-25T21:30:00Z,"AAPL, MSFT"\nFOMC,2024-03-20,*\n',
        "25.01.2024 16:30;AAPL MSFT;Earnings\n20.03.2024;all;FOMC\n",
        *map(
            CALENDAR.format, ("CATEGORIES:AAPL,MSFT", "X-SYMBOLS:AAPL\\,MSFT", "DESCRIPTION:Call\\nSymbols: AAPL MSFT")
        ),
    ],
)
def test_a_schedule_is_read_from_a_table_or_a_calendar(written, text):
    assert read_schedule(written(text), NEW_YORK) == EVENTS


def test_a_repeating_event_keeps_its_local_time_and_its_exceptions(written):
    rule = "RRULE:FREQ=MONTHLY;UNTIL=20240430T000000Z\nEXDATE;TZID=America/New_York:20240225T163000"
    times = [event.time for event in read_schedule(written(CALENDAR.format(rule)), NEW_YORK)[:-1]]
    assert times == [at("2024-01-25T21:30Z"), at("2024-03-25T20:30Z"), at("2024-04-25T20:30Z")]


def test_a_broken_calendar_is_refused(written):
    with pytest.raises(InputError, match="as a calendar"):
        read_schedule(written(CALENDAR.format("").replace("20240125T163000", "soon")), NEW_YORK)
