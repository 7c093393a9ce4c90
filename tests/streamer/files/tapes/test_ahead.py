"""Reading ahead changes neither what comes, nor when an error does."""

import itertools
import threading

import pytest

from streamer.common.errors import InputError
from streamer.files.tapes.base.ahead import read_ahead


def reading_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("tapes")}


def test_an_error_comes_after_all_that_was_read_before_it():
    def failing():
        yield from range(10)
        raise InputError("cut short")

    items = read_ahead(failing(), 4)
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
