"""Which columns of a table give the time, and how they are to be read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from filters.types import Integers
from streamer.market.observations import DAY
from streamer.tapes.arrays import Column, as_text, distinct, joined, shapes
from streamer.tapes.numbers import is_missing, is_number, read_numbers
from streamer.tapes.options import NO_COLUMN, DateOrder, TapeOptions
from streamer.tapes.sample import Sample
from streamer.tapes.skipped import Tally
from streamer.tapes.table import Block
from streamer.tapes.times import Counting, Stamps, read_times

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_UNNAMED_TRIED = 16
_EXCEL_DAYS = (3_000, 80_000)  # 1908 to 2119
_LEAST_EPOCH = 10**7


@dataclass(frozen=True)
class Timing:
    date: tuple[int, ...]  # one column, or year, month and day
    clock: int | None = None  # a column with the time of day
    clock_digits: int = 0  # of a time of day written as a number, whose leading zeros may be gone
    counting: Counting | None = None
    order: DateOrder | None = None  # none: the spelling leaves no doubt
    dated: bool = False

    @property
    def columns(self) -> list[int]:
        return [*self.date, *([] if self.clock is None else [self.clock])]

    def date_column(self, block: Block) -> Column:
        parts = [block.columns[position] for position in self.date]
        return parts[0] if len(parts) == 1 else joined(parts, "-")

    def read(self, block: Block) -> Stamps:
        stamps = read_times(self.date_column(block), self.order or "dmy", self.counting)
        if self.clock is None:
            return stamps
        clock = pc.utf8_trim_whitespace(as_text(block.columns[self.clock]))
        if self.clock_digits:
            clock = pc.utf8_rpad(pc.utf8_lpad(clock, self.clock_digits, "0"), 4, "0")
        of_day = read_times(joined(["1970-01-01", clock], " "))
        return Stamps(stamps.time + of_day.time, stamps.valid & of_day.valid, of_day.zoned)


def find_timing(sample: Sample, options: TapeOptions) -> Timing | None:
    """None for a tape without times."""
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
        return _surveyed(sample, _with_clock(sample, timing, given[1:]), options)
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


def _in_three_columns(sample: Sample) -> Timing | None:
    parts = [sample.find(part) for part in ("year", "month", "day")]
    return Timing(tuple(part for part in parts if part is not None)) if None not in parts else None


def _best(sample: Sample, positions: list[int], options: TapeOptions, *, named: bool) -> Timing | None:
    """The first column that reads as times, but a full time before a bare date, and a date before a count."""
    found = []
    for position in positions:
        for timing in _readings(sample, position, options, named):
            stamps = timing.read(sample.block)
            times = stamps.time[stamps.valid]
            filled = sum(len(shape.rows) for shape in shapes(sample[position]) if not is_missing(shape.text))
            if 2 * len(times) > filled and (named or not timing.counting or _is_in_order(times)):
                moments = len(np.unique(times))
                intraday = moments > len(np.unique(times // DAY))
                size = len(as_text(sample[position])[0].as_py()) if timing.counting and not named else 0
                found.append(
                    ((moments > 1, intraday and named, bool(intraday and named) or not timing.counting, size), timing)
                )
                break
    return max(found, key=lambda each: each[0])[1] if found else None


def _readings(sample: Sample, position: int, options: TapeOptions, named: bool) -> Iterator[Timing]:
    column = sample[position]
    if _is_rounded(column):
        return
    if options.time_unit:
        yield Timing((position,), counting=options.time_unit)
        return
    numbers = (
        np.fmax(*(read_numbers(column, mark)[0] for mark in ".,"))
        if not pa.types.is_timestamp(column.type)
        else np.empty(0)
    )
    numbers = numbers[~np.isnan(numbers)]
    is_numeric = 2 * len(numbers) > len(column)
    if not is_numeric or read_times(column).valid.sum() >= 0.95 * len(numbers):
        yield from (Timing((position,), order=order) for order in _ORDERS)
    if is_numeric and (named or not (np.diff(numbers) == 1).all() or len(sample.names) == 2):
        days = read_times(column, counting="excel")
        serial = np.median(days.time[days.valid] // DAY + 25_569) if 2 * days.valid.sum() > len(numbers) else 0
        if _EXCEL_DAYS[0] < serial < _EXCEL_DAYS[1] and (named or position == 0):
            yield Timing((position,), counting="excel")
        elif np.median(np.abs(numbers)) > (_LEAST_EPOCH if named else 30 * _LEAST_EPOCH) and not _are_day_first(column):
            yield Timing((position,), counting="epoch")


def _are_day_first(column: Column) -> bool:
    """Dates like 31012024 would pass for seconds in the early 1970s."""
    return all(re.fullmatch(r"\d{3,4}(19|20)\d\d", cell) for cell in as_text(column[:50]).to_pylist())


def _is_rounded(column: Column) -> bool:
    cells = as_text(column[:50]).to_pylist()
    return 2 * sum(bool(re.fullmatch(r"\s*\d([.,]\d{1,5})?[eE]\+(09|1\d)\s*", cell)) for cell in cells) > len(cells)


def _is_in_order(times: Integers) -> bool:
    steps = np.diff(times)
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.2 * len(steps))


def _with_clock(sample: Sample, timing: Timing, given: list[int]) -> Timing:
    stamps = timing.read(sample.block)
    if not given and (stamps.time[stamps.valid] % DAY).any():
        return timing
    named = [position for position in sample.with_role("time") if position not in timing.date]
    beside = [at for at in (timing.date[-1] + 1, timing.date[0] - 1) if at in sample.with_role(None)]
    for position in given or named + beside:
        cells = [shape for shape in shapes(sample[position]) if not is_missing(shape.text)]
        digits = [len(shape.text.strip()) for shape in cells if shape.text.strip().isdigit()]
        if not cells or (
            position in beside and not given and not _is_unnamed_clock(sample, position, stamps, bool(digits))
        ):
            continue
        width = next((width for width in (2, 4, 6, 9) if width >= max(digits)), 0) if digits else 0
        clocked = replace(timing, clock=position, clock_digits=width)
        if clocked.read(sample.block).valid.sum() >= 0.9 * stamps.valid.sum():
            return clocked
    if given:
        raise sample.refusal(f"{sample.example(given[0])} is not a time of day; choose another --time-column")
    return timing


def _is_unnamed_clock(sample: Sample, position: int, dates: Stamps, in_digits: bool) -> bool:
    """A column like 09:35, or like 935 where the dates repeat and the tape has no header to say otherwise."""
    if not in_digits:
        return any(":" in shape.text for shape in shapes(sample[position]))
    return not sample.table.header and len(sample.names) > 2 and 2 * len(np.unique(dates.time)) <= len(dates.time)


def _surveyed(sample: Sample, timing: Timing, options: TapeOptions) -> Timing:
    """Read on until it is known whether the day or the month comes first, and whether there are only dates."""
    orders = [options.date_order] if options.date_order else list(_ORDERS)
    readings: dict[DateOrder, list[Integers]] = {order: [] for order in orders}
    dated, undecided = True, len(orders) > 1
    for block in sample.table.blocks(timing.columns, Tally("")):
        stamps = {order: replace(timing, order=order).read(block) for order in readings}
        best = max(stamps.values(), key=lambda each: each.valid.sum())
        dated = dated and not (best.valid & (best.zoned | (best.time % DAY != 0))).any()
        _refuse_mixed_orders(sample, block, stamps, best)
        for order, each in stamps.items():
            if each.valid.sum() < best.valid.sum():
                del readings[order]
            elif undecided:
                days = each.time[each.valid] // DAY
                readings[order].append(days[np.diff(days, prepend=days[:1] - 1) != 0])
        undecided = len(_different(readings)) > 1
        if not (undecided or dated):
            break
    different = _different(readings)
    if len(different) == 1 and len(readings) == len(_ORDERS):
        return replace(timing, order=None, dated=dated)
    return replace(timing, order=_likeliest(sample, timing, different), dated=dated)


def _refuse_mixed_orders(sample: Sample, block: Block, stamps: dict[DateOrder, Stamps], best: Stamps) -> None:
    if "dmy" in stamps and "mdy" in stamps:
        one, other = (block.lines[stamps[a].valid & ~stamps[b].valid] for a, b in (("dmy", "mdy"), ("mdy", "dmy")))
        either = (stamps["dmy"].valid | stamps["mdy"].valid).sum()
        if min(len(one), len(other)) > max(len(one), len(other)) / 20 and either > best.valid.sum():
            raise sample.refusal(
                f"line {one[0]} has the day first and line {other[0]} the month; choose one with --date-order dmy or mdy"
            )


def _different(readings: dict[DateOrder, list[Integers]]) -> dict[DateOrder, Integers]:
    """The days by each order, leaving out an order that gives the same as an earlier one."""
    kept: dict[DateOrder, Integers] = {}
    for order, parts in readings.items():
        days = np.concatenate(parts or [np.empty(0, np.int64)])
        if not any(np.array_equal(days, other) for other in kept.values()):
            kept[order] = days
    return kept


def _likeliest(sample: Sample, timing: Timing, readings: dict[DateOrder, Integers]) -> DateOrder:
    """Where every date is possible either way, the wrong way leaves long holes or jumps to and fro."""
    if len(readings) == 1:
        return next(iter(readings))
    spelled = " ".join(distinct(timing.date_column(sample.block))[0][:20])
    if re.search(r"\d\.\d\d?\.\d{4}", spelled):
        return "dmy"  # no country writes the month first between dots
    unevenness = {order: _unevenness(days) for order, days in readings.items()}
    best, second = sorted(unevenness, key=unevenness.__getitem__)[:2]
    if 10 * unevenness[best] < unevenness[second]:
        return best
    flags = " or ".join(f"--date-order {order}" for order in readings)
    raise sample.refusal(
        f"in dates like {sample.example(timing.date[0])} the day or the month may come first; add {flags}"
    )


def _unevenness(days: Integers) -> float:
    """The longest gap beside the usual one, made worse by each turn of direction."""
    first_seen = days[np.sort(np.unique(days, return_index=True)[1])]
    steps = np.diff(first_seen)
    if len(steps) < 2:
        return 1.0
    turns = min((steps > 0).sum(), (steps < 0).sum())
    return float(np.abs(steps).max() / np.median(np.abs(steps)) * (1 + 10 * turns))
