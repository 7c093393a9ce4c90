"""The monitor's rows as Arrow tables, for Parquet files and data frames."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from streamer.schema.records import Row


def time_column(times: ArrayLike, dated: bool) -> Any:
    """Nanoseconds since 1970 as times in UTC. Bare dates are midnights with no zone."""
    return pa.array(np.asarray(times, np.int64), pa.timestamp("ns", None if dated else "UTC"))


def estimates_table(rows: Sequence[Row], columns: Mapping[str, Callable[[Row], float]], dated: bool) -> Any:
    """The columns of estimates.csv."""
    table = {
        "time": time_column([row.time for row in rows], dated),
        "symbol": pa.array([row.symbol for row in rows], pa.string()),
    }
    for name, read in columns.items():
        table[name] = pa.array(list(map(read, rows)), pa.string() if name == "bar" else pa.float64(), from_pandas=True)
    return pa.table(table)
