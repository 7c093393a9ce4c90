"""This module reads the times of a table, once it is known which columns hold them."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from streamer.files.tapes.base.arrays import Column, as_text, joined
from streamer.files.tapes.base.options import DateOrder
from streamer.files.tapes.base.table import Chunk
from streamer.files.tapes.values.numbers import rough_numbers
from streamer.files.tapes.values.times import Counting, ParsedTimes, read_times


@dataclass(frozen=True)
class TimeLayout:
    """This names the columns that hold a table's times, and how they are written."""

    date: tuple[int, ...]  # one column, or year, month and day
    clock: int | None = None  # a column with the time of day
    clock_digits: int = 0  # of a time of day written as a number, whose leading zeros may be gone
    clock_is_fraction: bool = False  # of a day, as a spreadsheet holds it
    counting: Counting | None = None
    order: DateOrder | None = None  # none: the spelling leaves no doubt
    dated: bool = False  # every time is a midnight, and stands for the date on its own clock

    @property
    def columns(self) -> list[int]:
        return [*self.date, *([] if self.clock is None else [self.clock])]

    def date_column(self, chunk: Chunk) -> Column:
        parts = [chunk.columns[position] for position in self.date]
        return parts[0] if len(parts) == 1 else joined(parts, "-")

    def read(self, chunk: Chunk) -> ParsedTimes:
        stamps = read_times(self.date_column(chunk), self.order or "dmy", self.counting, local=self.dated)
        if self.clock is None:
            return stamps
        clock = pc.utf8_trim_whitespace(as_text(chunk.columns[self.clock]))
        if self.clock_is_fraction:
            fraction = rough_numbers(clock)
            milliseconds = np.round(np.nan_to_num(fraction.clip(0, 1)) * 86_400_000).astype(np.int64)
            return ParsedTimes(stamps.time + milliseconds * 10**6, stamps.valid & (fraction <= 1), stamps.zoned)
        if self.clock_digits:
            clock = pc.utf8_rpad(pc.utf8_lpad(_bare_digits(clock), self.clock_digits, "0"), 4, "0")
        of_day = read_times(joined(["1970-01-01", clock], " "), local=self.dated)
        return ParsedTimes(stamps.time + of_day.time, stamps.valid & of_day.valid, of_day.zoned)


def _bare_digits(clock: Column) -> Column:
    """Turn 1600.0 or 1,600 into 1600."""
    if pc.all(pc.ascii_is_decimal(clock)).as_py():
        return clock
    return pc.replace_substring_regex(clock, r"[.,]00?$|[.,'\pZ]", "")
