"""These are the records of the tick kernels, and their reasons to drop a tick. Most are stored as raw bytes."""

import numpy as np

NEVER = -9_000_000_000_000_000_000  # before any real time, with room to add and subtract a few years
EARLIEST, LATEST = -8_900_000_000_000_000_000, 8_900_000_000_000_000_000

DROP_REASONS = ("not_finite", "not_positive", "duplicate", "late", "impossible_time", "outside_hours")
NOT_FINITE, NOT_POSITIVE, DUPLICATE, LATE, IMPOSSIBLE_TIME, OUTSIDE_HOURS = range(len(DROP_REASONS))

# What an entry in the stream of ticks is. REWOUND is a price that also undoes a false leap in time. CLOCK closes bars.
PRICE, REWOUND, CLOCK = range(3)

_PRICES = [("price", "<f8"), ("open", "<f8"), ("high", "<f8"), ("low", "<f8")]
_FLAGS = [("dated", "?"), ("history", "?")]
_VOLUME = ("volume", "<f8")
_LEFT = ("left", "<i8")

# `end` is the end of the tick's bar, or NEVER outside trading hours. The volume is stored apart from the rest.
TICK = np.dtype(
    [("symbol", "<i8"), ("time", "<i8"), ("end", "<i8"), ("id", "<i8"), *_PRICES, *_FLAGS, ("kind", "i1"), _VOLUME],
    align=True,
)

# In the order of the fields of `bars.Bar`, after the symbol.
BAR = np.dtype(
    [("symbol", "<i8"), ("time", "<i8"), ("length", "<i8"), *_PRICES, ("realised", "<f8"), *_FLAGS, _LEFT, _VOLUME],
    align=True,
)

REMEMBERED_IDS = 128
GATE = np.dtype(
    [
        ("far", "<i8"),  # a tick this far beyond `latest` is held until another confirms its time
        ("slack", "<i8"),  # a tick this close behind a leap may be merely late
        ("latest", "<i8"),
        ("holding", "<i8"),
        ("unused", "<i8", 2),
        ("ticks", "<i8"),  # a count of those that were in order
        ("strays", "<i8"),  # ticks in a row whose times are in the stretch that a leap skipped
        ("highest_id", "<i8"),
        ("id_count", "<i8"),
        ("ids", "<i8", REMEMBERED_IDS),
    ]
)
# A stretch of time in which a stream had no tick, and the gate's count of ticks before it.
LEAP = np.dtype([("start", "<i8"), ("end", "<i8"), ("ticks", "<i8")])
REMEMBERED_LEAPS = 5
# How a series is losing prices. This is not stored.
LOSS = np.dtype(
    [
        ("unusable", "<f8"),  # the share of its recent ticks that had no number or an impossible time
        ("why_unusable", "<i8"),
        ("run", "<i8"),  # the ticks in a row that were dropped for another reason; the next three are of these
        ("why", "<i8"),
        ("oldest", "<i8"),
        ("newest", "<i8"),
        ("has_kept", "<i8"),
    ]
)
STREAM = np.dtype(
    [
        ("length", "<i8"),  # of a bar; 0 when each tick is one
        ("slots", "<i8"),
        ("sunday_stub", "<i8"),  # a week that opens this late on Sunday starts Monday's bar
        ("stub_end", "<i8"),
        ("closed", "<i8"),  # the end of the last closed bar
        ("latest", "<i8"),
        ("previous", "<i8"),  # the time of the last tick to arrive
        ("allowance", "<i8"),  # how long after its end a bar waits for late ticks
        ("refused", "<i8"),  # the time of the last price at or below zero
    ]
)
# A symbol has two: the next bar fills while the last waits for late ticks. An unused one ends NEVER.
OPEN_BAR = np.dtype(
    [(name, "<i8") for name in ("end", "first", "last", "ranged", "history")]
    + [(name, "<f8") for name in ("open", "high", "low", "close")]
)
# A slot of the grid keeps its last price, so neither the order of ticks nor their repetition matters. 0: none yet.
SAMPLE = np.dtype([("time", "<i8"), ("price", "<f8")])
BOUNCE = np.dtype([("bars", "<f8"), ("usual", "<f8"), ("squares", "<f8"), ("reversals", "<f8")])
# The latest tick and the end of its bar, the price before it, the last look's price, and the mean move between looks.
LOOK = np.dtype([("time", "<i8"), ("end", "<i8"), *((name, "<f8") for name in ("price", "before", "shown", "usual"))])
