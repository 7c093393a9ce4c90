"""This module estimates intraday seasonality: the variance of each slot of the day, and of each gap, in average bars.

A slot's factor is an exponentially weighted mean of its squared returns, each over its day's level. It is smoothed
over nearby slots, shrunk towards 1, and scaled so that the factors average 1. Arrays have a value for each slot.
"""

import math
from typing import Any

import numpy as np

from filters.kernels.jit import kernel, shared
from filters.types import Floats, Singles
from streamer.common.times import DAY, MINUTE, QUARTER_HOUR

BREAK, NIGHT = 0, 1  # the two kinds of gap
QUARTERS = DAY // QUARTER_HOUR
_GAP_SHARES = (0.01, 0.2)  # of a day's variance, for a break and a night, before any has been seen
_FORGETTING = 0.99  # the decay of the weights each day
_CLIP = 16.0  # a bar counts for at most this many times its expected square
_GAP_CLIP = 36.0  # the same for a return across a closure
_PRIOR_BARS = 12.0  # in smoothing, the wider window's estimate weighs as much as this many bars
_WINDOWS = (1 / 24, 1 / 144, 0.0)  # the neighbours' reach either way, in days, from wide to none
_DAILY_NOISE = 0.5  # the variance of the log of the pattern that one day shows when there is none
_LOWEST_FACTOR = 0.01


def slots_for(length: int) -> int:
    """Return a slot for each bar of the day, or five minutes a slot for bars shorter than a minute."""
    return round(DAY / length) if length >= MINUTE else DAY // (5 * MINUTE)


@kernel
def add_bars(today_sums: Singles, today_counts: Singles, first: int, last: int, bars: float, square: float) -> None:
    """Share one squared return among the slots of the bars that it spans."""
    spanned = (last - first) % len(today_sums) + 1
    for slot in range(first, first + spanned):
        today_sums[slot % len(today_sums)] += square / spanned
        today_counts[slot % len(today_sums)] += bars / spanned


@kernel
def learn_day(
    factors: Singles, sums: Singles, counts: Singles, today_sums: Singles, today_counts: Singles, days: int
) -> float:
    """Fold today's bars into the factors as day number `days`, and clear them. Return the day's level, or 0."""
    level = _day_level(factors, today_sums, today_counts)
    for slot in range(len(factors)):
        if level > 0:
            ceiling = _CLIP * today_counts[slot] * max(factors[slot], 1 / days)
            sums[slot] = _FORGETTING * sums[slot] + min(today_sums[slot] / level, ceiling)
            counts[slot] = _FORGETTING * counts[slot] + today_counts[slot]
        today_sums[slot] = today_counts[slot] = 0
    if level > 0:
        _fit(factors, sums, counts, days)
    return level


@shared
def expect_gaps(gaps: Any, gap_days: Any, bars_per_day: float) -> None:
    """A kind of gap that has not been seen yet has its usual share of the day."""
    for kind in (BREAK, NIGHT):
        if not gap_days[kind]:
            gaps[kind] = _GAP_SHARES[kind] * bars_per_day


@shared
def learn_gap(gaps: Any, gap_days: Any, kind: int, square: float, traded: float) -> None:
    """Take a squared return across a closure, and the variance of the bars that it also spans, in average bars."""
    gap_square = min(square, _GAP_CLIP * (gaps[kind] + traded)) - traded
    gap_days[kind] = _FORGETTING * gap_days[kind] + 1
    gaps[kind] = max(gaps[kind] + (gap_square - gaps[kind]) / (gap_days[kind] + 3), 0.0)  # the prior counts as 3 gaps


@shared
def integrate(factors: Singles, summed: Any) -> None:
    """Fill `summed` with the pattern's integral from midnight to each quarter of an hour, in nanoseconds."""
    slots = len(factors)
    slot = 0
    whole = 0.0
    for quarter in range(QUARTERS + 1):
        while (slot + 1) * QUARTERS <= quarter * slots:
            whole += factors[slot]
            slot += 1
        part = (quarter * slots - slot * QUARTERS) / QUARTERS
        summed[quarter] = (whole + part * factors[min(slot, slots - 1)]) * (DAY / slots)


@kernel
def _day_level(factors: Singles, today_sums: Singles, today_counts: Singles) -> float:
    """Return the variance of the day's average bar, with its wildest bars clipped. 0 if there were none."""
    level = math.inf
    bars = _total(today_counts)
    for _ in range(4):  # the first round clips nothing
        squares = 0.0
        for slot in range(len(factors)):
            if today_counts[slot]:
                squares += min(today_sums[slot] / factors[slot], _CLIP * level * today_counts[slot])
        level = squares / bars if bars else 0.0
    return level


@kernel
def _fit(factors: Singles, sums: Singles, counts: Singles, days: int) -> None:
    slots = len(factors)
    bars = _total(counts)
    fitted = np.empty(slots)
    overall = _total(sums) / bars
    last_reach = -1
    for slot in range(slots):
        fitted[slot] = overall
    for window in _WINDOWS:
        reach = round(window * slots)
        if reach != last_reach:
            _smooth(fitted, sums, counts, reach)
        last_reach = reach
    # Over a few days, chance storms look like a pattern: keep only the share of it that they cannot explain.
    mean = variance = average = 0.0
    for slot in range(slots):
        fitted[slot] = math.log(max(fitted[slot], 1e-6))
        mean += fitted[slot] * counts[slot] / bars
    for slot in range(slots):
        variance += (fitted[slot] - mean) * (fitted[slot] - mean) * counts[slot] / bars
    signal_share = variance / (variance + _DAILY_NOISE / (days * math.sqrt(days)))
    for slot in range(slots):
        fitted[slot] = math.exp((fitted[slot] - mean) * signal_share)
        average += fitted[slot] * counts[slot] / bars
    for slot in range(slots):
        factors[slot] = max(fitted[slot] / average, _LOWEST_FACTOR)


@kernel
def _smooth(fitted: Floats, sums: Singles, counts: Singles, reach: int) -> None:
    """Set each value to the mean square within `reach` slots, round the clock, with its old value as the prior."""
    slots = len(fitted)
    near_sums = 0.0
    near_counts = 0.0
    for slot in range(-reach, reach):  # a negative index counts from the end
        near_sums, near_counts = near_sums + sums[slot], near_counts + counts[slot]
    for slot in range(slots):
        near_sums, near_counts = near_sums + sums[slot + reach - slots], near_counts + counts[slot + reach - slots]
        fitted[slot] = (near_sums + _PRIOR_BARS * fitted[slot]) / (near_counts + _PRIOR_BARS)
        near_sums, near_counts = near_sums - sums[slot - reach], near_counts - counts[slot - reach]


@kernel
def _total(values: Singles) -> float:
    total = 0.0
    for slot in range(len(values)):
        total += values[slot]
    return total
