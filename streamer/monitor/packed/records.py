"""What Python and the compiled step tell each other. None of it is stored."""

from streamer.schema.packed import MEASURES, POINT, record

# What follows from a series' settings. `offsets` and `sessions` are the addresses of the tables of a `ClockTables`.
RULES = record(
    "int bar offsets offset_count sessions session_count, float yearly daily hourly",
    ("fixed", "<f8", MEASURES),  # thresholds; 0 for one that is learned
)

# Why a run has halted. After DECLINED, NEEDS_COPY and NEEDS_TWINS, its next bar is still to be taken.
DONE, DECLINED, NEEDS_COPY, NEEDS_TWINS, FIRES, RESOLVES = range(6)

# What became of a bar.
NO_ROW, HAS_ROW, FILLER, OUTSIDE_HOURS = range(4)

# One series' bars in a batch, from `next` to `stop` in the batch's order by series. The rest is of the bar last taken,
# with the meanings of the same names in `Move`, `Leg` and `Conditions`.
RUN = record(
    "int slot next stop halt,"
    "int touched,"  # of no use, but that the compiler must keep the reads which make it
    "float log_return bars factor sigma open high low realised hours gap volatility normal level reference,"
    "bool has_move stalled suspect closed between_sessions has_outlook critical,"
    "bool frees_copy",  # the copy that the series had before this call is of no more use
    ("start", POINT),
    ("scores", "<f8", MEASURES + 1),  # of the detectors that fired, and last of a record
    ("thresholds", "<f8", MEASURES + 1),  # 0 for one that did not
)
