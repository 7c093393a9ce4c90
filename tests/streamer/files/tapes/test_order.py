"""Sorting, merging, naming and returns."""

import gzip
import random

import numpy as np
import pytest

from streamer.common.errors import InputError
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import load_closes, load_column

pytestmark = pytest.mark.usefixtures("small_chunks")
START = 1_700_000_000


def closes(numbers, price=lambda n: n + 1):
    return "time,close\n" + "".join(f"{START + 60 * n},{price(n)}\n" for n in numbers)


def trades(seconds, header="time,price\n"):
    return header + "".join(f"{START + second},{at + 1}\n" for at, second in enumerate(seconds))


@pytest.mark.parametrize(
    "numbers",
    [range(300), range(299, -1, -1), random.Random(0).sample(range(300), 300), [*range(100, 300), *range(150)]],
)
def test_closes_come_sorted_and_once(read, numbers):
    found = read(closes(numbers))
    assert found.prices == list(range(1, 301))
    assert sum(each.count for each in found.tapes.skipped) == len(numbers) - 300
    assert (found.tapes.ticks, found.tapes.progress) == (False, 1)


def test_the_later_of_two_closes_stands(read):
    found = read("date,close\n2024-01-10,1\n2024-01-11,2\n2024-01-11,3\n")
    assert (found.prices, list(found.skipped.values())) == ([1, 3], [[3]])


def test_ticks_keep_their_order_of_arrival(read):
    seconds = [n // 2 for n in range(200)]
    seconds[50] -= 3
    found = read(trades(seconds))
    assert (found.prices, found.tapes.ticks) == (list(range(1, 201)), True)


def test_ticks_newest_first_are_turned_round_equal_stamps_too(read):
    assert read(trades([n // 3 for n in range(200, 0, -1)])).prices == list(range(200, 0, -1))


def test_a_mistyped_year_among_closes_is_left_out(read):
    found = read(closes([*range(10), 10**7, *range(11, 20)]))
    assert (len(found.rows), list(found.skipped.values())) == (19, [[12]])


def test_a_change_from_milliseconds_to_microseconds_leaves_no_gap(read, write):
    def part(numbers, unit):
        return "".join(f"{(START + 60 * n) * unit},{n + 1}\n" for n in numbers)

    expected = read(closes(range(100))).rows
    assert read(part(range(50), 10**3) + part(range(50, 100), 10**6)).rows == expected
    files = write(part(range(50, 100), 10**6), "b.csv"), write(part(range(50), 10**3), "a.csv")
    assert read(*files, symbols=("x",)).rows == expected


def test_files_are_merged_by_time(read, write):
    spans = {"a": range(0, 300, 2), "b": range(299, 0, -3), "c": range(250, 400), "d": range(5), "e": range(900, 990)}
    found = read(*(write(closes(span), f"{name}.csv") for name, span in spans.items()))
    assert list(zip(found.prices, found.symbols, strict=True)) == sorted(
        (n + 1, name) for name in spans for n in spans[name]
    )


@pytest.mark.parametrize("at", range(25, 40))
def test_a_tick_from_the_far_future_does_not_hold_up_its_file(read, write, at):
    seconds = [n // 2 for n in range(200)]
    other = write(trades(seconds), "b.csv")
    seconds[at] = 10**9
    found = read(write(trades(seconds), "a.csv"), other)
    times = [time for time in found.times if time < "2050"]
    assert (times, len(found.times)) == (sorted(times), 400)


def test_dates_and_times_do_not_share_a_batch(read, write):
    found = read(write("date,close\n2023-11-14,1\n2023-11-15,2\n", "a.csv"), write(closes([0]), "b.csv"))
    assert found.times == ["2023-11-14", "2023-11-14T22:13:20Z", "2023-11-15"]


def test_overlapping_downloads_of_one_series_join(read, write):
    unfinished = write(closes(range(100), lambda n: 0.5 if n == 99 else n + 1), "old/x.csv")
    assert read(unfinished, write(closes(range(60, 200)), "new/x.csv")).prices == list(range(1, 201))


@pytest.mark.parametrize("other", [range(100), range(1, 100, 2)])
def test_two_series_of_one_name_are_refused(read, write, other):
    with pytest.raises(InputError, match="different prices for x"):
        read(write(closes(range(0, 100, 2)), "a/x.csv"), write(closes(other, lambda n: 5000), "b/x.csv"))


def test_symbols_are_selected_or_given(read, write):
    wide, lone = "date,A,B\n2024-01-10,1,2\n", write(gzip.compress(closes([0]).encode()), "BRK.B.csv.gz")
    assert read(lone).symbols == ["BRK.B"]
    assert read(lone, symbols=("Z",)).symbols == ["Z"]
    assert read(wide, symbols=("B",)).prices == [2]
    assert read(wide, lone, symbols=("B",)).prices == [2]
    assert read("date,symbol,close\n2024-01-10,A,1\n2024-01-10,NA,2\n", symbols=("NA",)).prices == [2]
    with pytest.raises(InputError, match="no prices for C, only for A and B"):
        read(wide, symbols=("C",))


@pytest.mark.parametrize(("unit", "spelling"), [("decimal", "{:.6f}"), ("percent", "{:.4%}"), ("decimal", "{:.4%}")])
def test_returns_without_dates_all_survive(write, unit, spelling):
    returns = np.random.default_rng(0).normal(0, 0.01, 300).round(6)
    path = write("\n".join(["r", *map(spelling.format, returns)]))
    series = load_closes([path], TapeOptions(returns=unit))["x"]
    np.testing.assert_allclose(np.diff(np.log(series.price)), returns, atol=1e-12)
    assert np.is_busday(series.time.astype("M8[ns]").astype("M8[D]")).all()


def test_returns_keep_their_dates(read):
    found = read("date,close,ret\n2024-01-09,7,-1\n2024-01-08,7,2\n", returns="percent")
    assert found.times == ["2024-01-05", "2024-01-08", "2024-01-09"]
    np.testing.assert_allclose(np.diff(np.log(found.prices)), [0.02, -0.01])


def test_another_column_can_be_loaded(write):
    path = write("time,close,true_variance\n2024-01-10,5,1e-4\n")
    assert load_column([path], TapeOptions(), "true_variance")["x"].price.tolist() == [1e-4]
    assert load_column([path], TapeOptions(), "other") == {}
