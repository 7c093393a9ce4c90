import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.files.event_lists import read_events
from streamer.files.tapes.base.options import TapeOptions
from streamer.research.backtest.events import episodes_of, place
from tests.streamer.research.backtest.tapes import track_of


def placed_on(tracks, events):
    placed = place(events, tracks)
    return episodes_of(placed, tracks), [event.line for event in placed if not event.bars]


def read(folder, text, encoding="utf-8", **options):
    (folder / "events.csv").write_bytes(text.encode(encoding))
    return read_events(folder / "events.csv", TapeOptions(**options))


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-16\n",
        "date,symbol,note\r\n2020-03-16,BTC,crash\r\n",
        "My events\n\nNote;Datum\ncrash, at last;16.03.2020\n",
        "# crises\n2020-03-16 Covid crash\n",
        "- March 16, 2020: Covid crash\n",
        '"Mar 16, 2020",crash\n',
        "3/16/2020\tBTC\n",
        "20200316\n",
        "date\n43906\n",
        "added,date\n2024-01-01,2020-03-16\n",
        "2020-03-16,T\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_of_one_day(tmp_path, text, encoding):
    [event] = read(tmp_path, text, encoding)
    assert (format_time(event.start), format_time(event.end + 1)) == ("2020-03-16T00:00:00Z", "2020-03-17T00:00:00Z")


@pytest.mark.parametrize(
    "text",
    ["2020-03-16 09:30", "2020-03-16,09:30,open", "2020-03-16T13:30:00Z", "1584365400", "3/16/2020 9:30 AM halt"],
)
def test_times_are_in_the_markets_zone_unless_they_state_one(tmp_path, text):
    [event] = read(tmp_path, text, timezone="America/New_York")
    assert format_time(event.start) == format_time(event.end) == "2020-03-16T13:30:00Z"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no events"),
        ("date\nsoon\n", "lists no events"),
        ("2020-01-01\n2020-02-30\n", "'2020-02-30' on line 2 is not a date"),
        ("03/04/2020\n", "may be 2020-04-03 or 2020-03-04"),
        ("2020-03-16,2020-03-01\n", "line 1 ends before it starts"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_line_without_a_date_is_reported(tmp_path, caplog):
    assert len(read(tmp_path, "2020-01-01\nlast spring\n03/04/2020\n", date_order="mdy")) == 2
    assert "no date was found on line 2" in caplog.text


def test_events_fall_on_their_own_symbols_bars(tmp_path):
    tracks = [track_of([0.0] * 100, symbol=symbol, dated=True) for symbol in "AB"]
    lines = [
        "start,end,symbol,note",
        "1970-01-11,1970-01-13,b,strike",
        "1970-02-01,,,vote",
        "1970-02-05,,C",
        "1999-01-01",
    ]
    (first, second), strays = placed_on(tracks, read(tmp_path, "\n".join(lines)))
    assert [(each.first, each.last, each.label) for each in first] == [(31, 31, "vote")]
    assert [(each.first, each.last, each.label) for each in second] == [(10, 12, "strike"), (31, 31, "vote")]
    assert strays == [4, 5]


def test_symbols_are_found_without_a_header(tmp_path):
    tracks = [track_of([0.0] * 100, symbol=symbol, dated=True) for symbol in ("BTC", "SOL")]
    lines = ["1970-01-02,btc,fork", "1970-01-03,ETH,merge", "1970-01-04 SOL outage", "1970-01-05,Vote"]
    placed, strays = placed_on(tracks, read(tmp_path, "\n".join(lines)))
    assert ([[each.first for each in own] for own in placed], strays) == ([[1, 4], [3, 4]], [2])


@given(st.lists(st.sampled_from([*'0129-/.:,;"\t\n #TZé\0', "2020-03-16", "date", "Mar", "12:30", "1584365400"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    with contextlib.suppress(InputError):
        assert all(event.start <= event.end for event in read(tmp_path_factory.getbasetemp(), "".join(pieces)))
