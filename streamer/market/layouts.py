"""The records that the tick kernels pass to each other, and the reasons for which they drop a tick."""

import numpy as np

NEVER = -9_000_000_000_000_000_000  # before any real time, with room to add and subtract a few years
EARLIEST, LATEST = -8_900_000_000_000_000_000, 8_900_000_000_000_000_000

DROP_REASONS = ("not_finite", "not_positive", "duplicate", "late", "impossible_time", "outside_hours")
NOT_FINITE, NOT_POSITIVE, DUPLICATE, LATE, IMPOSSIBLE_TIME, OUTSIDE_HOURS = range(len(DROP_REASONS))

# What an entry in the stream of ticks is. REWOUND is a price that also undoes a false leap in time. CLOCK closes bars.
PRICE, REWOUND, CLOCK = range(3)

_PRICES = [("price", "<f8"), ("open", "<f8"), ("high", "<f8"), ("low", "<f8")]
_FLAGS = [("dated", "?"), ("history", "?")]

# `end` is the end of the tick's bar, or NEVER outside trading hours.
TICK = np.dtype(
    [("symbol", "<i8"), ("time", "<i8"), ("end", "<i8"), ("id", "<i8"), *_PRICES, *_FLAGS, ("kind", "i1")], align=True
)

# In the order of the fields of `bars.Bar`, after the symbol.
BAR = np.dtype(
    [("symbol", "<i8"), ("time", "<i8"), ("length", "<i8"), *_PRICES, ("realised", "<f8"), *_FLAGS], align=True
)
