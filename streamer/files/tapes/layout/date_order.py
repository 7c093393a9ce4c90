"""This module works out whether the day or the month comes first, which may take a whole tape to tell."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np

from filters.types import Integers
from streamer.common.times import DAY
from streamer.files.tapes.base.arrays import distinct
from streamer.files.tapes.base.options import DateOrder, TapeOptions
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.table import Chunk
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.time_layout import TimeLayout
from streamer.files.tapes.values.times import ParsedTimes

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)


def with_date_order(sample: Sample, timing: TimeLayout, options: TapeOptions) -> TimeLayout:
    """Read on until it is known whether the day or the month comes first, and whether there are only dates.

    Midnights are dates if they state no zone, or if some are not those of UTC: yfinance writes a daily close as its
    market's midnight, which in Paris is the day before in UTC. Midnights that are all stated in UTC stay times.
    """
    orders = [options.date_order] if options.date_order else list(_ORDERS)
    readings: dict[DateOrder, list[Integers]] = {order: [] for order in orders}
    undecided = len(orders) > 1
    all_midnight = True
    has_zones = has_offsets = False
    for chunk in sample.table.chunks(timing.columns, SkippedRows("")):
        stamps = {order: replace(timing, order=order).read(chunk) for order in readings}
        best_order, best = max(stamps.items(), key=lambda each: each[1].valid.sum())
        if all_midnight:
            local = replace(timing, order=best_order, dated=True).read(chunk).time[best.valid]
            all_midnight = not (local % DAY).any()
            has_zones |= bool(best.zoned[best.valid].any())
            has_offsets |= bool((local != best.time[best.valid]).any())
        _refuse_mixed_orders(sample, chunk, stamps, best)
        for order, each in stamps.items():
            if each.valid.sum() < best.valid.sum():
                del readings[order]
            elif undecided:
                days = each.time[each.valid] // DAY
                readings[order].append(days[np.diff(days, prepend=days[:1] - 1) != 0])
        undecided = len(_different(readings)) > 1
        if not (undecided or all_midnight):
            break
    dated = all_midnight and (has_offsets or not has_zones)
    different = _different(readings)
    if len(different) == 1 and len(readings) == len(_ORDERS):
        return replace(timing, order=None, dated=dated)
    return replace(timing, order=_likeliest(sample, timing, different), dated=dated)


def _refuse_mixed_orders(sample: Sample, chunk: Chunk, stamps: dict[DateOrder, ParsedTimes], best: ParsedTimes) -> None:
    if "dmy" in stamps and "mdy" in stamps:
        day_first, month_first = stamps["dmy"].valid, stamps["mdy"].valid
        one, other = chunk.lines[day_first & ~month_first], chunk.lines[month_first & ~day_first]
        either = (day_first | month_first).sum()
        if min(len(one), len(other)) > max(len(one), len(other)) / 20 and either > best.valid.sum():
            raise sample.refusal(
                f"line {one[0]} has the day first and line {other[0]} the month; choose with --date-order dmy or mdy"
            )


def _different(readings: dict[DateOrder, list[Integers]]) -> dict[DateOrder, Integers]:
    """Return the days by each order, leaving out an order that gives the same as an earlier one."""
    kept: dict[DateOrder, Integers] = {}
    for order, parts in readings.items():
        days = np.concatenate(parts or [np.empty(0, np.int64)])
        if not any(np.array_equal(days, other) for other in kept.values()):
            kept[order] = days
    return kept


def _likeliest(sample: Sample, timing: TimeLayout, readings: dict[DateOrder, Integers]) -> DateOrder:
    """Choose among orders that all give valid dates. A wrong one leaves long holes, or jumps to and fro in time."""
    if "ymd" in readings and _span(readings["ymd"]) > min(map(_span, readings.values())):
        del readings["ymd"]  # days read as years
    if len(readings) == 1:
        return next(iter(readings))
    spelled = " ".join(distinct(timing.date_column(sample.chunk))[0][:20])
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


def _span(days: Integers) -> int:
    return int(np.ptp(days)) if len(days) else 0


def _unevenness(days: Integers) -> float:
    """Return the longest gap beside the usual one, made worse by each turn of direction."""
    first_seen = days[np.sort(np.unique(days, return_index=True)[1])]
    steps = np.diff(first_seen)
    if len(steps) < 2:
        return 1.0
    turns = min((steps > 0).sum(), (steps < 0).sum())
    return float(np.abs(steps).max() / np.median(np.abs(steps)) * (1 + 10 * turns))
