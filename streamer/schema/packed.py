"""A series' whole state as one block of memory, for the compiled step. Its bytes are stored as they are.

A block is a `SERIES`, then the `DAY_ROWS` of floats and one row of booleans that have a value for each slot of the
day, then the state of `auto`. Fields have the names and meanings of those in `schema.market` and `schema.symbol`.
Unused entries are zero, so that equal states have equal bytes.
"""

from typing import Any

import numpy as np

from filters.auto import members
from filters.intraday import layout
from filters.kernels.jit import shared
from streamer.schema.rows import ROW

_KINDS = {"int": "<i8", "float": "<f8", "bool": "?"}


def record(fields: str, *others: tuple[Any, ...]) -> np.dtype[Any]:
    """`fields` are written as in "int time seen, float price"."""
    runs = [run.split() for run in fields.split(",") if run]
    return np.dtype([*((name, _KINDS[kind]) for kind, *names in runs for name in names), *others], align=True)


def _list_of(item: Any, room: int) -> np.dtype[Any]:
    return record("int count", ("items", item, (room,)))


POINT = record("float clock log_price, int time")
_HIGH = record("int time, float level")
_FRESH_HIGHS, _SETTLED_HIGHS, _GAPS = 4, 64, 8

CLEANER = record("int length time seen moves zeros stalled, float price log_price usual longest")
FILLER = record("int changed filled_until, float high low, bool stood_still")
SUSPECT = record("int start time, float jump sigma price, bool filtered dated history")  # none unless `filtered`
TIMELINE = record("int today slot bars, float bars_per_year bars_per_day variance_per_year squares")
HOURS = record("int day_length nights breaks shift days opening same_openings lead")
WEEKENDS = record("int seen traded, float share")

MEASURES = 3  # storm, surge and swing; a fourth row of peaks is of the hour's variance
STORMS = record(
    "float clock today coarseness fooled_at saved told_at told_size peak_size pressure budget,"
    "bool told_critical firing has_scores",
    *((name, "<f8", MEASURES) for name in ("scores", "usual", "thresholds")),
    ("peaks_today", "<f8", MEASURES + 1),
)
ALERT = record("int escalations, float reference, bool is_open critical in_history", ("id", "S16"))

# What changes only once an hour or a day comes last, beside the pattern. SQLite then rewrites fewer pages.
SERIES = record(
    "int length slots bars pattern_days highs_since,"
    "int oldest_point,"  # its place in `points`, which go round
    "int due,"  # the count of bars at which an alert about its data ends
    "float model_step forecast,"
    "bool has_calendar has_spacing has_twins is_looked,"
    "bool is_copied",  # the block as it was before a suspect price is kept too
    ("row", ROW),
    ("cleaner", CLEANER),
    ("filler", FILLER),
    ("suspect", SUSPECT),
    ("spacing", _list_of("<i8", 32)),
    ("wide_bars", _list_of("<i8", 12)),
    ("timeline", TIMELINE),
    ("hours", HOURS),
    ("weekends", WEEKENDS),
    ("closures", _list_of(("<i8", 2), 3)),
    ("gaps", "<f8", 2),
    ("gap_days", "<f8", 2),
    ("storms", STORMS),
    ("alert", ALERT),
    ("outlook", "<f8", layout.OUTLOOK_WIDTH),
    ("looked", "<f8", 3),
    ("latest", POINT),
    ("points", _list_of(POINT, 64)),
    ("forecaster", layout.STATE),
    ("fresh_highs", _list_of(_HIGH, _FRESH_HIGHS)),
    ("settled_highs", _list_of(_HIGH, _SETTLED_HIGHS)),
    ("today_gaps", _list_of(record("int kind, float square traded"), _GAPS)),
    ("peaks", _list_of("<f8", 60), MEASURES + 1),
    ("summed", "<f8", 97),
)

DAY_ROWS = ("factors", "sums", "counts", "today_sums", "today_counts", "activity")
FACTORS, SUMS, COUNTS, TODAY_SUMS, TODAY_COUNTS, ACTIVITY = range(len(DAY_ROWS))

DAY_ROWS_AT = SERIES.itemsize
BANK_BYTES = members.MEMBERS.itemsize
MODEL_BYTES = members.STATE.itemsize - BANK_BYTES  # and one more bank, if the series `has_twins`


def offset_of(field: str) -> int:
    assert SERIES.fields is not None
    return int(SERIES.fields[field][1])


@shared
def has_room(fresh_highs: int, settled_highs: int, today_gaps: int) -> bool:
    """Whether lists of these lengths can take all that one bar may add."""
    return fresh_highs < _FRESH_HIGHS and fresh_highs + settled_highs <= _SETTLED_HIGHS and today_gaps + 2 <= _GAPS


@shared
def traded_at(slots: int) -> int:
    return DAY_ROWS_AT + 4 * len(DAY_ROWS) * slots


@shared
def model_at(slots: int) -> int:
    return traded_at(slots) + (slots + 7) // 8 * 8
