"""This module reads columns of dates, times and counts since 1970 as nanoseconds."""

import re
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from filters.types import Integers
from streamer.common.times import DAY, EPOCH_BOUNDS, EPOCH_UNITS, SECOND, TIME_LIMIT
from streamer.files.tapes.base.arrays import (
    Bytes,
    CellShape,
    Column,
    Mask,
    cast_whole,
    digits_value,
    is_present,
    shapes,
    text_from_matrix,
    to_numpy,
)
from streamer.files.tapes.base.options import DateOrder, TimeUnit
from streamer.files.tapes.values.numbers import read_numbers
from streamer.files.tapes.values.spellings import DateSpelling, spelling
from streamer.files.tapes.values.zones import WallClock

Counting: TypeAlias = TimeUnit | Literal["epoch"]  # epoch: each count's unit is told by its size

FIRST_YEAR, LAST_YEAR = 1700, 2250  # inside what 64 bits of nanoseconds can hold
_CENTURY_PIVOT = 50
_EXCEL_EPOCH = 25_569  # the serial number of 1970-01-01
_MONTH_STARTS = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_DATE_AS_NUMBER = re.compile(r"\s*(00([.,\s'])000\2(?:000)|0{8,14})([.,]00?)?\s*")  # 20240131 as 20,240,131.0
_COUNT = re.compile(
    r"""[\s="']*(?P<minus>-?)(?P<whole>0{1,3}(?:(?P<group>[.,\s'])000)(?:(?P=group)000)+|00[, ]000(?=\.|$)|0{1,19})"""
    r"""(?:[.,](?P<fraction>0*))?(?P<exponent>[eE]\+?00?)?[\s"]*"""
)


@dataclass
class ParsedTimes:
    """This holds a column of times, and which of them could be read."""

    time: Integers
    valid: Mask
    zoned: Mask  # the time is UTC already; the others are as a wall clock showed them

    @classmethod
    def unread(cls, count: int) -> Self:
        return cls(np.zeros(count, np.int64), np.zeros(count, bool), np.zeros(count, bool))


def read_times(
    column: Column, order: DateOrder = "dmy", counting: Counting | None = None, *, local: bool = False
) -> ParsedTimes:
    """Without `counting`, a run of digits is a date such as 20240131. With `local`, a time's own zone is ignored."""
    if local and pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column)
    if counting in (None, "excel"):
        column = _iso_as_timestamps(column, [None] if local else [None, "UTC"])
    elif (integers := cast_whole(column, pa.int64())) is not None and not pa.types.is_timestamp(column.type):
        return _since_1970(to_numpy(integers, np.int64), 0, counting, is_present(integers))
    if pa.types.is_timestamp(column.type):
        ticks = to_numpy(column, np.int64)
        unit = EPOCH_UNITS[column.type.unit]
        valid = is_present(column) & (np.abs(ticks) < TIME_LIMIT // unit)
        return ParsedTimes(ticks * unit, valid, np.full(len(column), column.type.tz is not None))
    stamps = ParsedTimes.unread(len(column))
    counts = []
    for shape in shapes(column):
        if counting and (count := _COUNT.fullmatch(shape.text)):
            counts.append((shape, count))
        elif number := _DATE_AS_NUMBER.fullmatch(shape.text):
            digits = shape.digits(*number.span(1))
            _read_spelled(shape.rows, shape.characters()[:, digits], spelling("0" * len(digits), order), stamps)
        else:
            found = spelling(shape.text, order)
            if found and local:
                found = replace(found, offset_hours=None, region="")
            _read_spelled(shape.rows, shape.characters(), found, stamps)
    if counting and counts:
        _read_counts(counts, counting, stamps)
    return stamps


def _iso_as_timestamps(column: Column, zones: list[str | None]) -> Column:
    """Arrow reads a column that is ISO 8601 throughout several times faster than it can be read by shapes."""
    if not pa.types.is_string(column.type) or column.null_count == len(column):
        return column
    for zone in zones:
        if (stamps := cast_whole(column, pa.timestamp("ns", zone))) is not None:
            return stamps if _has_usable_years(column) else column
    return column


def _has_usable_years(iso: Column) -> bool:
    """Check the years in the text, as an overflowed time looks like any other. Four digits sort as one integer."""
    _, offsets, data = iso.buffers()
    starts = np.frombuffer(offsets, np.int32, iso.offset + len(iso))[iso.offset :]
    years = np.ndarray(data.size - 3, ">u4", data, strides=(1,))[starts[is_present(iso)] if iso.null_count else starts]
    first, last = (int(int(year).to_bytes(4)) for year in (years.min(), years.max()))
    return first >= FIRST_YEAR and last < LAST_YEAR


def _read_spelled(rows: Integers, characters: Bytes, found: DateSpelling | None, stamps: ParsedTimes) -> None:
    if not found:
        return
    days, valid = _days(characters, found)
    time, plausible = _time_of_day(characters, found)
    time += days * DAY
    valid &= plausible
    if found.region:
        try:
            time = WallClock(ZoneInfo(found.region)).to_utc(np.where(valid, time, 0))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return
    stamps.time[rows] = time
    stamps.valid[rows] = valid
    stamps.zoned[rows] = found.offset_hours is not None or bool(found.region)


def _days(characters: Bytes, found: DateSpelling) -> tuple[Integers, Mask]:
    year, month, day = (digits_value(characters, found.digits.get(part, ())) for part in ("year", "month", "day"))
    if len(found.digits["year"]) <= 2:
        year += np.where(year < _CENTURY_PIVOT, 2000, 1900)
    month += found.month
    day += "day" not in found.digits
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return days, valid & (days < _MONTH_STARTS[months + 1])


def _time_of_day(characters: Bytes, found: DateSpelling) -> tuple[Integers, Mask]:
    hour, minute, second = (digits_value(characters, found.digits.get(p, ())) for p in ("hour", "minute", "second"))
    valid = (hour <= (12 if found.half else 24)) & (minute < 60) & (second <= 60)
    if found.half:
        hour = hour % 12 + 12 * (found.half == "p")
    seconds = hour * 3600 + minute * 60 + second
    valid &= seconds <= 86_400
    if found.offset_hours is not None:
        hours, minutes = (digits_value(characters, found.digits.get(part, ())) for part in ("east", "east_minutes"))
        valid &= (hours <= 14) & (minutes < 60)
        seconds -= found.offset_hours * 3600 + found.offset_sign * (hours * 3600 + minutes * 60)
    return seconds * SECOND + _billionths(characters, found.digits.get("fraction", range(0))), valid


def _billionths(characters: Bytes, fraction: range) -> Integers:
    scale: int = 10 ** max(9 - len(fraction), 0)
    return digits_value(characters, fraction[:9]) * scale


def _read_counts(counts: list[tuple[CellShape, re.Match[str]]], counting: Counting, stamps: ParsedTimes) -> None:
    rows = np.concatenate([shape.rows for shape, _ in counts])
    whole, billionths = (np.concatenate(part) for part in zip(*(_count(*each) for each in counts), strict=True))
    if counting == "excel":
        # A serial number with few decimals stands for a whole second.
        grain = SECOND if max(len(count["fraction"] or "") for _, count in counts) < 9 else SECOND // 1000
        stamps.time[rows] = (whole - _EXCEL_EPOCH) * DAY + (billionths * 86_400 + grain // 2) // grain * grain
        stamps.valid[rows] = (whole > 60) & (whole < _EXCEL_EPOCH + TIME_LIMIT // DAY)
        return
    epoch = _since_1970(whole, billionths, counting, np.ones(len(rows), bool))
    stamps.time[rows], stamps.valid[rows], stamps.zoned[rows] = epoch.time, epoch.valid, epoch.zoned


def _since_1970(whole: Integers, billionths: Integers | int, counting: Counting, present: Mask) -> ParsedTimes:
    unit = _units_by_size(whole) if counting == "epoch" else EPOCH_UNITS[counting]
    valid = present & (whole < TIME_LIMIT // unit) & (whole > -TIME_LIMIT // unit)
    return ParsedTimes(whole * unit + billionths * unit // SECOND, valid, np.ones(len(whole), bool))


def _count(shape: CellShape, count: re.Match[str]) -> tuple[Integers, Integers]:
    """Return a count's whole part and its billionths, kept apart because a float would round off the nanoseconds."""
    characters = shape.characters()
    if count["exponent"]:
        values, _ = read_numbers(text_from_matrix(characters), "," if "," in shape.text else ".")
        values = np.clip(np.nan_to_num(values, nan=TIME_LIMIT), -TIME_LIMIT, TIME_LIMIT)
        return values.astype(np.int64), np.round(np.fmod(values, 1) * 1e6).astype(np.int64) * 1000
    whole = digits_value(characters, shape.digits(*count.span("whole")))
    whole[whole < 0] = TIME_LIMIT  # nineteen digits can overflow
    sign = -1 if count["minus"] else 1
    return sign * whole, sign * _billionths(characters, range(*count.span("fraction")))


def _units_by_size(counts: Integers) -> Integers:
    """Each count has its own unit, since vendors change theirs midway."""
    units = np.array([*EPOCH_UNITS.values()])
    sizes = np.abs(counts)
    least, greatest = np.searchsorted(EPOCH_BOUNDS, [sizes.min(initial=TIME_LIMIT), sizes.max(initial=0)], side="right")
    if least == greatest:
        return units[[least]]
    if counts.min(initial=0) < 0 < counts.max(initial=0):  # near 1970 a count is small in any unit
        sizes = np.quantile(sizes, [0.9])
    return units[np.searchsorted(EPOCH_BOUNDS, sizes, side="right")]
