import asyncio

import numpy as np
import pytest

from tests.streamer.feeds.receiver import running

OLD = "date,A,B\n2020-01-01,1,10\n2020-01-02,2,20\n"


def day(number):
    return int(np.datetime64(f"2020-01-{number:02}", "ns").astype(np.int64))


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "closes.csv").write_text(OLD)
    return tmp_path / "closes.csv"


def following(path, poll=0.01, **table):
    return running(type="file", path=str(path), poll=poll, **table)


async def test_what_is_there_at_first_is_history_and_what_is_appended_is_live(path):
    async with following(path) as receiver:
        await receiver.is_now("connected")
        append(path, "2020-01-03,3,-30\n")
        await receiver.has(2)
    assert sorted(receiver.past) == [("A", day(1), 1), ("A", day(2), 2), ("B", day(1), 10), ("B", day(2), 20)]
    assert all(batch.history and batch.dated for batch in receiver.batches)
    assert (receiver.trades, receiver.dated) == ([("A", day(3), 3), ("B", day(3), -30)], [True, True])


async def test_a_rewritten_file_gives_only_its_new_rows(path):
    async with following(path, symbols=["A"]) as receiver:
        await receiver.is_now("connected")
        fresh = path.with_name("fresh.csv")
        fresh.write_text("date,A,B\n2020-01-03,3,30\n2020-01-02,2.5,20\n")
        fresh.replace(path)
        await receiver.has(1)
    assert receiver.trades == [("A", day(3), 3)]


async def test_rows_added_while_the_daemon_was_down_are_live(path):
    async with following(path, seen={"A": day(1), "B": day(2)}) as receiver:
        await receiver.is_now("connected")
    assert (receiver.trades, receiver.past) == ([("A", day(2), 2)], [])


async def test_the_past_of_a_new_symbol_is_history(path):
    async with following(path) as receiver:
        await receiver.is_now("connected")
        path.write_text("date,A,C\n2020-01-02,2,200\n2020-01-03,3,300\n")
        await receiver.has(2)
    assert receiver.past[-1] == ("C", day(2), 200)
    assert receiver.trades == [("A", day(3), 3), ("C", day(3), 300)]


async def test_a_wrong_symbol_is_named_and_the_others_go_on(path):
    async with following(path, symbols=["A", "Z"]) as receiver:
        await receiver.is_now("connected")
        append(path, "2020-01-03,3,30\n")
        await receiver.has(1)
    assert (receiver.trades, list(receiver.refusals)) == ([("A", day(3), 3)], ["Z"])


async def test_a_half_written_row_is_waited_for(path):
    async with following(path, poll=0.2, symbols=["B"]) as receiver:
        await receiver.is_now("connected")
        append(path, "2020-01-03,3,3")
        await asyncio.sleep(0.7)
        append(path, "0\n")
        await receiver.has(1)
    assert receiver.trades == [("B", day(3), 30)]


async def test_a_file_that_never_ends_its_last_line_is_read(path):
    path.write_text(OLD.rstrip())
    async with following(path) as receiver:
        await receiver.is_now("connected")
    assert len(receiver.past) == 4


async def test_a_mistyped_year_does_not_hide_later_rows(path):
    async with following(path, symbols=["A"]) as receiver:
        await receiver.is_now("connected")
        append(path, "2200-01-03,3,30\n")
        await receiver.has(1)
        path.write_text(OLD + "2020-01-03,3,30\n")
        await receiver.has(2)
    assert receiver.trades[-1] == ("A", day(3), 3)


async def test_a_missing_or_unreadable_file_is_reported_and_waited_for(path):
    path.unlink()
    async with following(path) as receiver:
        await receiver.is_now("disconnected")
        assert "No such file" in receiver.details[-1]
        path.write_text("<html>Try again later</html>\n")
        await receiver.is_now("disconnected", times=2)
        path.write_text(OLD)
        await receiver.is_now("connected")
    assert (len(receiver.past), receiver.trades) == (4, [])


async def test_a_bad_row_is_counted_once(path):
    append(path, "someday,3,30\n")
    async with following(path, symbols=["A"]) as receiver:
        await receiver.is_now("connected")
        append(path, "2020-01-04,4,40\n")
        await receiver.has(1)
    assert receiver.discards == {"malformed": 1}
