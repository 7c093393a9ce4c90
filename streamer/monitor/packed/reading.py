"""How packed series stand, read for many at once."""

from typing import Any

from numba import carray

from filters.kernels.addresses import pointer
from filters.kernels.jit import kernel
from filters.types import Integers
from streamer.common.times import MINUTE
from streamer.market.cleaner import OVERDUE
from streamer.monitor.packed import hours, storms, timeline
from streamer.schema.packed import MEASURES, SERIES
from streamer.schema.ticks import NEVER


@kernel
def read(index: Any, rules: Any, nows: Integers, table: Any) -> None:
    """Fill in a `STANDING` that has its `last_time` for each entry of `index`. A time that is not known is NEVER."""
    for place in range(len(table)):
        series, own_rules = carray(pointer(index[place, 0]), 1, SERIES)[0], rules[index[place, 1]]
        standing, counts, last, now = table[place], series.timeline, table[place].last_time, nows[place]
        standing.bars, standing.length, standing.alert = series.bars, series.length, series.alert.is_open
        standing.bars_per_year, standing.bars_per_day = counts.bars_per_year, counts.bars_per_day
        standing.variance_per_year, standing.row = counts.variance_per_year, series.row
        standing.has_row, standing.has_scores = series.bars > 0, series.storms.has_scores
        for measure in range(MEASURES):
            standing.scores[measure] = series.storms.scores[measure]
            standing.thresholds[measure] = storms.threshold(series.storms, own_rules, measure)
        if series.bars and now != NEVER:
            standing.closed = not hours.is_open(series, own_rules, now)
            if not standing.closed and last != NEVER and now - last > MINUTE:
                bars = timeline.measure(series, own_rules, last, now)[0]
                standing.stale = bars > max(OVERDUE, 3 * series.cleaner.longest)
