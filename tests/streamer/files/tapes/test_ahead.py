"""Reading ahead changes neither what comes, nor when an error does."""

import itertools
import threading

import pytest

from streamer.common.errors import InputError
from streamer.files.tapes.ahead import read_ahead, read_ahead_if_long


def reading_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("tapes")}


@pytest.mark.parametrize("ahead", [read_ahead, read_ahead_if_long])
def test_an_error_comes_after_all_that_was_read_before_it(ahead):
    def failing():
        yield from range(10)
        raise InputError("cut short")

    items = ahead(failing(), 4)
    assert list(itertools.islice(items, 10)) == list(range(10))
    with pytest.raises(InputError, match="cut short"):
        next(items)


def test_a_reader_that_is_dropped_stops_within_its_depth():
    before, source = reading_threads(), itertools.count()
    items = read_ahead(source, 4)
    assert next(items) == 0
    items.close()
    assert next(source) <= 5
    assert reading_threads() <= before


def test_many_open_tapes_do_not_each_take_a_thread():
    before = reading_threads()
    readers = [read_ahead_if_long(iter(range(20)), 2) for _ in range(30)]
    assert [list(itertools.islice(reader, 5)) for reader in readers] == [list(range(5))] * 30
    assert len(reading_threads() - before) <= 2
    assert [list(reader) for reader in readers] == [list(range(5, 20))] * 30


def test_a_later_byte_of_another_code_page_does_not_count_against_an_earlier_symbol(read, small_blocks):
    def rows(symbol, seconds):
        return b"".join(b"%d,%s,5\n" % (1_700_000_000 + second, symbol) for second in seconds)

    early, late = rows("Лукойл".encode(), range(100)), rows("Nestlé".encode("cp1252"), range(130, 140))
    found = read(b"time,symbol,price\n" + early + rows(b"BP", range(100, 130)) + late)
    assert set(found.symbols) == {"Лукойл", "BP", "Nestlé"}
