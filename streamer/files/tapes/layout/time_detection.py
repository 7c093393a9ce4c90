"""This module works out which columns of a table give the time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from filters.types import Integers
from streamer.common.times import DAY
from streamer.files.tapes.base.arrays import Column, as_text, shapes
from streamer.files.tapes.base.options import NO_COLUMN, DateOrder, TapeOptions
from streamer.files.tapes.layout.date_order import with_date_order
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.time_layout import TimeLayout
from streamer.files.tapes.values.numbers import is_missing, is_number, rough_numbers
from streamer.files.tapes.values.times import ParsedTimes, read_times

_DIGIT_CLOCK = re.compile(r"\s*0+([.,'\s]000)*([.,]0)?\s*")
_UNNAMED_TRIED = 16  # columns
_FIRST_SERIAL, _LAST_SERIAL = -15_000 * DAY, 50_000 * DAY  # 1928 to 2106
_LEAST_EPOCH = 10**7


def find_timing(sample: Sample, options: TapeOptions) -> TimeLayout | None:
    """Find the columns that give the time, and how to read them. Return None for a tape without times."""
    if options.time_columns == (NO_COLUMN,):
        return None
    if len(options.time_columns) > 2:
        raise sample.refusal("--time-column can be given twice at most, for the date and the time of day")
    given = [sample.position(name) for name in options.time_columns]
    named = given[:1] or sample.with_role("date", "time")
    timing = None if given else _in_three_columns(sample)
    timing = timing or _best(sample, named, options, named=True)
    if not timing and not given:
        timing = _best(sample, sample.with_role(None, "price", "symbol")[:_UNNAMED_TRIED], options, named=False)
    if timing:
        return with_date_order(sample, _with_clock(sample, timing, given[1:]), options)
    if options.returns and not named and all(map(is_number, as_text(sample[0][:1]).to_pylist())):
        return None
    raise sample.refusal(_why_no_time(sample, named))


def _why_no_time(sample: Sample, named: list[int]) -> str:
    if rounded := [position for position in range(len(sample.names)) if _is_rounded(sample[position])]:
        return f"times such as {sample.example(rounded[0])} were rounded by a spreadsheet; export the tape again"
    if named:
        return f"{sample.example(named[0])} is not a date; name the column with --time-column, or a count's --time-unit"
    if sample.with_role("return"):
        return "it holds returns, not prices; add --returns decimal or --returns percent"
    return "no column holds dates or times; name one with --time-column, or give --time-column none for daily closes"


def _in_three_columns(sample: Sample) -> TimeLayout | None:
    parts = [sample.find(part) for part in ("year", "month", "day")]
    return TimeLayout(tuple(part for part in parts if part is not None)) if None not in parts else None


def _best(sample: Sample, positions: list[int], options: TapeOptions, *, named: bool) -> TimeLayout | None:
    merits = {}
    for position in positions:
        filled = sum(len(shape.rows) for shape in shapes(sample[position]) if not is_missing(shape.text))
        for timing in _readings(sample, position, options, named):
            stamps = timing.read(sample.chunk)
            times = stamps.time[stamps.valid]
            if len(times) and 2 * len(times) >= filled and (named or not timing.counting or _is_in_order(times)):
                merits[timing] = _merit(sample, timing, times, named)
                break
    return max(merits, key=merits.__getitem__, default=None)


def _merit(sample: Sample, timing: TimeLayout, times: Integers, named: bool) -> tuple[bool, bool, bool, int]:
    """Rank a column: a full time beats a date, which beats a count. Short unnamed counts rank last, as likely ids."""
    moments = len(np.unique(times))
    is_full = named and moments > len(np.unique(times // DAY))
    length = len(as_text(sample[timing.date[0]])[0].as_py()) if timing.counting and not named else 0
    return moments > 1, is_full, is_full or not timing.counting, length


def _readings(sample: Sample, position: int, options: TapeOptions, named: bool) -> Iterator[TimeLayout]:
    """Yield the ways in which a column could be a time: text in each order, Excel's serial days or an epoch count."""
    column = sample[position]
    if _is_rounded(column):
        return
    if options.time_unit:
        yield TimeLayout((position,), counting=options.time_unit)
        return
    numbers = rough_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    is_numeric = 2 * len(numbers) > len(column)
    if not is_numeric or read_times(column).valid.sum() >= 0.95 * len(numbers):
        yield from (TimeLayout((position,), order=order) for order in get_args(DateOrder))
    if not is_numeric or (not named and (np.diff(numbers) == 1).all() and len(sample.names) > 2 and len(numbers) > 2):
        return
    days = read_times(column, counting="excel")
    serials = days.valid & (days.time > _FIRST_SERIAL) & (days.time < _LAST_SERIAL)
    if (named or position == 0) and 2 * serials.sum() > len(numbers):
        yield TimeLayout((position,), counting="excel")
    elif np.median(np.abs(numbers)) > (_LEAST_EPOCH if named else 30 * _LEAST_EPOCH) and not _are_day_first(column):
        yield TimeLayout((position,), counting="epoch")


def _are_day_first(column: Column) -> bool:
    """Return whether the numbers are dates like 31012024, which would pass for seconds in the early 1970s."""
    return all(re.fullmatch(r"\d{3,4}(19|20)\d\d", cell) for cell in as_text(column[:50]).to_pylist())


def _is_rounded(column: Column) -> bool:
    cells = as_text(column[:50]).to_pylist()
    return 2 * sum(bool(re.fullmatch(r"\s*\d([.,]\d{1,5})?[eE]\+(09|1\d)\s*", cell)) for cell in cells) > len(cells)


def _is_in_order(times: Integers) -> bool:
    steps = np.diff(times)
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.2 * len(steps))


def _with_clock(sample: Sample, timing: TimeLayout, given: list[int]) -> TimeLayout:
    """Add the column that holds the time of day, if the times found so far are bare dates and there is one."""
    stamps = timing.read(sample.chunk)
    if not given and (stamps.time[stamps.valid] % DAY).any():
        return timing
    named = [position for position in sample.with_role("time") if position not in timing.date]
    beside = [at for at in (timing.date[-1] + 1, timing.date[0] - 1) if at in sample.with_role(None)]
    for position in given or named + beside:
        clocked = _clocked(sample, timing, position)
        is_plausible = given or position in named or _is_unnamed_clock(sample, clocked, stamps)
        if is_plausible and clocked.read(sample.chunk).valid.sum() >= 0.9 * stamps.valid.sum():
            return clocked
    if given:
        raise sample.refusal(f"{sample.example(given[0])} is not a time of day; choose another --time-column")
    return timing


def _clocked(sample: Sample, timing: TimeLayout, position: int) -> TimeLayout:
    spellings = [shape.text for shape in shapes(sample[position])]
    digits = [re.sub(r"[.,]0$", "", text).count("0") for text in spellings if _DIGIT_CLOCK.fullmatch(text)]
    width = next((width for width in (2, 4, 6, 9) if width >= max(digits)), 0) if digits else 0
    is_fraction = any(re.fullmatch(r"0[.,]0{4,}", text) for text in spellings)
    return replace(timing, clock=position, clock_digits=width, clock_is_fraction=is_fraction)


def _is_unnamed_clock(sample: Sample, timing: TimeLayout, dates: ParsedTimes) -> bool:
    """Return whether a column holds times like 09:35, or like 935 if the dates repeat and there is no header."""
    if not timing.clock_digits or timing.clock_is_fraction:
        return any(":" in shape.text for shape in shapes(sample[timing.columns[-1]]))
    return not sample.table.header and len(sample.names) > 2 and 2 * len(np.unique(dates.time)) <= len(dates.time)
